"""Each correlation by bivariate likelihood, given the slopes and cut points."""

import numpy as np

from .._description import Array
from .bivariate import RhoScore, rho_score
from .blocks import Block, Sums, chunks
from .margins import Bounds
from .pairs import EDGE, PairConditions, find_roots, snap_to_boundary
from .system import System

_CELLS_AT_ONCE = 2**14


class UnitLikelihood(PairConditions):
    """The general case: every unit has its own rectangle."""

    def __init__(self, system: System, theta: Array, pairs: Array, start: Array) -> None:
        super().__init__(system, theta, pairs)
        self.rho = snap_to_boundary(find_roots(self._total_score, start, EDGE))

    def _scores(
        self, block: Block, bounds: Bounds, pairs: Array, rho: Array, slopes: bool = False
    ) -> RhoScore:
        """Each field gets an axis for the pairs before that of the units."""
        shape = (len(rho), block.size)
        result = RhoScore(np.zeros(shape), np.zeros(shape), np.zeros((4 * slopes, *shape)))
        seen = block.seen(self.system.n_columns) > 0
        low, high = bounds.low.value, bounds.high.value
        for part in chunks(len(rho), _CELLS_AT_ONCE // block.size):
            first, second = pairs[:, part]
            both = seen[first] & seen[second] & (np.abs(rho[part, None]) < 1)
            limits = np.stack([side[k][both] for k in (first, second) for side in (low, high)])
            score = rho_score(limits, np.repeat(rho[part], both.sum(1)), slopes)
            result.value[part][both], result.d_rho[part][both] = score.value, score.d_rho
            if slopes:
                result.d_bounds[:, part][:, both] = score.d_bounds
        return result

    def _block_size(self) -> int | None:
        return 256 if self.pairs.shape[1] > 500 else None

    def _total_score(self, which: Array, rho: Array) -> tuple[Array, Array]:
        def work(block: Block) -> Sums:
            score = self._scores(block, self.evaluator.bounds(block), self.pairs[:, which], rho)
            return block.weigh(score.value).sum(1), block.weigh(score.d_rho).sum(1)

        value, slope = self.system.source.total(work, self._block_size())
        return value, slope

    def derivatives(self) -> tuple[Array, Array]:
        system = self.system
        owners, partners = self.pairs.ravel(), self.pairs[::-1].ravel()

        def work(block: Block) -> Sums:
            bounds, design = self.evaluator.bounds(block), system.design(block)
            score = self._scores(block, bounds, self.pairs, self.rho, slopes=True)
            gradient = self._empty_gradient()
            for side, limit in enumerate((bounds.low, bounds.high)):
                rows = block.weigh(system.per_local(design, limit.d_eta, limit.d_own))
                slopes = score.d_bounds[side::2].reshape(-1, block.size)
                for column in np.unique(owners):
                    own, mine = system.locals_of[column], owners == column
                    gradient[np.ix_(own, partners[mine])] += rows[own] @ slopes[mine].T
            return block.weigh(score.d_rho).sum(1), gradient

        slope, gradient = system.source.total(work, self._block_size())
        return slope, gradient

    def values(self, block: Block, r: Array) -> Array:
        return self._scores(block, self.evaluator.bounds(block), self.pairs, self.rho).value


class TableLikelihood(PairConditions):
    """Probit items without regressors: the data are tabulated once, and cells replace units."""

    def __init__(self, system: System, theta: Array, pairs: Array, start: Array) -> None:
        super().__init__(system, theta, pairs)
        first, second = pairs
        self._n_cuts = np.array([len(equation.own) for equation, _ in system.columns])
        self._width = self._n_cuts + 2  # the levels, and one more for gaps
        sizes = self._width[first] * self._width[second]
        self._base, self._n_cells = np.cumsum(sizes) - sizes, sizes.sum()

        def tabulate(block: Block) -> Sums:
            cells = self._cells(block)
            weight = None if block.weight is None else np.tile(block.weight, len(cells))
            return (np.bincount(cells.ravel(), weight, self._n_cells),)

        counts = system.source.total(tabulate, max(2**19 // len(first), 16))[0]
        pair = np.repeat(np.arange(len(first)), sizes)
        levels = np.stack(np.divmod(np.arange(self._n_cells) - self._base[pair], self._width[second][pair]))
        self._filled = np.flatnonzero((counts > 0) & (levels <= self._n_cuts[pairs[:, pair]]).all(0))
        self._pair, self._counts = pair[self._filled], counts[self._filled]
        self._levels = levels[:, self._filled]
        edges = np.full((system.n_columns, self._width.max()), np.inf)
        edges[:, 0] = -np.inf
        for column, (equation, _) in enumerate(system.columns):
            edges[column, 1 : 1 + len(equation.own)] = theta[equation.own]
        columns = pairs[:, self._pair]
        self._bounds = np.stack(
            [edges[columns[member], self._levels[member] + side] for member, side in np.ndindex(2, 2)]
        )
        self.rho = snap_to_boundary(find_roots(self._total_score, start, EDGE))
        self._score = rho_score(self._bounds, np.clip(self.rho, -EDGE, EDGE)[self._pair], True)
        self._table = np.zeros(self._n_cells)
        self._table[self._filled] = self._score.value

    def _cells(self, block: Block) -> Array:
        codes = np.zeros((self.system.n_columns, block.size), dtype=np.intp)
        for family, response in zip(self.system.families, block.responses):
            if response.ndim == 2:
                codes[family.columns] = response
        if block.observed is not None:
            codes = np.where(block.observed > 0, codes, self._width[:, None] - 1)
        first, second = self.pairs
        return self._base[:, None] + codes[first] * self._width[second, None] + codes[second]

    def _by_pair(self, values: Array, cells: Array | slice = slice(None)) -> Array:
        return np.bincount(self._pair[cells], self._counts[cells] * values, self.pairs.shape[1])

    def _total_score(self, which: Array, rho: Array) -> tuple[Array, Array]:
        cells = np.flatnonzero(np.isin(self._pair, which))
        rhos = rho[np.searchsorted(which, self._pair[cells])]
        score = rho_score(self._bounds[:, cells], rhos, False)
        return self._by_pair(score.value, cells)[which], self._by_pair(score.d_rho, cells)[which]

    def derivatives(self) -> tuple[Array, Array]:
        gradient = self._empty_gradient()
        first_cut = np.array([own[0] for own in self.system.locals_of])
        columns = self.pairs[:, self._pair]
        for slopes, (member, side) in zip(self._score.d_bounds, np.ndindex(2, 2)):
            cut = self._levels[member] + side - 1
            exists = (cut >= 0) & (cut < self._n_cuts[columns[member]])
            at = (first_cut[columns[member]] + cut)[exists], columns[1 - member][exists]
            np.add.at(gradient, at, (self._counts * slopes)[exists])
        return self._by_pair(self._score.d_rho), gradient

    def values(self, block: Block, r: Array) -> Array:
        return self._table.take(self._cells(block))
