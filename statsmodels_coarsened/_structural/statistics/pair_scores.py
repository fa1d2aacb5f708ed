"""The likelihood scores of many pairs of answers at once.

By Mehler's formula two intervals have the probability p_k p_l sum_n rho^n c_kn c_ln, where c_kn is
the mean of the n-th normalized Hermite polynomial over k's interval. The c are found once for each
column, which makes a pair several times cheaper than a bivariate probability. Large correlations,
exact answers, and cells in which the series cancels too much go to `pair_terms`.
"""

import numpy as np

from ..._families.margin import Bounds
from ..._special.normal import normal_interval_scores
from ..._special.pair_terms import pair_terms, rho_score
from ..._types import Array

_TERMS = 14
_REACH = 0.5  # the largest correlation for which the series is tried
_TOLERANCE = 2e-5  # on its last term, over its sum; that of a score is some 30 times as large


class PairScores:
    """The scores of the n units of a block, given where their errors lie."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds = bounds
        self._ends = ends = np.stack([bounds.low.value, bounds.high.value], axis=1)  # (K, 2, n)
        self._is_point = ends[:, 0] == ends[:, 1]
        self._is_exact, self._is_seen = self._is_point.any(axis=1), np.isfinite(ends).any(axis=1)
        # By column, end and order: the derivative of p c in that end, over p.
        self._edges = edges = np.zeros((len(ends), 2, _TERMS, ends.shape[2]))
        edges[:, :, 0] = np.stack(normal_interval_scores(ends[:, 0], ends[:, 1])[1:], axis=1)
        edges[self._is_exact] = 0.0
        x = np.where(np.isfinite(ends), ends, 0.0)
        for n in range(1, _TERMS):
            np.multiply(edges[:, :, n - 1], x, out=edges[:, :, n])
            edges[:, :, n] -= np.sqrt(n - 1) * edges[:, :, n - 2]
            edges[:, :, n] *= n**-0.5
        self._means = np.ones((len(ends), _TERMS, ends.shape[2]))
        np.add(edges[:, 0, :-1], edges[:, 1, :-1], out=self._means[:, 1:])
        self._means[:, 1:] *= -(np.arange(1, _TERMS)[:, None] ** -0.5)
        self._tail = np.abs(self._means[:, -2:]).max(axis=1)

    def _doubtful(self, pairs: Array, rho: Array, ratio: Array) -> tuple[Array, Array]:
        """Return the pairs and the units for which a series with the sum `ratio` will not do."""
        first, second = pairs
        last = np.abs(rho[:, None]) ** (_TERMS - 1) * self._tail[first] * self._tail[second]
        is_doubtful = ~(last < _TOLERANCE * ratio)
        is_doubtful[(np.abs(rho) > _REACH) | self._is_exact[pairs].any(axis=0)] = True
        return np.nonzero(is_doubtful & self._is_seen[first] & self._is_seen[second])

    def _limits(self, pairs: Array, units: Array) -> Array:
        return np.vstack([self._ends[side, :, units].T for side in pairs])

    def in_rho(self, pairs: Array, rho: Array) -> tuple[Array, Array]:
        """Return the (m, n) scores for the correlations of some pairs, and their derivatives."""
        order, powers = np.arange(_TERMS), np.zeros((len(rho), 3, _TERMS))
        powers[:, 0] = rho[:, None] ** order
        for d in (1, 2):
            powers[:, d, 1:] = powers[:, d - 1, :-1] * order[1:]
        sums, scratch = (
            np.empty((len(rho), 3, self._ends.shape[2])),
            np.empty(self._means.shape[1:]),
        )
        for first, second, weights, target in zip(*pairs, powers, sums):
            np.multiply(self._means[first], self._means[second], out=scratch)
            np.matmul(weights, scratch, out=target)
        ratio = sums[:, 0]
        score = sums[:, 1] / ratio
        derivative = sums[:, 2] / ratio - score**2
        at = pair, unit = self._doubtful(pairs, rho, ratio)
        if len(pair):
            score[at], derivative[at], _ = rho_score(
                self._limits(pairs[:, pair], unit), rho[pair], False
            )
        return score, derivative

    def in_ends(self, column: int, partners: Array, rho: Array) -> Array:
        """Return the (2, m, n) scores for a column's two ends, in its pairs with some others."""
        sums = np.empty((3, len(rho), self._ends.shape[2]))
        own = np.concatenate([self._means[column][None], self._edges[column]])
        scratch = np.empty(own.shape)
        for i, (partner, powers) in enumerate(zip(partners, rho[:, None] ** np.arange(_TERMS))):
            np.multiply(own, self._means[partner], out=scratch)
            np.matmul(powers, scratch, out=sums[:, i])
        scores, pairs = sums[1:] / sums[0], np.stack([np.full(len(rho), column), partners])
        pair, unit = self._doubtful(pairs, rho, sums[0])
        if len(pair):
            at = np.vstack([self._limits(pairs[:, pair], unit), rho[pair]])
            found = pair_terms(at, self._is_point[pairs[:, pair], unit], False)
            scores[:, pair, unit] = found.gradient[:2]
        return scores
