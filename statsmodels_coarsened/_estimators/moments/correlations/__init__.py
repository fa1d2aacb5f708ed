"""The second step of a moment fit: each pair's error correlation."""
