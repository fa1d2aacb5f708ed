"""The saved form of public objects, and the migration of older forms."""
