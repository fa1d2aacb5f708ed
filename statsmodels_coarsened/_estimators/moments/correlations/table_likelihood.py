"""Pairwise likelihood for probit items without regressors: cells of a table replace units."""

from functools import cached_property

import numpy as np

from ...._engine.blocks import Block, Sums
from ...._engine.level_tables import level_codes
from ...._engine.system import System
from ...._limits import MAX_LEVELS
from ...._special.roots import find_roots
from ...._types import Array
from .base import EDGE, CorrelationMethod, PairConditions, snap_to_boundary
from .table_cells import CellScores, cell_scores

_NUMBERS = 2**20
_FLAT = 1e-12
_FAR = 40.0  # a cut point that a column lacks lies here, beyond every probability


def alike_in_shape(system: System, pairs: Array) -> list[Array]:
    """Split some pairs into sets whose tables take little padding to be of one shape."""
    sizes = np.ceil(np.log2([len(equation.own) + 1 for equation, _ in system.columns])).astype(int)
    kinds = sizes[pairs[0]] * (sizes.max() + 1) + sizes[pairs[1]]
    return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]


class TableLikelihood(PairConditions):
    """Maximizes each pair's likelihood from its table of counts.

    The tables are padded to one shape, and stacked along a last axis. With gaps counted, each has a
    row and a column more, and a column's gaps follow its own last level.
    """

    is_by_table = True

    def __init__(
        self, system: System, theta: Array, pairs: Array, start: Array, method: CorrelationMethod
    ) -> None:
        super().__init__(system, theta, pairs)
        self._by_products = method.by_products
        self._n_levels = np.array([len(equation.own) + 1 for equation, _ in system.columns])
        sizes = self._n_levels[pairs]
        self._shape = rows, columns = sizes.max(axis=1) + 1
        edges = np.full((self._n_levels.max() + 1, system.n_columns), _FAR)
        edges[0] = -_FAR
        for column, (equation, _) in enumerate(system.columns):
            edges[1 : 1 + len(equation.own), column] = theta[equation.own]
        self._edges = edges[:rows, pairs[0]], edges[:columns, pairs[1]]
        is_cell = (np.arange(rows - 1)[:, None, None] < sizes[0]) & (
            np.arange(columns - 1)[:, None] < sizes[1]
        )
        counts = self._tabulate()[:-1, :-1] * is_cell
        self._added = method.correct * (is_cell & (sizes == 2).all(0) & (counts == 0))
        self._counts = np.ascontiguousarray(counts + self._added)
        self.rho = snap_to_boundary(find_roots(self._total_score, start, EDGE))

    def _cells(self, block: Block) -> Array:
        """Return the cell in which each unit falls, for each pair, (m, n)."""
        codes = level_codes(self.system.source, block, self._n_levels)
        codes = np.clip(codes, 0, MAX_LEVELS).astype(np.int16)  # other columns are not read
        (first, second), (rows, columns) = self.pairs, self._shape
        starts = rows * columns * np.arange(len(first))[:, None]
        return starts + (codes[first] * np.int16(columns) + codes[second])

    def _tabulate(self) -> Array:
        """Return the total weight in every cell, gaps included."""
        system, (rows, columns), n_pairs = self.system, self._shape, self.pairs.shape[1]
        if system.tables is not None:
            return system.tables.of_pairs(self.pairs)[:rows, :columns]

        def work(block: Block) -> Sums:
            weight = None if block.weight is None else np.tile(block.weight, n_pairs)
            return (np.bincount(self._cells(block).ravel(), weight, n_pairs * rows * columns),)

        size = None if n_pairs * system.n_units <= _NUMBERS else _NUMBERS // n_pairs + 16
        return system.source.total(work, size)[0].reshape(-1, rows, columns).transpose(1, 2, 0)

    def _total_score(self, which: Array, rho: Array) -> tuple[Array, Array]:
        """Return the score for rho of some pairs, and its derivative."""
        first, second, counts = (part.take(which, -1) for part in (*self._edges, self._counts))
        scores = cell_scores(first, second, rho, counts > 0, False)
        totals = np.array([(counts * part).sum((0, 1)) for part in scores[:2]])
        # Where the likelihood has gone flat towards the boundary, rounding would fake a root.
        value, derivative = np.where(np.abs(totals).max(axis=0) < _FLAT, 0.0, totals)
        return value, derivative

    @cached_property
    def _at_root(self) -> CellScores:
        return cell_scores(*self._edges, np.clip(self.rho, -EDGE, EDGE), self._counts > 0, True)

    @cached_property
    def scores(self) -> Array:
        """The score for rho of a unit in each cell, gaps included, (m, rows, columns)."""
        scores = np.zeros((len(self.rho), *self._shape))
        scores[:, :-1, :-1] = self._at_root.d_rho.transpose(2, 0, 1)
        return scores

    def derivatives(self) -> tuple[Array, Array]:
        d_rho, d_rho_rho, d_bounds, d_rho_bounds = self._at_root
        if self._by_products:
            d_rho_rho, d_rho_bounds = -(d_rho**2), -d_rho * d_bounds
        gradient, by_bound = self._empty_gradient(), self._counts * d_rho_bounds
        first_cut = np.array([own[0] for own in self.system.parameters.locals_of])
        sides = by_bound[:2].sum(axis=2), by_bound[2:].sum(axis=1)
        for (low, high), own, other in zip(sides, self.pairs, self.pairs[::-1]):
            cut, pair = np.nonzero(np.arange(1, len(low))[:, None] < self._n_levels[own])
            gradient[first_cut[own[pair]] + cut, other[pair]] = (high[:-1] + low[1:])[cut, pair]
        return (self._counts * d_rho_rho).sum((0, 1)), gradient

    def values(self, block: Block, r: Array) -> Array:
        return self.scores.take(self._cells(block), mode="clip")

    def added_squares(self) -> Array:
        return (self._added * self._at_root.d_rho**2).sum((0, 1))
