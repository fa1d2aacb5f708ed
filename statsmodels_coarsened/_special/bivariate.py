"""The standard bivariate normal: distribution function, rectangles and their derivatives."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import Array
from .normal import log_normal_interval, normal_logpdf
from .quadrature import unit_quadrature

# Nodes that integrate the density over rho to 1e-15, up to each |rho|.
_RULE_LIMITS, _RULES = (0.3, 0.75, 0.925), [unit_quadrature(nodes) for nodes in (6, 12, 20)]
_FAR = 1e4  # stands in for infinity, so that 0 * bound is 0
_TINY_PROBABILITY = 1e-7  # below this four corners cancel to fewer than eight digits
_PANEL_RULE = unit_quadrature(10)


def excess_cdf(h: Array, k: Array, rho: Array | float) -> Array:
    """Return Phi2(h, k; rho) - Phi(h) Phi(k), for finite h and k; rho is a number or (n,)."""
    rule = np.searchsorted(_RULE_LIMITS, np.abs(rho))
    if np.size(rule) and (rule == (only := np.min(rule))).all():
        if only < len(_RULES):
            return _excess_by_quadrature(h, k, rho, *_RULES[only])
        return _excess_by_owen(h, k, np.asarray(rho))
    h, k = np.broadcast_arrays(h, k)
    excess = np.empty(h.shape)
    for each in np.unique(rule):
        at = np.flatnonzero(rule == each)
        excess[..., at] = excess_cdf(h[..., at], k[..., at], np.take(rho, at))
    return excess


def _excess_by_quadrature(
    h: Array, k: Array, rho: Array | float, nodes: Array, weights: Array
) -> Array:
    """Integrate the bivariate density over the correlation, from zero to rho."""
    angle = np.arcsin(rho)
    product, half_square = h * k, (h * h + k * k) / 2
    total = np.zeros(np.broadcast_shapes(product.shape, np.shape(rho)))
    for node, weight in zip(nodes, weights):
        sine = np.sin(angle * node)
        # The floor keeps exp off its slow path for underflow.
        total += weight * np.exp(np.maximum((sine * product - half_square) / (1 - sine**2), -700))
    return total * angle / (2 * np.pi)


def _excess_by_owen(h: Array, k: Array, rho: Array) -> Array:
    """Return the excess from Owen's T function, which stays accurate as |rho| nears one."""
    h, k = (np.where(np.abs(t) < 1e-100, 1e-100, t) for t in (h, k))
    below_h, below_k = special.ndtr(h), special.ndtr(k)
    spread = np.maximum(np.sqrt((1 - rho) * (1 + rho)), 1e-100)
    joint = (below_h + below_k - (h * k < 0)) / 2
    joint -= special.owens_t(h, (k - rho * h) / (h * spread))
    joint -= special.owens_t(k, (h - rho * k) / (k * spread))
    return joint - below_h * below_k


def log_density(h: Array, k: Array, rho: Array | float) -> Array:
    """Return the log of the standard bivariate normal density."""
    spread = np.sqrt((1 - rho) * (1 + rho))
    return normal_logpdf(h) + normal_logpdf((k - rho * h) / spread) - np.log(spread)


def _log_tiny_rectangle(bounds: Array, rho: Array) -> Array:
    """Return log probabilities too small for four corners, by integrating the first variable.

    The panels of the quadrature widen away from the densest point.
    """
    low1, high1, low2, high2 = bounds
    spread = np.sqrt((1 - rho) * (1 + rho))
    # The densest point is the origin or lies on an edge.
    xs = [np.clip(rho * y, low1, high1) for y in (0 * rho, low2, high2)] + [low1, high1]
    heights = [log_density(x, np.clip(rho * x, low2, high2), rho) for x in xs]
    peak = np.choose(np.argmax(heights, axis=0), xs)
    distances = np.geomspace(np.minimum(spread**2, 0.1) / 20, 9.0, 14)
    edges = np.clip(peak + np.vstack([-distances[::-1], 0 * peak, distances]), low1, high1)
    widths = np.diff(edges, axis=0)
    nodes, weights = (part[:, None, None] for part in _PANEL_RULE)
    x = edges[:-1] + nodes * widths
    given = log_normal_interval((low2 - rho * x) / spread, (high2 - rho * x) / spread)
    return special.logsumexp(normal_logpdf(x) + given + np.log(weights * widths), axis=(0, 1))


class Rectangle(NamedTuple):
    """Log probability of a rectangle, with derivatives. Bounds run low1, high1, low2, high2."""

    log_prob: Array  # (n,)
    d_rho: Array  # (n,)
    d_rho_rho: Array  # (n,)
    d_bounds: Array  # (4, n)
    d_rho_bounds: Array  # (4, n)
    corners: Array  # (2, 2, n) the density at each corner over the probability, with its sign


_SIDES = np.array([-1.0, 1.0])[:, None]


