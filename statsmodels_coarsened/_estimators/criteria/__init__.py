"""Likelihoods with analytic Hessians: pairwise, and full by quadrature."""
