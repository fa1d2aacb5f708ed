"""The likelihood-ratio test of one fit against another, and whether it applies."""
