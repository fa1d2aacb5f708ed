"""The standard normal: densities, intervals and Mills ratios, accurate in the far tails."""

from functools import cache

import numpy as np
from scipy import special

from .._types import Array

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)

_TABLE_LOW, MILLS_TABLE_END, _TABLE_DENSITY = -48.0, 37.0, 1024

# Doubles near this are one cell apart, so adding it leaves a cell's number in the low bits.
_ROUNDER = np.float64(2**52 / _TABLE_DENSITY)


def normal_logpdf(t: Array) -> Array:
    return -0.5 * t * t - LOG_ROOT_2PI


def normal_pdf(t: Array) -> Array:
    return np.exp(normal_logpdf(t))


def log_normal_interval(low: Array, high: Array) -> Array:
    """Return log P(low < z <= high), computed in whichever tail keeps its digits."""
    upper = special.log_ndtr(np.minimum(high, -low))
    return upper + np.log(-np.expm1(special.log_ndtr(np.minimum(low, -high)) - upper))


def normal_interval_scores(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return `log_normal_interval`, and its derivatives in low and in high."""
    log_prob = log_normal_interval(low, high)
    return log_prob, -np.exp(normal_logpdf(low) - log_prob), np.exp(normal_logpdf(high) - log_prob)


def exact_mills(t: Array) -> Array:
    """Return phi(t) / Phi(t) to full relative accuracy."""
    return np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2))


@cache
def _mills_quadratics() -> Array:
    """(3, cells): a near-best quadratic in t for each cell, highest power first."""
    half = 0.5 / _TABLE_DENSITY
    t = np.arange(_TABLE_LOW, MILLS_TABLE_END + half, 2 * half)
    q = exact_mills(t)
    first = -q * (t + q)
    second = -first * (t + 2 * q) - q
    third = -second * (t + 2 * q) - 2 * first * (1 + first)
    first = first + third * half**2 / 8  # Chebyshev's economy folds in the cubic term
    return np.stack([second / 2, first - second * t, q - t * (first - second * t / 2)])


def mills(t: Array) -> Array:
    """Return phi(t) / Phi(t) to within 1e-12, from a table, in a third of `ndtr`'s time."""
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
        value[beyond] = exact_mills(t[beyond])
    return value
