"""The saved form of models and fits, and the migration of older forms."""
