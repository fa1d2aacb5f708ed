"""Exact outcomes: y* itself is seen."""

from .._distributions.base import Distribution
from .continuous import Continuous


class Exact(Continuous):
    """``exact(y)`` in a formula."""

    name, roles = "exact", ("value",)
    vanished_scale = 1e-7  # its conditions do not fade with sigma, so the solver gets further

    def has_linear_residual(self, distribution: Distribution) -> bool:
        return distribution.is_own_score


EXACT = Exact()
