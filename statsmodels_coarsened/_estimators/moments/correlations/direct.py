"""The Appendix's f(rho) from bivariate probabilities, unit by unit.

Exact at any rho, and slow: it serves the pairs that are too close to 1 for the series.
"""

import numpy as np
from scipy import special

from ...._engine.blocks import Block, Sums
from ...._engine.evaluator import Evaluator
from ...._engine.system import System
from ...._families.ordinal_margin import Grid, ordinal_grid
from ...._special.bivariate import excess_cdf, log_density
from ...._special.normal import normal_pdf
from ...._special.roots import find_roots
from ...._types import Array
from .base import EDGE, PairConditions, snap_to_boundary

# An empty cell in a 2 x 2 table puts the covariance at f(1) exactly, up to rounding.
_AT_THE_MOST = 1 - 1e-8


def expected_product(first: Grid, second: Grid, rho: float) -> Array:
    """Return E[r_k r_l] for each unit, from the grids of the two columns."""
    steps = np.diff(second.r, axis=0)
    total = np.zeros(steps.shape[1])
    for score, step in zip(first.scores, np.diff(first.r, axis=0)):
        total += step * (steps * excess_cdf(score, second.scores, rho)).sum(0)
    return total


def _rho_derivative(first: Grid, second: Grid, rho: float) -> Array:
    """Return the derivative of `expected_product` in rho."""
    steps = np.diff(second.r, axis=0)
    total = np.zeros(steps.shape[1])
    for score, step in zip(first.scores, np.diff(first.r, axis=0)) if abs(rho) < 1 else ():
        density = np.exp(np.fmax(log_density(score, second.scores, rho), -300))
        total += step * (steps * density).sum(0)
    return total


def through_steps(grid: Grid, per_step: Array) -> Array:
    """Carry derivatives in the residual's steps, (..., cuts, n), over to the cut points."""
    per_level = np.zeros((*per_step.shape[:-2], *grid.r.shape))
    per_level[..., 1:, :] = per_step
    per_level[..., :-1, :] -= per_step
    return (per_level * grid.r_high)[..., :-1, :] + (per_level * grid.r_low)[..., 1:, :]


def _cut_derivatives(first: Grid, second: Grid, rho: float) -> Array:
    """Return the (cuts, n) derivatives of `expected_product` in the first column's cuts."""
    steps, spread = np.diff(second.r, axis=0), np.sqrt(1 - rho**2)
    below = special.ndtr(second.scores)
    per_step, per_score = np.empty_like(first.scores), np.empty_like(first.scores)
    for j, score in enumerate(first.scores):
        per_step[j] = (steps * excess_cdf(score, second.scores, rho)).sum(0)
        given = special.ndtr((second.scores - rho * score) / spread)
        per_score[j] = normal_pdf(score) * (steps * (given - below)).sum(0)
    direct = np.diff(first.r, axis=0) * per_score * first.score_derivatives
    return direct + through_steps(first, per_step)


class _Grids:
    """The grids of a block's columns, made when first asked for."""

    def __init__(self, system: System, theta: Array, evaluator: Evaluator, block: Block) -> None:
        self._system, self._theta, self._block = system, theta, block
        self._eta, self._seen = evaluator.eta(block), block.seen(system.n_columns)
        self._made: dict[int, Grid] = {}

    def __getitem__(self, column: int) -> Grid:
        if column not in self._made:
            equation = self._system.columns[column][0]
            self._made[column] = ordinal_grid(
                equation.distribution, self._theta[equation.own], self._eta[column]
            )
        return self._made[column]

    def both(self, first: int, second: int) -> Array:
        """Return one for each unit that has both columns, and zero for the others."""
        return self._seen[first] * self._seen[second]

    def weight(self, first: int, second: int) -> Array:
        """Return `both`, times the units' weights."""
        return self._block.weigh(self.both(first, second))


