"""W under a stated structure: the residuals' covariance, to the first term of Mehler's series."""

from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from ...._dependence.base import Kinds
from ...._engine.blocks import Block
from ...._engine.system import System
from ...._special.chunks import run_numbers, run_starts
from ...._types import Array
from .weighting import ByDowndate, ByPattern, SameForAll, Weighting, has_few_patterns

_DAMPING = 0.99  # keeps the covariance invertible at a correlation of one
_PIECE = 64  # answers; W joins no more at a time, unless all rows of a group are alike


@dataclass(frozen=True)
class GroupCovariance:
    """In long form, what makes the covariance of any two answers of a group."""

    variance: Array  # (K,)
    kept: Array  # (K,) the share of its error's variance that a residual keeps
    params: Array  # of the structure


Covariance: TypeAlias = Array | GroupCovariance


def structured_covariance(
    system: System, variance: Array, kept: Array, params: Array
) -> Covariance:
    """Return the covariance whose inverse is W: a matrix in wide form."""
    if system.source.arrays.nesting is not None:
        return GroupCovariance(variance, _DAMPING * kept, params)
    shared = np.sqrt(_DAMPING * kept * variance)
    covariance = system.layout.dependence.matrix(params) * np.outer(shared, shared)
    np.fill_diagonal(covariance, variance)
    return covariance


class WithinGroups(Weighting):
    """W in long form, which joins the rows of a group. A block always holds whole groups."""

    def __init__(self, system: System, covariance: GroupCovariance) -> None:
        super().__init__(system, None)
        dependence, nesting = system.layout.dependence, system.source.arrays.nesting
        assert nesting is not None
        self._variance = covariance.variance
        self._kept = covariance.kept
        self._params = covariance.params
        self._dependence, self._nesting = dependence, nesting
        self._piece = max(_PIECE // system.n_columns, 2)
        is_large = np.bincount(nesting.group).max() > self._piece
        self._is_alike = not dependence.needs_time and (system.n_columns == 1 or is_large)

    def _among_like_rows(self, block: Block, values: Array) -> Array:
        """Apply the inverse of an exchangeable covariance to each outcome on its own."""
        variance, kept, params = self._variance, self._kept, self._params
        one = np.zeros(1, dtype=int)
        rho = kept[:, None] * self._dependence.evaluate(params, Kinds(one, one, np.ones(1)))[0]
        group, seen = self._nesting.group[block.units], block.seen(len(kept))
        starts, group = run_starts(group), run_numbers(group)
        pull = rho / (1 + (np.add.reduceat(seen, starts, axis=-1) - 1) * rho)
        totals = np.add.reduceat(values * seen, starts, axis=-1) * pull
        return (values - totals[..., group]) * (seen / (variance[:, None] * (1 - rho)))

    def _pieces(self, block: Block) -> list[tuple[Array, Array]]:
        """Cut the groups into runs of rows. Return, by length, their rows and their inverses."""
        variance, kept, params = self._variance, self._kept, self._params
        nesting, n_columns = self._nesting.take(block.units), len(kept)
        place = np.arange(block.size) - run_starts(nesting.group)[run_numbers(nesting.group)]
        starts, found = np.flatnonzero(place % self._piece == 0), []
        lengths, seen = np.diff(starts, append=block.size), block.seen(n_columns)
        time = place.astype(float) if nesting.time is None else nesting.time
        for length in np.unique(lengths):
            rows = starts[lengths == length, None] + np.arange(length)
            column, when = np.repeat(np.arange(n_columns), length), np.tile(time[rows], n_columns)
            pairs = np.broadcast_arrays(
                column[:, None], column, np.abs(when[:, :, None] - when[:, None])
            )
            corr = self._dependence.evaluate(params, Kinds(*map(np.ravel, pairs)))[0]
            present = seen[:, rows].transpose(1, 0, 2).reshape(len(rows), -1)
            shared, scale = present * np.sqrt(kept[column]), present / np.sqrt(variance[column])
            corr = corr.reshape(pairs[0].shape) * shared[:, :, None] * shared[:, None]
            corr[:, range(len(column)), range(len(column))] = 1.0
            found.append((rows, np.linalg.inv(corr) * scale[:, :, None] * scale[:, None]))
        return found

    def apply(self, block: Block, r: Array) -> Array:
        """Apply W to (K, n) values, or to a stack of such."""
        if self._is_alike:
            return self._among_like_rows(block, r)
        stack, weighted = r.reshape(-1, *r.shape[-2:]), np.empty(r.shape)
        for rows, inverses in block.recall("pieces", self._params, partial(self._pieces, block)):
            values = stack[:, :, rows].transpose(2, 1, 3, 0)  # pieces, columns, rows, stack
            product = (inverses @ values.reshape(len(rows), -1, len(stack))).reshape(values.shape)
            weighted.reshape(stack.shape)[:, :, rows] = product.transpose(3, 1, 0, 2)
        return weighted

    def products(self, block: Block, design: Array, rows: Array) -> Array:
        parameters = self.system.parameters
        placed = np.zeros((len(design), parameters.n_columns, block.size))
        placed[range(len(design)), parameters.slope_column] = design
        weighted, total = self.apply(block, placed), np.empty((len(design), len(rows)))
        for column, own in enumerate(parameters.locals_of):
            total[:, own] = weighted[:, column] @ rows[own].T
        return total

    def expand(self, products: Array) -> Array:
        return products


def weighting_for(system: System, covariance: Covariance | None) -> Weighting:
    """Return the cheapest weighting for a working covariance; None is the identity."""
    if isinstance(covariance, GroupCovariance):
        return WithinGroups(system, covariance)
    if covariance is None or not system.source.has_gaps:
        return SameForAll(system, covariance)
    return (ByPattern if has_few_patterns(system) else ByDowndate)(system, covariance)
