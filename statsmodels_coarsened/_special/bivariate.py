"""The standard bivariate normal: distribution function, rectangles and their derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import Array
from .chunks import chunks
from .normal import log_normal_interval, normal_interval, normal_logpdf
from .quadrature import unit_quadrature

# Nodes that integrate the density over rho to 1e-15, up to each |rho|.
_RULE_LIMITS = (0.3, 0.4, 0.5, 0.65, 0.75, 0.825, 0.925)
_RULES = [unit_quadrature(nodes) for nodes in (6, 7, 8, 10, 12, 14, 20)]
_BANDS = (0.3, 0.75, _RULE_LIMITS[-1])  # correlations in one band are integrated together
_FAR = 1e4  # stands in for infinity, so that 0 * bound is 0
TINY_PROBABILITY = 1e-7  # below this four corners cancel to fewer than eight digits
_NEGLIGIBLE = 90.0  # half the squared distance beyond which every density is below 1e-20
_PANEL_RULE = unit_quadrature(10)


def _one_if_equal(rho: Array | float) -> Array | float:
    """Return correlations that are all the same as one number, which is much faster."""
    return float(np.min(rho)) if np.size(rho) and np.min(rho) == np.max(rho) else rho


def excess_cdf(h: Array, k: Array, rho: Array | float) -> Array:
    """Return Phi2(h, k; rho) - Phi(h) Phi(k), for finite h and k; rho is a number or (n,)."""
    rho = _one_if_equal(rho)
    if np.ndim(rho) == 0 and abs(rho) == 1:
        first, second = special.ndtr(h), special.ndtr(rho * k)
        return rho * (np.minimum(first, second) - first * second)
    band = np.searchsorted(_BANDS, np.abs(rho))
    if np.size(band) and np.min(band) == np.max(band):
        if (rule := np.searchsorted(_RULE_LIMITS, np.max(np.abs(rho)))) < len(_RULES):
            return _excess_by_quadrature(h, k, rho, *_RULES[rule])
        return _excess_by_owen(h, k, np.asarray(rho))
    h, k = np.broadcast_arrays(h, k)
    excess = np.empty(h.shape)
    for each in np.flatnonzero(np.bincount(band.ravel())):
        at = np.flatnonzero(band == each)
        excess[..., at] = excess_cdf(h[..., at], k[..., at], np.take(rho, at))
    return excess


def _excess_by_quadrature(
    h: Array, k: Array, rho: Array | float, nodes: Array, weights: Array
) -> Array:
    """Integrate the bivariate density over the correlation, from zero to rho."""
    angle = np.arcsin(rho)
    product, half_square = h * k, h * h / 2 + k * k / 2
    if np.ndim(rho) == 0:  # one product gives all exponents, and one their sum
        sines = np.sin(angle * nodes)
        factors = np.column_stack([sines, -np.ones(len(sines))]) / (1 - sines**2)[:, None]
        excess = np.zeros(product.shape)
        near = np.flatnonzero(half_square < _NEGLIGIBLE)
        both = np.stack([product.take(near), half_square.take(near)])
        for part in chunks(len(near), 2**16 // len(nodes)):
            terms = factors @ both[:, part]
            if np.abs(rho) > 0.75:  # exp is slow where it underflows, as it then can
                np.maximum(terms, -700, out=terms)
            excess.ravel()[near[part]] = weights @ np.exp(terms, out=terms)
        return excess * (angle / (2 * np.pi))

    shape = np.broadcast_shapes(product.shape, np.shape(rho))
    total = np.zeros(shape)
    for part in chunks(len(nodes), max(2**16 // max(total.size, 1), 1)):
        sines = np.sin(angle * nodes[part].reshape(-1, *[1] * len(shape)))
        terms = sines * product
        terms -= half_square
        terms *= 1 / (1 - sines**2)
        np.exp(terms.clip(-700, np.inf, out=terms), out=terms)  # exp is slow where it underflows
        total += (weights[part] @ terms.reshape(len(terms), -1)).reshape(shape)
    return total * (angle / (2 * np.pi))


def _excess_by_owen(h: Array, k: Array, rho: Array) -> Array:
    """Return the excess from Owen's T function, which stays accurate as |rho| nears one."""
    if rho.ndim == 0:
        # Away from the ridge the pair might as well be perfectly correlated.
        excess = excess_cdf(h, k, np.sign(rho))
        near = (np.abs(h - np.sign(rho) * k) < 12 * np.sqrt(1 - abs(rho))) & (
            h * h < 2 * _NEGLIGIBLE
        )
        h, k = (t[near] for t in np.broadcast_arrays(h, k))
        excess[near] = _excess_by_owen(h, k, rho[None])
        return excess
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
    bounds: Array,
    rho: Array | float,
    in_bounds: bool = True,
    margins: Sequence[Array] | None = None,
) -> Rectangle:
    """Return the log probabilities of (4, n) `bounds`, with their derivatives.

    Those in the bounds are empty without `in_bounds`. `margins` are the two intervals' own
    probabilities, if the caller has them.
    """
    bounds, rho = np.clip(bounds, -_FAR, _FAR), _one_if_equal(rho)
    first, second = bounds[:2], bounds[2:]
    h, k = first[:, None], second[None]
    margins = [normal_interval(*ends) for ends in (first, second)] if margins is None else margins
    excess = excess_cdf(h, k, rho)
    probability = margins[0] * margins[1] + (
        excess[0, 0] + excess[1, 1] - excess[0, 1] - excess[1, 0]
    )
    log_prob = np.log(probability)
    tiny = ~(probability > TINY_PROBABILITY)
    if tiny.any():
        rhos = np.broadcast_to(rho, tiny.shape)
        log_prob[tiny] = _log_tiny_rectangle(bounds[:, tiny], rhos[tiny])

    variance = (1 - rho) * (1 + rho)
    pull_h, pull_k = h / variance - rho / variance * k, k / variance - rho / variance * h
    exponent = pull_k * pull_k
    exponent *= -variance / 2
    exponent -= h * h / 2 + (log_prob + np.log(2 * np.pi * np.sqrt(variance)))
    is_near = exponent > -700
    corners = np.exp(np.maximum(exponent, -700, out=exponent), out=exponent)
    corners *= is_near
    corners[[0, 1], [1, 0]] *= -1
    d_rho, by_h = corners.sum((0, 1)), corners * pull_h
    d_rho_rho = np.einsum("ijn,ijn->n", by_h, pull_k) + d_rho * (rho / variance - d_rho)
    if not in_bounds:
        return Rectangle(log_prob, d_rho, d_rho_rho, bounds[:0], bounds[:0], corners)
    edges, spread = [], np.sqrt(variance)
    for own, other in ((first, second), (second, first)):
        closed, edge = np.flatnonzero(np.abs(own) < _FAR), np.zeros(own.shape)
        given = (other / spread)[:, None] - rho / spread * own
        low, high = given.reshape(2, -1).take(closed, axis=1)
        log_density_ratio = (normal_logpdf(own) - log_prob).take(closed)
        edge.ravel()[closed] = np.exp(log_density_ratio + log_normal_interval(low, high))
        edges.append(_SIDES * edge)
    d_bounds = np.concatenate(edges)
    mixed = -np.concatenate([by_h.sum(1), (corners * pull_k).sum(0)])
    return Rectangle(log_prob, d_rho, d_rho_rho, d_bounds, mixed - d_rho * d_bounds, corners)