def between_curve(system: System, theta: Array, pairs: Array, rho: Array) -> tuple[Array, Array]:
    """Return f(rho) and its derivative, for each pair at its own rho."""
    evaluator = system.at(theta)

    def work(block: Block) -> Sums:
        grids = _Grids(system, theta, evaluator, block)
        sums = [
            [
                function(grids[k], grids[m], at) @ grids.weight(k, m)
                for function in (expected_product, _rho_derivative)
            ]
            for k, m, at in zip(*pairs, rho)
        ]
        return (np.array(sums).T,)

    value, derivative = (
        system.source.total(work)[0] / system.source.overlap.weight[pairs[0], pairs[1]]
    )
    return value, derivative


def _share_of_the_most(system: System, theta: Array, pairs: Array, between: Array) -> Array:
    """Return each pair's in-between covariance over f(1), or if it is negative over f(-1)."""
    target = between[pairs[0], pairs[1]]
    return target / between_curve(system, theta, pairs, np.where(target < 0, -1.0, 1.0))[0]


def has_root(system: System, theta: Array, pairs: Array, between: Array) -> Array:
    """Return whether f(rho) reaches each pair's in-between covariance inside (-1, 1)."""
    return _share_of_the_most(system, theta, pairs, between) < _AT_THE_MOST


class DirectMatching(PairConditions):
    """Solves m_i = r_ik r_il - E[r_ik r_il] with exact expectations."""

    def __init__(
        self, system: System, theta: Array, pairs: Array, between: Array, between_derivatives: Array
    ) -> None:
        super().__init__(system, theta, pairs)
        self._between_derivatives = between_derivatives
        target = between[pairs[0], pairs[1]]
        self.rho = np.where(target < 0, -1.0, 1.0)
        share = _share_of_the_most(system, theta, pairs, between)
        inside = np.flatnonzero(share < _AT_THE_MOST)

        def shortfall(which: Array, rho: Array) -> tuple[Array, Array]:
            value, derivative = between_curve(system, theta, pairs[:, inside[which]], rho)
            return target[inside[which]] - value, -derivative

        self.rho[inside] = snap_to_boundary(
            find_roots(shortfall, np.copysign(share, target)[inside], EDGE)
        )

    def _interior(self) -> list[tuple[int, int, int, float]]:
        """Return the position, the two columns and rho of each pair inside (-1, 1)."""
        found = enumerate(zip(*self.pairs, self.rho))
        return [(i, first, second, rho) for i, (first, second, rho) in found if abs(rho) < 1]

    def derivatives(self) -> tuple[Array, Array]:
        system = self.system

        def work(block: Block) -> Sums:
            grids = _Grids(system, self.theta, self.evaluator, block)
            design = system.standardizer.design(block)
            derivative, gradient = np.zeros(len(self.rho)), self._empty_gradient()
            for i, first, second, rho in self._interior():
                weight = grids.weight(first, second)
                derivative[i] = _rho_derivative(grids[first], grids[second], rho) @ weight
                for own, other in ((first, second), (second, first)):
                    cuts = _cut_derivatives(grids[own], grids[other], rho) * weight
                    slopes = design[system.parameters.slope_spans[own]] @ -cuts.sum(0)
                    rows = system.parameters.locals_of[own]
                    gradient[rows, other] = np.append(slopes, cuts.sum(1))
            return derivative, gradient

        if not self._interior():
            return np.ones(len(self.rho)), self._empty_gradient()
        derivative, gradient = system.source.total(work)
        return -derivative, self._between_derivatives - gradient

    def values(self, block: Block, r: Array) -> Array:
        values = r[self.pairs[0]] * r[self.pairs[1]]
        grids = _Grids(self.system, self.theta, self.evaluator, block)
        for i, first, second, rho in self._interior():
            expected = expected_product(grids[first], grids[second], rho)
            values[i] -= expected * grids.both(first, second)
        return values
