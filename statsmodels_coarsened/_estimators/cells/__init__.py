"""The answers of a unit one by one, for methods that serve the wide and the long form alike."""
