"""Hermite coefficients of a column's residual, as Chebyshev series in its index.

With z the error's normal score, a_n(eta) = E[r He_n(z)] / sqrt(n!). Mehler's formula gives
E[r_k r_l] = sum_n rho^n a_kn a_ln. A unit enters only through eta, so the a_n are tabulated
once, on a few nodes, and units are needed only for the Chebyshev polynomials of their eta.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from ...._description.layout import Equation
from ...._families.ordinal_margin import Grid, ordinal_grid
from ...._special.normal import normal_pdf
from ...._types import Array
from .base import uncertain_span
from .direct import through_steps


@dataclass(frozen=True)
class Expansion:
    """a_1 ... a_terms of one column, for eta within `middle` +- `radius`."""

    middle: float
    radius: float
    coefficients: Array  # (terms, degrees)
    derivatives: Array  # (1 + own, terms, degrees) derivatives in eta, then in the own parameters


def _hermite_functions(scores: Array, count: int) -> Array:
    """Return phi(c) He_{n-1}(c) / sqrt(n!) for n = 1 ... count, by the stable recurrence."""
    # Divided by `size`, each is a multiple of the last less the one before: two calls a step.
    n, size = np.arange(1, count + 1), np.ones(count)
    shrinks = (n[1:-1] - 1) / np.sqrt(n[1:-1] * n[2:])
    size[2::2], size[3::2] = np.cumprod(shrinks[::2]), np.cumprod(shrinks[1::2])
    functions = np.multiply.outer(np.roll(size, 1) / size / np.sqrt(n), scores)
    functions[0], earlier = normal_pdf(scores), np.zeros(scores.shape)
    for last, new in itertools.pairwise(functions):
        new *= last
        new -= earlier
        earlier = last
    functions *= size[:, None, None]
    return functions


def _to_chebyshev(values: Array) -> Array:
    """Turn values at the Chebyshev nodes, along the last axis, into coefficients."""
    coefficients = fft.dct(values, axis=-1) / values.shape[-1]
    coefficients[..., 0] /= 2
    return coefficients


def count_to_keep(errors: Array, tolerance: float) -> int:
    """Return how many items to keep, given the error from dropping each and all after it."""
    return max(int(np.count_nonzero(errors > tolerance)), 1)


def _variance(grid: Grid) -> Array:
    """Return Var(r | eta), from the probabilities of the levels."""
    below = special.ndtr(grid.scores)
    return (np.diff(below, axis=0, prepend=0.0, append=1.0) * grid.r**2).sum(0)


def expand(
    equation: Equation,
    own: Array,
    span: Array,
    reach: float,
    tolerance: float,
    most_degrees: int,
) -> Expansion | None:
    """Tabulate a column for |rho| <= reach; None if that takes more than `most_degrees`.

    The tolerance bounds the error in E[r_k r_l] per unit of the partner's standard deviation,
    by the Cauchy-Schwarz inequality.
    """
    if equation.family.has_linear_residual(equation.distribution):  # r = sigma z
        return Expansion(0.0, 0.0, own[1:, None], np.array([0.0, 0.0, 1.0])[:, None, None])
    distribution = equation.distribution
    low, high = uncertain_span(distribution, own, span)
    middle, radius = (low + high) / 2, (high - low) / 2
    most_terms = int(np.log(tolerance) / np.log(reach)) + 2
    width = np.sqrt((1 - reach**2) * distribution.variance)
    n_nodes = min(int(7 * radius / width) + 16, most_degrees + 8)
    powers = reach ** np.arange(1, most_terms + 1)
    while True:
        nodes = np.cos(np.pi * (np.arange(n_nodes) + 0.5) / n_nodes)
        grid = ordinal_grid(distribution, own, middle + radius * nodes)
        steps, functions = np.diff(grid.r, axis=0), _hermite_functions(grid.scores, most_terms + 1)
        values = np.einsum("njd,jd->nd", functions[:-1], steps)
        coefficients = _to_chebyshev(values)
        by_degree = np.cumsum(np.linalg.norm(powers[:, None] * coefficients, axis=0)[::-1])[::-1]
        degrees = count_to_keep(by_degree, tolerance)
        if degrees > most_degrees:
            return None
        if degrees <= n_nodes - 4:
            break
        n_nodes *= 2
    # What the terms from n on can hold is the variance that the earlier ones leave.
    left = (_variance(grid) - np.cumsum(values**2, axis=0) + values**2).max(axis=1)
    terms = count_to_keep(powers * np.sqrt(np.maximum(left, 0)), tolerance)

    d_functions = -np.sqrt(np.arange(2, terms + 2))[:, None, None] * functions[1 : terms + 1]
    d_cuts = d_functions * (steps * grid.score_derivatives) + through_steps(grid, functions[:terms])
    d_cuts = _to_chebyshev(d_cuts).transpose(1, 0, 2)[..., : degrees + 1]
    derivatives = np.concatenate([-d_cuts.sum(0, keepdims=True), d_cuts])
    return Expansion(middle, radius, coefficients[:terms, :degrees], derivatives)


def chebyshev_basis(position: Array, degrees: int, seen: Array | None) -> Array:
    """Return the polynomials, (K, degrees, n), at positions in [-1, 1]; zero where not seen."""
    basis = np.empty((len(position), degrees, position.shape[1]))
    basis[:, 0] = 1.0 if seen is None else seen
    if degrees > 1:
        np.multiply(position, basis[:, 0], out=basis[:, 1])
    twice = 2 * position
    for degree in range(2, degrees):
        np.multiply(twice, basis[:, degree - 1], out=basis[:, degree])
        basis[:, degree] -= basis[:, degree - 2]
    return basis
