"""Exploratory factor analysis of a matrix of polychoric correlations."""
