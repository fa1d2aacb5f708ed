"""The full likelihood of a system. Its parameters are `theta`, then those of the dependence."""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._families.margin import Bounds
from ..._special.boxes.ghk import random_shifts, sobol_bits
from ..._special.boxes.groups import Boxes
from ..._special.boxes.scores import BoxScores, box_scores
from ..._special.pairs import all_pairs
from ..._types import Array, Positions
from .distinct import DistinctUnits

_KEPT_NUMBERS = 2**22


@dataclass(frozen=True)
class Simulation:
    """What makes the simulated likelihood one fixed, smooth function."""

    reference: Array  # the theta at which the order of integration is chosen
    draws: int
    seed: int


class Sweep(NamedTuple):
    """What one pass over the units gives."""

    loglike: float
    score: Array
    outer: Array  # weighted sum of outer products of the scores, if asked for
    # (1 + P + D, distinct units) log likelihoods and scores, if they are costly and not too many.
    by_unit: Array | None = None


class Likelihood:
    """The log likelihood and its scores, with the draws held fixed."""

    def __init__(
        self, system: System, simulation: Simulation, distinct: DistinctUnits | None = None
    ) -> None:
        with system.runner.working():
            self.distinct = distinct or DistinctUnits(system, simulation.reference)
        self.system, self.simulation = self.distinct.whole, simulation
        self.dependence = system.layout.dependence
        self._pairs = all_pairs(system.n_columns)
        seed = np.random.default_rng(simulation.seed)
        self._shifts = random_shifts(self.distinct.order.shape, seed)
        self.points = self.sobol_points(simulation.draws if self.distinct.is_simulated else 1)
        # Enough work per block to pay for a thread, and enough blocks to keep all busy.
        self.block_size = int(np.clip(2**17 // self.points.shape[1], 8, 4096))

    def sobol_points(self, draws: int) -> Array:
        """Return this simulation's scrambled Sobol points, in another number if need be."""
        seed = np.random.default_rng([self.simulation.seed, 1])
        return sobol_bits(self.system.n_columns, draws, seed)

    def redrawn(self, draws: int, seed: int) -> "Likelihood":
        """Return the same likelihood with other draws."""
        simulation = Simulation(self.simulation.reference, draws, seed)
        return Likelihood(self.system, simulation, self.distinct)

    def reweighted(self, sampling: Array) -> "Likelihood":
        """Return a likelihood whose `sweep` has other sampling weights, and the same draws."""
        other, frequency = copy.copy(self), self.system.source.arrays.weights_of(slice(None))[1]
        other.distinct = self.distinct.reweighted(
            frequency * sampling / np.average(sampling, weights=frequency)
        )
        return other

    def split(self, params: Array) -> tuple[Array, Array]:
        """Return `theta` and the correlation matrix."""
        theta, structure = np.split(params, [self.system.n_params])
        return theta, self.dependence.matrix(structure)

    def join(self, theta: Array, corr: Array) -> Array:
        """Return the parameters that come nearest to `theta` and a correlation matrix."""
        return np.append(theta, self.dependence.approximate(corr))

    def boxes(self, bounds: Bounds, numbers: Positions) -> Boxes:
        """Attach the order of integration and the random shifts of some distinct units."""
        order, shifts = self.distinct.order[:, numbers], self._shifts[:, numbers]
        return Boxes(bounds.low.value, bounds.high.value, order, shifts)

    def local_scores(self, block: Block, bounds: Bounds, scores: BoxScores) -> Array:
        """Carry the scores of the bounds over to the local parameters, (L, n)."""
        system, own = self.system, self.system.parameters.input_column
        low, high, jacobian = bounds
        d_eta = scores.d_low * low.d_eta + scores.d_high * high.d_eta + jacobian.d_eta
        d_own = scores.d_low[own] * low.d_own + scores.d_high[own] * high.d_own + jacobian.d_own
        return system.parameters.per_local(system.standardizer.design(block), d_eta, d_own)

    def units(self, params: Array, block: Block, distinct: bool = False) -> tuple[Array, Array]:
        """Return the unweighted log likelihoods, (n,), and scores, (P + D, n), of a block.

        The block is one of the system, or with `distinct` one of its distinct units.
        """
        theta, corr = self.split(params)
        bounds = self.system.at(theta).bounds(block)
        numbers = block.units if distinct else self.distinct.number[block.units]
        scores = box_scores(self.boxes(bounds, numbers), corr, self.points)
        by_theta = self.system.parameters.collapse @ self.local_scores(block, bounds, scores)
        loglike = scores.log_prob + bounds.log_jacobian.value.sum(0)
        if not distinct and self.distinct.log_widths is not None:
            loglike += self.distinct.log_widths[block.units]
        by_pair = scores.d_corr[self._pairs[0], self._pairs[1]]
        by_structure = self.dependence.pull_back(params[len(theta) :], by_pair)
        return loglike, np.vstack([by_theta, by_structure])

    def sweep(self, params: Array, outer: bool = False) -> Sweep:
        """Add up the log likelihood, the score and, if asked, the scores' outer products."""

        shape = 1 + len(params), self.distinct.system.n_units
        kept = (
            np.empty(shape)
            if self.distinct.is_simulated and math.prod(shape) <= _KEPT_NUMBERS
            else None
        )

        def work(block: Block) -> Sums:
            loglike, scores = self.units(params, block, distinct=True)
            if kept is not None:
                kept[0, block.units], kept[1:, block.units] = loglike, scores
            squares = block.weigh(scores) @ scores.T if outer else np.zeros(0)
            return loglike @ block.weight, scores @ block.weight, squares

        loglike, score, squares = self.distinct.system.source.total(work, self.block_size)
        return Sweep(loglike + self.distinct.log_width_total, score, squares, kept)

    def compare(
        self, params: Array, finer: "Likelihood", known: Array | None
    ) -> tuple[Sweep, float]:
        """Measure the differences from a finer simulation; `known` is `by_unit` of a sweep here.

        Return their sums, with the outer products of those in the scores, and the sum of the
        squared differences in log likelihood.
        """

        def work(block: Block) -> Sums:
            if known is None:
                ours = self.units(params, block, distinct=True)
            else:
                ours = known[0, block.units], known[1:, block.units]
            theirs = finer.units(params, block, distinct=True)
            loglike, scores = (block.weigh(a - b) for a, b in zip(ours, theirs))
            return loglike.sum(), scores.sum(1), scores @ scores.T, loglike @ loglike

        *sums, squares = self.distinct.system.source.total(work, finer.block_size)
        return Sweep(*sums), squares
