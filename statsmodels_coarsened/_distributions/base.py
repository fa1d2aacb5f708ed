"""What an error law must supply, and the truncated moments that follow from it."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._special.normal import normal_logpdf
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
    """An error law in standard form. One object serves every fit.

    A law that is symmetric about zero gives the attributes and the abstract methods. The other
    methods follow from `scipy`, and are worth overriding for speed and for accuracy in the far
    tails. Any other law derives from `Tabulated`.
    """

    name: str  # what ``distr=`` takes, and what a saved fit holds
    remark: str  # follows an outcome's name in the summary
    scipy: Any  # the same law from scipy.stats, whose classes are private
    variance: float
    far: float  # the tail beyond this distance holds less than 1e-17
    limit: float  # densities underflow beyond this
    is_own_score = False  # whether `normal_score` is the identity
    is_symmetric, mean = True, 0.0
    transforms = False  # whether `to_latent` changes the outcome

    def to_latent(self, values: Array) -> Array:
        """Return values of a continuous outcome on the scale where the error is added."""
        return values

    def from_latent(self, latent: Array) -> Array:
        """Undo `to_latent`."""
        return latent

    def log_transform_slope(self, latent: Array) -> Array | float:
        """Return the log of the derivative of `to_latent`, at values of its result."""
        return 0.0

    @abstractmethod
    def logpdf_derivative(self, t: Array) -> Array:
        """Return the derivative of `logpdf`."""

    @abstractmethod
    def tail_mean(self, t: Array) -> Array:
        """Return -E[z | z <= t]. The methods that take `q` are handed this value."""

    @abstractmethod
    def tail_square(self, t: Array, q: Array) -> Array:
        """Return E[z^2 | z <= t]."""

    def cdf(self, t: Array) -> Array:
        return self.scipy.cdf(t)

    def ppf(self, probability: Array) -> Array:
        return self.scipy.ppf(probability)

    def logpdf(self, t: Array) -> Array:
        return self.scipy.logpdf(t)

    def logcdf(self, t: Array) -> Array:
        return self.scipy.logcdf(t)

    def normal_score(self, t: Array) -> tuple[Array, Array]:
        """Return the standard normal quantile of cdf(t), and its derivative."""
        score = np.copysign(special.ndtri_exp(self.logcdf(-np.abs(t))), t)
        derivative = np.exp(self.logpdf(t) - normal_logpdf(score))
        return score, np.where(np.isfinite(t), derivative, 0.0)

    def from_normal_score(self, score: Array) -> Array:
        """Return the error that has a given normal score."""
        return np.copysign(self.ppf(special.ndtr(-np.abs(score))), score)

    def probability(self, low: Array, high: Array) -> Array:
        """Return P(low < z <= high), from whichever tail keeps its digits."""
        return self.cdf(np.minimum(high, -low)) - self.cdf(np.minimum(low, -high))

    def clipped_mean(self, centre: Array, scale: float, limits: Array) -> list[Array]:
        """Return the mean of centre + scale * z within (2, n) limits, and its two derivatives."""
        low, high = (self.to_latent(limits) - centre) / scale
        inside, beyond = self.probability(low, high), np.full_like(low, np.inf)
        shares = np.stack([self.probability(-beyond, low), self.probability(high, beyond)])
        outer = (np.where(np.isfinite(limits), limits, 0.0) * shares).sum(axis=0)
        value, d_centre, d_scale = self._partial_mean(centre, scale, low, high, inside)
        return [outer + value, d_centre, d_scale]

    def _partial_mean(
        self, centre: Array, scale: float, low: Array, high: Array, inside: Array
    ) -> list[Array]:
        """Return the part of that mean from between the limits, and the whole's derivatives."""
        error = self.precise().truncate(low, high, derivatives=False).value + self.mean
        error = np.where(inside > 0, inside * error, 0.0)
        return [inside * centre + scale * error, inside, error]

    def hazard(self, t: Array, q: Array) -> Array:
        """Return pdf(t) / cdf(t)."""
        return np.exp(self.logpdf(t) - self.logcdf(t))

    def cdf_ratio(self, a: Array, b: Array, q_a: Array, q_b: Array) -> Array:
        """Return cdf(a) / cdf(b)."""
        return np.exp(self.logcdf(a) - self.logcdf(b))

    def precise(self) -> "Distribution":
        """Return the same law without shortcuts, for values that are reported and not summed."""
        return self

    def truncate(
        self, low: Array, high: Array, power: int = 1, derivatives: bool = True
    ) -> Truncated:
        """Return E[z^power] - E[z]^power on intervals, which may be open-ended or single points.

        `power` is 1 or 2. Without `derivatives` only the value of the result is meaningful.
        """
        # Mirror every interval into the lower tail, where ratios of cdfs keep their digits.
        # Arithmetic is in place where it can be: this is the hottest code of a fit.
        ends = np.empty((2, *low.shape), low.dtype)
        a, b = np.negative(high, out=ends[0]), np.negative(low, out=ends[1])
        mirrored = (high > b).astype(low.dtype)
        np.minimum(high, b, out=b).clip(-np.inf, self.limit, out=b)
        floor = np.abs(b)
        np.subtract(-self.far, floor, out=floor)
        np.maximum(np.minimum(low, a, out=a), floor, out=a)
        q_a, q_b = self.tail_mean(ends)
        ratio = self.cdf_ratio(a, b, q_a, q_b)
        share = np.subtract(1, ratio, out=floor)
        if power == 1:
            value = ratio * q_a
            value -= q_b
        else:
            value = self.tail_square(b, q_b) - ratio * self.tail_square(a, q_a)
        value /= share
        d_low = d_high = value
        if derivatives:
            d_low = value - (a if power == 1 else a * a)
            d_high = (b if power == 1 else b * b) - value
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
            value *= 1 - 2 * mirrored
        narrow = b - a < _NARROW
        if narrow.any():
            narrow &= (b - a) * np.abs(b) < 1
            patch = self._truncate_narrow(low[narrow], high[narrow], power)
            d_low[narrow], d_high[narrow], value[narrow] = patch.d_low, patch.d_high, patch.value
        return Truncated(value, d_low, d_high)

    def _truncate_narrow(self, low: Array, high: Array, power: int) -> Truncated:
        """Do what `truncate` does by quadrature, where differences of cdfs would cancel."""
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
