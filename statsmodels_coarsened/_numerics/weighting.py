"""The weights W_i of (3.7): the inverse of a covariance, restricted to what unit i answered."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._description import Array
from .blocks import Block, chunks
from .system import System

FEW_JOINT = 10  # a covariance from fewer units than this is left out of the weights

# Smallest eigenvalue of the correlation form. With gaps the matrix is pieced together from
# different units, and a small eigenvalue is more likely noise than information.
_FLOOR, _SINGULAR = 0.05, 1e-7
_TABLE_NUMBERS = 2**21


class Weighting(ABC):
    """`products` of blocks add up; `expand` turns their sum into the (S, L) sum of x' W d."""

    def __init__(self, system: System) -> None:
        self.system = system

    @abstractmethod
    def apply(self, block: Block, r: Array) -> Array: ...

    @abstractmethod
    def products(self, block: Block, design: Array, rows: Array) -> Array: ...

    @abstractmethod
    def expand(self, products: Array) -> Array: ...


class SameForAll(Weighting):
    """No gaps, or a diagonal W: all equations share one product with the pool of regressors."""

    def __init__(self, system: System, inverse: Array) -> None:
        super().__init__(system)
        self.inverse = inverse

    def apply(self, block: Block, r: Array) -> Array:
        return self.inverse @ r

    def products(self, block: Block, design: Array, rows: Array) -> Array:
        return block.pool @ rows.T

    def expand(self, products: Array) -> Array:
        system = self.system
        return system.from_pool(products) * self.inverse[system.slope_column][:, system.local_column]


class _PerUnit(Weighting):
    @abstractmethod
    def _matrices(self, block: Block, part: slice) -> Array:
        """(n, K, K), zero in the rows and columns of gaps."""

    def _parts(self, block: Block) -> list[slice]:
        return chunks(block.size, max(_TABLE_NUMBERS // self.system.n_columns**2, 16))

    def products(self, block: Block, design: Array, rows: Array) -> Array:
        system = self.system
        total = np.zeros((system.n_slopes, len(rows)))
        few_regressors = len(block.pool) * len(rows) < system.n_slopes * system.n_columns
        for part in self._parts(block):
            matrices, pool = self._matrices(block, part), block.pool[:, part]
            for column, own in enumerate(system.locals_of):
                weights, slopes = matrices[:, column].T, rows[own, part]
                if few_regressors:
                    both = (pool[:, None] * slopes).reshape(-1, pool.shape[1])
                    sums = (weights @ both.T).reshape(system.n_columns, len(pool), len(own))
                    total[:, own] += sums[system.slope_column, system.pool_row]
                    total[:, own] -= system.centre[:, None] * sums[system.slope_column, -1]
                else:
                    weights = np.ascontiguousarray(weights)[system.slope_column]
                    total[:, own] += (weights * design[:, part]) @ slopes.T
        return total

    def expand(self, products: Array) -> Array:
        return products


class ByPattern(_PerUnit):
    """Few patterns of gaps: one inverse each."""

    def __init__(self, system: System, covariance: Array) -> None:
        super().__init__(system)
        patterns, self._pattern_of = system.patterns
        sd = np.sqrt(np.diag(covariance))
        inverses = np.linalg.inv(_restrict(covariance / np.outer(sd, sd), patterns))
        self._table = inverses * (patterns / sd)[:, None] * (patterns / sd)[:, :, None]

    def _matrices(self, block: Block, part: slice) -> Array:
        return self._table.take(self._pattern_of[block.units][part], axis=0)

    def apply(self, block: Block, r: Array) -> Array:
        return np.hstack(
            [np.einsum("nkl,nl->kn", self._matrices(block, part), r[:, part].T.copy())
             for part in self._parts(block)]
        )  # fmt: skip


class ByDowndate(_PerUnit):
    """Many patterns: W = V - V[:, m] inv(V[m, m]) V[m], for the full inverse V and gaps m."""

    def __init__(self, system: System, covariance: Array) -> None:
        super().__init__(system)
        self._inverse = _invert(covariance)

    def _by_count(self, observed: Array) -> list[tuple[Array, Array, Array]]:
        """Units with equally many gaps, those gaps, and V[m, m]."""
        missing = observed.T == 0
        counts = missing.sum(1)
        groups = []
        for count in np.unique(counts):
            units = np.flatnonzero(counts == count)
            gaps = np.nonzero(missing[units])[1].reshape(len(units), count)
            corner = self._inverse.take(gaps[:, :, None] * len(observed) + gaps[:, None])
            groups.append((units, gaps, corner))
        return groups

    def apply(self, block: Block, r: Array) -> Array:
        weighted, filled = self._inverse @ r, r.copy()
        for units, gaps, corner in self._by_count(block.seen(len(r))):
            at = gaps, units[:, None]
            filled[at] = -np.linalg.solve(corner, weighted[at][..., None])[..., 0]
        return block.mask(self._inverse @ filled)

    def _matrices(self, block: Block, part: slice) -> Array:
        observed = block.seen(len(self._inverse))[:, part]
        matrices = np.empty((observed.shape[1], *self._inverse.shape))
        for units, gaps, corner in self._by_count(observed):
            rows = self._inverse[gaps]
            downdate = rows.transpose(0, 2, 1) @ (np.linalg.inv(corner) @ rows)
            matrices[units] = np.subtract(self._inverse, downdate, out=downdate)
        return matrices


def _invert(covariance: Array) -> Array:
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    return np.linalg.inv(covariance / scale) / scale


def _restrict(correlation: Array, patterns: Array) -> Array:
    return np.where(patterns[:, None] & patterns[:, :, None], correlation, np.eye(len(correlation)))


def _has_few_patterns(system: System) -> bool:
    return len(system.patterns[0]) * system.n_columns**2 <= _TABLE_NUMBERS


def weighting_for(system: System, covariance: Array | None) -> Weighting:
    """Weights from a covariance that `make_usable` has passed; None is the identity."""
    if covariance is None:
        return SameForAll(system, np.eye(system.n_columns))
    if not system.source.has_gaps:
        return SameForAll(system, _invert(covariance))
    return (ByPattern if _has_few_patterns(system) else ByDowndate)(system, covariance)


class Usable(NamedTuple):
    covariance: Array
    shrinkage: float  # share by which the off-diagonal was pulled towards zero


def make_usable(system: System, covariance: Array) -> Usable:
    """Shrink a covariance just enough to invert it safely. Any W leaves the root consistent."""
    has_gaps = system.source.has_gaps
    sd = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny ** 0.25))
    correlation = np.nan_to_num(covariance / np.outer(sd, sd))
    if has_gaps:
        correlation[system.joint[1] < FEW_JOINT] = 0.0
    np.fill_diagonal(correlation, 1.0)
    floor = _FLOOR if has_gaps else _SINGULAR
    smallest = np.linalg.eigvalsh(correlation)[0]
    if smallest < floor and has_gaps and _has_few_patterns(system):
        # Only the patterns that occur are inverted; in a rotating panel none is complete.
        smallest = np.linalg.eigvalsh(_restrict(correlation, system.patterns[0])).min()
    shrinkage = 0.0
    if smallest < floor:
        # The worse the matrix, the further it moves; continuously, so that iteration settles.
        shrinkage = (min(2 * _FLOOR - smallest, 0.5) - smallest) / (1 - smallest)
        correlation += shrinkage * (np.eye(len(sd)) - correlation)
    return Usable(correlation * np.outer(sd, sd), float(shrinkage))
