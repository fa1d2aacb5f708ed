"""The first stage: cut points, slopes and correlations by group, and their covariance."""
