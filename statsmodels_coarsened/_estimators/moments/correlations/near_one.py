"""The Appendix's f(rho) for one pair beyond the reach of the series, on a grid of locations.

Given a common factor u, the two errors are independent, so E[r_k r_l] is the mean over u of
g_k g_l, with g = E[r | u]. A unit enters only through its two locations, and is spread over the
nearest points of a grid. See docs/derivations.md.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special

from ...._description.layout import Equation
from ...._engine.blocks import Block, Sums
from ...._engine.system import System
from ...._families.ordinal_margin import Grid, ordinal_grid
from ...._special.normal import normal_pdf
from ...._special.roots import find_roots
from ...._types import Array
from .base import PairConditions, location_spans, uncertain_span
from .direct import through_steps

REACHES = (0.995, 0.999, 0.9998)
_ORDER = 8  # of the interpolation between locations
_RANGE = 6.5  # in standard deviations: of the factor, and of what it leaves of an error
_MOST_NUMBERS = 2e8  # locations times factor values times cut points


class _Axis:
    """A column on evenly spaced locations."""

    def __init__(self, equation: Equation, own: Array, span: Array, reach: float) -> None:
        law = equation.distribution
        self._low, self._high = uncertain_span(law, own, span + np.array([-1e-5, 1e-5]))
        self._step = np.sqrt(1 - reach) / 3 / law.normal_score(np.linspace(-3, 3, 25))[1].max()
        self.size = int((self._high - self._low) / self._step) + _ORDER + 1
        self._at = law, own, self._low + self._step * (np.arange(self.size) - _ORDER // 2 + 1)

    @cached_property
    def grid(self) -> Grid:
        return ordinal_grid(*self._at)

    def nearest(self, eta: Array) -> tuple[Array, Array]:
        """Return each unit's nearest locations, and their weights in Lagrange's polynomial."""
        first, fraction = np.divmod(
            (np.clip(eta, self._low, self._high) - self._low) / self._step, 1
        )
        points = np.arange(_ORDER)
        gaps = fraction + _ORDER // 2 - 1 - points[:, None]
        weights = [np.delete(gaps, j, 0).prod(0) / np.delete(j - points, j).prod() for j in points]
        return first.astype(int)[:, None] + points, np.transpose(weights)

    def by_cut(self, shift: Array, sd: float) -> Iterator[tuple[Array, Array]]:
        """Yield, for each cut point, the chance of lying above it given u, and its density."""
        for score in self.grid.scores:
            t = (shift - score[:, None]) / sd
            above, density, near = 1.0 * (t > 0), np.zeros(t.shape), np.abs(t) < _RANGE
            t = t[near]
            above[near], density[near] = special.ndtr(t), normal_pdf(t) / sd
            yield above, density

    def given_factor(self, shift: Array, sd: float) -> tuple[Array, Array]:
        """Return g and its derivative in the error's `shift`, each (size, values of u)."""
        mean, slope = np.zeros((2, self.size, len(shift)))
        for step, (above, density) in zip(np.diff(self.grid.r, axis=0), self.by_cut(shift, sd)):
            mean += step[:, None] * above
            slope += step[:, None] * density
        return mean + self.grid.r[0, :, None], slope

    def cut_derivatives(self, shift: Array, sd: float, partner: Array) -> Array:
        """Return the (cuts, size) derivatives of the sum of g times `partner` over u."""
        sums = [[(part * partner).sum(axis=1) for part in each] for each in self.by_cut(shift, sd)]
        per_step, per_score = np.transpose(sums, (1, 0, 2))
        direct = -np.diff(self.grid.r, axis=0) * per_score * self.grid.score_derivatives
        return direct + through_steps(self.grid, per_step)


def _factor(rho: float) -> tuple[list[Array], float, Array]:
    """Return the shifts of the two errors at each value of u, what is left of them, and weights."""
    sd = np.sqrt(1 - abs(rho))
    u = np.linspace(-_RANGE, _RANGE, 2 * int(_RANGE / (0.75 * sd)) + 3)
    shift = np.sqrt(abs(rho)) * u
    return [shift, np.copysign(1, rho) * shift], sd, special.softmax(-u * u / 2)


