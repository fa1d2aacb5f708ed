"""Lags, initial values and means by unit: in the fit, and in new data."""
