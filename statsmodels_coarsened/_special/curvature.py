"""Second derivatives of the log probability of boxes, in their bounds and correlations.

Both functions return the block of the 2K bounds (lows, then highs) against the bounds and the
pairs, (2K, 2K + pairs, n), and the weighted sum over units of the block of the pairs.
docs/derivations.md derives the second.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .ghk import Boxes, box_groups, box_scores, draw_paths
from .pairs import all_pairs

_NARROW = 0.1

Curvature = Callable[[Boxes, Array, Array, Array], tuple[Array, Array]]


def by_differences(boxes: Boxes, corr: Array, points: Array, weight: Array) -> tuple[Array, Array]:
    """Difference the analytic scores forwards, which takes a sweep for each bound and pair."""
    n_columns, (first, second) = len(corr), all_pairs(len(corr))
    is_point = boxes.low == boxes.high

    def scores_at(d_low: Array | float, d_high: Array | float, d_corr: Array | float) -> Array:
        moved = boxes._replace(low=boxes.low + d_low, high=boxes.high + d_high)
        scores = box_scores(moved, corr + d_corr, points)
        return np.vstack([scores.d_low, scores.d_high, scores.d_corr[first, second]])

    def change(d_low: Array | float, d_high: Array | float, d_corr: Array | float) -> Array:
        return scores_at(d_low, d_high, d_corr) - here

    here = scores_at(0.0, 0.0, 0.0)
    # Exact scores are good to 1e-15 and simulated ones to 1e-12; the step is near the square
    # root of that.
    relative = 1e-7 if points.shape[1] == 1 else 1e-5
    smallest = np.linalg.eigvalsh(corr)[0]
    widths = np.where(is_point, 1.0, np.minimum(boxes.high - boxes.low, 1.0))
    steps = relative * widths * smallest**0.5
    # A narrow interval's two bounds have huge curvatures that nearly cancel, so their sum is
    # differenced as one: by a shift of the whole interval, with a step of the usual size.
    is_narrow = widths < _NARROW
    low_steps = np.where(is_narrow, relative * smallest**0.5, steps)
    by_bound = np.empty((2, n_columns, 2 * n_columns + len(first), len(weight)))
    for k in range(n_columns):
        is_moved = (np.arange(n_columns) == k)[:, None]
        step = low_steps * is_moved
        by_bound[1, k] = change(0.0, steps * is_moved * ~is_point, 0.0) / steps[k]
        by_bound[0, k] = change(step, step * (is_point | is_narrow), 0.0) / low_steps[k]
        by_bound[0, k] -= by_bound[1, k] * is_narrow[k]
    by_pair = np.empty((len(first), len(first)))
    for pair, (k, m) in enumerate(zip(first, second)):
        step = np.zeros_like(corr)
        step[k, m] = step[m, k] = relative * smallest
        by_pair[pair] = change(0.0, 0.0, step)[2 * n_columns :] @ weight / step[k, m]
    return by_bound.reshape(2 * n_columns, -1, len(weight)), by_pair


def by_louis(boxes: Boxes, corr: Array, points: Array, weight: Array) -> tuple[Array, Array]:
    """Louis's identity on the GHK draws: one sweep, where differences would take K^2.

    Writing each latent value as a fixed position within its interval makes the region of
    integration constant. The Hessian is then the mean complete-data Hessian plus the
    covariance of the complete-data scores. The two nearly cancel when the answers say little
    about the latent values, and the result is then mostly noise.
    """
    n_columns, (first, second) = len(corr), all_pairs(len(corr))
    n_bounds = 2 * n_columns
    twice = np.tile(np.arange(n_columns), 2)
    by_bound = np.zeros((len(weight), n_bounds, n_bounds + len(first)))
    by_pair = np.zeros((len(first), len(first)))
    for group in box_groups(boxes, corr, points.shape[1] * n_columns // 2):
        paths, n = draw_paths(group, points), len(group.units)
        known = np.broadcast_to(group.errors[..., None], (n, group.n_points, points.shape[1]))
        errors = np.hstack([known, paths.errors.transpose(1, 0, 2)])
        place = np.eye(n_columns)[group.columns].transpose(0, 2, 1)  # back to the columns' order
        latent = place @ group.cholesky @ errors
        to_precision = place @ group.whitener.transpose(0, 2, 1)
        precision, pull = to_precision @ to_precision.transpose(0, 2, 1), to_precision @ errors

        low, high = (side[:, group.units].T[..., None] for side in boxes[:2])
        closed = np.isfinite(low) & np.isfinite(high) & (low < high)
        narrowness = np.where(closed, 1 / (high - low), 0.0)
        position = (latent - np.where(closed, low, 0.0)) * narrowness + np.isinf(low)
        # Single precision is ample beside the noise of the draws, and twice as fast.
        position, pull, share = (
            v.astype(np.float32) for v in (position, pull, paths.weights[:, None])
        )
        moves = np.hstack([1 - position, position])  # of each latent value with each bound
        # Constant parts of the scores are left out; they have no covariance.
        scores = np.empty((n, n_bounds + len(first), points.shape[1]), np.float32)
        np.multiply(moves, -pull[:, twice], out=scores[:, :n_bounds])
        for j, start in enumerate(n_bounds + np.searchsorted(first, range(n_columns - 1))):
            np.multiply(
                pull[:, j, None], pull[:, j + 1 :], out=scores[:, start : start + n_columns - j - 1]
            )
        scores -= scores @ share.transpose(0, 2, 1)
        scores *= np.sqrt(share)
        weighted_moves = moves * share
        block = scores[:, :n_bounds] @ scores.transpose(0, 2, 1)
        to_bounds = precision.astype(np.float32)[:, twice]
        block[..., :n_bounds] -= (weighted_moves @ moves.transpose(0, 2, 1)) * to_bounds[..., twice]
        mixed = weighted_moves @ pull.transpose(0, 2, 1)
        block[..., n_bounds:] += to_bounds[..., first] * mixed[..., second]
        block[..., n_bounds:] += to_bounds[..., second] * mixed[..., first]
        by_bound[group.units] = block
        at = group.units[:, None], np.arange(n_bounds)
        by_bound[(*at, at[1])] -= narrowness[:, twice, 0] ** 2
        by_bound[(*at, np.roll(at[1], n_columns))] += narrowness[:, twice, 0] ** 2

        unit_weight = weight[group.units, None, None]
        flat = (
            (scores[:, n_bounds:] * np.sqrt(unit_weight).astype(np.float32))
            .transpose(1, 0, 2)
            .reshape(len(first), -1)
        )
        second_moment = (pull * share) @ pull.transpose(0, 2, 1)
        tensor = np.tensordot(precision * unit_weight, precision / 2 - second_moment, (0, 0))
        tensor = tensor + tensor.transpose(2, 3, 0, 1)
        k, m = first[:, None], second[:, None]
        by_pair += flat @ flat.T + tensor[k, first, m, second] + tensor[k, second, m, first]
    return by_bound.transpose(1, 2, 0), by_pair
