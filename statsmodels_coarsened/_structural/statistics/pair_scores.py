"""The likelihood scores of many pairs of answers at once.

By Mehler's formula two intervals have the probability p_k p_l sum_n rho^n c_kn c_ln, where c_kn is
the mean of the n-th normalized Hermite polynomial over k's interval. The c are found once for each
column, which makes a pair ten times cheaper than a bivariate probability. Large correlations,
exact answers, and cells in which the series cancels too much go to `pair_terms`.
"""

import numpy as np

from ..._families.margin import Bounds
from ..._special.normal import normal_interval_scores
from ..._special.pair_terms import pair_terms, rho_score
from ..._types import Array

_TERMS = 28
_LEFT_OUT = 1e-6  # the first power of rho that a series does without
_CANCELLED = 30.0  # the most by which a term's c_kn c_ln may exceed the sum


def _lengths(rho: Array) -> Array:
    """Return how many terms each correlation needs; two of them are for its derivatives."""
    return (np.log(_LEFT_OUT) / np.log(np.abs(rho).clip(0.01, 0.99))).astype(int) + 2


class PairScores:
    """The scores of the n units of a block, to about 1e-4, given where their errors lie."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds = bounds
        self._ends = ends = np.stack([bounds.low.value, bounds.high.value], axis=1)  # (K, 2, n)
        self._is_point = ends[:, 0] == ends[:, 1]
        self._is_exact, self._is_seen = self._is_point.any(axis=1), np.isfinite(ends).any(axis=1)
        # By column, kind and order: c, and the derivatives of p c in the two ends, over p.
        self._series = series = np.zeros((len(ends), 3, _TERMS, ends.shape[2]), np.float32)
        means, edges = np.moveaxis(series[:, 0], 1, 0), np.moveaxis(series[:, 1:], 2, 0)
        edges[0] = np.stack(normal_interval_scores(ends[:, 0], ends[:, 1])[1:], axis=1)
        means[0], edges[0, self._is_exact] = 1.0, 0.0
        x = np.where(np.isfinite(ends), ends, 0.0).astype(np.float32)
        for n in range(1, _TERMS):
            means[n] = (edges[n - 1, :, 0] + edges[n - 1, :, 1]) * -(n**-0.5)
            edges[n] = edges[n - 1] * x * n**-0.5 - edges[n - 2] * ((n - 1) / n) ** 0.5
        self._size = np.maximum(means[2:].max(axis=0), -means[2:].min(axis=0)) / _CANCELLED**0.5

    def _doubtful(self, pairs: Array, rho: Array, sums: Array) -> tuple[Array, Array, Array]:
        """Return the pairs and units for which the series will not do, and their (4, n) bounds."""
        first, second = pairs
        is_doubtful = ~(self._size[first] * self._size[second] < sums)
        is_doubtful[(_lengths(rho) > _TERMS) | self._is_exact[pairs].any(axis=0)] = True
        pair, unit = np.divmod(np.flatnonzero(is_doubtful), sums.shape[1])
        are_seen = self._is_seen[first[pair], unit] & self._is_seen[second[pair], unit]
        pair, unit = pair[are_seen], unit[are_seen]
        return pair, unit, np.vstack([self._ends[side[pair], :, unit].T for side in pairs])

    def __call__(self, pairs: Array, rho: Array, in_ends: bool = False) -> Array:
        """Return, for m pairs, the (m, n) scores for rho and their derivatives in rho.

        With `in_ends` the scores for the two ends of each of the two columns follow, (6, m, n).
        """
        order, powers = np.arange(_TERMS), np.zeros((len(rho), 3, _TERMS), np.float32)
        powers[:, 0] = rho[:, None] ** order
        for d in (1, 2):
            powers[:, d, 1:] = powers[:, d - 1, :-1] * order[1:]
        means, edges = self._series[:, 0], self._series[:, 1:]
        sums = np.empty((len(rho), 3 + 4 * in_ends, means.shape[2]), np.float32)
        for k, m, n, weights, target in zip(*pairs, _lengths(rho), powers, sums):
            np.matmul(weights[:, :n], means[k, :n] * means[m, :n], out=target[:3])
            if in_ends:
                np.matmul(weights[0, :n], edges[k, :, :n] * means[m, :n], out=target[3:5])
                np.matmul(weights[0, :n], edges[m, :, :n] * means[k, :n], out=target[5:])
        sums[:, 1:] /= sums[:, :1]
        found = sums[:, 1:].swapaxes(0, 1)
        found[1] -= found[0] ** 2
        pair, unit, limits = self._doubtful(pairs, rho, sums[:, 0])
        if len(pair):
            found[:2, pair, unit] = rho_score(limits, rho[pair], False)[:2]
        if len(pair) and in_ends:
            is_point = self._is_point[pairs[:, pair], unit]
            terms = pair_terms(np.vstack([limits, rho[pair]]), is_point, False)
            found[2:, pair, unit] = terms.gradient[:4]
        return found
