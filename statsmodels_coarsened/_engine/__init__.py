"""Evaluate a described model block by block, for any estimator."""
