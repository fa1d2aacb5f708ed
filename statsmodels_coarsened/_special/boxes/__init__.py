"""Normal probabilities of boxes in many dimensions, with exact points mixed in."""
