"""A criterion that adds up the terms of independent units, block by block."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._engine.blocks import Block, Sums, add_up
from .._special.maximizer import Point
from .._types import Array
from .._variance.base import Contributions
from .._variance.clustered import members_of
from .criterion import Criterion, no_units


class Terms(NamedTuple):
    """A criterion on one block. In long form a group's terms are spread over its rows."""

    values: Array  # (n,), unweighted
    scores: Array  # (P + D, n), unweighted
    curvature: Sums  # weighted sums for `SumOverUnits.assemble`; empty unless asked for


class SumOverUnits(Criterion):
    """All that it gives comes from `terms`."""

    block_size: int

    @abstractmethod
    def terms(self, params: Array, block: Block, second_order: bool) -> Terms:
        """Return the terms of a block."""

    def assemble(self, params: Array, curvature: Sums) -> Array:
        """Return the Hessian, given the totals of the blocks' curvature."""
        return curvature[0]

    def evaluate(self, params: Array, second_order: bool) -> Point:
        return self.total(params, second_order, None)

    def total(self, params: Array, second_order: bool, units: Array | None) -> Point:
        """Add up the terms of all units, or of some."""
        source = self.system.source

        def work(block: Block) -> Sums:
            values, scores, curvature = self.terms(params, block, second_order)
            return block.weigh(values).sum(), block.weigh(scores).sum(1), *curvature

        if units is None:
            value, gradient, *curvature = source.total(work, self.block_size)
        else:
            parts = source.cut(units, self.block_size)
            value, gradient, *curvature = add_up(work(source.block(units[part])) for part in parts)
        hessian = self.assemble(params, tuple(curvature)) if second_order else np.zeros(0)
        return Point(float(value), gradient, hessian)

    def _require_units(self) -> None:
        if self.dependence.is_crossed:
            raise no_units()

    def scores(self, params: Array, block: Block) -> Array:
        self._require_units()
        # The caller's block may be too large, or lack the sharpened brackets.
        source, units = self.system.source, np.arange(self.system.n_units)[block.units]
        blocks = (source.block(units[part]) for part in source.cut(units, 2 * self.block_size))
        return np.hstack([self.terms(params, each, False).scores for each in blocks])

    def by_unit(self, params: Array) -> tuple[Array, Array]:
        self._require_units()
        source = self.system.source

        def work(block: Block) -> Array:
            values, scores, _ = self.terms(params, block, False)
            return source.by_group(block, block.weigh(np.vstack([values, scores])))[0]

        rows = np.hstack(list(source.map(work, self.block_size)))
        return rows[0], rows[1:]

    def contributions(
        self, params: Array, bread: Array, clusters: Array | None
    ) -> Iterator[Contributions]:
        self._require_units()
        arrays = self.system.source.arrays

        def work(units: Array) -> Contributions:
            point = self.total(params, True, units)
            copies = arrays.weights_of(units[:1])[1] if clusters is None else np.ones(1)
            scores, hessians = point.gradient[None] / copies, point.hessian[None] / copies
            return Contributions(scores, hessians, copies)

        return self.system.runner.map(
            work, members_of(arrays.owner if clusters is None else clusters)
        )
