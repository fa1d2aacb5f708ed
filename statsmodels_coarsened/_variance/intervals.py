"""Tests and intervals, in the form that every table of estimates shares."""

import numpy as np
from scipy import special

from .._messages import check_alpha
from .._types import Array

STATISTICS = ["std_err", "z", "pvalue", "ci_lower", "ci_upper"]


def critical_value(alpha: float) -> float:
    """Return the multiple of a standard error that is the radius of an interval."""
    check_alpha(alpha)
    return float(special.ndtri(1 - alpha / 2))


def z_table(values: Array, errors: Array, alpha: float) -> Array:
    """Return an (n, 6) table: the values, and then STATISTICS."""
    radius = critical_value(alpha) * errors
    with np.errstate(all="ignore"):
        z = values / errors
    return np.column_stack(
        [values, errors, z, 2 * special.ndtr(-np.abs(z)), values - radius, values + radius]
    )


def correlation_table(rho: Array, errors: Array, alpha: float) -> Array:
    """Return `z_table` with intervals from Fisher's transformation, which stay inside (-1, 1)."""
    table = z_table(rho, errors, alpha)
    with np.errstate(all="ignore"):
        radius = critical_value(alpha) * errors / (1 - rho**2)
        table[:, 4:] = np.tanh(np.arctanh(rho)[:, None] + radius[:, None] * [-1, 1])
    return table


def standard_errors(variance: Array) -> Array:
    """Return the roots of variances, of which rounding can leave a zero slightly negative."""
    return np.sqrt(np.maximum(variance, 0.0))
