"""From formulas and frames to the frozen description of a system."""
