"""Read the columns of any frame, and check their labels, gaps, units and weights."""
