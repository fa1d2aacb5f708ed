"""Ability scores for item-response data."""

from collections import Counter

import numpy as np
import pandas as pd

from ..._description.layout import Equation
from ..._description.rows import PredictionRows, regressor_matrix
from ..._description.specification import Specification
from ..._estimators.base import Fit
from ..._families.base import Answers
from ..._messages import Notes, listing, warn
from ..._special.pairs import all_pairs
from ..._types import Array, Columns
from ..._variance.intervals import standard_errors
from ...exceptions import CorrelationWarning, NotApplicableError, SpecificationError
from ..derived import error_correlation_errors, error_correlations, units_together
from .factor import LARGEST_LOADING, fit_loadings, posterior

_POOR_FIT = 0.08  # root mean square misfit of the correlations beyond their sampling error


def _one_factor(together: Array, names: list[str], rho: Array, variance: Array) -> Array:
    """Fit one factor's loadings to the correlations, and warn if it describes them poorly."""
    if not np.isfinite(rho).any():
        raise NotApplicableError(
            "Ability scores need at least two items answered by the same units."
        )
    first, second = all_pairs(len(names))
    loadings = fit_loadings(rho, together[first, second], len(names))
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


def _shared_slopes(spec: Specification) -> list[int]:
    """Return the slopes of the location that all columns have."""
    columns = spec.layout.columns
    uses = Counter(param for e, _ in columns for param in e.slopes[e.is_location])
    common = [param for param, count in uses.items() if count == len(columns)]
    if uses and not common:
        raise NotApplicableError(
            "Ability scores need slopes that all items share. Fit with common=True."
        )
    return common


def responses_in(rows: PredictionRows, equation: Equation, at: Array) -> Array:
    """Return an equation's response in some rows: as in the fit, or read from new data."""
    if rows.model_data is not None:
        return rows.model_data.arrays.responses[equation.outcome][..., at]
    outcome = rows.spec.outcomes[equation.outcome]
    arguments = {
        role: e.evaluate(rows.variables, len(rows)).take(at)
        for role, e in outcome.arguments.items()
    }
    gaps, levels = outcome.family.gaps(arguments, outcome.name), rows.spec.levels_of(equation)
    seen = np.ones(len(at), dtype=bool) if gaps is None else ~gaps
    return outcome.family.read_new(
        Answers(equation.name, arguments, seen, rows.index[at], levels, "", equation.distribution)
    )


def _evidence(rows: PredictionRows, params: Array, common: list[int]) -> tuple[Array, Array]:
    """Return the (2, K, units) bounds on the normal scores, and each unit's mean shared x'b."""
    columns = rows.spec.layout.columns
    unit_rows = rows.units()[0]
    bounds = np.multiply.outer([-np.inf, np.inf], np.ones((len(columns), unit_rows.shape[1])))
    total, count = np.zeros((2, unit_rows.shape[1]))
    for column, (equation, wave) in enumerate(columns):
        units = np.flatnonzero(unit_rows[wave] >= 0)
        at, family = unit_rows[wave, units], equation.family
        x = regressor_matrix(equation, rows.design(equation.outcome), rows.wave, at)
        response = responses_in(rows, equation, at)
        inputs = equation.inputs(params, x, rows.offset(equation.outcome, at))
        seen = family.is_observed(response) & np.isfinite(inputs.eta + inputs.own.sum(axis=0))
        margin = family.margin(equation.distribution, [len(equation.own)])
        found = margin.bounds(
            inputs.eta[None], inputs.ordered_own(), margin.fill_gaps(response[..., None, :])
        )
        bounds[:, column, units[seen]] = [side.value[0, seen] for side in found[:2]]
        shared = params[equation.slopes] * np.isin(equation.slopes, common)
        total[units[seen]] += shared @ x[:, seen]
        count[units[seen]] += 1
    return bounds, total / count


def factor_loadings(fit: Fit) -> Array:
    """Return each column's loading on the one factor that is fitted to the error correlations."""

    def compute(notes: Notes) -> Array:
        rho, errors = error_correlations(fit), error_correlation_errors(fit)
        return _one_factor(units_together(fit), fit.spec.column_names, rho, errors**2)

    return fit.derive("loadings", compute)


def ability_scores(fit: Fit, answers: Columns | None, standardized: bool) -> pd.DataFrame:
    """Return each unit's ability, its two parts, and its posterior standard deviation."""
    if fit.spec.is_long:
        raise NotApplicableError(
            "Ability scores need a column for each item or wave. For groups, fit a random effect "
            "with smf.mvoprobit and use random_effects()."
        )
    common, loadings, params = _shared_slopes(fit.spec), factor_loadings(fit), fit.estimates.params
    if answers is not None and fit.spec.formula is None and not isinstance(answers, pd.DataFrame):
        raise SpecificationError(
            "Give the new answers as a DataFrame, with the items and any regressors by name."
        )
    rows = fit.problem.rows(answers, by_unit=True)
    sd = [e.error_sd(params) for e, _ in fit.spec.layout.columns]
    spread = np.abs(loadings * sd).mean()
    with np.errstate(all="ignore"):
        bounds, explained = _evidence(rows, params, common)
        individual, error = spread * posterior(bounds, loadings) + 0 * explained
    table = np.column_stack([explained + individual, error, explained, individual])
    names = ["ability", "std_err", "explained", "individual"]
    return pd.DataFrame(table / spread if standardized else table, rows.units()[1], names)
