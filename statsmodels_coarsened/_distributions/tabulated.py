"""Any continuous law with a finite variance. Its moments in either tail come from a table."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from .._special.normal import normal_logpdf, normal_pdf
from .._special.quadrature import unit_quadrature
from .._types import Array
from .base import Distribution, Truncated

_STEP = 0.02  # of the table, in normal scores; its cubic splines are then good to about 1e-9
_NO_PROBABILITY = 36.0  # a normal score
_NODES, _WEIGHTS = unit_quadrature(4)


class _Tails(NamedTuple):
    """By normal score: E[z^p | below] and E[z^p | above] for p = 1, 2, and the quantile."""

    scores: Array
    moments: CubicSpline  # of shape (4,)
    ends: Array  # (2,) the quantiles at the ends of the table
    mean: float
    variance: float


class Tabulated(Distribution):
    """A law that need not be symmetric. It gives `scipy` and `logpdf_derivative`."""

    is_symmetric = False
    table_end = 11.0  # in normal scores

    def logsf(self, t: Array) -> Array:
        return self.scipy.logsf(t)

    def from_normal_score(self, score: Array) -> Array:
        share = special.ndtr(-np.abs(score))
        return np.where(score < 0, self.scipy.ppf(share), self.scipy.isf(share))

    def normal_score(self, t: Array) -> tuple[Array, Array]:
        below, above = self.logcdf(t), self.logsf(t)
        score = special.ndtri_exp(np.minimum(below, above)) * np.where(below < above, 1, -1)
        # Outside a bounded law's range a finite bound keeps a finite score, of no probability.
        is_inside = np.abs(score) < _NO_PROBABILITY
        score = np.where(is_inside | ~np.isfinite(t), score, np.sign(score) * _NO_PROBABILITY)
        return score, np.where(is_inside, np.exp(self.logpdf(t) - normal_logpdf(score)), 0.0)

    def probability(self, low: Array, high: Array) -> Array:
        below = self.cdf(low)
        upper = np.exp(self.logsf(low)) - np.exp(self.logsf(high))
        return np.where(below > 0.5, upper, self.cdf(high) - below)

    @cached_property
    def _tails(self) -> _Tails:
        scores = _STEP * np.arange(
            -round(self.table_end / _STEP), round(self.table_end / _STEP) + 1
        )
        with np.errstate(all="ignore"):
            # Some quantile functions give out before the table does.
            scores = scores[np.isfinite(self.from_normal_score(scores))]
            inner = scores[:-1] + _STEP * _NODES[:, None]
            z, ends = self.from_normal_score(inner), self.from_normal_score(scores[[0, -1]])
        mass = _STEP * _WEIGHTS[:, None] * normal_pdf(inner)
        outer = special.ndtr([scores[0], -scores[-1]])
        below, above = [], []
        for power in (1, 2):
            first, last = outer * ends**power
            parts = np.concatenate([[first], (mass * z**power).sum(axis=0), [last]])
            below.append(np.cumsum(parts))
            above.append(np.cumsum(parts[::-1])[::-1])
        table = [part[:-1] / special.ndtr(scores) for part in below]
        table += [part[1:] / special.ndtr(-scores) for part in above]
        mean = float(below[0][-1])
        return _Tails(
            scores, CubicSpline(scores, np.transpose(table)), ends, mean, below[1][-1] - mean**2
        )

    @property
    def mean(self) -> float:  # type: ignore[override]
        return self._tails.mean

    @property
    def variance(self) -> float:  # type: ignore[override]
        return self._tails.variance

    @property
    def far(self) -> float:  # type: ignore[override]
        return float(np.abs(self._tails.ends).max())

    def _tail(self, t: Array, score: Array, power: int, is_upper: Array) -> Array:
        """Return E[z^power] below or above t. Beyond the table a thin tail lies at t itself."""
        tails = self._tails
        table = tails.moments(np.clip(score, tails.scores[0], tails.scores[-1]))
        value = np.where(is_upper, table[..., power + 1], table[..., power - 1])
        is_beyond = np.where(is_upper, score > tails.scores[-1], score < tails.scores[0])
        return np.where(
            is_beyond & np.isfinite(t),
            np.clip(np.nan_to_num(t), *self.scipy.support()) ** power,
            value,
        )

    def tail_mean(self, t: Array) -> Array:
        return -self._tail(t, self.normal_score(t)[0], 1, np.zeros(t.shape, dtype=bool))

    def tail_square(self, t: Array, q: Array) -> Array:
        return self._tail(t, self.normal_score(t)[0], 2, np.zeros(t.shape, dtype=bool))

    def truncate(
        self, low: Array, high: Array, power: int = 1, derivatives: bool = True
    ) -> Truncated:
        ends = np.stack([low, high])
        scores = self.normal_score(ends)[0]
        is_upper = scores[0] > -scores[1]
        # The interval is the tail from its nearer end, less the tail from its farther one.
        far, near = special.log_ndtr(np.where(is_upper, -scores[::-1], scores))
        from_low, from_high = self._tail(ends, scores, power, is_upper)
        ratio = np.nan_to_num(np.exp(far - near))
        whole, excess = np.where(is_upper, [from_low, from_high], [from_high, from_low])
        value = (whole - ratio * excess) / (1 - ratio)
        edge = np.exp(self.logpdf(ends) - near - np.log1p(-ratio))
        edge, ends = np.where(np.isfinite(ends) & np.isfinite(edge), [edge, ends], 0.0)
        found = Truncated(
            value, edge[0] * (value - ends[0] ** power), edge[1] * (ends[1] ** power - value)
        )
        if (narrow := (ratio > 0.99) | (low == high)).any():
            for part, patch in zip(found, self._truncate_narrow(low[narrow], high[narrow], power)):
                part[narrow] = patch
        # An interval that the law cannot reach counts as the nearest value that it can.
        if (is_impossible := np.maximum(scores[0], -scores[1]) >= _NO_PROBABILITY).any():
            nearest = np.clip(np.where(is_upper, low, high), *self.scipy.support())
            moves = power * nearest ** (power - 1) * (nearest == np.where(is_upper, low, high))
            for part, patch in zip(found, (nearest**power, moves * is_upper, moves * ~is_upper)):
                part[is_impossible] = patch[is_impossible]
        return found._replace(value=found.value - self.mean**power)
