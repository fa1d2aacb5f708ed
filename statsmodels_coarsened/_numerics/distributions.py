"""Truncated moments of the standard normal and logistic, accurate in the far tails."""

from abc import ABC, abstractmethod
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._description import Array

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)

_TABLE_LOW, _TABLE_HIGH, _TABLE_DENSITY = -48.0, 37.0, 1024
# Doubles near this are one cell apart, so adding it leaves a cell's number in the low bits.
_ROUNDER = np.float64(2**52 / _TABLE_DENSITY)
_NARROW = 0.01


def unit_quadrature(n_nodes: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2


_NODES, _WEIGHTS = unit_quadrature(4)


def normal_logpdf(t: Array) -> Array:
    return -0.5 * t * t - LOG_ROOT_2PI


def normal_pdf(t: Array) -> Array:
    return np.exp(normal_logpdf(t))


def log_normal_interval(low: Array, high: Array) -> Array:
    """log P(low < z <= high), computed in whichever tail keeps its digits."""
    upper = special.log_ndtr(np.minimum(high, -low))
    return upper + np.log(-np.expm1(special.log_ndtr(np.minimum(low, -high)) - upper))


def normal_interval_scores(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """`log_normal_interval`, and its derivatives in low and in high."""
    log_prob = log_normal_interval(low, high)
    return log_prob, -np.exp(normal_logpdf(low) - log_prob), np.exp(normal_logpdf(high) - log_prob)


def _exact_mills(t: Array) -> Array:
    return np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2))


@cache
def _mills_quadratics() -> Array:
    """(3, cells): a near-best quadratic in t for each cell, highest power first."""
    half = 0.5 / _TABLE_DENSITY
    t = np.arange(_TABLE_LOW, _TABLE_HIGH + half, 2 * half)
    q = _exact_mills(t)
    first = -q * (t + q)
    second = -first * (t + 2 * q) - q
    third = -second * (t + 2 * q) - 2 * first * (1 + first)
    first = first + third * half**2 / 8  # Chebyshev's economy folds in the cubic term
    return np.stack([second / 2, first - second * t, q - t * (first - second * t / 2)])


def mills(t: Array) -> Array:
    """phi(t) / Phi(t) to within 1e-12, from a table: a third of the time of `special.ndtr`."""
    cell = (t + (_ROUNDER - _TABLE_LOW)).view(np.int64)
    cell -= _ROUNDER.view(np.int64)
    buffer = np.empty_like(t)
    quadratics = _mills_quadratics()
    value = quadratics[0].take(cell, mode="clip")
    for coefficients in quadratics[1:]:
        value *= t
        value += coefficients.take(cell, mode="clip", out=buffer)
    if t.size and t.min() < _TABLE_LOW:
        beyond = t < _TABLE_LOW
        value[beyond] = _exact_mills(t[beyond])
    return value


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


class Normal(Distribution):
    variance, far, limit = 1.0, 9.0, _TABLE_HIGH

    def __init__(self, tabulated: bool) -> None:
        self._mills = mills if tabulated else _exact_mills

    def cdf(self, t: Array) -> Array:
        return special.ndtr(t)

    def ppf(self, probability: Array) -> Array:
        return special.ndtri(probability)

    def logpdf(self, t: Array) -> Array:
        return normal_logpdf(t)

    def logpdf_slope(self, t: Array) -> Array:
        return -t

    def normal_score(self, t: Array) -> tuple[Array, Array]:
        return t, np.ones_like(t)

    def from_normal_score(self, score: Array) -> Array:
        return score

    def tail_mean(self, t: Array) -> Array:
        return self._mills(t)

    def tail_square(self, t: Array, q: Array) -> Array:
        return 1 - t * q

    def hazard(self, t: Array, q: Array) -> Array:
        return q

    def cdf_ratio(self, a: Array, b: Array, q_a: Array, q_b: Array) -> Array:
        ratio = b - a
        ratio *= b + a
        ratio *= 0.5
        np.exp(ratio, out=ratio)
        ratio *= q_b
        ratio /= q_a
        return ratio


class Logistic(Distribution):
    variance, far, limit = np.pi**2 / 3, 45.0, 700.0

    def cdf(self, t: Array) -> Array:
        return special.expit(t)

    def ppf(self, probability: Array) -> Array:
        return special.logit(probability)

    def logpdf(self, t: Array) -> Array:
        return -np.abs(t) - 2 * np.log1p(np.exp(-np.abs(t)))

    def logpdf_slope(self, t: Array) -> Array:
        return -np.tanh(t / 2)

    def normal_score(self, t: Array) -> tuple[Array, Array]:
        score = np.copysign(special.ndtri_exp(special.log_expit(-np.abs(t))), t)
        slope = np.exp(self.logpdf(t) - normal_logpdf(score))
        return score, np.where(np.isfinite(t), slope, 0.0)

    def from_normal_score(self, score: Array) -> Array:
        return special.log_ndtr(score) - special.log_ndtr(-score)

    def tail_mean(self, t: Array) -> Array:
        # The mean of the thinner tail comes first; the other follows from E[z] = 0.
        size = np.abs(t)
        odds = np.exp(-np.minimum(size, self.limit))
        thin = size + (1 + odds) * np.log1p(odds) / odds
        return np.where(t > 0, thin * odds, thin)

    def tail_square(self, t: Array, q: Array) -> Array:
        size = np.abs(t)
        odds = np.exp(-np.minimum(size, self.limit))
        series = 1 - odds / 4 + odds**2 / 9 - odds**3 / 16
        dilogarithm = np.where(odds < 1e-3, series, -special.spence(1 + odds) / odds)
        thin = t * t + 2 * (1 + odds) * (size * np.log1p(odds) / odds + dilogarithm)
        return np.where(t > 0, self.variance * (1 + odds) - thin * odds, thin)

    def hazard(self, t: Array, q: Array) -> Array:
        return special.expit(-t)

    def cdf_ratio(self, a: Array, b: Array, q_a: Array, q_b: Array) -> Array:
        return np.exp(special.log_expit(a) - special.log_expit(b))


DISTRIBUTIONS: dict[str, Distribution] = {"probit": Normal(tabulated=True), "logit": Logistic()}
# Reported residuals keep their relative accuracy even where they are as small as 1e-200.
PRECISE_DISTRIBUTIONS = DISTRIBUTIONS | {"probit": Normal(tabulated=False)}
