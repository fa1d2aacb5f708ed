"""The GHK simulator and its gradient, on scrambled Sobol points that each unit shifts."""

from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from ..._types import Array
from ..normal_tables import quick_cdf, quick_quantile
from .groups import BoxGroup

_BITS = 30
_SIGN_BIT, _MINUS_ONE = np.array([-0.0, -1.0]).view(np.int64)
_SAFE = 1e-250  # a product of probabilities above this has lost nothing to underflow


def sobol_bits(dimensions: int, draws: int, seed: np.random.Generator) -> Array:
    """Return scrambled Sobol points, (dimensions, draws), as integers for a digital shift."""
    points = qmc.Sobol(dimensions, bits=_BITS, seed=seed).random(draws)
    return np.ascontiguousarray((points.T * 2**_BITS).astype(np.int32))


def random_shifts(shape: tuple[int, int], seed: np.random.Generator) -> Array:
    """Return the (K, units) random bits by which each unit shifts the Sobol points."""
    return seed.integers(2**_BITS, size=shape[::-1], dtype=np.int32).T


class BoxGradient(NamedTuple):
    """The log probability of a group's intervals, and its derivatives."""

    log_prob: Array  # (n,)
    d_low: Array  # (intervals, n)
    d_high: Array
    d_spread: Array  # (intervals, intervals, n)


class _Step(NamedTuple):
    """One interval in every draw, mirrored by `sign` into the lower tail."""

    sign: Array
    a: Array
    b: Array
    mass: Array
    uniform: Array


def _bell(t: Array, power: float) -> Array:
    """Return exp(-t^2 / 2) to the power 1 or -1."""
    exponent = t * t
    exponent *= -power / 2
    return np.exp(exponent, out=exponent)


class Paths:
    """Draws each interval's error given the earlier ones.

    An array by draw is (draws, n), or (n, draws) if the draws are more: NumPy is slow along a short
    last axis. The last error does not enter the probability, and is zero unless it is needed.
    """

    def __init__(self, group: BoxGroup, points: Array, needs_last: bool) -> None:
        (m, n), draws = group.low.shape, points.shape[1]
        self._axis, self._axes = (-2, "rn") if draws <= n else (-1, "nr")
        self._precision = 1 / group.spread[range(m), range(m)]
        self._loadings = group.spread * self._precision[:, None]
        self._errors = np.zeros((m, draws, n) if draws <= n else (m, n, draws))
        middle, half = (
            np.expand_dims(ends * (self._precision / 2), self._axis)
            for ends in (group.high + group.low, group.high - group.low)
        )
        shifts = np.expand_dims(group.shifts, self._axis)
        points = np.expand_dims(points, -3 - self._axis)
        self._steps: list[_Step] = []
        for k in range(m):
            centre = middle[k]
            if k:
                centre = self._combine(self._loadings[k, :k], self._errors[:k])
                np.subtract(middle[k], centre, out=centre)
            bits = points[k] ^ shifts[k] if k < m - 1 or needs_last else None
            self._steps.append(self._draw(centre, half[k], bits, self._errors[k]))
        self.log_prob, self._weights = self._weigh()

    def _combine(self, factors: Array, rows: Array) -> Array:
        """Return the sum of some arrays by draw, each times a factor by unit."""
        return np.einsum(f"jn,j{self._axes}->{self._axes}", factors, rows)

    def _products(self, left: Array, right: Array) -> Array:
        """Return each unit's sum over the draws of a product."""
        return np.einsum(f"...{self._axes},...{self._axes}->...n", left, right)

    @staticmethod
    def _draw(centre: Array, half: Array, bits: Array | None, error: Array) -> _Step:
        """Find an interval's probability and, given random `bits`, draw `error` from it."""
        # Work in the lower tail, where probabilities keep their digits. Arithmetic is in place, and
        # the sign comes from its bit because copysign is slow.
        sign = centre.view(np.int64) & _SIGN_BIT
        sign = np.bitwise_xor(sign, _MINUS_ONE, out=sign).view(float)
        centre *= sign
        a, b = centre - half, np.add(centre, half, out=centre)
        below, mass = quick_cdf(a.clip(-37.0, 0.0, out=a)), quick_cdf(b.clip(-36.0, 36.0, out=b))
        mass -= below
        mass.clip(1e-300, 2.0, out=mass)
        if bits is None:
            return _Step(sign, a, b, mass, error)
        uniform = bits - (2.0 ** (_BITS - 1) - 0.5)
        uniform *= sign
        uniform *= 2.0**-_BITS
        uniform += 0.5
        np.multiply(uniform, mass, out=error)
        error += below
        np.multiply(quick_quantile(error), sign, out=error)
        return _Step(sign, a, b, mass, uniform)

    def _weigh(self) -> tuple[Array, Array]:
        """Return the log probabilities, and the draws' weights, which sum to one."""
        weights, peak = np.ones(self._errors.shape[1:]), np.zeros(1)
        for step in self._steps:
            weights *= step.mass
        if not weights.max(axis=self._axis).min() > _SAFE:
            logs = sum((np.log(step.mass) for step in self._steps), np.zeros(weights.shape))
            peak = logs.max(axis=self._axis, keepdims=True)
            weights = np.exp(logs - peak)
        total = weights.sum(axis=self._axis, keepdims=True)
        weights /= total
        return (peak + np.log(total / weights.shape[self._axis])).ravel(), weights

    def by_unit(self) -> tuple[Array, Array]:
        """Return the errors, (n, intervals, draws), and the weights, (n, draws)."""
        errors, weights = (np.moveaxis(v, self._axis, -1) for v in (self._errors, self._weights))
        return errors.transpose(1, 0, 2), weights

    def gradient(self) -> BoxGradient:
        """Differentiate by a reverse pass, which uses the paths up."""
        m, n = self._precision.shape
        widening, d_spread = np.empty((m, n)), np.zeros((m, m, n))
        d_centre, weights = np.empty_like(self._errors), self._weights / np.sqrt(2 * np.pi)
        for k, (sign, a, b, mass, uniform) in reversed(list(enumerate(self._steps))):
            d_b = weights / mass
            if k < m - 1:
                d_a = self._combine(-self._loadings[k + 1 :, k], d_centre[k + 1 :])
                d_a *= sign
                d_a *= _bell(self._errors[k], -1)
                d_b += np.multiply(uniform, d_a, out=uniform)
                d_a -= d_b
            else:
                d_a = -d_b
            d_a *= _bell(a, 1)
            d_b *= _bell(b, 1)
            np.add(d_a, d_b, out=d_centre[k])
            d_centre[k] *= sign
            widening[k] = d_b.sum(axis=self._axis) - d_a.sum(axis=self._axis)
            d_spread[k, k] = self._products(d_a, a) + self._products(d_b, b)
            d_spread[k, :k] = self._products(d_centre[k], self._errors[:k])
        shifting, precision = d_centre.sum(axis=self._axis), self._precision
        d_low, d_high = ((shifting + way * widening) * (precision / 2) for way in (-1, 1))
        return BoxGradient(self.log_prob, d_low, d_high, -d_spread * precision[:, None])


def simulated_gradient(group: BoxGroup, points: Array) -> BoxGradient:
    """Return the simulated log probabilities of a group's intervals, with derivatives."""
    parts = [Paths(part, points, False).gradient() for part in group.parts(points.shape[1])]
    return BoxGradient(*(np.concatenate(values, axis=-1) for values in zip(*parts)))
