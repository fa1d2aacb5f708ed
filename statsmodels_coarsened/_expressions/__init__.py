"""The Python expressions inside a formula: their values in a fit, and on new data."""
