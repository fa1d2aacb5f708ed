"""Normal errors, which make a probit."""

import numpy as np
from scipy import special, stats

from .._special.normal import exact_mills, normal_logpdf
from .._special.normal_tables import TABLE_END, mills
from .._types import Array
from .base import Distribution


class Normal(Distribution):
    """The standard normal. `tabulated` Mills ratios are faster, and accurate to 1e-12."""

    name, remark, scipy, is_own_score = "probit", "", stats.norm, True
    variance, far, limit = 1.0, 9.0, TABLE_END

    def __init__(self, tabulated: bool = True) -> None:
        self._mills = mills if tabulated else exact_mills

    def precise(self) -> "Normal":
        return Normal(tabulated=False)

    def cdf(self, t: Array) -> Array:
        return special.ndtr(t)

    def ppf(self, probability: Array) -> Array:
        return special.ndtri(probability)

    def logpdf(self, t: Array) -> Array:
        return normal_logpdf(t)

    def logpdf_derivative(self, t: Array) -> Array:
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


LAW = Normal()
