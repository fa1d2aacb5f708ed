"""Second derivatives of the log probability of boxes, in their bounds and correlations.

Both functions return the block of the 2K bounds (lows, then highs) against the bounds and the
pairs, (2K, 2K + pairs, n), and the weighted sum over units of the block of the pairs.
docs/derivations.md derives the second.
"""

from collections.abc import Callable

import numpy as np

from ..._types import Array
from ..pairs import all_pairs
from .ghk import Paths
from .groups import Boxes, BoxGroup, box_groups
from .scores import box_scores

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


def _units_last(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


def _pairs_of(n_columns: int, first_row: int) -> list[slice]:
    """Return the rows of each column's pairs with the later ones, if the pairs start at a row."""
    ends = first_row + np.cumsum([0, *range(n_columns - 1, 0, -1)])
    return list(map(slice, ends, ends[1:]))


def _linear_maps(group: BoxGroup, narrowness: Array, origin: Array) -> Array:
    """Return the (n, 3K, m + 1) matrices from a unit's whitened errors, and a one, to its terms.

    Those are how each latent value moves with its low bound and with its high one, and its pull:
    the inverse correlation matrix times the latent values.
    """
    (n_columns, n), m = narrowness.shape, len(group.columns)
    maps, at = np.zeros((3, n_columns, n, m + 1)), (group.columns, np.arange(n), slice(m))
    maps[1][at], maps[2][at] = group.cholesky.transpose(0, 2, 1), group.whitener.transpose(1, 2, 0)
    maps[1] *= narrowness[..., None]
    maps[1, ..., m] = origin
    maps[0] = (np.arange(m + 1) == m) - maps[1]
    return maps.reshape(-1, n, m + 1).transpose(1, 0, 2)


def _over_draws(
    group: BoxGroup, maps: Array, points: Array, weight: Array
) -> tuple[Array, Array, Array]:
    """Return moments over the draws, in single precision, which is ample beside their noise.

    They are the covariances of the bounds' complete-data scores with all, (2K, 2K + pairs, n); the
    mean products of the terms, (3K, 3K, n); and the weighted sum of the pairs' covariances.
    """
    n_columns, draws, n_points = maps.shape[1] // 3, points.shape[1], len(group.errors)
    n_bounds, n_pairs = 2 * n_columns, n_columns * (n_columns - 1) // 2
    block = np.empty((n_bounds, n_bounds + n_pairs, len(maps)), np.float32)
    moments = np.empty((3 * n_columns, 3 * n_columns, len(maps)), np.float32)
    total, done = np.zeros((block.shape[1],) * 2), 0
    for part in group.parts(draws * n_columns // 4):
        n = len(part.units)
        mine, errors = slice(done, done := done + n), np.ones((n, maps.shape[2], draws))
        errors[:, :n_points] = part.errors.T[..., None]
        errors[:, n_points:-1], share = Paths(part, points, True).by_unit()
        terms = (maps[mine] @ errors).astype(np.float32)
        share = share[:, None].astype(np.float32, "C")
        moments[..., mine] = ((terms * share) @ terms.transpose(0, 2, 1)).transpose(1, 2, 0)
        # Constant parts of the scores are left out; they have no covariance.
        scores, pull = np.empty((n, block.shape[1], draws), np.float32), terms[:, n_bounds:]
        for side in (slice(n_columns), slice(n_columns, n_bounds)):
            np.multiply(terms[:, side], -pull, out=scores[:, side])
        for j, span in enumerate(_pairs_of(n_columns, n_bounds)):
            np.multiply(pull[:, j, None], pull[:, j + 1 :], out=scores[:, span])
        scores -= scores @ share.transpose(0, 2, 1)
        scores *= np.sqrt(share)
        covariances = scores @ scores.transpose(0, 2, 1)
        block[..., mine] = covariances[:, :n_bounds].transpose(1, 2, 0)
        total += np.tensordot(weight[mine].astype(np.float32), covariances, 1)
    return block, moments, total[n_bounds:, n_bounds:]


def by_louis(boxes: Boxes, corr: Array, points: Array, weight: Array) -> tuple[Array, Array]:
    """Louis's identity on the GHK draws: one sweep, where differences would take K^2.

    Writing each latent value as a fixed position within its interval makes the region of
    integration constant. The Hessian is then the mean complete-data Hessian plus the
    covariance of the complete-data scores. The two nearly cancel when the answers say little
    about the latent values, and the result is then mostly noise.
    """
    n_columns, (first, second) = len(corr), all_pairs(len(corr))
    bounds, twice = np.arange(2 * n_columns), np.tile(np.arange(n_columns), 2)
    by_bound = np.zeros((len(bounds), len(bounds) + len(first), len(weight)))
    by_pair, tensor = np.zeros((len(first), len(first))), np.zeros((n_columns,) * 4)
    low, high = boxes[:2]
    is_closed = np.isfinite(low) & np.isfinite(high) & (low < high)
    narrowness = np.where(is_closed, 1 / (high - low), 0.0)
    origin = np.isinf(low) - np.where(is_closed, low, 0.0) * narrowness
    for whole in box_groups(boxes, corr):
        maps = _linear_maps(whole, narrowness[:, whole.units], origin[:, whole.units])
        to_pull = maps[:, len(bounds) :, :-1]
        precision = to_pull @ to_pull.transpose(0, 2, 1)
        block, moments, of_pairs = _over_draws(whole, maps, points, weight[whole.units])
        to_bounds = _units_last(precision.astype(np.float32))[twice]
        mixed = moments[bounds, len(bounds) :]
        block[:, : len(bounds)] -= moments[: len(bounds), : len(bounds)] * to_bounds[:, twice]
        for j, span in enumerate(_pairs_of(n_columns, len(bounds))):
            block[:, span] += to_bounds[:, j, None] * mixed[:, j + 1 :]
            block[:, span] += to_bounds[:, j + 1 :] * mixed[:, j, None]
        is_run = whole.units[-1] - whole.units[0] < len(whole.units)
        by_bound[..., slice(whole.units[0], whole.units[-1] + 1) if is_run else whole.units] = block
        by_pair += of_pairs
        excess = precision / 2 - moments[len(bounds) :, len(bounds) :].T
        tensor += np.tensordot(precision * weight[whole.units, None, None], excess, (0, 0))
    by_bound[bounds, bounds] -= narrowness[twice] ** 2
    by_bound[bounds, np.roll(bounds, n_columns)] += narrowness[twice] ** 2
    tensor, k, m = tensor + tensor.transpose(2, 3, 0, 1), first[:, None], second[:, None]
    return by_bound, by_pair + tensor[k, first, m, second] + tensor[k, second, m, first]
