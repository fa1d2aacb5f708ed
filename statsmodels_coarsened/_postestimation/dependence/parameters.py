"""The parameters of a fit's dependence, and the shares of variance that random effects make."""

from functools import partial

import numpy as np
import pandas as pd

from ..._estimators.base import Fit
from ..._estimators.latent import latent_variances
from ..._estimators.moments.structured import StructuredSolution
from ..._messages import Notes
from ..._special.matrices import central_differences
from ..._types import Array
from ..._variance.intervals import standard_errors


def structure_params(fit: Fit) -> Array:
    """Return the parameters of the structure, or of the random effects."""
    if len(tail := fit.estimates.params[len(fit.spec.layout.names) :]):
        return tail
    if not fit.spec.layout.dependence.names(fit.spec.column_names):
        return tail

    def compute(notes: Notes) -> Array:
        assert isinstance(fit.solution, StructuredSolution)
        return fit.solution.structure(notes)

    return fit.derive("structure", compute)


def structure_errors(fit: Fit) -> Array:
    """Return the standard errors of `structure_params`."""
    variances = np.diag(fit.estimates.cov)[len(fit.spec.layout.names) :]
    if len(variances) == len(structure_params(fit)):
        return standard_errors(variances)

    def compute(notes: Notes) -> Array:
        assert isinstance(fit.solution, StructuredSolution)
        return fit.solution.structure_cov

    return standard_errors(np.diag(fit.derive("structure_cov", compute)))


def _shares_of_variance(fit: Fit, params: Array) -> Array:
    """Return, by level, the correlation of two errors that share the levels down to it."""
    random, equation = fit.spec.random, fit.spec.layout.equations[0]
    assert random is not None
    variances = params[len(fit.spec.layout.names) :][: 1 + (random.subgroup is not None)] ** 2
    rest = equation.error_sd(params) ** 2
    return np.cumsum(variances) / (variances.sum() + rest)


def intraclass_correlations(fit: Fit) -> pd.DataFrame:
    """Return the intraclass correlation of each level, and its standard error."""
    if (random := fit.spec.random) is None:
        return pd.DataFrame(columns=["coef", "std_err"], dtype=float)
    params, shares = fit.estimates.params, partial(_shares_of_variance, fit)
    gradient = central_differences(
        shares, params, 1e-6 * fit.spec.layout.equations[0].error_scale(params)
    )
    variances = (gradient @ np.nan_to_num(fit.estimates.cov) * gradient).sum(1)
    errors = standard_errors(np.where(variances > 0, variances, np.nan))
    return pd.DataFrame(
        {"coef": shares(params), "std_err": errors}, list(random.labels[: len(errors)])
    )


def share_explained_with_effects(fit: Fit) -> Array:
    """Return McKelvey and Zavoina's R-squared, with the random effects as part of the error."""
    system, rows = fit.solution.system, fit.problem.rows()
    assert fit.spec.random is not None
    head, tail = np.split(fit.estimates.params, [system.n_params])
    explained, noise = latent_variances(system, system.conversion.from_user(head))
    added = fit.spec.random.variance(tail, rows.random_slope()[rows.nested()[0]])[0]
    return explained / (explained + noise + np.average(added, weights=system.source.weight))
