"""Numerical building blocks that know nothing of models. Units lie along the last axis."""
