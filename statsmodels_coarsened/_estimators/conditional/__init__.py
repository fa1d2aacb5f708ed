"""The fixed-effects ordered logit, by the likelihood that is conditional on sums by unit."""
