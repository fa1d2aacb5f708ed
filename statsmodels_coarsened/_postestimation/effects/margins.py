"""Average predictions at chosen values and by subgroup."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..._data.causes import require_numbers
from ..._data.variables import from_numbers, parse_number
from ..._engine.running.threads import Runner
from ..._estimators.base import Fit
from ..._messages import check_choice, listing, suggestion, warn
from ..._report import plots
from ..._types import Axes, Columns, Figure
from ...exceptions import DataWarning, SpecificationError
from ..summaries import outcome_positions
from .averages import Averager
from .estimands import Estimand, OnItsOwn, Parameters
from .events import Event, Events
from .options import Values, held_outcomes, read_estimands, read_settings
from .samples import By, Population, row_weights
from .scenarios import variables_of
from .table import Effects, Heading
from .variables import DiscreteVariable, NumericVariable, effect_variables

TYPICAL = {"mean": "at the Means", "median": "at the Medians", "zero": "at Zero"}


def _beyond_the_data(fit: Fit, settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a note for each variable that is set outside its range in the fit."""
    notes, data = [], fit.problem.kept_data
    for name in settings[0] if data else ():
        assert data is not None
        if name in data.variables and data.variables[name].is_number:
            seen = data.variables[name].floats()[row_weights(data) > 0]
            low = np.nanmin(seen)
            high = np.nanmax(seen)
            asked = [parse_number(s[name]) for s in settings]
            if any(value is not None and not low <= value <= high for value in asked):
                notes.append(f"'{name}' is set outside its range in the data, {low:g} to {high:g}.")
    return notes


def holding_waves(fit: Fit) -> str:
    """Return the warning for a time that moves as a regressor, but not as the wave."""
    name = fit.spec.wave_column
    return (
        f"'{name}' moves here only as a regressor: each row keeps the cut points and slopes of its "
        f"wave. For the whole change use margins(at={{'{name}': [...]}}).contrast()."
    )


def warn_of_held_offsets(fit: Fit, moved: Collection[str]) -> None:
    """Warn of an offset that was given as values, and rises or falls with a variable that moves."""
    data = fit.problem.kept_data
    for outcome, offset in zip(fit.spec.outcomes, data.arrays.offsets if data else ()):
        for name in moved if outcome.offset is True else ():
            assert data is not None and offset is not None
            if name not in data.variables or not (x := data.variables[name].as_numbers()):
                continue
            known = np.isfinite(offset + x.floats())
            steps = np.diff(offset[known][np.argsort(x.floats()[known])])
            is_tied = np.diff(np.sort(x.floats()[known])) == 0
            if (steps > 0).any() != (steps < 0).any() and not steps[is_tied].any():
                warn(
                    DataWarning,
                    f"The offset of '{outcome.name}' follows '{name}', but was given as values, so "
                    f"it stays fixed while '{name}' moves. If it is that column, fit with "
                    f"offset='{name}'; or else compare predict() on changed data and offsets.",
                )


def common_notes(
    fit: Fit, settings: Sequence[Mapping[str, Any]], estimands: Sequence[Estimand]
) -> list[str]:
    """Return what a table of averages must say of extrapolation, recursion and the fit itself."""
    notes, outcomes = _beyond_the_data(fit, settings), fit.spec.outcomes
    parents = {
        p for q in estimands for i in q.outcomes for p in outcomes[i].parents if p not in q.followed
    }
    if parents := parents - set(held_outcomes(fit.spec, settings[0])):
        notes.append(
            f"{listing(outcomes[p].name for p in sorted(parents))} is held at its values in the "
            "data. total=True follows the recursion, and treatment_effect() gives its own effect."
        )
    lags = (c.name for c in fit.spec.derived if set(c.argument.columns) & set(settings[0]))
    if held := [name for name in lags if name not in settings[0]]:
        notes.append(f"{listing(held)} is held at its values in the data.")
    if fit.spec.wave_column in settings[0] and any(isinstance(q, Events) for q in estimands):
        warn(DataWarning, holding_waves(fit))
    return notes + ([] if fit.estimates.converged else ["Warning: the fit did not converge."])


def margins(
    fit: Fit,
    at: Values | str | None,
    by: By,
    exog: Columns | None,
    which: str,
    event: Event | None,
    given: Event | None,
    total: bool,
    unconditional: bool,
) -> Effects:
    """Average the predictions of every outcome, or an event's."""
    where = at if isinstance(at, str) else "overall"
    check_choice("at", where, ("overall", *TYPICAL))
    settings = read_settings(fit, None if isinstance(at, str) else at, "at")
    parameters = Parameters(fit)
    estimands = read_estimands(
        parameters, which, event, given, total, held_outcomes(fit.spec, settings[0])
    )
    population = Population.of(fit.problem, exog, any(isinstance(q, Events) for q in estimands))
    averager, groups = Averager(parameters, population, where, unconditional), population.groups(by)
    with Runner().working():
        for estimand in estimands:
            for keys, sample in averager.samples(estimand, settings, groups):
                averager.expect(len(estimand.lines))
                averager.record(estimand.lines, keys, averager.average(estimand, sample))
    warn_of_held_offsets(fit, settings[0])
    title = f"Predictions {TYPICAL[where]}" if where in TYPICAL else "Average Predictions"
    return averager.table(
        Heading(title, "predicted", "predicted", common_notes(fit, settings, estimands))
    )


def plot_average_predictions(
    fit: Fit, variable: str, outcome: str | None, alpha: float, ax: Axes | None
) -> Figure:
    """Plot an outcome's average predictions along a variable; by default the first outcome's."""
    (position,) = [0] if outcome is None else outcome_positions(fit.spec, outcome)
    outcome = fit.spec.outcomes[position].name
    if variable not in (known := variables_of(fit.spec, position)):
        raise SpecificationError(
            f"'{variable}' is not a regressor of '{outcome}'. {suggestion(variable, known)}"
        )

    found = next(
        (v for v in effect_variables(fit.problem, [position], True) if v.name == variable), None
    )
    numeric = not isinstance(found, DiscreteVariable)
    if not isinstance(found, DiscreteVariable):
        found = found or NumericVariable(
            variable, require_numbers(fit.problem.data.variables[variable], variable)
        )
        grid = np.linspace(found.low, found.high, 40)
        found = DiscreteVariable(variable, tuple(grid), 0, from_numbers(grid))
    warn_of_held_offsets(fit, [variable])
    parameters, population = Parameters(fit), Population.of(fit.problem, None)
    estimand, averager = OnItsOwn(parameters, position), Averager(parameters, population)
    averager.count(outcome, sample := estimand.sample(population), [position])
    totals: Any = 0
    with np.errstate(all="ignore"):
        for scenario in sample.scenarios():
            totals += np.array(
                [averager.total(estimand, found.set(scenario, i)) for i in range(len(found.labels))]
            )
    for label, packed in zip(found.labels, totals):
        averager.record(estimand.lines, {"value": label}, packed)
    curves = averager.table(Heading("", "predicted", "", [])).summary_frame(alpha)
    return plots.predictions(curves, variable, outcome, numeric, ax)
