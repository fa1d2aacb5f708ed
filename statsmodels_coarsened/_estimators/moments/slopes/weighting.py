"""The weights W_i of (3.7): the inverse of a covariance, restricted to what unit i answered."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ...._engine.blocks import Block
from ...._engine.system import System
from ...._types import Array

_TABLE_NUMBERS = 2**21


class Weighting(ABC):
    """Applies each unit's W_i. The subclasses differ only in cost."""

    def __init__(self, system: System, covariance: Array | None) -> None:
        self.system, self.covariance = system, covariance

    @abstractmethod
    def apply(self, block: Block, r: Array) -> Array:
        """Return W_i r_i for each unit of a block, (K, n)."""

    def matrices(self, block: Block) -> Array:
        """Return every unit's W_i, (n, K, K), with zeros in its gaps."""
        seen = block.seen(self.system.n_columns).T
        if self.covariance is None:
            return seen[:, :, None] * np.eye(self.system.n_columns)
        patterns, which = np.unique(seen > 0, axis=0, return_inverse=True)
        return _invert_by_pattern(self.covariance, patterns)[which.ravel()]

    @abstractmethod
    def products(self, block: Block, design: Array, rows: Array) -> Array:
        """Return a block's part of the sum of x' W d, for `rows` d, in a form that adds up."""

    @abstractmethod
    def expand(self, products: Array) -> Array:
        """Turn the total of `products` into the (S, L) sum of x' W d."""


class SameForAll(Weighting):
    """No gaps, or a diagonal W: all equations share one product with the pool of regressors."""

    def __init__(self, system: System, covariance: Array | None) -> None:
        super().__init__(system, covariance)
        self.inverse = np.eye(system.n_columns) if covariance is None else _invert(covariance)

    def apply(self, block: Block, r: Array) -> Array:
        return self.inverse @ r

    def products(self, block: Block, design: Array, rows: Array) -> Array:
        return block.pool.products(rows)

    def expand(self, products: Array) -> Array:
        system = self.system
        return (
            system.standardizer.from_pool(products)
            * self.inverse[system.parameters.slope_column][:, system.parameters.local_column]
        )


class ByPattern(Weighting):
    """Few patterns of gaps: one inverse each."""

    def __init__(self, system: System, covariance: Array) -> None:
        super().__init__(system, covariance)
        patterns, self._pattern_of = system.source.patterns
        inverses = _invert_by_pattern(covariance, patterns)
        self._table = np.ascontiguousarray(inverses.transpose(1, 2, 0))

    def _rows(self, block: Block) -> Iterator[Array]:
        """Yield row after row of every unit's W, (K, n) each."""
        pattern = self._pattern_of[block.units]
        return (row.take(pattern, axis=1, mode="clip") for row in self._table)

    def apply(self, block: Block, r: Array) -> Array:
        return np.stack([np.einsum("ln,ln->n", row, r) for row in self._rows(block)])

    def products(self, block: Block, design: Array, rows: Array) -> Array:
        system = self.system
        total = np.empty((system.parameters.n_slopes, len(rows)))
        for own, weights in zip(system.parameters.locals_of, self._rows(block)):
            total[:, own] = (weights[system.parameters.slope_column] * design) @ rows[own].T
        return total

    def expand(self, products: Array) -> Array:
        return products


class ByDowndate(Weighting):
    """Many patterns: W = V - V[:, m] inv(V[m, m]) V[m], for the full inverse V and gaps m."""

    def __init__(self, system: System, covariance: Array) -> None:
        super().__init__(system, covariance)
        self._inverse = _invert(covariance)

    def _by_count(self, block: Block) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the units with equally many gaps, those gaps m, and V[m, m]."""
        missing = block.seen(len(self._inverse)).T == 0
        counts = missing.sum(1)
        for count in np.unique(counts):
            units = np.flatnonzero(counts == count)
            gaps = np.nonzero(missing[units])[1].reshape(len(units), count)
            yield (
                units,
                gaps,
                self._inverse.take(gaps[:, :, None] * len(self._inverse) + gaps[:, None]),
            )

    def apply(self, block: Block, r: Array) -> Array:
        weighted, filled = self._inverse @ r, r.copy()
        for units, gaps, corner in self._by_count(block):
            at = gaps, units[:, None]
            filled[at] = -np.linalg.solve(corner, weighted[at][..., None])[..., 0]
        return block.mask(self._inverse @ filled)

    def products(self, block: Block, design: Array, rows: Array) -> Array:
        """Return (K, pool rows, L), still to be multiplied by V. No unit's W is ever formed."""
        system, n_columns = self.system, len(self._inverse)
        groups = list(self._by_count(block))
        unit = np.concatenate([np.repeat(units, gaps.shape[1]) for units, gaps, _ in groups])
        gap = np.concatenate([gaps.ravel() for _, gaps, _ in groups])
        solved = np.concatenate(
            [
                (np.linalg.inv(corner) @ self._inverse[gaps]).reshape(-1, n_columns)
                for _, gaps, corner in groups
            ]
        )
        total, by_unit = np.empty((n_columns, len(block.pool), len(rows))), rows.T.copy()
        pool = block.pool.array()
        plain = pool @ by_unit
        for column, own in enumerate(system.parameters.locals_of):
            mine = np.flatnonzero(gap == column)
            slopes = solved[mine].take(system.parameters.local_column, axis=1, mode="clip")
            slopes *= by_unit[unit[mine]]
            total[column] = -pool[:, unit[mine]] @ slopes
            total[column][:, own] += plain[:, own]
        return total

    def expand(self, products: Array) -> Array:
        system = self.system
        by_pool = np.tensordot(self._inverse, products, 1)
        centring = system.standardizer.centre[:, None] * by_pool[system.parameters.slope_column, -1]
        return by_pool[system.parameters.slope_column, system.standardizer.pool_row] - centring


def _invert(covariance: Array) -> Array:
    """Invert a covariance in its correlation form, which keeps the digits."""
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    return np.linalg.inv(covariance / scale) / scale


def restrict_to_patterns(correlation: Array, patterns: Array) -> Array:
    """Return the matrix for each pattern of answers, with the identity in its gaps."""
    return np.where(patterns[:, None] & patterns[:, :, None], correlation, np.eye(len(correlation)))


def _invert_by_pattern(covariance: Array, patterns: Array) -> Array:
    """Return the (patterns, K, K) inverse for each pattern of answers, with zeros in its gaps."""
    sd = np.sqrt(np.diag(covariance))
    inverses = np.linalg.inv(restrict_to_patterns(covariance / np.outer(sd, sd), patterns))
    return inverses * ((patterns / sd)[:, None] * (patterns / sd)[:, :, None])


def has_few_patterns(system: System) -> bool:
    """Return whether a table with one inverse for each pattern of gaps is small."""
    return len(system.source.patterns[0]) * system.n_columns**2 <= _TABLE_NUMBERS
