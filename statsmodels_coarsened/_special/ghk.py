"""Normal probabilities of boxes, with exact points mixed in, and their analytic gradients.

Each unit's columns are ordered: points first, then intervals from the least likely, then gaps.
Points are conditioned on. One or two intervals are integrated exactly, more by the GHK
simulator on scrambled Sobol points that every unit shifts in its own way.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from .._types import Array
from .bivariate import rectangle
from .chunks import chunks
from .normal import log_normal_interval, normal_interval_scores, normal_logpdf, normal_pdf
from .normal_tables import quick_cdf, quick_quantile
from .pair_terms import pair_terms

_FAR = 1e3
_DRAW_NUMBERS = 2**16  # units x draws at a time; with fewer, threads mostly wait for the GIL
_BITS = 30


class Boxes(NamedTuple):
    """The answers of n units, as bounds on normal scores."""

    low: Array  # (K, n); equal to high for a point, -inf with high = inf for a gap
    high: Array
    order: Array  # (K, n) columns in the order of integration
    shifts: Array  # (K, n) random bits


class BoxScores(NamedTuple):
    """The log probabilities of n boxes, and their derivatives."""

    log_prob: Array  # (n,)
    d_low: Array  # (K, n); holds the whole derivative of a point
    d_high: Array  # (K, n)
    d_corr: Array  # (K, K, n), symmetric, each entry the derivative in that pair's correlation


def integration_order(low: Array, high: Array) -> Array:
    """Order each unit's columns: points, then intervals from the least likely, then gaps."""
    key = np.where(low == high, -np.inf, np.round(log_normal_interval(low, high), 6))
    key[np.isinf(low) & np.isinf(high)] = np.inf
    return np.argsort(key, axis=0, kind="stable").astype(np.int8)


def sobol_bits(dimensions: int, draws: int, seed: np.random.Generator) -> Array:
    """Return scrambled Sobol points, (dimensions, draws), as integers for a digital shift."""
    points = qmc.Sobol(dimensions, bits=_BITS, seed=seed).random(draws)
    return np.ascontiguousarray((points.T * 2**_BITS).astype(np.int32))


def random_shifts(shape: tuple[int, int], seed: np.random.Generator) -> Array:
    """Return the (K, units) random bits by which each unit shifts the Sobol points."""
    return seed.integers(2**_BITS, size=shape[::-1], dtype=np.int32).T


class BoxGroup(NamedTuple):
    """Units with the same numbers of points and intervals, conditioned on their points."""

    units: Array  # (n,)
    columns: Array  # (n, m)
    n_points: int
    cholesky: Array  # (n, m, m)
    whitener: Array  # its inverse
    errors: Array  # (n, points) whitened
    low: Array  # (n, intervals) less the conditional mean
    high: Array
    shifts: Array  # (intervals, n)

    @property
    def spread(self) -> Array:
        """The Cholesky factor of the intervals' errors, given the points."""
        return self.cholesky[:, self.n_points :, self.n_points :]


def _invert_triangles(lower: Array) -> Array:
    """Invert many small lower triangles by forward substitution, far faster than LAPACK."""
    lower = np.ascontiguousarray(lower.transpose(1, 2, 0))
    inverse = np.zeros_like(lower)
    for k in range(len(lower)):
        inverse[k, k] = 1 / lower[k, k]
        inverse[k, :k] = -np.einsum("jn,jin->in", lower[k, :k], inverse[:k, :k]) * inverse[k, k]
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))


