"""Sums over all subsets of a unit's rows, by a recursion that adds one row at a time.

A subset has the weight exp(the sum of its rows' eta), and B_t(j) is the total weight of those with
j of the first t rows. Then B_t(j) = B_{t-1}(j) + B_{t-1}(j - 1) exp(eta_t), and the second term's
share is the chance that row t is in such a subset. See docs/derivations.md.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import Array

ABSENT = -1e200  # the eta of a row that only fills an array; finite, so that differences exist


class Subsets(NamedTuple):
    """Random subsets of the T rows of each of n units, some of each size."""

    log_total: Array  # (n,) the sum of log B_T(size) over them
    included: Array  # (T, n) the expected number of them that hold each row
    # By row t from zero, (t, n): among subsets with 1 to t of the rows up to that one,
    chance: list[Array]  # the chance that it is in,
    variance: list[Array]  # and the variance of that event, times the expected number of them


def draw_subsets(eta: Array, counts: Array) -> Subsets:
    """Describe independent draws of subsets: (T + 1, n) `counts` of each size from zero to T."""
    logs, chances = np.zeros(counts.shape), []
    for t, own in enumerate(eta):
        logs[t + 1] = logs[t] + own
        without, including = logs[1 : t + 1], logs[:t] + own
        chances.append(special.expit(including - without))
        np.logaddexp(without, including, out=without)
    passing, included, variances = counts.astype(float), np.empty(eta.shape), []
    for t, chance in reversed(list(enumerate(chances))):
        taken = passing[1 : t + 1] * chance
        included[t] = taken.sum(0) + passing[t + 1]
        variances.append(taken * (1 - chance))
        passing[1 : t + 1] -= taken
        passing[:t] += taken
        passing[t] += passing[t + 1]
    return Subsets((counts * logs).sum(0), included, chances, variances[::-1])


def covariance_of_sums(subsets: Subsets, x: Array, weight: Array, by_unit: bool = False) -> Array:
    """Add up the covariances of the subsets' sums of x, (p, T, n), with a weight for each unit.

    Each row's choice adds its variance times the square of the difference that it makes to the
    expected sum, so nothing cancels. The result is (p, p), or (n, p, p) `by_unit`.
    """
    size, n_rows, n_units = x.shape
    means = np.zeros((size, n_rows + 1, n_units))
    total = np.zeros((n_units, size, size) if by_unit else (size, size))
    for t, (chance, variance) in enumerate(zip(subsets.chance, subsets.variance)):
        means[:, t + 1] = means[:, t] + x[:, t]
        difference = means[:, :t] + x[:, t, None] - means[:, 1 : t + 1]
        weighted = difference * (variance * weight)
        if by_unit:
            total += weighted.transpose(2, 0, 1) @ difference.T
        else:
            total += weighted.reshape(size, -1) @ difference.reshape(size, -1).T
        means[:, 1 : t + 1] += difference * chance
    return total
