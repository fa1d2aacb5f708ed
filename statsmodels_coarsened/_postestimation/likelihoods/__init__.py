"""What follows from the height of a likelihood: the null model, and profile intervals."""
