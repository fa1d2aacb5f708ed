"""What any fit gives beyond its estimates. Each takes a pass over the data, on first use only."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._description.specification import lagged_outcomes
from .._engine.screening.shared_answers import Selection, constant_beside, decided_gaps
from .._estimators.base import Fit
from .._estimators.latent import LatentCorrelations, rsquared
from .._estimators.moments.correlations.base import has_empty_cell
from .._estimators.moments.exact_data import exact_variance
from .._estimators.moments.slopes.working import FEW_TOGETHER
from .._messages import Notes, listing, remedy_for, warn
from .._special.matrices import nearest_correlation, smallest_eigenvalue
from .._special.pairs import all_pairs, to_matrix
from .._types import Array, Labelled
from .._variance.intervals import standard_errors
from ..exceptions import CorrelationWarning, InferenceWarning, NotApplicableError
from .dependence.parameters import share_explained_with_effects, structure_errors, structure_params
from .dependence.reduced_form import reduced_correlations, reduced_shares, reduced_variances
from .prediction import by_outcome

_RARELY_TOGETHER = 3 * FEW_TOGETHER


def rare_pairs(fit: Fit) -> Array:
    """Return the mask of the pairs that few units have, beside others that many have."""

    def compute(notes: Notes) -> Array:
        together = fit.solution.system.source.overlap.units
        counts = together[np.triu_indices(len(together), 1)]
        return (counts > 0) & (counts < _RARELY_TOGETHER) & (2 * counts < np.diag(together).max())

    if fit.problem.kept_data is None and "rare" not in fit.derived.values:  # as format 1 saved it
        return np.zeros(math.comb(len(fit.spec.layout.columns), 2), dtype=bool)
    return fit.derive("rare", compute)


def _note_doubtful_pairs(fit: Fit, rho: Array, notes: Notes) -> None:
    """Warn of correlations that the data determine poorly, and of an indefinite matrix."""
    names, system, interface = fit.spec.column_names, fit.solution.system, fit.spec.interface
    other_route = ""
    if getattr(fit.estimator, "corr_method", "") == "moments":
        is_model = interface in ("formula", "arrays")
        other_route = " Or try " + ("corr_method='pairwise'." if is_model else "method='ml'.")
    (first, second), together = all_pairs(len(names)), system.source.overlap.units
    counts = together[first, second]
    constant = constant_beside(system)
    constant = (constant | constant.T)[first, second]
    rare = rare_pairs(fit)
    empty = has_empty_cell(system) & ~rare & ~constant
    correct = getattr(fit.estimator, "correct", 0)
    continuity = " Or pass correct=0.5." * (interface in ("items", "table") and not other_route)
    for chosen, text in (
        (
            empty & (correct > 0),
            f"have an empty cell in their 2 x 2 table, which was given a count of {correct:g}. "
            "Their correlation depends on that choice.",
        ),
        (
            (counts == 0) & ~fit.spec.layout.dependence.unknown(),  # those have a note already
            "were never observed together, so their correlation is NaN. Only data with both can "
            "give it.",
        ),
        (
            constant & np.isnan(rho),
            "have one of the two answers constant on the rows where both are seen, so their "
            "correlation is NaN. If one decides whether the other is asked, mvoprobit fits that "
            "selection, given regressors.",
        ),
        (
            rare & ~np.isnan(rho),
            f"were hardly ever observed together (under {_RARELY_TOGETHER} units), so their "
            "correlation is unreliable. Do not interpret it.",
        ),
        (
            empty & (correct == 0) & (np.abs(rho) < 1 - 1e-3),
            "have an empty cell in their 2 x 2 table, so their correlation and its standard "
            "error are unreliable. Do not interpret them.",
        ),
        (
            np.abs(rho) == 1,
            "have a correlation at the boundary, reported as -1 or 1 with no standard error. "
            f"Merge rare levels, or drop one of the two.{other_route}"
            + continuity
            * bool((empty & (np.abs(rho) == 1)).any()),
        ),
    ):
        if chosen.any():
            pairs = (
                f"'{names[k]}' and '{names[m]}'" for k, m in zip(first[chosen], second[chosen])
            )
            notes.warn(CorrelationWarning, f"{listing(pairs, 5, quote=False)} {text}")
    matrix = to_matrix(rho, len(names), 1.0)
    if (smallest := smallest_eigenvalue(matrix)) < -1e-10:
        remedy = (
            f" {remedy_for(interface, 'repair')} gives the nearest valid one, which moves no entry "
            f"by more than {np.abs(nearest_correlation(matrix) - matrix).max():.3g}."
        )
        notes.warn(
            CorrelationWarning,
            f"The correlation matrix is indefinite (smallest eigenvalue {smallest:.3g}), as "
            f"pairwise estimates can be.{'' if 'is_repaired' in fit.derived.values else remedy}",
        )


def _note_short_intervals(fit: Fit, rho: Array, notes: Notes) -> None:
    """Warn if the correlations rest on too few units or clusters for their intervals to cover."""
    together = fit.solution.system.source.overlap.units
    counts = together[np.triu_indices(len(together), 1)]
    # Pairs that are rare beside the rest have a warning of their own.
    counts = counts[(np.abs(rho) < 1) & (2 * counts >= np.diag(together).max())]
    if len(counts) and (fewest := min(counts.min(), fit.n_independent)) < _RARELY_TOGETHER:
        _warn_of_few(fewest, notes)


def _warn_of_few(count: float, notes: Notes) -> None:
    notes.warn(
        InferenceWarning,
        f"Correlations rest on as few as {count:.0f} units or clusters. Below {_RARELY_TOGETHER} "
        "their 95% intervals may cover as little as 70%. Take them as rough; the slopes are not "
        "affected.",
    )


def error_correlations(fit: Fit) -> Array:
    """Return the correlation of each pair of errors."""

    def compute(notes: Notes) -> Array:
        if (dependence := fit.spec.layout.dependence).is_structured:
            return dependence.correlations(structure_params(fit))
        rho = fit.solution.correlations(notes)
        _note_doubtful_pairs(fit, rho, notes)
        _note_short_intervals(fit, rho, notes)
        return rho

    return fit.derive("rho", compute)


def error_matrix(fit: Fit) -> Array:
    """Return the (K, K) correlation matrix of the errors."""
    return to_matrix(error_correlations(fit), len(fit.spec.layout.columns), 1.0)


def error_correlation_errors(fit: Fit) -> Array:
    """Return the standard errors of `error_correlations`."""
    error_correlations(fit)  # its warnings explain any NaN here
    return standard_errors(
        fit.derive("rho_variance", lambda _: fit.solution.correlation_variance())
    )


def error_correlation_cov(fit: Fit) -> Array:
    """Return the covariance of `error_correlations`."""
    return fit.estimator.correlation_cov(fit)


def dependence_table(fit: Fit) -> pd.DataFrame:
    """Return the parameters of the dependence by name, with their standard errors."""
    dependence = fit.spec.layout.dependence
    if dependence.is_structured:
        values, errors = structure_params(fit), structure_errors(fit)
        if len(values) and fit.n_independent < _RARELY_TOGETHER and fit.spec.random is None:
            notes = Notes()
            _warn_of_few(fit.n_independent, notes)
            fit.note(Notes(note for note in notes if note not in fit.notes))
    else:
        known = ~dependence.unknown()
        values, errors = error_correlations(fit)[known], error_correlation_errors(fit)[known]
    return pd.DataFrame(
        {"coef": values, "std_err": errors}, dependence.names(fit.spec.column_names)
    )


def _latent(fit: Fit) -> LatentCorrelations:
    return LatentCorrelations(fit.solution.system, fit.solution.theta, error_correlations(fit))


def _by_reduced_form(
    fit: Fit,
    name: str,
    plain: Callable[[], Array],
    correct: Callable[[Fit, Array, Notes], Array],
) -> Array:
    """Derive a quantity that takes the regressors as exogenous, and correct it if they are not."""
    values = fit.derive(name, lambda _: plain())
    if not fit.spec.is_recursive:
        return values
    return fit.derive(f"reduced {name}", partial(correct, fit, values))


def latent_correlations(fit: Fit) -> Array:
    """Return the correlation of each pair of latent outcomes, regressors included."""
    return _by_reduced_form(fit, "polychoric", lambda: _latent(fit).values, reduced_correlations)


def warn_of_offsets(fit: Fit) -> None:
    """Warn that `latent_correlations` and `explained_shares` leave an offset out."""
    if text := fit.spec.remark_on_offsets:
        warn(InferenceWarning, text)


def warn_of_lags(fit: Fit) -> None:
    """Warn that `latent_correlations` take a lagged outcome as exogenous."""
    if (lags := lagged_outcomes(fit.spec)) and len(fit.spec.layout.columns) > 1:
        warn(
            InferenceWarning,
            f"polychoric leaves out how {lags[0].name} is related to the errors, so it is not the "
            "correlation of the latent outcomes. Use error_corr, or smc.polychoric on a column "
            "for each wave.",
        )


def latent_correlation_errors(fit: Fit) -> Array:
    """Return the standard errors of `latent_correlations`."""

    def plain() -> Array:
        return fit.solution.correlation_variance(_latent(fit))

    return standard_errors(_by_reduced_form(fit, "polychoric_variance", plain, reduced_variances))


def nearest_valid(fit: Fit, matrix: Array, name: str) -> Array:
    """Return the valid correlation matrix nearest to one of the fit's, and warn if it moved."""
    repaired, notes = nearest_correlation(matrix), Notes()
    if not np.array_equal(repaired, matrix):
        moved = np.abs(repaired - np.nan_to_num(matrix)).max()
        ending = ", and unknown entries started at 0." if np.isnan(matrix).any() else "."
        notes.warn(
            CorrelationWarning,
            f"The nearest valid matrix to {name} was made; it moves no entry by more than "
            f"{moved:.3g}{ending}",
        )
    fit.note(notes)
    return repaired


