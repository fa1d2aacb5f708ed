"""Normal-theory statistics that every table of estimates shares."""

import numpy as np
from scipy import special

from .._messages import check_alpha
from .._types import Array

COLUMNS = ["std_err", "z", "pvalue", "ci_lower", "ci_upper"]


def critical_value(alpha: float) -> float:
    check_alpha(alpha)
    return float(special.ndtri(1 - alpha / 2))


def z_table(values: Array, errors: Array, alpha: float) -> Array:
    """(n, 6): the values, then COLUMNS."""
    radius = critical_value(alpha) * errors
    with np.errstate(all="ignore"):
        z = values / errors
    return np.column_stack(
        [values, errors, z, 2 * special.ndtr(-np.abs(z)), values - radius, values + radius]
    )


def correlation_table(rho: Array, errors: Array, alpha: float) -> Array:
    """As `z_table`, with intervals from Fisher's transformation, which stay inside (-1, 1)."""
    table = z_table(rho, errors, alpha)
    with np.errstate(all="ignore"):
        radius = critical_value(alpha) * errors / (1 - rho**2)
        table[:, 4:] = np.tanh(np.arctanh(rho)[:, None] + radius[:, None] * [-1, 1])
    return table


def root(variance: Array) -> Array:
    """Standard errors; rounding can leave a zero variance slightly negative."""
    return np.sqrt(np.maximum(variance, 0.0))
