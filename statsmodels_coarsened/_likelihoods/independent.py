"""The maximum of the likelihood with independent errors, for the likelihood-ratio test."""

import numpy as np

from .._dependence.unstructured import Unstructured
from .._engine.blocks import Block, Sums
from .._engine.system import System
from .._special.maximizer import QuasiNewton
from .._special.normal import normal_interval_scores, normal_logpdf
from .._types import Array
from .criterion import Settings
from .summed import SumOverUnits, Terms


class _Independent(SumOverUnits):
    """A sum over answers, with no integral. Its rough Hessian is from the scores' products."""

    def __init__(self, system: System, theta: Array) -> None:
        super().__init__(system, Settings(theta))
        self.coordinates = Unstructured(1)
        self.block_size = max(2**19 // system.parameters.n_local, 256)

    def terms(self, params: Array, block: Block, second_order: bool) -> Terms:
        parameters, bounds = self.system.parameters, self.system.at(params).bounds(block)
        low, high = bounds.low.value, bounds.high.value
        log_prob, d_low, d_high = normal_interval_scores(low, high)
        if (is_point := low == high).any():
            log_prob = np.where(is_point, normal_logpdf(low), log_prob)
            d_low, d_high = np.where(is_point, -low, d_low), np.where(is_point, 0.0, d_high)
        rows = self.system.local_scores(block, bounds, d_low, d_high)
        values = (log_prob + bounds.log_jacobian.value).sum(0) + self.log_widths[block.units]
        curvature = (block.weigh(rows) @ rows.T,) if second_order else ()
        return Terms(values, parameters.collapse @ rows, curvature)

    def assemble(self, params: Array, curvature: Sums) -> Array:
        # Products across columns would bring back the correlation that is held at zero.
        column = self.system.parameters.local_column
        return -self.system.parameters.collapse_both(curvature[0] * (column[:, None] == column))


def independent_loglike(system: System, theta: Array) -> float:
    """Climb from `theta` to the restricted maximum; NaN if that does not converge."""
    with system.runner.working("Independent errors"):
        top = _Independent(system, theta).maximize(theta, 500, 1e-4, QuasiNewton())
    return top.point.value if top.converged else np.nan
