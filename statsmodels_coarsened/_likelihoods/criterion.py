"""What a criterion must supply: its terms for a block of whole units, with two derivatives."""

import copy
import itertools
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._engine.blocks import Block, Sums, add_up
from .._engine.system import System
from .._special.maximizer import Coordinates, Point, Summit, newton
from .._types import Array


class Terms(NamedTuple):
    """A criterion on one block. In long form a group's terms are spread over its rows."""

    values: Array  # (n,), unweighted
    scores: Array  # (P + D, n), unweighted
    curvature: Sums  # weighted sums for `Criterion.hessian`; empty unless asked for


class Criterion(ABC):
    """A function to maximize. Its parameters are `theta`, and then D for the dependence."""

    block_size: int
    coordinates: Coordinates
    nodes = 0  # of its quadrature in each dimension, if it has one

    def __init__(self, system: System, theta: Array) -> None:
        self.system, self.log_widths = system.sharpened(theta)

    @abstractmethod
    def terms(self, params: Array, block: Block, second_order: bool) -> Terms:
        """Return the terms of a block."""

    def hessian(self, params: Array, curvature: Sums) -> Array:
        """Return the Hessian, given the totals of the blocks' curvature."""
        return curvature[0]

    def reported(self, params: Array) -> Array:
        """Return the parameters with those of the dependence as a fit reports them."""
        return params

    def oriented(self, params: Array) -> Array:
        """Return the parameters with the signs that are usual among equivalent ones."""
        return params

    def internal(self, reported: Array) -> Array:
        """Undo `reported`; NaN for values that it cannot give."""
        return reported

    @abstractmethod
    def at_edge(self, params: Array) -> Array:
        """Return the mask of the reported D parameters that lie at the end of their range."""

    def _sums(self, params: Array, block: Block, second_order: bool) -> Sums:
        terms = self.terms(params, block, second_order)
        return block.weigh(terms.values).sum(), block.weigh(terms.scores).sum(1), *terms.curvature

    def evaluate(self, params: Array, second_order: bool, units: Array | None = None) -> Point:
        """Add up the terms of all units, or of some."""
        source, work = self.system.source, partial(self._sums, params, second_order=second_order)
        if units is None:
            value, gradient, *curvature = source.total(work, self.block_size)
        else:
            parts = source.cut(units, self.block_size)
            value, gradient, *curvature = add_up(work(source.block(units[part])) for part in parts)
        hessian = self.hessian(params, tuple(curvature)) if second_order else np.zeros(0)
        return Point(float(value), gradient, hessian)

    def by_unit(self, params: Array) -> tuple[Array, Array]:
        """Return the weighted value and the (P + D, units) scores of each independent unit."""
        source = self.system.source

        def work(block: Block) -> Array:
            values, scores, _ = self.terms(params, block, False)
            return source.by_group(block, block.weigh(np.vstack([values, scores])))[0]

        rows = np.hstack(list(source.map(work, self.block_size)))
        return rows[0], rows[1:]

    def reweighted(self, sampling: Array) -> "Criterion":
        """Return the same criterion under other sampling weights."""
        other = copy.copy(self)
        other.system = replace(self.system, source=self.system.source.reweighted(sampling))
        return other

    def maximize(
        self, start: Array, maxiter: int, tol: float, known: Point | None = None
    ) -> Summit:
        """Climb from some parameters, at which the criterion may be `known` already."""
        system, steps = self.system, itertools.count()

        def evaluate(params: Array, second_order: bool) -> Point:
            system.runner.announce(f"Newton step {(step := next(steps))}")
            return known if known and step == 0 else self.evaluate(params, second_order)

        def is_valid(new: Array, old: Array) -> bool:
            return bool((system.parameters.constrain(new, old) == new).all())

        # So short a step changes the Hessian by about one part in a thousand.
        short = 1e-6 * system.source.arrays.n_heads
        with system.runner.working():
            return newton(
                evaluate, start, system.n_params, self.coordinates, maxiter, tol, is_valid, short
            )
