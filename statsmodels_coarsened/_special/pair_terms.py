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


def _given_a_point(at: Array, is_point: Array) -> tuple[Array, Array]:
    """Return the log likelihood and its gradient where the first answer is exact."""
    point, ends, rho = at[0], at[2:4], at[4]
    spread = np.sqrt((1 - rho) * (1 + rho))
    t = (ends - rho * point) / spread
    log_prob, d_low, d_high = normal_interval_scores(t[0], t[1])
    log_prob = np.where(is_point, normal_logpdf(t[0]) - np.log(spread), log_prob)
    d_t = np.stack([np.where(is_point, -t[0], d_low), np.where(is_point, 0.0, d_high)])
    d_rho = (d_t * (rho * ends - point)).sum(0) / spread**3 + is_point * rho / spread**2
    d_point = -point - rho * d_t.sum(0) / spread
    return normal_logpdf(point) + log_prob, np.vstack([d_point, 0 * point, d_t / spread, d_rho])


def _with_a_point(at: Array, is_point: Array, second_order: bool) -> PairTerms:
    hessian = np.zeros((5, 5, at.shape[1]) if second_order else 0)
    step = 1e-5 * (1 - at[4] ** 2)
    for j in (0, 2, 3, 4) if second_order else ():
        move = np.outer(np.arange(5) == j, step)
        ahead, behind = (_given_a_point(at + way * move, is_point)[1] for way in (1, -1))
        hessian[j] = (ahead - behind) / (2 * step)
    return PairTerms(*_given_a_point(at, is_point), hessian)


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
