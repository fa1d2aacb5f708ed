"""Array-only numerics. Arrays hold units along their last axis."""
