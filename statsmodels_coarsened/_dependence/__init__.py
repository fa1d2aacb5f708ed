"""The structures of dependence: how the errors of one unit's columns are correlated."""
