"""Logistic errors, which make a logit."""

import numpy as np
from scipy import special, stats

from .._types import Array
from .base import Distribution


class Logistic(Distribution):
    """The standard logistic, as in statsmodels' OrderedModel."""

    name, remark, scipy = "logit", " (logistic errors)", stats.logistic
    variance, far, limit = np.pi**2 / 3, 45.0, 700.0

    def cdf(self, t: Array) -> Array:
        return special.expit(t)

    def ppf(self, probability: Array) -> Array:
        return special.logit(probability)

    def logpdf(self, t: Array) -> Array:
        size = np.abs(t)  # The ceiling keeps exp off its slow path for underflow.
        return -size - 2 * np.log1p(np.exp(-np.minimum(size, self.far)))

    def logpdf_derivative(self, t: Array) -> Array:
        return np.tanh(np.clip(t, -self.far, self.far) / -2)

    def logcdf(self, t: Array) -> Array:
        return special.log_expit(t)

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


LAW = Logistic()
