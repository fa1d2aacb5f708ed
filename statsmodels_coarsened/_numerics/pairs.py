"""What every route to the error correlations shares: one condition per pair, and its root."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._description import Array
from .blocks import Block, Sums
from .system import System

EDGE = 1 - 1e-6  # a root beyond this is reported as the boundary


def all_pairs(n_columns: int) -> Array:
    """(2, pairs) in the one order that every vector of correlations has."""
    return np.stack(np.triu_indices(n_columns, 1))


def to_matrix(values: Array, n_columns: int, diagonal: float) -> Array:
    first, second = all_pairs(n_columns)
    matrix = np.full((n_columns, n_columns), diagonal, dtype=float)
    matrix[first, second] = matrix[second, first] = values
    return matrix


def by_pair(system: System, gradient: Array) -> sparse.csr_array:
    """From derivatives by local parameter and partner, (L, K), to (pairs, P)."""
    n_pairs = system.n_columns * (system.n_columns - 1) // 2
    pair = to_matrix(np.arange(n_pairs), system.n_columns, -1).astype(int)[system.local_column]
    local, partner = np.nonzero((gradient != 0) & (pair >= 0))
    at = pair[local, partner], system.local_param[local]
    return sparse.csr_array((gradient[local, partner], at), (n_pairs, system.n_params))


class PairConditions(ABC):
    """Conditions sum_i m_i(rho, theta) = 0 for some pairs of columns, solved for rho.

    A pair without a root inside (-1, 1) has rho = -1 or 1; its other output is not used.
    """

    rho: Array  # (m,)

    def __init__(self, system: System, theta: Array, pairs: Array) -> None:
        self.system, self.theta = system, theta
        self.pairs = pairs  # (2, m), first < second
        self.evaluator = system.at(theta)

    @abstractmethod
    def derivatives(self) -> tuple[Array, Array]:
        """Of the sums: in rho, (m,), and in each local parameter for each partner, (L, K)."""

    @abstractmethod
    def values(self, block: Block, r: Array) -> Array:
        """(m, n) each unit's m_i, zero unless both columns are observed; after `derivatives`."""

    def _empty_gradient(self) -> Array:
        return np.zeros((len(self.system.local_param), self.system.n_columns))


def find_roots(
    function: Callable[[Array, Array], tuple[Array, Array]], start: Array, edge: Array | float
) -> Array:
    """Where functions that cross zero downwards do so in [-edge, edge], else the nearer end.

    `function(which, rho)` gives values and slopes. Newton steps are kept inside a shrinking
    bracket, and give way to bisection if they creep.
    """
    high = np.broadcast_to(edge, start.shape).astype(float)
    low, rho = -high, np.clip(start, -0.95 * high, 0.95 * high)
    last_step = np.full(len(rho), 4.0)
    active = np.arange(len(rho))
    for _ in range(200):
        if len(active) == 0:
            break
        at = rho[active]
        value, slope = function(active, at)
        # A function that has underflowed to nothing is on its way to the boundary.
        rises = np.where((value == 0) & (slope == 0), at > 0, value > 0)
        low[active] = np.where(rises, at, low[active])
        high[active] = np.where(rises, high[active], at)
        step = -value / slope
        inside = (at + step >= low[active]) & (at + step <= high[active])
        trusted = inside & (slope < 0) & (np.abs(step) < 0.7 * last_step[active])
        step = np.where(trusted, step, (low[active] + high[active]) / 2 - at)
        rho[active], last_step[active] = at + step, np.abs(step)
        # After a Newton step the error is of the order of its square.
        precision = np.where(trusted, 1e-6 * (1 - np.abs(at)) + 1e-12, 1e-9)
        active = active[np.abs(step) > precision]
    return np.where(np.abs(rho) > edge - 1e-8, np.sign(rho) * edge, rho)


def snap_to_boundary(rho: Array) -> Array:
    return np.where(np.abs(rho) >= EDGE, np.sign(rho), rho)


def has_empty_cell(system: System) -> Array:
    """(pairs,) whether two binary columns never show one of their four combinations."""
    binary = np.array([len(equation.own) == 1 for equation, _ in system.columns])
    first, second = all_pairs(system.n_columns)
    if binary.sum() < 2:
        return np.zeros(len(first), dtype=bool)

    def work(block: Block) -> Sums:
        seen, high = block.seen(system.n_columns), system.codes(block) > 0
        sides = np.vstack([seen * high, seen * ~high])
        return (sides @ sides.T,)

    counts = system.source.total(work)[0].reshape((2, system.n_columns) * 2)
    return binary[first] & binary[second] & (counts.min(axis=(0, 2))[first, second] == 0)
