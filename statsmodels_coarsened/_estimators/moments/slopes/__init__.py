"""The first step of a moment fit: slopes and cut points, with their sandwich."""
