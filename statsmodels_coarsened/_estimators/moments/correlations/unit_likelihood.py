"""Each correlation by bivariate likelihood, given the slopes and cut points."""

import numpy as np

from ...._engine.blocks import Block, Sums
from ...._engine.system import System
from ...._families.margin import Bounds
from ...._special.bivariate import rectangle
from ...._special.chunks import chunks
from ...._special.normal import normal_interval
from ...._special.pair_terms import RhoScore, rho_score
from ...._special.roots import find_roots
from ...._types import Array
from .base import EDGE, PairConditions, snap_to_boundary

_CELLS_AT_ONCE = 2**14
_LARGE_BLOCK = 1000  # units; from here on one pair at a time is faster


class UnitLikelihood(PairConditions):
    """Maximizes each pair's likelihood in general, where every unit has its own rectangle."""

    def __init__(self, system: System, theta: Array, pairs: Array, start: Array) -> None:
        super().__init__(system, theta, pairs)
        self.rho = snap_to_boundary(find_roots(self._total_score, start, EDGE))

    def _scores(
        self, block: Block, bounds: Bounds, pairs: Array, rho: Array, derivatives: bool = False
    ) -> RhoScore:
        """Return the scores of some pairs; each field has an axis of pairs before the units'."""
        shape = (len(rho), block.size)
        result = RhoScore(np.zeros(shape), np.zeros(shape), np.zeros((4 * derivatives, *shape)))
        seen = block.seen(self.system.n_columns) > 0
        low, high = bounds.low.value, bounds.high.value
        if block.size >= _LARGE_BLOCK and not (low == high).any():
            margins = normal_interval(low, high)  # a gap is the whole line, and has no score
            for i in np.flatnonzero(np.abs(rho) < 1):
                limits = np.stack([side[k] for k in pairs[:, i] for side in (low, high)])
                box = rectangle(limits, rho[i], derivatives, margins=list(margins[pairs[:, i]]))
                result.value[i], result.d_rho[i] = box.d_rho, box.d_rho_rho
                result.d_bounds[:, i] = box.d_rho_bounds
            return result

        for part in chunks(len(rho), _CELLS_AT_ONCE // block.size):
            first, second = pairs[:, part]
            both = seen[first] & seen[second] & (np.abs(rho[part, None]) < 1)
            limits = np.stack([side[k][both] for k in (first, second) for side in (low, high)])
            score = rho_score(limits, np.repeat(rho[part], both.sum(1)), derivatives)
            result.value[part][both], result.d_rho[part][both] = score.value, score.d_rho
            if derivatives:
                result.d_bounds[:, part][:, both] = score.d_bounds
        return result

    def _block_size(self) -> int | None:
        """Return smaller blocks than usual where the pairs are many."""
        return 256 if self.pairs.shape[1] > 500 else None

    def _total_score(self, which: Array, rho: Array) -> tuple[Array, Array]:
        """Return the score for rho of some pairs, and its derivative."""

        def work(block: Block) -> Sums:
            score = self._scores(block, self.evaluator.bounds(block), self.pairs[:, which], rho)
            return block.weigh(score.value).sum(1), block.weigh(score.d_rho).sum(1)

        value, derivative = self.system.source.total(work, self._block_size())
        return value, derivative

    def derivatives(self) -> tuple[Array, Array]:
        system = self.system
        owners, partners = self.pairs.ravel(), self.pairs[::-1].ravel()

        def work(block: Block) -> Sums:
            bounds, design = self.evaluator.bounds(block), system.standardizer.design(block)
            score = self._scores(block, bounds, self.pairs, self.rho, derivatives=True)
            gradient = self._empty_gradient()
            block.recall("rho scores", self.rho, lambda: score.value)
            for side, limit in enumerate((bounds.low, bounds.high)):
                rows = block.weigh(system.parameters.per_local(design, limit.d_eta, limit.d_own))
                derivatives = score.d_bounds[side::2].reshape(-1, block.size)
                for column in np.unique(owners):
                    own, mine = system.parameters.locals_of[column], owners == column
                    gradient[np.ix_(own, partners[mine])] += rows[own] @ derivatives[mine].T
            return block.weigh(score.d_rho).sum(1), gradient

        derivative, gradient = system.source.total(work, self._block_size())
        return derivative, gradient

    def values(self, block: Block, r: Array) -> Array:
        def make() -> Array:
            return self._scores(block, self.evaluator.bounds(block), self.pairs, self.rho).value

        return block.recall("rho scores", self.rho, make).copy()
