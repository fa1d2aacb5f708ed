"""Tests and intervals, in the form that every table of estimates shares."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special, stats

from .._messages import check_alpha
from .._types import Array

Df: TypeAlias = float | Array  # degrees of freedom; pooled estimates each have their own
STATISTICS = ["std_err", "z", "pvalue", "ci_lower", "ci_upper"]


def critical_value(alpha: float, df: Df) -> Any:
    """Return the radius of an interval in standard errors: from t, or normal if `df` is inf."""
    check_alpha(alpha)
    level = 1 - alpha / 2
    distinct, each = np.unique(df, return_inverse=True)  # t's quantile is slow
    radii = np.where(distinct == np.inf, special.ndtri(level), special.stdtrit(distinct, level))
    return radii[each] if np.ndim(df) else float(radii[0])


def two_sided_pvalue(z: Array, df: Df) -> Array:
    """Return the chance of a larger absolute value: from t, or normal if `df` is inf."""
    normal, is_normal = 2 * special.ndtr(-np.abs(z)), df == np.inf
    if np.all(is_normal):  # t's cdf is slow
        return normal
    return np.where(is_normal, normal, 2 * special.stdtr(df, -np.abs(z)))[()]


def z_table(values: Array, errors: Array, alpha: float, df: Df) -> Array:
    """Return an (n, 6) table: the values, and then STATISTICS."""
    radius = critical_value(alpha, df) * errors
    with np.errstate(all="ignore"):
        z = values / errors
    return np.column_stack(
        [values, errors, z, two_sided_pvalue(z, df), values - radius, values + radius]
    )


def correlation_table(rho: Array, errors: Array, alpha: float, df: Df) -> Array:
    """Return `z_table` with intervals from Fisher's transformation, which stay inside (-1, 1)."""
    table = z_table(rho, errors, alpha, df)
    with np.errstate(all="ignore"):
        radius = critical_value(alpha, df) * errors / (1 - rho**2)
        table[:, 4:] = np.tanh(np.arctanh(rho)[:, None] + radius[:, None] * [-1, 1])
    return table


def positive_table(
    values: Array, errors: Array, alpha: float, df: Df, is_share: bool = False
) -> Array:
    """Return `z_table` with intervals from the logarithm, or for shares the logit.

    Zero is the end of their range, where z has no normal distribution, so z and p are NaN.
    """
    table = np.column_stack([values, errors, np.full((len(values), 4), np.nan)])
    link, inverse = (special.logit, special.expit) if is_share else (np.log, np.exp)
    with np.errstate(all="ignore"):
        radius = critical_value(alpha, df) * errors / (values * (1 - is_share * values))
        table[:, 4:] = inverse(link(values)[:, None] + radius[:, None] * [-1, 1])
    return table


def signed_power(values: Array, powers: Array) -> Array:
    """Raise the sizes to some powers, and keep the signs."""
    return np.sign(values) * np.abs(values) ** powers


def standard_errors(variance: Array) -> Array:
    """Return the roots of variances, of which rounding can leave a zero slightly negative."""
    return np.sqrt(np.maximum(variance, 0.0))


def mixture_pvalue(statistic: float, df: int, mixture: Sequence[float]) -> float:
    """Return the tail of a mixture of chi-squares on df, df - 1, ... degrees of freedom."""
    tails = [
        stats.chi2.sf(statistic, df - i) if df > i else 1.0 * (statistic < 1e-8)
        for i in range(len(mixture))
    ]
    return float(np.dot(mixture, tails))


def hotelling_pvalue(statistic: float, size: int, df: float) -> float:
    """Return the tail of a quadratic form in `size` quantities, whose covariance rests on `df`."""
    if df == np.inf:
        return float(stats.chi2.sf(statistic, size))
    return float(stats.f.sf(statistic * (df - size + 1) / (df * size), size, df - size + 1))
