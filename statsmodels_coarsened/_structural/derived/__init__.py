"""What follows from a fitted structural model."""
