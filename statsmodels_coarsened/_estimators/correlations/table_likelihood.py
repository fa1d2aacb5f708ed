"""Pairwise likelihood for probit items without regressors: cells of a table replace units."""

from functools import cached_property

import numpy as np

from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._limits import MAX_LEVELS
from ..._special.bivariate import Rectangle, excess_cdf, rectangle
from ..._special.roots import find_roots
from ..._types import Array
from .base import EDGE, CorrelationMethod, PairConditions, snap_to_boundary

_NUMBERS = 2**20


class TableLikelihood(PairConditions):
    """Maximizes each pair's likelihood from its table of counts.

    The tables of all pairs lie end to end in one vector. Each has a row and a column more than its
    levels. Counting units, those take the gaps; read as a grid, the same layout holds the corners
    of the cells.
    """

    def __init__(
        self, system: System, theta: Array, pairs: Array, start: Array, method: CorrelationMethod
    ) -> None:
        super().__init__(system, theta, pairs)
        self._by_products = method.by_products
        self._width = np.array([len(equation.own) + 2 for equation, _ in system.columns])
        sizes = self._width[pairs].prod(0)
        self._base = np.cumsum(sizes) - sizes
        self._pair = np.repeat(np.arange(len(sizes)), sizes)
        self._columns = pairs[:, self._pair]
        widths = self._width[self._columns]
        self._levels = np.stack(
            np.divmod(np.arange(sizes.sum()) - self._base[self._pair], widths[1])
        )
        edges = np.full((system.n_columns, self._width.max()), np.inf)
        edges[:, 0] = -np.inf
        for column, (equation, _) in enumerate(system.columns):
            edges[column, 1 : 1 + len(equation.own)] = theta[equation.own]
        self._corners = edges[self._columns, self._levels]
        self._is_inner = np.isfinite(self._corners).all(0)
        is_cell = (self._levels < widths - 1).all(0)
        self._counts = self._tabulate() * is_cell
        self._added = method.correct * (is_cell & (widths == 3).all(0) & (self._counts == 0))
        self._counts = self._counts + self._added
        self.rho = snap_to_boundary(find_roots(self._total_score, start, EDGE))

    def _cells(self, block: Block) -> Array:
        """Return the cell in which each unit falls, for each pair, (m, n)."""
        numbers = self.system.source.numbers(block)
        codes = np.clip(numbers, 0, MAX_LEVELS).astype(np.int16)  # other columns are not read
        width, (first, second) = self._width[:, None].astype(np.int16), self.pairs
        if block.observed is not None:
            codes = np.where(block.observed > 0, codes, width - 1)
        return self._base[:, None] + (codes[first] * width[second] + codes[second])

    def _tabulate(self) -> Array:
        """Return the total weight in every cell."""

        def work(block: Block) -> Sums:
            cells = self._cells(block)
            weight = None if block.weight is None else np.tile(block.weight, len(cells))
            return (np.bincount(cells.ravel(), weight, len(self._pair)),)

        few = len(self._base) * self.system.n_units <= _NUMBERS
        return self.system.source.total(work, None if few else _NUMBERS // len(self._base) + 16)[0]

    def _boxes(self, which: Array, rho: Array, derivatives: bool) -> tuple[Array, Rectangle]:
        """Return the filled cells of some pairs, and their probabilities at `rho`."""
        rhos = np.full(len(self._base), np.nan)
        rhos[which] = rho
        rhos = rhos[self._pair]
        inner = np.flatnonzero(self._is_inner & ~np.isnan(rhos))
        excess = np.zeros(len(rhos))
        excess[inner] = excess_cdf(self._corners[0, inner], self._corners[1, inner], rhos[inner])
        cells = np.flatnonzero((self._counts > 0) & ~np.isnan(rhos))
        rows = np.stack([cells, cells + self._width[self._columns[1, cells]]])
        corners = np.stack([rows, rows + 1], axis=1)
        bounds = np.vstack([self._corners[0, rows], self._corners[1, corners[0]]])
        return cells, rectangle(bounds, rhos[cells], derivatives, excess[corners])

    def _by_pair(self, cells: Array, values: Array) -> Array:
        """Add up a value per unit in each of some cells, by pair."""
        return np.bincount(self._pair[cells], self._counts[cells] * values, len(self._base))

    def _total_score(self, which: Array, rho: Array) -> tuple[Array, Array]:
        """Return the score for rho of some pairs, and its derivative."""
        cells, box = self._boxes(which, rho, False)
        return self._by_pair(cells, box.d_rho)[which], self._by_pair(cells, box.d_rho_rho)[which]

    @cached_property
    def _at_root(self) -> tuple[Array, Rectangle]:
        """All filled cells, and their probabilities at the estimates."""
        return self._boxes(np.arange(len(self.rho)), np.clip(self.rho, -EDGE, EDGE), True)

    @cached_property
    def _scores(self) -> Array:
        """The score for rho of a unit in each cell."""
        (cells, box), scores = self._at_root, np.zeros(len(self._pair))
        scores[cells] = box.d_rho
        return scores

    def derivatives(self) -> tuple[Array, Array]:
        cells, box = self._at_root
        if self._by_products:
            box = box._replace(d_rho_rho=-(box.d_rho**2), d_rho_bounds=-box.d_rho * box.d_bounds)
        gradient, columns = self._empty_gradient(), self._columns[:, cells]
        first_cut = np.array([own[0] for own in self.system.parameters.locals_of])
        for derivatives, (member, side) in zip(box.d_rho_bounds, np.ndindex(2, 2)):
            cut = self._levels[member, cells] + side - 1
            exists = (cut >= 0) & (cut < self._width[columns[member]] - 2)
            at = (first_cut[columns[member]] + cut) * gradient.shape[1] + columns[1 - member]
            sums = np.bincount(
                at[exists], (self._counts[cells] * derivatives)[exists], gradient.size
            )
            gradient += sums.reshape(gradient.shape)
        return self._by_pair(cells, box.d_rho_rho), gradient

    def values(self, block: Block, r: Array) -> Array:
        return self._scores.take(self._cells(block), mode="clip")

    def added_squares(self) -> Array:
        return np.bincount(self._pair, self._added * self._scores**2, len(self._base))
