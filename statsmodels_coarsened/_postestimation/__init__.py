"""What is computed from a fit, in the terms of the user's data."""
