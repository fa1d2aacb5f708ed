"""The public structural model and its results."""
