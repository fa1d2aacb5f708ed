"""The log probabilities of boxes, and their analytic gradients.

Points are conditioned on. One or two intervals are integrated exactly, and more are simulated.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..bivariate import rectangle
from ..normal import normal_interval_scores, normal_logpdf
from ..pair_terms import pair_terms
from .ghk import BoxGradient, simulated_gradient
from .groups import FAR_BOUND, Boxes, BoxGroup, box_groups


class BoxScores(NamedTuple):
    """The log probabilities of n boxes, and their derivatives."""

    log_prob: Array  # (n,)
    d_low: Array  # (K, n); holds the whole derivative of a point
    d_high: Array  # (K, n)
    d_corr: Array  # (K, K, n), symmetric, each entry the derivative in that pair's correlation


def _exact(group: BoxGroup) -> BoxGradient:
    """Return the exact log probabilities of at most two intervals, with derivatives."""
    spread, m = group.spread, len(group.low)
    sd = np.linalg.norm(spread, axis=1)
    low, high = group.low / sd, group.high / sd
    d_spread = np.zeros_like(spread)
    if m < 2:
        log_probs, d_low, d_high = normal_interval_scores(low, high)
        log_prob = log_probs.sum(0)
    else:
        rho = spread[1, 0] / sd[1]
        box = rectangle(np.stack([low[0], high[0], low[1], high[1]]), rho)
        log_prob, d_low, d_high = box.log_prob, box.d_bounds[::2], box.d_bounds[1::2]
        d_spread[1, 0] = box.d_rho * (1 - rho**2) / sd[1]
        d_spread[1, 1] = -box.d_rho * rho * spread[1, 1] / sd[1] ** 2
    d_spread -= ((d_low * low + d_high * high) / sd**2)[:, None] * spread
    return BoxGradient(log_prob, d_low / sd, d_high / sd, d_spread)


def _one_or_two_columns(low: Array, high: Array, corr: Array) -> BoxScores:
    """Do what `box_scores` does, with no need to order or to group the units."""
    is_point, ends = low == high, np.clip([low, high], -FAR_BOUND, FAR_BOUND)
    if len(corr) == 1:
        log_prob, d_low, d_high = normal_interval_scores(*ends)
        found = np.where(
            is_point,
            [normal_logpdf(ends[0]), -ends[0], np.zeros_like(low)],
            [log_prob, d_low, d_high],
        )
        return BoxScores(found[0, 0], found[1], found[2], np.zeros((1, 1, len(low[0]))))
    at = np.vstack([ends[:, 0], ends[:, 1], np.full(low.shape[1], corr[0, 1])])
    log_prob, gradient, _ = pair_terms(at, is_point, False)
    return BoxScores(
        log_prob, gradient[0:4:2], gradient[1:4:2], (1 - np.eye(2))[..., None] * gradient[4]
    )


def _through_cholesky(group: BoxGroup, d_cholesky: Array) -> Array:
    """Carry derivatives in the Cholesky factors back to the correlations, (m, m, n)."""
    inner, whitener = np.empty(d_cholesky.shape), group.whitener
    half, found = np.empty_like(inner), np.empty_like(inner)
    # These are products of triangles, so most of a full product would be zeros.
    for k in range(len(inner)):
        row = np.einsum("in,ijn->jn", group.cholesky[k:, k], d_cholesky[k:, : k + 1])
        inner[k, : k + 1] = inner[: k + 1, k] = row
    for k in range(len(inner)):
        np.einsum("in,ijn->jn", whitener[k:, k], inner[k:], out=half[k])
    for k in range(len(inner)):
        row = np.einsum("in,jin->jn", whitener[k:, k], half[: k + 1, k:])
        found[k, : k + 1] = found[: k + 1, k] = row
    return found


def box_scores(boxes: Boxes, corr: Array, points: Array) -> BoxScores:
    """Return the log probabilities of boxes under a correlation matrix, with derivatives."""
    n_columns, n = boxes.low.shape
    if n_columns <= 2:
        return _one_or_two_columns(boxes.low, boxes.high, corr)
    by_bound = np.zeros((2, n_columns, n))
    scores = BoxScores(np.zeros(n), by_bound[0], by_bound[1], np.zeros((n_columns, n_columns, n)))
    for group in box_groups(boxes, corr):
        columns, units, cholesky, errors = group.columns, group.units, group.cholesky, group.errors
        log_prob, d_low, d_high, d_cholesky = (
            simulated_gradient(group, points) if len(group.low) > 2 else _exact(group)
        )
        if p := len(errors):
            diagonal, d_mean = cholesky[range(p), range(p)], -(d_low + d_high)
            log_prob = log_prob + (normal_logpdf(errors) - np.log(diagonal)).sum(0)
            d_errors = np.einsum("ijn,in->jn", cholesky[p:, :p], d_mean) - errors
            d_points = np.einsum("ijn,in->jn", group.whitener[:p, :p], d_errors)
            d_cholesky = np.pad(d_cholesky, [(p, 0), (p, 0), (0, 0)])
            d_cholesky[:, :p] = np.vstack([-d_points, d_mean])[:, None] * errors
            d_cholesky[range(p), range(p)] -= 1 / diagonal
            scores.d_low[columns[:p], units] = d_points
        scores.log_prob[units] = log_prob
        scores.d_low[columns[p:], units], scores.d_high[columns[p:], units] = d_low, d_high
        places = (n_columns * n * columns)[:, None] + (n * columns + units)
        scores.d_corr.ravel()[places] = _through_cholesky(group, d_cholesky)
    return scores
