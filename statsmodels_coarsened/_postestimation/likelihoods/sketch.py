"""Short random summaries of what a model says of each answer, by which two fits are compared.

Each end of each answer is added, with a random factor, to one of a few sums. Equal ends give equal
sums and, but for a chance of zero, different ends do not. So whether one model can imitate another
is a small problem of least squares, however many rows there are and however each fit sorts them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._types import Array


class Sketch(NamedTuple):
    """Where the ends of the answers go. Both arrays are (2, outcomes, rows of the data)."""

    size: int
    place: Array
    factor: Array

    @classmethod
    def draw(cls, n_params: int, n_outcomes: int, n_rows: int) -> "Sketch":
        """Return the same sketch each time, with several sums for each parameter."""
        rng, size, shape = np.random.default_rng(0), 1024 + 4 * n_params, (2, n_outcomes, n_rows)
        return cls(size, rng.integers(size, size=shape, dtype=np.int32), rng.uniform(-1, 1, shape))

    def moved_to(self, rows: Array, n_rows: int) -> "Sketch":
        """Return the sketch for a frame of `n_rows`, which has these rows at some positions."""
        source = np.zeros(n_rows, dtype=int)
        source[rows] = np.arange(len(rows))
        return Sketch(self.size, self.place[..., source], self.factor[..., source])

    def add(self, side: int, outcome: int, rows: Array, values: Array) -> Array:
        """Return the (size, m) sums of (m, n) values that belong to some rows."""
        place, factor = self.place[side, outcome, rows], self.factor[side, outcome, rows]
        shape = self.size, len(rows)
        return sparse.csc_array((factor, place, np.arange(len(rows) + 1)), shape) @ values.T


def sketch_ends(system: System, theta: Array, sketch: Sketch) -> tuple[Array, Array]:
    """Return the sums of the bounds on the standardized errors, and their Jacobian in `theta`."""
    parameters, evaluator = system.parameters, system.standardized_at(theta)
    unit_rows = system.source.arrays.unit_rows()

    def work(block: Block) -> Sums:
        sums = np.zeros((sketch.size, 1 + parameters.n_local))
        for side, end in enumerate(evaluator.bounds(block)[:2]):
            local = parameters.per_local(system.standardizer.design(block), end.d_eta, end.d_own)
            for k, (equation, wave) in enumerate(system.columns):
                own, is_end = parameters.locals_of[k], np.isfinite(end.value[k])
                values = np.where(is_end, np.vstack([end.value[k], local[own]]), 0.0)
                rows = unit_rows[wave, block.units]
                sums[:, np.append(0, 1 + own)] += sketch.add(side, equation.outcome, rows, values)
        return (sums,)

    with system.runner.working():
        (sums,) = system.source.total(work)
    return sums[:, 0], (parameters.collapse @ sums[:, 1:].T).T
