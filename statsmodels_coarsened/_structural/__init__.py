"""Structural models: a layer on the statistics of a moment fit, and on their covariance."""
