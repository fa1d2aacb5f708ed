"""The Laplace approximation, for random effects of any shape."""
