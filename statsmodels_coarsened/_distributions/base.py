"""Truncated moments of the standard normal and logistic, accurate in the far tails."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._special.quadrature import unit_quadrature
from .._types import Array

_NARROW = 0.01


_NODES, _WEIGHTS = unit_quadrature(4)


class Truncated(NamedTuple):
    """E[z^power | low < z <= high] and its derivatives in the two bounds."""

    value: Array
    d_low: Array
    d_high: Array


class Distribution(ABC):
    """A symmetric error distribution in standard form."""

    variance: float
    far: float  # the tail beyond this distance holds less than 1e-17
    limit: float  # densities underflow beyond this

    @abstractmethod
    def cdf(self, t: Array) -> Array: ...

    @abstractmethod
    def ppf(self, probability: Array) -> Array: ...

    @abstractmethod
    def logpdf(self, t: Array) -> Array: ...

    @abstractmethod
    def logpdf_slope(self, t: Array) -> Array: ...

    @abstractmethod
    def normal_score(self, t: Array) -> tuple[Array, Array]:
        """The normal quantile of cdf(t), and its derivative."""

    @abstractmethod
    def from_normal_score(self, score: Array) -> Array: ...

    @abstractmethod
    def tail_mean(self, t: Array) -> Array:
        """-E[z | z <= t]; methods that take `q` are handed this."""

    @abstractmethod
    def tail_square(self, t: Array, q: Array) -> Array:
        """E[z^2 | z <= t]."""

    @abstractmethod
    def hazard(self, t: Array, q: Array) -> Array:
        """pdf(t) / cdf(t)."""

    @abstractmethod
    def cdf_ratio(self, a: Array, b: Array, q_a: Array, q_b: Array) -> Array:
        """cdf(a) / cdf(b)."""

    def truncate(self, low: Array, high: Array, power: int = 1, slopes: bool = True) -> Truncated:
        """First or second moment on an interval, which may be open-ended or a single point."""
        # Mirror every interval into the lower tail, where ratios of cdfs keep their digits.
        # Arithmetic is in place where it can be: this is the hottest code of a fit.
        b, a = -low, -high
        mirrored = (high > b).astype(float)
        np.minimum(np.minimum(high, b, out=b), self.limit, out=b)
        floor = np.copysign(b, -1.0)
        floor -= self.far
        np.maximum(np.minimum(low, a, out=a), floor, out=a)
        q_a, q_b = self.tail_mean(a), self.tail_mean(b)
        ratio = self.cdf_ratio(a, b, q_a, q_b)
        share = np.subtract(1, ratio, out=floor)
        if power == 1:
            value = ratio * q_a
            value -= q_b
        else:
            value = self.tail_square(b, q_b) - ratio * self.tail_square(a, q_a)
        value /= share
        d_low = d_high = value
        if slopes:
            d_low, d_high = (
                value - (a if power == 1 else a * a),
                (b if power == 1 else b * b) - value,
            )
            ratio *= self.hazard(a, q_a)
            d_low *= ratio
            d_low /= share
            d_high *= self.hazard(b, q_b)
            d_high /= share
            swap = d_high - d_low if power == 1 else -(d_low + d_high)
            swap *= mirrored
            d_low += swap
            d_high -= swap if power == 1 else -swap
        if power == 1:
            np.copysign(value, mirrored - 0.5, out=value)
        narrow = b - a < _NARROW
        if narrow.any():
            narrow &= (b - a) * np.abs(b) < 1
            patch = self._truncate_narrow(low[narrow], high[narrow], power)
            d_low[narrow], d_high[narrow], value[narrow] = patch.d_low, patch.d_high, patch.value
        return Truncated(value, d_low, d_high)

    def _truncate_narrow(self, low: Array, high: Array, power: int) -> Truncated:
        """Quadrature, where differences of cdfs would cancel."""
        position = _NODES[:, None]
        z = low + position * (high - low)
        at_low = self.logpdf(low)
        mass = _WEIGHTS[:, None] * np.exp(self.logpdf(z) - at_low)
        total = mass.sum(0)
        mass /= total
        from_low, from_high = (1.0, 1.0) if power == 1 else (z + low, z + high)
        return Truncated(
            (mass * z**power).sum(0),
            (mass * position * from_low).sum(0) / total,
            (mass * (1 - position) * from_high).sum(0) * np.exp(self.logpdf(high) - at_low) / total,
        )
