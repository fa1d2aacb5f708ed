"""Ability scores for item-response data."""

from collections import Counter

import numpy as np
import pandas as pd

from ..._description.rows import PredictionRows, regressor_matrix
from ..._engine.system import System
from ..._estimators.base import Fit
from ..._messages import Notes, listing, warn
from ..._special.pairs import all_pairs
from ..._types import Array
from ..._variance.intervals import standard_errors
from ...exceptions import CorrelationWarning, NotApplicableError
from ..derived import error_correlation_errors, error_correlations
from .factor import LARGEST_LOADING, fit_loadings, posterior

_POOR_FIT = 0.08  # root mean square misfit of the correlations beyond their sampling error


def _one_factor(system: System, names: list[str], rho: Array, variance: Array) -> Array:
    """Fit one factor's loadings to the correlations, and warn if it describes them poorly."""
    if not np.isfinite(rho).any():
        raise NotApplicableError(
            "Ability scores need at least two items answered by the same units."
        )
    first, second = all_pairs(system.n_columns)
    loadings = fit_loadings(rho, system.source.overlap.units[first, second], system.n_columns)
    misfit = standard_errors(
        np.nanmean((rho - loadings[first] * loadings[second]) ** 2 - np.nan_to_num(variance))
    )
    problems = (
        [f"it misses the correlations by {misfit:.2f} on average"] if misfit > _POOR_FIT else []
    )
    for wrong, verb in (
        (loadings < 0, "load negatively"),
        (loadings >= LARGEST_LOADING, "have no error of their own"),
    ):
        if wrong.any():
            problems.append(f"{listing(np.array(names)[wrong].tolist())} {verb}")
    if problems:
        warn(
            CorrelationWarning,
            f"One factor describes these items poorly: {'; '.join(problems)}. Score each scale on "
            "its own, and reverse negatively keyed items with levels=.",
        )
    return loadings


def _explained(rows: PredictionRows, system: System, params: Array) -> Array:
    """Return x'b over the slopes that all items share, averaged over a unit's answers."""
    columns = system.columns
    uses = Counter(
        param for equation, _ in columns for param in equation.slopes[equation.is_location]
    )
    common = [param for param, count in uses.items() if count == len(columns)]
    if uses and not common:
        raise NotApplicableError(
            "Ability scores need slopes that all items share. Fit with common=True."
        )
    seen = system.source.observed(system.source.responses(slice(None)))
    total = np.zeros(system.n_units)
    for (equation, wave), answered in zip(columns, seen):
        at = system.source.arrays.unit_rows()[wave, answered]
        x = regressor_matrix(equation, rows.design(equation.outcome), rows.wave, at)
        total[answered] += (params[equation.slopes] * np.isin(equation.slopes, common)) @ x
    return total / seen.sum(0)


def factor_loadings(fit: Fit) -> Array:
    """Return each column's loading on the one factor that is fitted to the error correlations."""

    def compute(notes: Notes) -> Array:
        rho, errors = error_correlations(fit), error_correlation_errors(fit)
        return _one_factor(fit.solution.system, fit.spec.column_names, rho, errors**2)

    return fit.derive("loadings", compute)


def ability_scores(fit: Fit) -> pd.DataFrame:
    """Return each unit's ability, its two parts, and its posterior standard deviation."""
    if fit.spec.is_long:
        raise NotApplicableError(
            "Ability scores need a column for each item or wave. For groups, fit a random effect "
            "with smf.mvoprobit and use random_effects()."
        )
    loadings, rows, params = factor_loadings(fit), fit.problem.rows(), fit.estimates.params
    system, theta = fit.solution.system, fit.solution.theta
    explained = _explained(rows, system, params)
    spread = np.abs(loadings * system.parameters.error_sd(theta)).mean()
    with system.runner.working("Ability scores"):
        individual, error = spread * posterior(system, theta, loadings)
    index = rows.units()[1]
    table = np.full((len(index), 4), np.nan)
    units = slice(None) if rows.spec.waves is not None else system.source.arrays.unit_rows()[0]
    table[units] = np.column_stack([explained + individual, error, explained, individual])
    return pd.DataFrame(table, index, ["ability", "std_err", "explained", "individual"])
