"""The full likelihood under any correlation matrix: exact for two intervals, and else by GHK."""

import copy
import math

import numpy as np

from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._families.margin import Bounds
from ..._special.boxes.ghk import random_shifts, sobol_bits
from ..._special.boxes.groups import Boxes
from ..._special.boxes.scores import box_scores
from ..._special.maximizer import Point
from ..._special.pairs import all_pairs
from ..._types import Array, Positions
from ..criterion import Settings
from ..summed import SumOverUnits, Terms
from .distinct import DistinctUnits

_KEPT_NUMBERS = 2**22


class SimulatedLikelihood(SumOverUnits):
    """The log likelihood and its scores, with the draws held fixed."""

    def __init__(self, system: System, settings: Settings) -> None:
        super().__init__(system, settings)
        with system.runner.working():
            self.distinct = DistinctUnits(self.system, settings.reference, self.log_widths)
        self._pairs = all_pairs(system.n_columns)
        # A small sample can afford many draws.
        usual = 2 ** int(np.clip(np.log2(2**19 / self.distinct.system.n_units), 5, 10))
        self._draw(int(settings.draws or usual), settings.seed)

    def _draw(self, draws: int, seed: int) -> None:
        draws *= self.distinct.is_simulated
        self.settings = Settings(self.settings.reference, 0, draws, seed)
        self._shifts = random_shifts(self.distinct.order.shape, np.random.default_rng(seed))
        self.points = self.sobol_points(max(draws, 1))
        # Enough work per block to pay for a thread, and enough blocks to keep all busy.
        self.block_size = int(np.clip(2**17 // self.points.shape[1], 8, 4096))

    def sobol_points(self, draws: int) -> Array:
        """Return this simulation's scrambled Sobol points, in another number if need be."""
        seed = np.random.default_rng([self.settings.seed, 1])
        return sobol_bits(self.system.n_columns, draws, seed)

    def redrawn(self, draws: int, seed: int) -> "SimulatedLikelihood":
        """Return the same likelihood with other draws."""
        other = copy.copy(self)
        other._draw(draws, seed)
        return other

    def reweighted(self, sampling: Array) -> "SimulatedLikelihood":
        """Keep the draws, so that simulation adds nothing to the spread of refits."""
        other = copy.copy(self)
        other.distinct = self.distinct.reweighted(self.system.source.reweighted(sampling).weight)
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

    def units(self, params: Array, block: Block, numbers: Positions) -> tuple[Array, Array]:
        """Return the unweighted log likelihoods, (n,), and scores, (P + D, n), of a block.

        `numbers` are the places of its units among the distinct ones, which decide their draws.
        """
        (theta, corr), system = self.split(params), self.system
        bounds = system.at(theta).bounds(block)
        scores = box_scores(self.boxes(bounds, numbers), corr, self.points)
        local = system.local_scores(block, bounds, scores.d_low, scores.d_high)
        by_pair = scores.d_corr[self._pairs[0], self._pairs[1]]
        by_structure = self.dependence.pull_back(params[len(theta) :], by_pair)
        loglike = scores.log_prob + bounds.log_jacobian.value.sum(0)
        return loglike, np.vstack([system.parameters.collapse @ local, by_structure])

    def terms(self, params: Array, block: Block, second_order: bool) -> Terms:
        loglike, scores = self.units(params, block, self.distinct.number[block.units])
        return Terms(loglike + self.log_widths[block.units], scores, ())

    def evaluate(self, params: Array, second_order: bool) -> Point:
        """Add up the distinct units. The rough Hessian is minus the scores' outer products."""
        shape = 1 + len(params), self.distinct.system.n_units
        is_dear = self.distinct.is_simulated and math.prod(shape) <= _KEPT_NUMBERS
        kept = np.empty(shape) if is_dear else None

        def work(block: Block) -> Sums:
            loglike, scores = self.units(params, block, block.units)
            if kept is not None:
                kept[0, block.units], kept[1:, block.units] = loglike, scores
            squares = block.weigh(scores) @ scores.T if second_order else np.zeros(0)
            return loglike @ block.weight, scores @ block.weight, squares

        loglike, score, squares = self.distinct.system.source.total(work, self.block_size)
        return Point(float(loglike + self.distinct.log_width_total), score, -squares, kept)
