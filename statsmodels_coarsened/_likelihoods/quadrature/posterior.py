"""Adaptive Gauss-Hermite quadrature over an outer and an inner standard normal variable.

Each group has one outer variable, and each of its subgroups one inner. An answer's likelihood is
that of an interval, shifted by its loadings times the two.
Arrays run (outer nodes, inner nodes, ...).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._distributions.base import Distribution
from ..._engine.answers.bounds import density_bend
from ..._special.chunks import run_numbers, run_starts
from ..._types import Array

_TINY = 1e-280


class Conditional(NamedTuple):
    """Each answer's log likelihood given the latent variables, with derivatives in its two ends."""

    log_prob: Array
    d_low: Array
    d_high: Array
    low_low: Array | float = 0.0
    high_high: Array | float = 0.0
    low_high: Array | float = 0.0


def conditional(
    distribution: Distribution, low: Array, high: Array, is_point: Array, second_order: bool
) -> Conditional:
    """Evaluate intervals and points. An interval beyond all digits counts as its nearer end."""
    probability = distribution.probability(low, high)
    as_point = is_point | (probability < _TINY)
    np.maximum(probability, _TINY, out=probability)
    log_prob = np.log(probability)
    # The floor keeps exp off its slow path for underflow.
    d_low, d_high = (
        np.exp(np.maximum(distribution.logpdf(end) - log_prob, -300)) for end in (low, high)
    )
    d_low *= -1
    found = Conditional(log_prob, d_low, d_high)
    if second_order:
        low_low = d_low * (distribution.logpdf_derivative(low) - d_low)
        high_high = d_high * (distribution.logpdf_derivative(high) - d_high)
        found = Conditional(log_prob, d_low, d_high, low_low, high_high, -d_low * d_high)
    if as_point.any():
        at_low = (is_point | (low > distribution.mean))[as_point]
        t = np.where(at_low, low[as_point], high[as_point])
        slope, bend = distribution.logpdf_derivative(t), density_bend(distribution, t)
        patches = (
            distribution.logpdf(t),
            slope * at_low,
            slope * ~at_low,
            bend * at_low,
            bend * ~at_low,
            0.0,
        )
        for part, patch in zip(found, patches):
            if isinstance(part, np.ndarray):
                part[as_point] = patch
    return found


@cache
def _rule(nodes: int) -> tuple[Array, Array]:
    """Return nodes, and log weights for an integral against the standard normal's constant."""
    x, weights = special.roots_hermitenorm(nodes)
    return x, np.log(weights / weights.sum()) + x * x / 2


class Shifted(NamedTuple):
    """Some m answers whose errors lie between two ends, less their loadings times the variables."""

    distribution: Distribution
    ends: Array  # (2, m), finite
    is_point: Array
    loadings: Array  # (dimensions, m)


