"""Functions of the standard normal from tables of quadratics, several times as fast as SciPy's."""

from collections.abc import Sequence
from functools import cache
from typing import Literal

import numpy as np
from scipy import special

from .._types import Array
from .normal import exact_mills, normal_pdf

_LOW, TABLE_END, _DENSITY = -48.0, 37.0, 1024
_ROUGH_STRIDE = 4
# Doubles near this are one cell apart, so adding it leaves a cell's number in the low bits.
_ROUNDER = np.float64(2**52 / _DENSITY)
_GRID = np.arange(_LOW, TABLE_END + 0.5 / _DENSITY, 1 / _DENSITY)
# A probability's cell is its exponent and the first bits of its mantissa.
_DROPPED_BITS, _SMALLEST = 42, np.float64(2.0**-40)


def _quadratics(at: Array, half: Array | float, derivatives: Sequence[Array]) -> Array:
    """Return (3, cells) near-best quadratics, highest power first, from four derivatives."""
    value, first, second, third = derivatives
    first = first + third * half**2 / 8  # Chebyshev's economy folds in the cubic term
    return np.stack([second / 2, first - second * at, value - at * (first - second * at / 2)])


def _evaluate(quadratics: Array, cell: Array, t: Array) -> tuple[Array, bool]:
    """Return the values, and whether all cells are in the table. The others take its ends."""
    is_inside = bool(cell.view(np.uint64).max(initial=0) < quadratics.shape[1])
    mode: Literal["wrap", "clip"] = "wrap" if is_inside else "clip"  # the first is faster
    value, buffer = quadratics[0].take(cell, mode=mode), np.empty_like(t)
    for coefficients in quadratics[1:]:
        value *= t
        value += coefficients.take(cell, mode=mode, out=buffer)
    return value, is_inside


def _cell(t: Array) -> Array:
    cell = (t + (_ROUNDER - _LOW)).view(np.int64)
    cell -= _ROUNDER.view(np.int64)
    return cell


@cache
def _mills_table() -> Array:
    t, q = _GRID, exact_mills(_GRID)
    first = -q * (t + q)
    second = -first * (t + 2 * q) - q
    third = -second * (t + 2 * q) - 2 * first * (1 + first)
    return _quadratics(t, 0.5 / _DENSITY, (q, first, second, third))


@cache
def _rough_mills_table() -> Array:
    """Return each cell's tangent as one complex number, so that it takes one look-up."""
    t = _GRID[::_ROUGH_STRIDE]
    q = np.maximum(exact_mills(t), 1e-30)
    slope = -q * (t + q)
    curvature = -slope * (t + 2 * q) - q
    q = q + curvature * (_ROUGH_STRIDE / _DENSITY) ** 2 / 24  # so that the errors average out
    return (slope + 1j * (q - slope * t)).astype(np.complex64)


def _rough_mills(t: Array) -> Array:
    """Do what `mills` does in single precision, to about 1e-6."""
    cell = t * np.float32(_DENSITY / _ROUGH_STRIDE)
    cell -= np.float32(_LOW * _DENSITY / _ROUGH_STRIDE - 0.5)
    tangents = _rough_mills_table().take(cell.astype(np.intp), mode="clip")
    value = tangents.real * t
    value += tangents.imag
    return value


def mills(t: Array) -> Array:
    """Return phi(t) / Phi(t) to within 1e-12, or roughly if t is in single precision."""
    if t.dtype == np.float32:
        return _rough_mills(t)
    value, is_inside = _evaluate(_mills_table(), _cell(t), t)
    if not is_inside:
        beyond = t < _LOW
        value[beyond] = exact_mills(t[beyond])
    return value


@cache
def _cdf_table() -> Array:
    t, density = _GRID, normal_pdf(_GRID)
    return _quadratics(
        t, 0.5 / _DENSITY, (special.ndtr(t), density, -t * density, (t * t - 1) * density)
    )


def quick_cdf(t: Array) -> Array:
    """Return Phi(t) for t in [-1e6, 1e6]: to 2e-12, and in the lower tail to six digits or more."""
    return _evaluate(_cdf_table(), _cell(t), t)[0]


@cache
def _quantile_table() -> Array:
    first, last = (np.float64(p).view(np.int64) >> _DROPPED_BITS for p in (_SMALLEST, 0.5))
    edges = (np.arange(first, last + 2) << _DROPPED_BITS).view(np.float64)
    p = (edges[1:] + edges[:-1]) / 2
    x = special.ndtri(p)
    slope = 1 / normal_pdf(x)
    return _quadratics(p, np.diff(edges) / 2, (x, slope, x * slope**2, (1 + 2 * x * x) * slope**3))


def quick_quantile(p: Array) -> Array:
    """Return the inverse of Phi to within 1e-11."""
    tail = np.minimum(p, 1 - p)
    cell = tail.view(np.int64) >> _DROPPED_BITS
    cell -= _SMALLEST.view(np.int64) >> _DROPPED_BITS
    x, is_inside = _evaluate(_quantile_table(), cell, tail)
    if not is_inside:
        beyond = ~(tail >= _SMALLEST)
        x[beyond] = special.ndtri(np.maximum(tail[beyond], 1e-310))
    x *= 1 - 2 * (p > 0.5).view(np.int8)
    return x
