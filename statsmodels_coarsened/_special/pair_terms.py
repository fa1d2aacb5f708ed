"""The log likelihood of two answers with jointly normal scores, to second order.

Derivatives are in low1, high1, low2, high2 and rho. Those of a point are all on its low end.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .bivariate import rectangle
from .normal import normal_interval_scores, normal_logpdf


class PairTerms(NamedTuple):
    """The terms of n pairs."""

    log_prob: Array  # (n,)
    gradient: Array  # (5, n)
    hessian: Array  # (5, 5, n), or empty if it was not asked for


def _two_intervals(at: Array, second_order: bool) -> PairTerms:
    bounds, rho = at[:4], at[4]
    box = rectangle(bounds, rho)
    gradient = np.vstack([box.d_bounds, box.d_rho])
    if not second_order:
        return PairTerms(box.log_prob, gradient, np.zeros(0))
    hessian = -gradient[:, None] * gradient
    hessian[:2, 2:4] += box.corners
    hessian[2:4, :2] += box.corners.transpose(1, 0, 2)
    along_edge = np.concatenate([box.corners.sum(1), box.corners.sum(0)])
    hessian[range(4), range(4)] -= bounds * box.d_bounds + rho * along_edge
    hessian[4, :4] = hessian[:4, 4] = box.d_rho_bounds
    hessian[4, 4] = box.d_rho_rho
    return PairTerms(box.log_prob, gradient, hessian)


def _with_a_point(at: Array, is_point: Array, second_order: bool) -> PairTerms:
    """Return the terms where the first answer is exact, and the second too where `is_point`.

    Given the first's value x, the second has the standard ends t = (ends - rho x) / spread.
    """
    x, ends, rho = at[0], at[2:4].clip(-1e4, 1e4), at[4]
    spread = np.sqrt((1 - rho) * (1 + rho))
    t = (ends - rho * x) / spread
    log_prob, d_low, d_high = normal_interval_scores(t[0], t[1])
    log_prob = normal_logpdf(x) + np.where(is_point, normal_logpdf(t[0]) - np.log(spread), log_prob)
    d_t = np.stack([np.where(is_point, -t[0], d_low), np.where(is_point, 0.0, d_high)])
    slopes = np.zeros((2, *at.shape))  # of t
    slopes[:, 0], slopes[:, 4] = -rho / spread, (rho * ends - x) / spread**3
    slopes[[0, 1], [2, 3]] = 1 / spread
    through_t = (d_t[:, None] * slopes).sum(0)
    gradient, hessian = through_t.copy(), np.zeros(0)
    gradient[0] -= x
    gradient[4] += is_point * rho / spread**2
    if second_order:
        own = np.where(is_point, [[-1.0], [0.0]], -t * d_t)
        hessian = np.einsum("jan,jbn->abn", own[:, None] * slopes, slopes)
        hessian -= through_t[:, None] * (through_t * ~is_point)
        mixed = np.vstack([-d_t.sum(0), 0 * x, rho * d_t]) / spread**3
        hessian[4, :4] = hessian[:4, 4] = hessian[4, :4] + mixed
        hessian[4, 4] += (d_t * (ends / spread + 3 * rho * slopes[:, 4])).sum(0) / spread**2
        hessian[4, 4] += is_point * (1 + rho**2) / spread**4
        hessian[0, 0] -= 1
    return PairTerms(log_prob, gradient, hessian)


def pair_terms(at: Array, is_point: Array, second_order: bool) -> PairTerms:
    """Return the terms at (5, n) bounds and correlations; `is_point` is (2, n)."""
    if not is_point.any():
        return _two_intervals(at, second_order)
    n = at.shape[1]
    found = PairTerms(np.empty(n), np.empty((5, n)), np.empty((5, 5, n) if second_order else 0))
    for mask, order in (
        (~is_point.any(0), [0, 1, 2, 3, 4]),
        (is_point[0], [0, 1, 2, 3, 4]),
        (is_point[1] & ~is_point[0], [2, 3, 0, 1, 4]),
    ):
        if not mask.any():
            continue
        chosen, points = at[:, mask][order], is_point[:, mask]
        if points.any():
            part = _with_a_point(chosen, points[0] & points[1], second_order)
        else:
            part = _two_intervals(chosen, second_order)
        found.log_prob[mask], found.gradient[:, mask] = part.log_prob, part.gradient[order]
        if second_order:
            found.hessian[..., mask] = part.hessian[order][:, order]
    return found


class RhoScore(NamedTuple):
    """The score for rho of n pairs, and its derivatives."""

    value: Array  # (n,)
    d_rho: Array  # (n,)
    d_bounds: Array  # (4, n)


def rho_score(bounds: Array, rho: Array, in_bounds: bool) -> RhoScore:
    """Return the last row of `pair_terms`; for two intervals, in the bounds only if asked."""
    is_point, rows = bounds[::2] == bounds[1::2], np.zeros((6, len(rho)))
    if (boxes := ~is_point.any(0)).any():
        box = rectangle(bounds[:, boxes], rho[boxes], in_bounds)
        rows[: 2 + 4 * in_bounds, boxes] = np.vstack([box.d_rho, box.d_rho_rho, box.d_rho_bounds])
    if (rest := ~boxes).any():
        terms = pair_terms(np.vstack([bounds, rho])[:, rest], is_point[:, rest], True)
        rows[:, rest] = np.vstack([terms.gradient[4], terms.hessian[4, [4, 0, 1, 2, 3]]])
    return RhoScore(rows[0], rows[1], rows[2:])
