"""The outcome families: the ways in which a latent value can be seen."""
