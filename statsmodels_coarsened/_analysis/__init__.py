"""What is computed after a fit, in the terms of the user's data."""
