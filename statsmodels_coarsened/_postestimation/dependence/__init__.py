"""What follows from a stated structure or from random effects."""
