"""What a maximized likelihood says of the model: its ratio to independence, AIC and BIC."""

from typing import NamedTuple

import numpy as np

from ..._dependence.base import Null
from ..._likelihoods.independent import independent_loglike
from ..._messages import Notes
from ..._variance.intervals import mixture_pvalue
from ..base import Fit


def restricted_loglike(fit: Fit) -> float:
    """Return the maximum under independent errors; NaN where a likelihood ratio is no test."""
    if (
        "sampling" in fit.spec.weights
        or not fit.variance.is_simple
        or len(fit.estimates.params) == len(fit.spec.layout.names)
        or not fit.estimator.has_likelihood
    ):
        return np.nan

    return fit.derive(
        "llf_independent",
        lambda notes: independent_loglike(
            fit.problem.system.using(fit.solution.system.runner), fit.solution.theta
        ),
    )


class Ratio(NamedTuple):
    """A likelihood-ratio statistic, with its distribution under the null."""

    statistic: float
    null: Null

    @property
    def pvalue(self) -> float:
        return mixture_pvalue(self.statistic - self.null.shift, self.null.df, self.null.mixture)


def _inner_overlap(fit: Fit) -> float:
    """Return the share of the pairs of rows in a group that are also in one inner group."""

    def compute(notes: Notes) -> float:
        nesting = fit.problem.data.arrays.nesting
        assert nesting is not None and nesting.subgroup is not None
        inner, outer = (np.bincount(labels) for labels in (nesting.subgroup, nesting.group))
        return float(inner @ (inner - 1) / (outer @ (outer - 1)))

    is_nested = fit.spec.random is not None and fit.spec.random.is_two_levels
    if not is_nested or (fit.problem.kept_data is None and "overlap" not in fit.derived.values):
        return 0.0  # which errs on the safe side
    return fit.derive("overlap", compute)


def null_of_independence(fit: Fit) -> Null:
    """Return the distribution of the likelihood ratio for independent errors, if they are."""
    n_params = len(fit.estimates.params) - len(fit.spec.layout.names)
    return fit.spec.layout.dependence.null(n_params, _inner_overlap(fit))


def independence_ratio(fit: Fit) -> Ratio:
    """Return the likelihood ratio for independent errors; NaN where it is no test."""
    statistic = float(2 * (fit.estimates.details.llf - restricted_loglike(fit)))
    statistic = 0.0 if statistic < 1e-7 else statistic  # the two maxima are no more precise
    return Ratio(statistic, null_of_independence(fit))


def information_criteria(fit: Fit) -> tuple[float, float]:
    """Return AIC and BIC.

    A full likelihood's sample size is the number of rows, whatever groups the model puts them in.
    That of the composite criterion is the number of units.
    """
    details = fit.estimates.details
    size = fit.spec.n_rows if fit.estimator.has_likelihood else fit.spec.nobs
    deviance, n_params = -2 * details.llf, details.n_effective
    return deviance + 2 * n_params, float(deviance + np.log(size) * n_params)
