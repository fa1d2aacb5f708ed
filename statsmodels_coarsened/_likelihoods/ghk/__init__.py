"""The full likelihood of any correlation matrix, simulated by GHK beyond two dimensions."""