def box_groups(boxes: Boxes, corr: Array, draws: int) -> Iterator[BoxGroup]:
    """Yield the boxes in groups of one shape, small enough to simulate at once."""
    n_points = (boxes.low == boxes.high).sum(0)
    n_seen = (np.isfinite(boxes.low) | np.isfinite(boxes.high)).sum(0)
    kinds = n_points * (len(corr) + 1) + n_seen
    for kind in np.unique(kinds[n_seen > 0]):
        points, seen = divmod(int(kind), len(corr) + 1)
        members = np.flatnonzero(kinds == kind)
        for part in chunks(len(members), _DRAW_NUMBERS // draws):
            units = members[part]
            columns = boxes.order[:seen, units].T.astype(np.intp)
            cholesky = np.linalg.cholesky(corr[columns[:, :, None], columns[:, None]])
            whitener = _invert_triangles(cholesky)
            low, high = (np.clip(side[columns, units[:, None]], -_FAR, _FAR) for side in boxes[:2])
            errors = np.einsum("nij,nj->ni", whitener[:, :points, :points], low[:, :points])
            mean = np.einsum("nij,nj->ni", cholesky[:, points:, :points], errors)
            yield BoxGroup(
                units,
                columns,
                points,
                cholesky,
                whitener,
                errors,
                low[:, points:] - mean,
                high[:, points:] - mean,
                boxes.shifts[: seen - points, units],
            )


class Paths(NamedTuple):
    """GHK draws, (intervals, n, draws), with what the backward pass needs."""

    log_prob: Array  # (n,)
    weights: Array  # (n, draws), summing to one
    errors: Array
    steps: list[tuple[Array, ...]]


def draw_paths(group: BoxGroup, points: Array, needs_last: bool = True) -> Paths:
    """Draw each interval's error given the earlier ones: the GHK simulator.

    The last error does not enter the probability; it is zero unless it is needed.
    """
    spread, (n, m) = group.spread, group.low.shape
    errors, log_weights = np.empty((m, n, points.shape[1])), np.zeros((n, points.shape[1]))
    precision = 1 / spread[:, range(m), range(m)]
    loadings, steps = spread * precision[..., None], list[tuple[Array, ...]]()
    middle, half = (
        (group.high + group.low) * precision / 2,
        (group.high - group.low) * precision / 2,
    )
    for k in range(m):
        centre = middle[:, k, None]
        if k:
            centre = centre - (loadings[:, k, None, :k] @ errors[:k].transpose(1, 0, 2))[:, 0]
        # Work in the lower tail, where probabilities keep their digits.
        sign = np.copysign(1.0, -centre)
        centre *= sign
        a, b = centre - half[:, k, None], np.add(centre, half[:, k, None], out=centre)
        np.maximum(a, -37.0, out=a)
        np.minimum(np.maximum(b, -36.0, out=b), 36.0, out=b)
        below, mass = quick_cdf(a), quick_cdf(b)
        mass -= below
        np.maximum(mass, 1e-300, out=mass)
        log_weights += np.log(mass)
        uniform = errors[k]
        if k < m - 1 or needs_last:
            uniform = (points[k] ^ group.shifts[k, :, None]) * 2.0**-_BITS
            uniform -= 0.5 - 2.0 ** -(_BITS + 1)
            uniform *= sign
            uniform += 0.5
            chance = uniform * mass
            chance += below
            np.multiply(quick_quantile(chance), sign, out=errors[k])
        else:
            errors[k] = 0.0
        steps.append((sign, a, b, mass, uniform))
    log_weights -= (peak := log_weights.max(axis=1, keepdims=True))
    weights = np.exp(log_weights, out=log_weights)
    total = weights.sum(axis=1, keepdims=True)
    return Paths((peak + np.log(total / points.shape[1]))[:, 0], weights / total, errors, steps)


Gradient = tuple[Array, Array, Array, Array]  # log probability, in low, in high, in `spread`


def _row_products(left: Array, right: Array) -> Array:
    return np.einsum("nr,nr->n", left, np.broadcast_to(right, left.shape))


def _simulated(group: BoxGroup, points: Array) -> Gradient:
    """Return simulated log probabilities, with derivatives by a reverse pass over the paths."""
    paths, spread, m = draw_paths(group, points, False), group.spread, group.low.shape[1]
    d_low, d_high, d_diagonal = (np.empty_like(group.low) for _ in range(3))
    d_mean = np.empty_like(paths.errors)
    for k in reversed(range(m)):
        sign, a, b, mass, uniform = paths.steps[k]
        per_mass, per_cdf = paths.weights / mass, np.zeros((1, 1))
        if k < m - 1:
            d_error = (spread[:, None, k + 1 :, k] @ d_mean[k + 1 :].transpose(1, 0, 2))[:, 0]
            per_cdf = d_error * sign / normal_pdf(paths.errors[k])
            per_mass += per_cdf * uniform
        d_a, d_b = per_cdf - per_mass, per_mass
        d_a *= normal_pdf(a)
        d_b *= normal_pdf(b)
        precision = 1 / spread[:, k, k]
        np.add(d_a, d_b, out=d_mean[k])
        d_mean[k] *= sign
        d_mean[k] *= -precision[:, None]
        widening = (np.einsum("nr->n", d_b) - np.einsum("nr->n", d_a)) * precision
        shifting = -np.einsum("nr->n", d_mean[k])
        d_low[:, k], d_high[:, k] = (shifting - widening) / 2, (shifting + widening) / 2
        d_diagonal[:, k] = -(_row_products(d_a, a) + _row_products(d_b, b)) * precision
    d_spread = np.tril(d_mean.transpose(1, 0, 2) @ paths.errors.transpose(1, 2, 0), -1)
    d_spread[:, range(m), range(m)] = d_diagonal
    return paths.log_prob, d_low, d_high, d_spread


def _exact(group: BoxGroup) -> Gradient:
    """Return the exact log probabilities of at most two intervals, with derivatives."""
    spread, m = group.spread, group.low.shape[1]
    sd = np.linalg.norm(spread, axis=2)
    low, high = group.low / sd, group.high / sd
    d_spread = np.zeros_like(spread)
    if m < 2:
        log_probs, d_low, d_high = normal_interval_scores(low, high)
        log_prob = log_probs.sum(1)
    else:
        rho = spread[:, 1, 0] / sd[:, 1]
        box = rectangle(np.stack([low[:, 0], high[:, 0], low[:, 1], high[:, 1]]), rho)
        log_prob, d_low, d_high = box.log_prob, box.d_bounds[::2].T, box.d_bounds[1::2].T
        d_spread[:, 1, 0] = box.d_rho * (1 - rho**2) / sd[:, 1]
        d_spread[:, 1, 1] = -box.d_rho * rho * spread[:, 1, 1] / sd[:, 1] ** 2
    d_spread -= ((d_low * low + d_high * high) / sd**2)[..., None] * spread
    return log_prob, d_low / sd, d_high / sd, d_spread


def _one_or_two_columns(low: Array, high: Array, corr: Array) -> BoxScores:
    """Do what `box_scores` does, with no need to order or to group the units."""
    is_point, ends = low == high, np.clip([low, high], -_FAR, _FAR)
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


def box_scores(boxes: Boxes, corr: Array, points: Array) -> BoxScores:
    """Return the log probabilities of boxes under a correlation matrix, with derivatives."""
    n_columns, n = boxes.low.shape
    if n_columns <= 2:
        return _one_or_two_columns(boxes.low, boxes.high, corr)
    by_bound = np.zeros((2, n_columns, n))
    scores = BoxScores(np.zeros(n), by_bound[0], by_bound[1], np.zeros((n_columns, n_columns, n)))
    for group in box_groups(boxes, corr, points.shape[1]):
        p, columns, units = group.n_points, group.columns, group.units[:, None]
        is_simulated = group.low.shape[1] > 2
        log_prob, d_low, d_high, d_spread = (
            _simulated(group, points) if is_simulated else _exact(group)
        )
        cholesky, whitener, errors = group.cholesky, group.whitener, group.errors
        d_cholesky = np.zeros_like(cholesky)
        d_cholesky[:, p:, p:] = d_spread
        if p:
            diagonal, d_mean = cholesky[:, range(p), range(p)], -(d_low + d_high)
            log_prob = log_prob + (normal_logpdf(errors) - np.log(diagonal)).sum(1)
            d_errors = np.einsum("nij,ni->nj", cholesky[:, p:, :p], d_mean) - errors
            d_points = np.einsum("nij,ni->nj", whitener[:, :p, :p], d_errors)
            d_cholesky[:, :, :p] = np.hstack([-d_points, d_mean])[..., None] * errors[:, None]
            d_cholesky[:, range(p), range(p)] -= 1 / diagonal
            scores.d_low[columns[:, :p], units] = d_points
        scores.log_prob[group.units] = log_prob
        scores.d_low[columns[:, p:], units], scores.d_high[columns[:, p:], units] = d_low, d_high
        # The derivative of a Cholesky factorization, backwards.
        inner = np.tril(cholesky.transpose(0, 2, 1) @ np.tril(d_cholesky))
        inner += np.tril(inner, -1).transpose(0, 2, 1)
        at = columns[:, :, None], columns[:, None], units[..., None]
        scores.d_corr[at] = whitener.transpose(0, 2, 1) @ inner @ whitener
    return scores
