"""What every route to the error correlations shares: one condition per pair, and its root."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._special.pairs import all_pairs, to_matrix
from ..._types import Array

EDGE = 1 - 1e-6  # a root beyond this is reported as the boundary


def by_pair(system: System, gradient: Array) -> sparse.csr_array:
    """From derivatives by local parameter and partner, (L, K), to (pairs, P)."""
    n_pairs = system.n_columns * (system.n_columns - 1) // 2
    pair = to_matrix(np.arange(n_pairs), system.n_columns, -1).astype(int)[
        system.parameters.local_column
    ]
    local, partner = np.nonzero((gradient != 0) & (pair >= 0))
    at = pair[local, partner], system.parameters.local_param[local]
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
        return np.zeros((len(self.system.parameters.local_param), self.system.n_columns))


def snap_to_boundary(rho: Array) -> Array:
    return np.where(np.abs(rho) >= EDGE, np.sign(rho), rho)


def has_empty_cell(system: System) -> Array:
    """(pairs,) whether two binary columns never show one of their four combinations."""
    binary = np.array([len(equation.own) == 1 for equation, _ in system.columns])
    first, second = all_pairs(system.n_columns)
    if binary.sum() < 2:
        return np.zeros(len(first), dtype=bool)

    def work(block: Block) -> Sums:
        seen, high = block.seen(system.n_columns), system.source.codes(block) > 0
        sides = np.vstack([seen * high, seen * ~high])
        return (sides @ sides.T,)

    counts = system.source.total(work)[0].reshape((2, system.n_columns) * 2)
    return binary[first] & binary[second] & (counts.min(axis=(0, 2))[first, second] == 0)
