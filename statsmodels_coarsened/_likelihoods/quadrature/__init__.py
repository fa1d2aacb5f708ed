"""The full likelihood by adaptive quadrature, over one or two latent variables."""
