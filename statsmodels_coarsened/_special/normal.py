"""The standard normal: densities, intervals and Mills ratios, accurate in the far tails."""

import numpy as np
from scipy import special

from .._types import Array

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def normal_logpdf(t: Array) -> Array:
    return -0.5 * t * t - LOG_ROOT_2PI


def normal_pdf(t: Array) -> Array:
    exponent = t * t
    exponent *= -0.5
    exponent -= LOG_ROOT_2PI
    return np.exp(exponent)


def normal_interval(low: Array, high: Array) -> Array:
    """Return P(low < z <= high), computed in whichever tail keeps its digits."""
    return special.ndtr(np.minimum(high, -low)) - special.ndtr(np.minimum(low, -high))


def log_normal_interval(low: Array, high: Array) -> Array:
    """Return the log of `normal_interval`, also where that would underflow."""
    probability = normal_interval(low, high)
    if not (far := probability < 1e-200).any():
        return np.log(probability)
    low, high = (end[far] for end in np.broadcast_arrays(low, high))
    upper, found = special.log_ndtr(np.minimum(high, -low)), np.log(np.where(far, 1.0, probability))
    found[far] = upper + np.log(-np.expm1(special.log_ndtr(np.minimum(low, -high)) - upper))
    return found


def normal_interval_scores(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return `log_normal_interval`, and its derivatives in low and in high."""
    log_prob = log_normal_interval(low, high)
    return log_prob, -np.exp(normal_logpdf(low) - log_prob), np.exp(normal_logpdf(high) - log_prob)


def exact_mills(t: Array) -> Array:
    """Return phi(t) / Phi(t) to full relative accuracy."""
    return np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2))
