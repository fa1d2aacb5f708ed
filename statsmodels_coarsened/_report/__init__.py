"""Tables and plots. They are handed plain frames and know nothing of the models."""
