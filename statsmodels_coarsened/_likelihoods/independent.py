"""The maximum of the likelihood with all correlations at zero, for the likelihood-ratio test."""

import numpy as np

from .._dependence.independent import Independent
from .._engine.blocks import Block, Sums
from .._special.boxes.scores import BoxScores
from .._special.normal import normal_interval_scores, normal_logpdf
from .._types import Array
from .ghk.climb import climb
from .ghk.criterion import Likelihood, Sweep


class _IndependentLikelihood(Likelihood):
    """A sum over cells, with no integral, on the distinct units of a full likelihood."""

    def __init__(self, full: Likelihood) -> None:
        super().__init__(full.system, full.simulation, full.distinct)
        self.dependence = Independent(full.system.n_columns)

    def sweep(self, params: Array, outer: bool = False) -> Sweep:
        parameters, evaluator = self.system.parameters, self.system.at(params)

        def work(block: Block) -> Sums:
            bounds = evaluator.bounds(block)
            low, high = bounds.low.value, bounds.high.value
            is_point = low == high
            log_prob, d_low, d_high = normal_interval_scores(low, high)
            log_prob = np.where(is_point, normal_logpdf(low), log_prob)
            d_low, d_high = np.where(is_point, -low, d_low), np.where(is_point, 0.0, d_high)
            rows = self.local_scores(block, bounds, BoxScores(log_prob, d_low, d_high, np.zeros(0)))
            loglike = (log_prob + bounds.log_jacobian.value).sum(0) @ block.weight
            return loglike, rows @ block.weight, block.weigh(rows) @ rows.T if outer else 0.0

        loglike, score, squares = self.distinct.system.source.total(work)
        # Products across columns would bring back the correlation that is held at zero.
        squares = squares * (parameters.local_column[:, None] == parameters.local_column)
        loglike += self.distinct.log_width_total
        return Sweep(loglike, parameters.collapse @ score, parameters.collapse_both(squares))


def independent_loglike(likelihood: Likelihood, theta: Array) -> float:
    """Climb from `theta` to the restricted maximum; NaN if that does not converge."""
    with likelihood.system.runner.working("Independent errors"):
        top = climb(_IndependentLikelihood(likelihood), theta, 500, 1e-4)
    return float(top.sweep.loglike) if top.converged else np.nan
