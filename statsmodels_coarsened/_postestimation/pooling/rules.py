"""Rubin's rules, and the tests that go with them. The m imputations are along the first axis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from ..._messages import warn
from ..._types import Array
from ..._variance.contrasts import Combinations
from ..._variance.intervals import hotelling_pvalue, standard_errors
from ...exceptions import InferenceWarning, NotApplicableError, SpecificationError

_LARGEST_SIZE = 0.065  # of a test at 5%, beyond which it is warned of


class Pooled(NamedTuple):
    """Some estimates, each pooled on its own."""

    values: Array
    errors: Array
    df: Array
    fmi: Array  # the fraction of missing information


def _deviations(values: Array) -> Array:
    """Return the values less their mean; exactly zero where the imputations agree."""
    shifted = values - values[0]
    return shifted - shifted.mean(axis=0)


def _with_small_sample(df: Array | float, share: Array | float, complete_df: float) -> Array:
    """Return Barnard and Rubin's (1999) degrees of freedom from those of a large sample.

    `share` is the part of the variance that comes from the imputing.
    """
    observed = complete_df * (1 - 2 / (complete_df + 3)) * (1 - share)
    with np.errstate(all="ignore"):
        return np.asarray(df) if complete_df == np.inf else np.reciprocal(1 / df + 1 / observed)


def combine(values: Array, variances: Array, complete_df: float) -> Pooled:
    """Pool each estimate. `complete_df` is that of one fit, and may be infinite."""
    m = len(values)
    between = (1 + 1 / m) * (_deviations(values) ** 2).sum(axis=0) / (m - 1)
    total = variances.mean(axis=0) + between
    with np.errstate(all="ignore"):
        share = np.where(total == 0, 0.0, between / total)
        df = _with_small_sample((m - 1) / share**2, share, complete_df)
    fmi = share + (1 - share) * 2 / (df + 3)
    return Pooled(values.mean(axis=0), standard_errors(total), df, fmi)


def between_cov(values: Array) -> Array:
    """Return what the imputing adds to the covariance of the mean of (m, k) values."""
    m, deviations = len(values), _deviations(values)
    return (1 + 1 / m) * deviations.T @ deviations / (m - 1)


def _stacked(parts: Sequence[Combinations]) -> tuple[Array, Array, Array, float]:
    """Return the (m, k) values, their mean covariance, the right sides, and the complete df."""
    within = np.mean([part.cov for part in parts], axis=0)
    constants = np.mean([part.constants[:, 0] for part in parts], axis=0)
    return np.array([part.values for part in parts]), within, constants, min(p.df for p in parts)


def t_tests(parts: Sequence[Combinations]) -> ContrastResults:
    """Test each hypothesis on its own degrees of freedom. `parts` has them by imputation."""
    values, within, constants, complete_df = _stacked(parts)
    found = combine(values, np.diag(within)[None], complete_df)
    with np.errstate(all="ignore"):
        t = (found.values - constants) / found.errors
    return ContrastResults(
        effect=found.values, t=t, sd=found.errors, df_denom=found.df, distribution="t"
    )


def _joint_df(k: int, m: int, increase: float, complete_df: float) -> float:
    """Return the denominator's degrees of freedom for k constraints.

    They are Li, Raghunathan and Rubin's (1991), and in a small sample Reiter's (2007). For one
    constraint, and where Reiter's expansion does not exist, they follow Barnard and Rubin.
    """
    t, share = k * (m - 1), increase / (1 + increase)
    if k == 1 or t <= 4:
        large = t * (1 + 1 / k) / 2 / share**2 if share else np.inf
        return float(_with_small_sample(large, share, complete_df))
    a = increase * t / (t - 2)
    large = 4 + (t - 4) * (1 + 1 / a) ** 2 if a else np.inf
    one, two = (complete_df * (1 - 2 / (complete_df + 3)) - n * (1 + a) for n in (2, 4))
    if not 0 < two < np.inf:
        return float(_with_small_sample(large, share, complete_df))
    series = one / (1 + a) ** 2 + 8 * one / ((1 + a) * two) + 4 / (1 + a) + 4 / one
    series += 16 * one / two**2 + 8 / two
    return 4 + two / (1 + a**2 * series / (t - 4))


def joint_test(parts: Sequence[Combinations]) -> ContrastResults:
    """Test all hypotheses together, by Li, Raghunathan and Rubin's F statistic D1."""
    values, within, constants, complete_df = _stacked(parts)
    if np.isnan(np.diag(within)).any():
        raise NotApplicableError(
            "The hypothesis involves estimates with no standard error in some fit. See the "
            "warnings under the summary."
        )
    # Some hypotheses may follow from others. The mean covariance can hide that, as theirs differ.
    sd = standard_errors(np.diag(parts[0].cov)).clip(1e-100)
    sizes, vectors = np.linalg.eigh(parts[0].cov / np.outer(sd, sd))
    basis = vectors[:, sizes > 1e-9].T / sd
    if not (k := len(basis)):
        raise SpecificationError("The hypothesis restricts no estimate that varies. State another.")
    whitened = np.linalg.solve(np.linalg.cholesky(basis @ within @ basis.T), basis)
    increase = float(np.trace(between_cov(values @ whitened.T))) / k
    distance = whitened @ (values.mean(axis=0) - constants)
    statistic = distance @ distance / (k * (1 + increase))
    if k > 1 and complete_df < np.inf:
        size = hotelling_pvalue(k * stats.f.isf(0.05, k, complete_df), k, complete_df)
        if not size <= _LARGEST_SIZE:
            warn(
                InferenceWarning,
                f"The Wald test has {k} constraints for the {complete_df:g} degrees of freedom of "
                "each fit, so its p-value is too small. Test fewer constraints.",
            )
    # SciPy's F has no infinite degrees of freedom.
    df = min(_joint_df(k, len(parts), increase, complete_df), 1e10)
    return ContrastResults(F=statistic, df_num=k, df_denom=df)
