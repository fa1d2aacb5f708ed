"""The statsmodels classes: models, results and their storage."""
