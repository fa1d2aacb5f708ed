"""Measures of fit, residual correlations, and the test of a restricted model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from ..._types import Array
from ...exceptions import NotApplicableError, SpecificationError
from ..distance import Distance, descend
from ..fit import QuadraticForm, StructuralFit, tangent_basis
from ..implied import Structure
from ..statistics.moments import Moments


def _baseline(moments: Moments) -> QuadraticForm:
    """Return the test of the model in which all outcomes are unrelated, given the covariates."""
    pairs = moments.variables.parts.pairs
    count, z = int(moments.is_known[:, pairs].sum()), (moments.values / moments.errors)[:, pairs]
    traces = moments.trace(pairs), moments.sum_of_squares(pairs)
    return QuadraticForm(float((z**2).sum()), count, *traces)


def _noncentrality(chi2: float, df: int, level: float) -> float:
    """Return that under which a statistic is the `level` quantile; zero if there is none."""
    if not stats.chi2.cdf(chi2, df) > level:
        return 0.0
    far = chi2 + 10 * np.sqrt(chi2) + 10
    return optimize.brentq(lambda x: special.chndtr(chi2, df, x) - level, 0, far, rtol=1e-10)


def residual_matrices(fit: StructuralFit) -> tuple[Array, Array]:
    """Return the (G, K, K) covariances of the data and of the model; NaN for an unknown one."""
    moments, covariance = fit.moments, fit.moments.variables.covariance
    seen = [covariance(values) for values in np.where(moments.is_known, moments.values, np.nan)]
    return np.array(seen), np.array([covariance(group.statistics) for group in fit.groups])


def _scaled(cov: Array, by: Array) -> Array:
    sd = np.sqrt(np.diagonal(by, axis1=1, axis2=2))
    return cov / sd[:, None] / sd[..., None]


def residual_correlations(fit: StructuralFit) -> Array:
    """Return the (G, K, K) correlations of the data less those of the model."""
    seen, implied = residual_matrices(fit)
    with np.errstate(all="ignore"):
        return _scaled(seen, seen) - _scaled(implied, implied)


def fit_measures(fit: StructuralFit) -> pd.Series:
    """Return the test and the indices, which are lavaan's "scaled" ones."""
    moments, (chi2, df) = fit.moments, (np.float64(fit.test.chi2), fit.test.df)
    baseline, n_groups = _baseline(moments), len(moments.nobs)
    seen, implied = residual_matrices(fit)
    squares = _scaled(seen - implied, seen)[(slice(None), *np.triu_indices(seen.shape[1]))] ** 2
    excess = max(chi2 - df, 0.0)
    worst = max(excess, baseline.chi2 - baseline.df)
    ends = [_noncentrality(chi2, df, level) if df else 0.0 for level in (0.95, 0.05)]
    ends = [np.nan] * 2 if np.isnan(chi2) else ends
    rmsea = np.sqrt(
        np.array([excess, *ends]) * n_groups / (max(df, 1) * (moments.nobs.sum() - n_groups))
    )
    with np.errstate(all="ignore"):
        of_baseline = np.float64(baseline.chi2) / baseline.df
        tli = (of_baseline - chi2 / df) / (of_baseline - 1) if df else 1.0
    found = {
        "chi2": chi2,
        "df": df,
        "pvalue": stats.chi2.sf(chi2, df) if df else np.nan,
        "cfi": 1 - excess / worst if worst else 1.0,
        "tli": tli,
        **dict(zip(["rmsea", "rmsea_lower", "rmsea_upper"], rmsea)),
        "srmr": np.average(np.sqrt(np.nanmean(squares, axis=1)), weights=moments.nobs),
        "chi2_unscaled": fit.test.value,
        "chi2_baseline": baseline.chi2,
        "df_baseline": baseline.df,
    }
    return pd.Series(found, dtype=float)


def refuse_unconverged(*fits: StructuralFit) -> None:
    """Refuse to build a test on estimates that are no minimum."""
    if not all(fit.converged for fit in fits):
        raise NotApplicableError(
            "This needs a fit that has converged. See the warning under the summary."
        )


def _on_same_moments(larger: StructuralFit, restricted: StructuralFit) -> Distance:
    """Lay out the restricted model on the statistics of the larger, whose order may differ."""
    own, other = larger.moments, restricted.moments
    same = [
        (dict(zip(v.outcomes, v.n_cuts)), set(v.covariates), v.groups)
        for v in (own.variables, other.variables)
    ]
    if same[0] != same[1]:
        raise SpecificationError(
            "The two models have different outcomes, covariates or groups. Keep each variable in "
            "both, and fix its paths at zero, as in y ~ 0*x."
        )
    pairs = ((own.values, other.values), (own.errors, other.errors))
    if not all(np.allclose(np.sort(a, axis=1), np.sort(b, axis=1), 1e-3, 1e-6) for a, b in pairs):
        raise SpecificationError(
            "The two fits differ in their rows, weights, cov_kwds= or information=. Make those "
            "the same."
        )
    return Distance(Structure(restricted.table, own.variables), own)


def refuse_unnested(larger: StructuralFit, restricted: StructuralFit) -> None:
    """Refuse unless the larger model can reproduce what the restricted one implies."""
    refuse_unconverged(larger, restricted)
    distance = _on_same_moments(larger, restricted)
    if restricted.test.df <= larger.test.df:
        raise SpecificationError(
            f"The restricted model has {restricted.test.df} degrees of freedom, and this one "
            f"{larger.test.df}. Call compare_fit() on the model that has fewer."
        )
    implied = np.array([group.statistics for group in distance.structure.at(restricted.params)])
    target = Distance(larger.structure, replace(larger.moments, values=implied))
    # A restriction on a boundary, such as a factor without variance, is reached only slowly.
    if not -2 * descend(target, larger.params, larger.units, 200, 1e-4).point.value < 1e-2:
        raise SpecificationError(
            "The models are not nested: this one cannot reproduce what the restricted one "
            "implies. Compare their fit_measures instead."
        )


def difference(larger: StructuralFit, restricted: StructuralFit) -> QuadraticForm:
    """Return Satorra's (2000) test of the restrictions, at the estimates of the larger model."""
    moments, variables = larger.moments, larger.moments.variables
    wide = larger.distance.jacobian(larger.params)
    narrow = _on_same_moments(larger, restricted).jacobian(restricted.params)
    basis = tangent_basis(wide)[0]

    # The restricted model's directions among the larger one's, by least squares. As in lavaan it
    # is unweighted, unless some statistics have the units of the data, which must not matter.
    size = np.where(moments.is_known, moments.errors, 0.0)
    if len(variables.continuous) or variables.covariates:
        size = moments.is_known * 1.0
    weighted = basis * size.reshape(-1, 1) ** 2
    kept = np.linalg.solve(weighted.T @ basis, weighted.T @ narrow)
    lost = basis @ np.linalg.qr(kept, mode="complete")[0][:, kept.shape[1] :]
    inner = lost.T @ moments.times(lost)
    return QuadraticForm(
        restricted.test.value - larger.test.value,
        restricted.test.df - larger.test.df,
        float(np.trace(inner)),
        float((inner**2).sum()),
    )
