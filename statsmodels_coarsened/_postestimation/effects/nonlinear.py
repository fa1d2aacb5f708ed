"""Any smooth function of the parameters, with delta-method errors."""

import itertools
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


class _ReadByPositionError(Exception):
    """The function wants an array."""


class _Named(pd.Series):
    """Parameters that take positions of any integer kind, without pandas' warning or refusal."""

    @property
    def _constructor(self) -> type:
        return _Named

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice) or np.asarray(key).dtype.kind not in "iu":
            return super().__getitem__(key)
        if pd.__version__.startswith("2."):  # where a function may mix names and positions
            return self.iloc[key]
        raise _ReadByPositionError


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
        try:
            found = function(_Named(at, names))
        except _ReadByPositionError:
            found = function(at)
        except KeyError as error:
            key = error.args[0]
            is_corr = str(key).startswith("rho.") and not corr
            remedy = "Pass corr=True for the correlations." if is_corr else suggestion(key, names)
            raise SpecificationError(f"{key!r} is not a parameter. {remedy}") from error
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