class GridMatching(PairConditions):
    """Solves m_i = r_ik r_il - E[r_ik r_il] for one pair. `solved` says if it lay within reach."""

    def __init__(
        self,
        system: System,
        theta: Array,
        pair: Array,
        between: Array,
        between_derivatives: Array,
        start: float,
        reach: float,
    ) -> None:
        super().__init__(system, theta, pair[:, None])
        self._pair, self._between_derivatives, self.solved = pair, between_derivatives, False
        equations = [system.columns[k][0] for k in pair]
        spans = location_spans(system, self.evaluator)
        self._axes = [_Axis(e, theta[e.own], spans[k], reach) for e, k in zip(equations, pair)]
        if (
            sum(axis.size * len(e.own) for axis, e in zip(self._axes, equations))
            * len(_factor(reach)[2])
            > _MOST_NUMBERS
        ):
            return

        def work(block: Block) -> Sums:
            eta = self.evaluator.eta(block)[pair]
            height, width = (axis.size for axis in self._axes)
            (rows, first), (columns, second) = map(_Axis.nearest, self._axes, eta)
            shares = (first * block.weigh(self._both(block))[:, None])[:, :, None] * second[:, None]
            places = width * rows[:, :, None] + columns[:, None]
            return (
                np.bincount(places.ravel(), shares.ravel(), height * width).reshape(height, width),
            )

        (self._units,) = system.source.total(work)  # their weight at each two locations
        target = between[pair[0], pair[1]] * system.source.overlap.weight[pair[0], pair[1]]

        def shortfall(which: Array, rho: Array) -> tuple[Array, Array]:
            value, derivative = self._sums(float(rho[0]))
            return np.array([target - value]), np.array([-derivative])

        # The function rises, so one look tells whether the root is within reach.
        edge = np.copysign(reach, target)
        if abs(start) < reach - (1 - reach) or abs(self._sums(edge)[0]) > abs(target):
            self.rho = find_roots(shortfall, np.array([start]), reach, inset=1.0)
            self.solved = bool(abs(self.rho[0]) < reach)
        if self.solved:
            self._at_root = (first, _), (second, _) = self._tables(float(self.rho[0]))
            # E[r_k r_l] at each two locations.
            self._products = first * _factor(float(self.rho[0]))[2] @ second.T

    def _both(self, block: Block) -> Array:
        return block.seen(self.system.n_columns)[self._pair].prod(axis=0)

    def _tables(self, rho: float) -> list[tuple[Array, Array]]:
        shifts, sd, _ = _factor(rho)
        return list(
            self.system.runner.map(lambda i: self._axes[i].given_factor(shifts[i], sd), [0, 1])
        )

    def _sums(self, rho: float) -> list[float]:
        """Return the sum over units of E[r_k r_l], and by Price's theorem its derivative."""
        weights = _factor(rho)[2]
        return [
            float((one * (self._units @ other)).sum(0) @ weights)
            for one, other in zip(*self._tables(rho))
        ]

    def derivatives(self) -> tuple[Array, Array]:
        system, pair, (shifts, sd, weights) = self.system, self._pair, _factor(float(self.rho[0]))
        (g1, slope1), (g2, slope2) = self._at_root
        partners = (self._units @ g2 * weights, self._units.T @ g1 * weights)
        gradient = self._empty_gradient()
        by_cut = system.runner.map(
            lambda i: self._axes[i].cut_derivatives(shifts[i], sd, partners[i]), [0, 1]
        )
        for own, other, cuts in zip(pair, pair[::-1], list(by_cut)):
            gradient[system.parameters.locals_of[own][-len(cuts) :], other] = cuts.sum(axis=1)

        # In a location the derivative is that of the interpolating polynomial.
        def work(block: Block) -> Sums:
            eta = self.evaluator.eta(block)[pair]
            design = system.standardizer.design(block)
            total = self._empty_gradient()
            for i, (own, other) in enumerate(zip(pair, pair[::-1])):
                move = 1e-6 * (np.arange(2) == i)[:, None]
                ahead, behind = (self._expected(eta + way * move) for way in (1, -1))
                span = system.parameters.slope_spans[own]
                total[span, other] = design[span] @ block.weigh(
                    self._both(block) * (ahead - behind) / 2e-6
                )
            return (total,)

        gradient += system.source.total(work)[0]
        derivative = (slope1 * (self._units @ slope2)).sum(0) @ weights
        return np.array([-derivative]), self._between_derivatives - gradient

    def _expected(self, eta: Array) -> Array:
        """Return each unit's E[r_k r_l], given its two locations."""
        (rows, first), (columns, second) = map(_Axis.nearest, self._axes, eta)
        return np.einsum(
            "ni,nij,nj->n", first, self._products[rows[:, :, None], columns[:, None]], second
        )

    def values(self, block: Block, r: Array) -> Array:
        expected = self._expected(self.evaluator.eta(block)[self._pair]) * self._both(block)
        return (r[self._pair].prod(axis=0) - expected)[None]
