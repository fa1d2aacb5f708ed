"""The criteria that a likelihood fit maximizes."""
