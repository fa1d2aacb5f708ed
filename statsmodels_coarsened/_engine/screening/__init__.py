"""What the data cannot determine: collinearity, separation, and pairs of answers."""
