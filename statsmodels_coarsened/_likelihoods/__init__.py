"""The criteria that a likelihood fit may maximize."""
