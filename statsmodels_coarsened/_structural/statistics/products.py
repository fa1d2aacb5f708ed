"""lavaan's linearization where units differ in more than their levels.

The derivative of the summed conditions in a parameter is taken as minus the sum of their products
with that parameter's likelihood score. The two agree where the errors are really normal.
"""

from typing import cast

import numpy as np

from ..._engine.blocks import Block, Sums
from ..._estimators.latent import by_pair
from ..._estimators.moments.correlations.base import EDGE, snap_to_boundary
from ..._estimators.moments.solution import MomentSolution
from ..._special.matrices import invert
from ..._special.normal import normal_interval_scores
from ..._special.pairs import all_pairs, to_matrix
from ..._special.roots import find_roots
from ..._types import Array
from .pair_scores import PairScores

_NUMBERS = 2**21  # in an array of a block
_ROUGH = 0.02  # a Newton step that leaves a correlation near enough for its standard error


class ByProducts:
    """Each pair's correlation by bivariate likelihood, and the influence of each unit."""

    def __init__(self, solution: MomentSolution) -> None:
        self._conditions, self._system = solution.conditions, solution.system
        system, between = solution.system, solution.between_cov()
        self._pairs = first, second = all_pairs(system.n_columns)
        self._size = max(_NUMBERS // (len(first) + 8 * system.n_columns), 256)
        self._kept: dict[int, PairScores] = {}
        is_small = system.n_units <= 2 * self._size
        self._d_rho = np.empty((len(first), system.n_units), np.float32) if is_small else None
        variance = np.diag(between)
        kept = np.clip(variance / system.parameters.error_sd(solution.theta) ** 2, 0.5, 1.0)
        start = (between / np.sqrt(np.outer(variance * kept, variance * kept)))[first, second]
        self._rho = find_roots(self._total_score, np.nan_to_num(start), EDGE, last=_ROUGH)
        own, by_partner, squares, score, curvature = system.source.total(self._products, self._size)
        step = np.nan_to_num(-score / curvature)  # the last one, which that pass gives for nothing
        rho = self._rho + np.where(np.abs(step) < _ROUGH * (1 - np.abs(self._rho)), step, 0.0)
        self.rho = np.where(np.isnan(start), np.nan, snap_to_boundary(rho))
        column, self._kept = system.parameters.local_column, {}
        own = system.parameters.collapse_both(own * (column[:, None] == column))
        inverse = invert(own)
        inverse = np.full(own.shape, np.nan) if inverse is None else inverse
        self._bread = inverse[:, system.parameters.local_param]
        self._gain = np.where(np.abs(self.rho) < 1, 1 / squares, 0.0)
        gains = to_matrix(self._gain, system.n_columns, 0.0)[column]
        self._gradient = by_pair(system, np.where(gains != 0, -gains * by_partner, 0.0))
        self._to_user = system.conversion.jacobian(solution.theta)
        observed = solution.sandwich.jacobian[:].diagonal()
        self.understated = np.abs(np.append(own.diagonal() / observed, squares / curvature))

    def _scores(self, block: Block) -> PairScores:
        """Return those of a block of a pass. A small sample keeps them between passes."""
        start = cast(slice, block.units).start
        scores = self._kept.get(start) or PairScores(self._conditions.evaluator.bounds(block))
        return scores if self._d_rho is None else self._kept.setdefault(start, scores)

    def _total_score(self, which: Array, rho: Array) -> tuple[Array, Array]:
        """Return the score for rho of some pairs, and its derivative."""

        def work(block: Block) -> Sums:
            found = self._scores(block)(self._pairs[:, which], rho)
            return tuple(block.weigh(part).sum(axis=1, dtype=float) for part in found)

        value, derivative = self._system.source.total(work, self._size)
        return value, derivative

    def _products(self, block: Block) -> Sums:
        """Return the products of the conditions with the scores, and the observed curvature."""
        system, scores = self._system, self._scores(block)
        bounds, design = scores.bounds, system.standardizer.design(block)
        low, high = bounds.low.value, bounds.high.value
        d_low, d_high = normal_interval_scores(low, high)[1:]
        alone = np.where(low == high, -low, d_low), np.where(low == high, 0.0, d_high)
        own = block.weigh(self._conditions.local(block)[0])
        own = own @ system.local_scores(block, bounds, *alone).T

        d_rho, curvature, *in_ends = scores(self._pairs, self._rho, in_ends=True)
        if self._d_rho is not None:
            self._d_rho[:, block.units] = d_rho
        weighted = block.weigh(d_rho).astype(np.float32, copy=False)
        by_partner = np.zeros((system.parameters.n_local, system.n_columns))
        # The score for a column's parameter goes through its two ends, and a point's Jacobian.
        for end, sides in zip(bounds, (in_ends[::2], in_ends[1::2], None)):
            local = system.parameters.per_local(design, end.d_eta, end.d_own).astype(np.float32)
            for side, (columns, partners) in enumerate([self._pairs, self._pairs[::-1]]):
                products = weighted if sides is None else weighted * sides[side]
                for column in np.unique(columns) if local.any() else ():
                    rows, mine = system.parameters.locals_of[column], columns == column
                    by_partner[rows[:, None], partners[mine]] += local[rows] @ products[mine].T
        return (
            own,
            by_partner,
            (weighted * d_rho).sum(axis=1, dtype=float),
            weighted.sum(axis=1, dtype=float),
            block.weigh(curvature).sum(axis=1),
        )

    def influence(self, block: Block) -> Array:
        """Return how each unit, before its weight, moves the user's parameters and each pair."""
        on_theta = self._conditions.combine(self._bread, block)[0]
        if self._d_rho is None:
            scores = PairScores(self._conditions.evaluator.bounds(block))
            d_rho = scores(self._pairs, self._rho)[0]
        else:
            d_rho = self._d_rho[:, block.units]
        on_rho = self._gain[:, None] * d_rho + self._gradient @ on_theta
        return np.vstack([self._to_user @ on_theta, on_rho])
