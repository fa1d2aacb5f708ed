"""Any smooth function of the parameters, with delta-method errors."""

import itertools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._estimators.base import Fit
from ..._messages import suggestion
from ..._special.matrices import central_differences
from ..._types import Array
from ..._variance.intervals import standard_errors
from ...exceptions import SpecificationError
from ..derived import error_matrix
from .estimands import Parameters
from .table import Effects, Estimated, Heading


class FunctionOfParameters(Effects):
    """The result of ``get_nlfun``. It also has the two accessors of statsmodels' delta method."""

    def predicted(self) -> Array:
        """Return the values of the function."""
        return self.margeff.to_numpy()

    def se_vectorized(self) -> Array:
        """Return their standard errors."""
        return self.margeff_se.to_numpy()


def function_of_parameters(
    fit: Fit, function: Callable[[Any], Any], corr: bool
) -> FunctionOfParameters:
    """Differentiate a function of the labelled parameters, and with `corr` of the correlations."""
    parameters, names, values = Parameters(fit), list(fit.param_names), list(fit.estimates.params)
    columns = fit.spec.column_names
    for (k, first), (m, second) in itertools.combinations(enumerate(columns), 2) if corr else ():
        if (name := f"rho.{first}.{second}") not in names:
            parameters.position(k, m)
            names, values = [*names, name], [*values, error_matrix(fit)[k, m]]

    def evaluate(at: Array) -> pd.Series:
        named = pd.Series(at, names)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Series.__getitem__", FutureWarning)
                found = function(named)
        except KeyError as error:
            if not isinstance(key := error.args[0], int):
                remedy = (
                    "Pass corr=True for the correlations."
                    if str(key).startswith("rho.") and not corr
                    else ""
                )
                raise SpecificationError(
                    f"{key!r} is not a parameter. {remedy or suggestion(key, names)}"
                ) from error
            found = function(at)  # it reads the parameters by position
        is_labelled = isinstance(found, pd.Series | Mapping)
        return (
            pd.Series(found, dtype=float)
            if is_labelled
            else pd.Series(np.ravel(found), dtype=float).add_prefix("f")
        )

    at, cov = np.array(values), parameters.cov()
    steps = 1e-4 * np.nan_to_num(
        np.fmin(standard_errors(np.diag(cov)), np.abs(at) + (at == 0)), nan=1.0
    )
    found = evaluate(at)
    gradient = central_differences(
        lambda moved: evaluate(moved).to_numpy(), at, np.maximum(steps, 1e-300)
    )
    if not np.isfinite(gradient + found.to_numpy()[:, None]).all():
        raise SpecificationError("The function must be finite and smooth around the estimates.")
    keys, size = pd.DataFrame({"term": list(map(str, found.index))}), len(found)
    return FunctionOfParameters(
        keys,
        Estimated(found.to_numpy(), gradient, cov, fit.variance.df),
        Heading("Functions of the Parameters", "effect", "estimate", []),
        np.full(size, ""),
        np.zeros(size, dtype=bool),
    )
