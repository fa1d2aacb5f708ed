"""What every route to the error correlations shares: one condition per pair, and its root."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...._distributions.base import Distribution
from ...._engine.blocks import Block, Sums
from ...._engine.evaluator import Evaluator
from ...._engine.system import System
from ...._special.pairs import all_pairs
from ...._types import Array

EDGE = 1 - 1e-6  # a root beyond this is reported as the boundary


class CorrelationMethod(NamedTuple):
    """The options of the second step."""

    name: str = "moments"  # or "pairwise"
    correct: float = 0.0  # the count to put into an empty cell of a 2 x 2 table
    # Whether products of scores stand in for a table's second derivatives.
    by_products: bool = False


class PairConditions(ABC):
    """Conditions sum_i m_i(rho, theta) = 0 for some pairs of columns, solved for rho.

    A pair without a root inside (-1, 1) has rho = -1 or 1; its other output is not used.
    """

    is_by_table = False  # whether a unit's condition depends on its cell of a table alone

    rho: Array  # (m,)

    def __init__(self, system: System, theta: Array, pairs: Array) -> None:
        self.system, self.theta = system, theta
        self.pairs = pairs  # (2, m), first < second
        self.evaluator = system.at(theta)

    @abstractmethod
    def derivatives(self) -> tuple[Array, Array]:
        """Return the sums' derivatives in rho, (m,), and by local parameter and partner, (L, K)."""

    @abstractmethod
    def values(self, block: Block, r: Array) -> Array:
        """Return each unit's m_i, (m, n), which is zero unless both columns are observed."""

    def added_squares(self) -> Array:
        """Return, by pair, the sum of m^2 over made-up units that the conditions count as real."""
        return np.zeros(len(self.rho))

    def _empty_gradient(self) -> Array:
        return np.zeros((len(self.system.parameters.local_param), self.system.n_columns))


def snap_to_boundary(rho: Array) -> Array:
    """Round correlations beyond EDGE to -1 or 1."""
    return np.where(np.abs(rho) >= EDGE, np.sign(rho), rho)


def has_empty_cell(system: System) -> Array:
    """Return, by pair, whether two binary columns never show one of their four combinations."""
    binary = np.array([len(equation.own) == 1 for equation, _ in system.columns])
    first, second = all_pairs(system.n_columns)
    if binary.sum() < 2:
        return np.zeros(len(first), dtype=bool)

    def work(block: Block) -> Sums:
        seen, high = block.seen(system.n_columns), system.source.numbers(block) > 0
        sides = np.vstack([seen * high, seen * ~high])
        return (block.cross(sides, sides, "frequency", columns, columns),)

    columns = np.tile(np.arange(system.n_columns), 2)
    counts = system.total_by_pair(work)[0].reshape((2, system.n_columns) * 2)
    return binary[first] & binary[second] & (counts.min(axis=(0, 2))[first, second] == 0)


def location_spans(system: System, evaluator: Evaluator) -> Array:
    """Return the (K, 2) least and greatest location among each column's answers."""

    def extremes(block: Block) -> Array:
        eta = evaluator.eta(block)
        if block.observed is not None:
            eta = np.where(block.observed > 0, eta, np.nan)
        return np.stack([np.fmin.reduce(eta, axis=1), np.fmax.reduce(eta, axis=1)])

    ends = np.concatenate(list(system.source.map(extremes, system.source.sparse_size)))
    return np.stack([np.nanmin(ends, axis=0), np.nanmax(ends, axis=0)], axis=1)


def uncertain_span(distribution: Distribution, cuts: Array, span: Array) -> Array:
    """Cut a span of locations to where the answer is in doubt; beyond that no residual varies."""
    return np.clip(span, cuts[0] - 0.85 * distribution.far, cuts[-1] + 0.85 * distribution.far)
