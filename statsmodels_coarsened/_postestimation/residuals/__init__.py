"""Quantile residuals, and what their plots show."""
