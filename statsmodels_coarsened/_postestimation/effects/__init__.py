"""Averages of predictions under scenarios: margins, marginal effects and treatment effects."""
