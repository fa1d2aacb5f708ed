"""Read what a model asks for from the user's frame."""
