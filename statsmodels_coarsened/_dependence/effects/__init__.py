"""Random effects: their terms, their loadings, and the dependence that they make."""
