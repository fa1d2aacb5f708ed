"""Rules for integrals in one dimension."""

import numpy as np

from .._types import Array


def unit_quadrature(n_nodes: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2