def units_together(fit: Fit) -> Array:
    """Return the (K, K) numbers of units that have both columns."""
    return fit.derive("together", lambda _: fit.solution.system.source.overlap.units)


def selections(fit: Fit) -> list[Selection]:
    """Return the columns that are seen only at some levels of another."""

    def compute(notes: Notes) -> list[Any]:
        return [tuple(each) for each in decided_gaps(fit.solution.system)]  # as they are saved

    return [Selection(*each) for each in fit.derive("selections", compute)]


def between_covariance(fit: Fit) -> Array:
    """Return the (K, K) mean products of the generalized residuals."""
    return fit.derive("between", lambda _: fit.solution.between_cov())


def explained_shares(fit: Fit) -> Array:
    """Return McKelvey and Zavoina's R-squared for each equation."""
    if fit.spec.random is not None:
        return fit.derive("rsquared", lambda _: share_explained_with_effects(fit))
    return _by_reduced_form(
        fit, "rsquared", lambda: rsquared(fit.solution.system, fit.solution.theta), reduced_shares
    )


def exact_data_errors(fit: Fit) -> pd.Series:
    """Return the slopes' standard errors from GLS, had the latent outcomes been seen."""

    def compute(notes: Notes) -> Array:
        system = fit.solution.system
        variance, shrinkage = exact_variance(system, fit.solution.theta, error_matrix(fit))
        if shrinkage:
            notes.warn(
                CorrelationWarning,
                f"For bse_exact the error correlations were shrunk by {shrinkage:.1%}, because "
                "their matrix is indefinite or nearly singular.",
            )
        return standard_errors(variance) * system.conversion.forward.diagonal()

    if fit.spec.is_long:
        raise NotApplicableError("bse_exact needs a column for each wave. Use bse.")
    layout = fit.spec.layout
    if any(equation.varies for equation in layout.equations):
        raise NotApplicableError("bse_exact does not go with scale= or nonparallel=. Use bse.")
    return pd.Series(fit.derive("bse_exact", compute), layout.names).iloc[layout.slopes]


