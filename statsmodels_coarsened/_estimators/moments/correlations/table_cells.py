"""The score for rho in every cell of some two-way tables, from what neighbouring cells share."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...._special.bivariate import TINY_PROBABILITY, excess_cdf, log_density, rectangle
from ...._special.normal import normal_interval, normal_pdf
from ...._types import Array


class CellScores(NamedTuple):
    """Derivatives of each cell's log probability, (rows, columns, m); zero in an empty cell."""

    d_rho: Array
    d_rho_rho: Array
    # (4, ...) in low1, high1, low2 and high2, as in `Rectangle`; empty unless asked for.
    d_bounds: Array
    d_rho_bounds: Array


def _framed(inner: Array) -> Array:
    """Add the corners at infinity, where all that is tabulated here is zero."""
    corners = np.zeros((len(inner) + 2, inner.shape[1] + 2, inner.shape[2]))
    corners[1:-1, 1:-1] = inner
    return corners


def _by_cell(inner: Array) -> Array:
    """Add up each cell's four corners, with their signs."""
    return np.diff(np.diff(_framed(inner), axis=0), axis=1)


def _on_sides(by_first: Array, by_second: Array) -> Array:
    """Return the difference along each cell's four sides, with the sign of that bound."""
    first, second = np.diff(_framed(by_first), axis=1), np.diff(_framed(by_second), axis=0)
    return np.stack([-first[:-1], first[1:], -second[:, :-1], second[:, 1:]])


def cell_scores(
    first: Array, second: Array, rho: Array, is_filled: Array, in_bounds: bool
) -> CellScores:
    """Return the scores of m tables, given the (levels + 1, m) edges of their two columns."""
    h, k = first[1:-1, None], second[None, 1:-1]
    margins = (
        normal_interval(first[:-1], first[1:])[:, None],
        normal_interval(second[:-1], second[1:]),
    )
    probability = margins[0] * margins[1] + _by_cell(excess_cdf(h, k, rho))
    is_tiny = is_filled & ~(probability > TINY_PROBABILITY)
    share = np.where(is_filled & ~is_tiny, 1 / probability, 0.0)
    variance = (1 - rho) * (1 + rho)
    exponent = log_density(h, k, rho)
    # An exact zero tells the search for rho that it is on its way to the boundary.
    density = np.exp(exponent.clip(-700, np.inf)) * (exponent > -700)
    pull_h, pull_k = (h - rho * k) / variance, (k - rho * h) / variance
    d_rho = _by_cell(density) * share
    d_rho_rho = _by_cell(density * (pull_h * pull_k + rho / variance)) * share - d_rho**2
    d_bounds = d_rho_bounds = np.zeros((0, *share.shape))
    if in_bounds:
        spread = np.sqrt(variance)
        d_bounds = _on_sides(
            normal_pdf(h) * (special.ndtr(pull_k * spread) - special.ndtr(k)),
            normal_pdf(k) * (special.ndtr(pull_h * spread) - special.ndtr(h)),
        )
        d_bounds[:2] += (
            np.stack([-normal_pdf(first[:-1]), normal_pdf(first[1:])])[:, :, None] * margins[1]
        )
        d_bounds[2:] += (
            np.stack([-normal_pdf(second[:-1]), normal_pdf(second[1:])])[:, None] * margins[0]
        )
        d_bounds *= share
        d_rho_bounds = -_on_sides(density * pull_h, density * pull_k) * share - d_rho * d_bounds
    found = CellScores(d_rho, d_rho_rho, d_bounds, d_rho_bounds)
    if is_tiny.any():  # four corners would cancel
        row, column, table = np.nonzero(is_tiny)
        ends = [
            edges[at + side, table]
            for edges, at in ((first, row), (second, column))
            for side in (0, 1)
        ]
        box = rectangle(np.stack(ends), rho[table], in_bounds)
        for name, values in found._asdict().items():
            values[..., row, column, table] = getattr(box, name)
    return found
