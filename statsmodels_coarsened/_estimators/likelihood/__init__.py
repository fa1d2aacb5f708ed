"""Full maximum likelihood."""