def generalized_residuals(fit: Fit) -> Labelled:
    """Return E(error | answer) by row and outcome; NaN where the fit has no answer."""
    system, data = fit.solution.system, fit.problem.data
    cells = np.hstack(list(system.source.map(system.at(fit.solution.theta).precise_residuals)))
    rows, responses = data.arrays.unit_rows(), data.arrays.responses
    values = np.full((len(responses), len(data.index)), np.nan)
    for (equation, wave), residuals in zip(system.columns, cells):
        answered = equation.family.is_observed(responses[equation.outcome])
        seen = (rows[wave] >= 0) & answered[rows[wave]]
        values[equation.outcome, rows[wave, seen]] = residuals[seen]
    names = (outcome.name for outcome in fit.spec.outcomes)
    return by_outcome(fit.spec, dict(zip(names, values)), data.index)


def without_data(fit: Fit) -> Fit:
    """Work out all that must outlive the data, and return the fit without them."""
    for derive in (
        explained_shares,
        error_correlation_errors,
        latent_correlations,
        latent_correlation_errors,
        dependence_table,
        between_covariance,
        selections,
        units_together,
        fit.estimator.facts,
    ):
        derive(fit)
    with contextlib.suppress(NotApplicableError):
        exact_data_errors(fit)
    return fit.without_data()