class Posterior:
    """The likelihood of each group, and the posterior at the nodes.

    `group` numbers the answers' groups from zero, in ascending order; `inner` ascends with it.
    """

    def __init__(
        self, answers: Shifted, group: Array, inner: Array, nodes: int, second_order: bool
    ) -> None:
        self._answers, self._group, dimensions = answers, group, len(answers.loadings)
        self._loadings = np.vstack([answers.loadings, np.zeros((2 - dimensions, len(group)))])
        self.subgroup = run_numbers(inner)  # by answer
        self.starts = run_starts(inner)  # each subgroup's first answer
        self.parent = group[self.starts]  # each subgroup's group
        self.first_child = run_starts(self.parent)

        (x1, log_w1), (x2, log_w2) = (_rule(nodes if dimensions > j else 1) for j in (0, 1))
        mode1, mode2, sd1, sd2, lean = self._mode()
        self.outer = mode1 + x1[:, None] * sd1  # (nodes, groups)
        centre = mode2 + lean * (self.outer - mode1)[:, self.parent]
        self.inner = centre[:, None] + x2[:, None] * sd2  # (nodes, nodes, subgroups)
        self.given = self._given(self.outer[:, None], self.inner, second_order)
        mass = np.add.reduceat(self.given.log_prob, self.starts, axis=-1)
        self.inner_share, mass = _normalize(mass + log_w2[:, None] - self.inner**2 / 2, axis=1)
        mass = np.add.reduceat(mass + np.log(sd2), self.first_child, axis=-1)
        self.outer_share, mass = _normalize(mass + log_w1[:, None] - self.outer**2 / 2, axis=0)
        self.loglike = mass + np.log(sd1)
        self.share = self.outer_share[:, None, self.parent] * self.inner_share

    def _given(self, outer: Array, inner: Array, second_order: bool) -> Conditional:
        shift = outer[..., self._group] * self._loadings[0]
        if self._loadings[1].any() or inner.shape[:-1] != outer.shape[:-1]:
            shift = shift + inner[..., self.subgroup] * self._loadings[1]
        distribution, (low, high), is_point, _ = self._answers
        return conditional(distribution, low - shift, high - shift, is_point, second_order)

    def _mode(self) -> tuple[Array, ...]:
        """Return the two variables' modes and spreads, and how the inner follows the outer."""
        (first, second), starts, parent = self._loadings, run_starts(self._group), self.parent
        outer, inner = np.zeros(len(starts)), np.zeros(len(parent))
        best, step1, step2 = np.full(len(starts), -np.inf), outer.copy(), inner.copy()
        squares = np.stack([first**2, first * second, second**2])

        def by_parent(values: Array) -> Array:
            return np.add.reduceat(values, self.first_child)

        for _ in range(100):
            at = self._given(outer, inner, True)
            height = np.add.reduceat(at.log_prob, starts) - (outer**2 + by_parent(inner**2)) / 2
            pull = -(at.d_low + at.d_high)
            bend = np.maximum(-(at.low_low + at.high_high + 2 * at.low_high), 0.0)
            g1, g2 = np.add.reduceat(pull * self._loadings, self.starts, axis=1)
            h11, h12, h22 = np.add.reduceat(bend * squares, self.starts, axis=1)
            g2, h22 = g2 - inner, h22 + 1
            lean = -h12 / h22
            precision = 1 + by_parent(h11 + lean * h12)
            # The posterior is log-concave, so a step that went down was only too long.
            fell = height < best - 1e-9 * (1 + np.abs(best))
            best = np.where(fell, best, height)
            ahead = (by_parent(g1 + lean * g2) - outer) / precision
            step1 = np.where(fell, -step1 / 2, ahead)
            step2 = np.where(fell[parent], -step2 / 2, g2 / h22 + lean * ahead[parent])
            outer, inner = outer + step1, inner + step2
            step1, step2 = np.where(fell, -step1, step1), np.where(fell[parent], -step2, step2)
            if not max((step1**2 * precision).max(), (step2**2 * h22).max()) > 1e-5:
                break
        return outer, inner, precision**-0.5, h22**-0.5, lean

    def latent(self, dimensions: int) -> list[Array]:
        """Return the outer and perhaps the inner variable at the nodes, by subgroup."""
        return [self.outer[:, None, self.parent], self.inner][:dimensions]

    def moments(self, root: Array) -> Array:
        """Return the mean and then the sd of each of `root` times the variables, by subgroup."""
        effects = np.tensordot(root, np.broadcast_arrays(*self.latent(len(root))), 1)
        mean = (effects * self.share).sum((1, 2))
        variance = ((effects - mean[:, None, None]) ** 2 * self.share).sum((1, 2))
        return np.stack([mean, np.sqrt(variance)], axis=1).reshape(-1, mean.shape[1])


def _normalize(log_mass: Array, axis: int) -> tuple[Array, Array]:
    """Return shares along an axis, and the log of the total."""
    peak = log_mass.max(axis=axis, keepdims=True)
    mass = np.exp(np.maximum(log_mass - peak, -300))
    total = mass.sum(axis=axis, keepdims=True)
    return mass / total, (peak + np.log(total)).squeeze(axis)
