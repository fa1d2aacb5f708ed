"""The parameters of a fit's dependence, and the shares of variance that random effects make."""

from typing import Any, cast

import numpy as np
import pandas as pd

from ..._dependence.effects.structure import RandomEffects
from ..._estimators.base import Fit
from ..._estimators.latent import latent_variances
from ..._estimators.moments.structured import StructuredSolution
from ..._messages import Notes
from ..._special.matrices import central_differences
from ..._types import Array
from ..._variance.intervals import (
    Df,
    correlation_table,
    positive_table,
    signed_power,
    standard_errors,
    z_table,
)


def _solution(fit: Fit) -> StructuredSolution:
    return cast(StructuredSolution, fit.solution)


def structure_params(fit: Fit) -> Array:
    """Return the parameters of the structure, or of the random effects."""
    if len(tail := fit.estimates.params[len(fit.spec.layout.names) :]):
        return tail
    if not fit.spec.layout.dependence.names(fit.spec.column_names):
        return tail

    return fit.derive("structure", lambda notes: _solution(fit).structure(notes))


def structure_errors(fit: Fit) -> Array:
    """Return the standard errors of `structure_params`."""
    variances = np.diag(fit.estimates.cov)[len(fit.spec.layout.names) :]
    if len(variances) == len(structure_params(fit)):
        return standard_errors(variances)

    cov = fit.derive("structure_cov", lambda notes: _solution(fit).structure_cov)
    return standard_errors(np.diag(cov))


def structure_numbers(fit: Fit, estimates: Array, alpha: float, by_fisher: bool) -> Array:
    """Return the parameters of the dependence and their STATISTICS, as every table shows them.

    The two columns of `estimates` are their values and errors. A correlation per unit of time is
    tested, and gets its interval, over the usual lag.
    """
    dependence = fit.spec.layout.dependence
    is_sd = np.array(dependence.kinds(), str) == "sd"
    return bounded_numbers(estimates, dependence.powers(), is_sd, alpha, fit.variance.df, by_fisher)


def bounded_numbers(
    estimates: Array, powers: Array, is_sd: Array, alpha: float, df: Df, by_fisher: bool
) -> Array:
    """Return `structure_numbers` for any correlations and standard deviations."""
    values, errors = estimates.T
    with np.errstate(all="ignore"):
        spread = np.where(errors > 0, errors, np.nan) * powers * np.abs(values) ** (powers - 1)
        lay_out = correlation_table if by_fisher else z_table
        table = lay_out(signed_power(values, powers), spread, alpha, df)
        table[:, 4:] = signed_power(table[:, 4:].clip(-1, 1), 1 / powers[:, None])
    table[:, 0], table[:, 1] = values, errors
    table[is_sd] = positive_table(values, errors, alpha, df)[is_sd]
    return table


def group_counts(fit: Fit) -> dict[str, int]:
    """Return the number of groups in each grouping of the random effects, under its label."""

    def compute(notes: Notes) -> dict[str, int]:
        levels = cast(Any, fit.problem.data.arrays.nesting).levels
        terms = cast(RandomEffects, fit.spec.random).parts
        return {f"No. {term.label}:": int(level.max()) + 1 for term, level in zip(terms, levels)}

    return fit.derive("group counts", compute)


def intraclass_correlations(fit: Fit) -> pd.DataFrame:
    """Return the intraclass correlation of each grouping with an intercept, and its error."""
    if (random := fit.spec.random) is None:
        return pd.DataFrame(columns=["coef", "std_err"], dtype=float)
    params, (equation,) = fit.estimates.params, fit.spec.layout.equations

    def by_label(at: Array) -> dict[str, float]:
        return random.shares(at[len(fit.spec.layout.names) :], equation.error_sd(at) ** 2)

    def shares(at: Array) -> Array:
        return np.array(list(by_label(at).values()))

    gradient = central_differences(shares, params, 1e-6 * equation.error_scale(params))
    variances = (gradient @ np.nan_to_num(fit.estimates.cov) * gradient).sum(1)
    errors = standard_errors(np.where(variances > 0, variances, np.nan))
    return pd.DataFrame({"coef": shares(params), "std_err": errors}, list(by_label(params)))


def share_explained_with_effects(fit: Fit) -> Array:
    """Return McKelvey and Zavoina's R-squared, with the random effects as part of the error."""
    system, rows = fit.solution.system, fit.problem.rows()
    assert fit.spec.random is not None
    head, tail = np.split(fit.estimates.params, [system.n_params])
    explained, noise = latent_variances(system, system.conversion.from_user(head))
    added = fit.spec.random.variance(tail, rows.effects()[1:, rows.nested()[0]])[0]
    return explained / (explained + noise + np.average(added, weights=system.source.weight))