def rectangle(
    bounds: Array, rho: Array | float, in_bounds: bool = True, excess: Array | None = None
) -> Rectangle:
    """Return the log probabilities of (4, n) `bounds`, with their derivatives.

    Those in the bounds are empty without `in_bounds`. `excess` is `excess_cdf` at the corners, (2,
    2, n), if the caller has it.
    """
    bounds = np.clip(bounds, -_FAR, _FAR)
    first, second = bounds[:2], bounds[2:]
    h, k = first[:, None], second[None]
    corner_signs = _SIDES[:, None] * _SIDES
    margins = [
        special.ndtr(np.minimum(b, -a)) - special.ndtr(np.minimum(a, -b))
        for a, b in (first, second)
    ]
    excess = excess_cdf(h, k, rho) if excess is None else excess
    probability = margins[0] * margins[1] + (corner_signs * excess).sum((0, 1))
    log_prob = np.log(probability)
    tiny = ~(probability > _TINY_PROBABILITY)
    if tiny.any():
        rhos = np.broadcast_to(rho, tiny.shape)
        log_prob[tiny] = _log_tiny_rectangle(bounds[:, tiny], rhos[tiny])

    variance = (1 - rho) * (1 + rho)
    exponent = log_density(h, k, rho) - log_prob
    corners = corner_signs * np.exp(np.maximum(exponent, -700)) * (exponent > -700)
    pull_h, pull_k = (h - rho * k) / variance, (k - rho * h) / variance
    d_rho = corners.sum((0, 1))
    d_rho_rho = (corners * (pull_h * pull_k + rho / variance)).sum((0, 1)) - d_rho**2
    if not in_bounds:
        return Rectangle(log_prob, d_rho, d_rho_rho, bounds[:0], bounds[:0], corners)
    edges = []
    for own, other in ((first, second), (second, first)):
        low, high = (other[:, None] - rho * own) / np.sqrt(variance)
        log_edge = normal_logpdf(own) + log_normal_interval(low, high) - log_prob
        edges.append(np.where(np.abs(own) < _FAR, _SIDES * np.exp(log_edge), 0.0))
    d_bounds = np.concatenate(edges)
    mixed = -np.concatenate([(corners * pull_h).sum(1), (corners * pull_k).sum(0)])
    return Rectangle(log_prob, d_rho, d_rho_rho, d_bounds, mixed - d_rho * d_bounds, corners)


class RhoScore(NamedTuple):
    """The score for rho of a pair of answers, and its derivatives."""

    value: Array  # (n,)
    d_rho: Array  # (n,)
    d_bounds: Array  # (4, n); for a point, all of it is on the lower bound


def _two_points(bounds: Array, rho: Array) -> RhoScore:
    """Return the score for rho where both answers are exact."""
    h, k = bounds[0], bounds[2]
    variance = (1 - rho) * (1 + rho)
    pull_h, pull_k = (h - rho * k) / variance, (k - rho * h) / variance
    d_rho = (1 + rho**2) / variance + 4 * rho * pull_h * pull_k - h * pull_h - k * pull_k
    d_bounds = np.stack([pull_k - rho * pull_h, 0 * h, pull_h - rho * pull_k, 0 * h])
    return RhoScore(pull_h * pull_k + rho / variance, d_rho / variance, d_bounds / variance)


def _point_and_interval(bounds: Array, rho: Array) -> RhoScore:
    """Return the score for rho where the first answer is exact and the second an interval."""
    point, limits = bounds[0], np.clip(bounds[2:], -_FAR, _FAR)
    spread = np.sqrt((1 - rho) * (1 + rho))
    t = (limits - rho * point) / spread
    edge = _SIDES * np.exp(normal_logpdf(t) - log_normal_interval(t[0], t[1]))
    t_rho = (rho * limits - point) / spread**3
    score = (edge * t_rho).sum(0)
    through_t = -edge * (t * t_rho + score)
    t_rho_rho = limits / spread**3 + 3 * rho * t_rho / spread**2
    d_point = -(through_t * rho / spread + edge / spread**3).sum(0)
    d_limits = through_t / spread + edge * rho / spread**3
    d_rho = (through_t * t_rho + edge * t_rho_rho).sum(0)
    return RhoScore(score, d_rho, np.vstack([d_point, 0 * point, d_limits]))


def rho_score(bounds: Array, rho: Array, in_bounds: bool) -> RhoScore:
    """Return the score for rho, for any mix of intervals and points (low == high)."""
    first, second = bounds[0] == bounds[1], bounds[2] == bounds[3]
    result = RhoScore(np.empty(len(rho)), np.empty(len(rho)), np.zeros(bounds.shape))
    for case in range(4):
        cells = np.flatnonzero(first + 2 * second == case)
        if len(cells) == 0:
            continue
        order = [2, 3, 0, 1] if case == 2 else [0, 1, 2, 3]
        chosen = bounds[:, cells][order]
        if case == 0:
            box = rectangle(chosen, rho[cells], in_bounds)
            part = RhoScore(box.d_rho, box.d_rho_rho, box.d_rho_bounds)
        else:
            part = (_two_points if case == 3 else _point_and_interval)(chosen, rho[cells])
        result.value[cells], result.d_rho[cells] = part.value, part.d_rho
        if in_bounds:
            result.d_bounds[:, cells] = part.d_bounds[order]
    return result
