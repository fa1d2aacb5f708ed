"""Marginal effects and elasticities, with the options of statsmodels' discrete models."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..._engine.running.threads import Runner
from ..._estimators.base import Fit
from ..._messages import check_choice, listing, warn
from ..._types import Array, Columns
from ...exceptions import DataWarning, NotApplicableError, SpecificationError
from .averages import Averager
from .estimands import Estimand, Parameters
from .events import Event, Events, source_column
from .margins import TYPICAL, common_notes, holding_waves, warn_of_held_offsets
from .options import Values, held_outcomes, read_estimands, read_settings
from .samples import By, Population
from .scenarios import Scenario
from .table import Effects, Heading
from .variables import DiscreteVariable, EffectVariable, NumericVariable, effect_variables

_METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class _Differences:
    """Finds the effects of one variable on one estimand."""

    def __init__(self, averager: Averager, estimand: Estimand, method: str, count: bool) -> None:
        self._averager, self._estimand = averager, estimand
        self._is_relative, self._count = method.endswith("ex"), count

    def of(self, variable: EffectVariable, scenario: Scenario) -> dict[str, Array]:
        """Return the totals by term: one for a number, and one for each other level of a factor."""
        averager, estimand = self._averager, self._estimand
        if isinstance(variable, DiscreteVariable):
            start = averager.total(estimand, variable.set(scenario, variable.reference))
            return {
                f"{variable.name}[{label}]": averager.total(estimand, variable.set(scenario, level))
                - start
                for level, label in enumerate(variable.labels)
                if level != variable.reference
            }
        if not (self._count and variable.is_count):
            below, above, distance = variable.around(scenario, self._is_relative)
            return {variable.name: averager.change(estimand, below, above, 1 / distance)}

        rows = next(rows for rows in scenario.columns.values() if variable.name in rows.variables)
        factor, variable.moves = variable.values(rows) / 2 if self._is_relative else 0.5, True
        below, above = (variable.shifted(scenario, amount) for amount in (-1, 1))
        return {variable.name: averager.change(estimand, below, above, factor)}


def _notes(variables: Sequence[EffectVariable], method: str, count: bool) -> list[str]:
    """Say how the variables that are not plainly continuous were treated."""
    numeric = {v.name: v for v in variables if isinstance(v, NumericVariable)}
    notes = []
    if len(numeric) < len({v.name for v in variables}):
        change = "a change in the log of y" if method.startswith("ey") else "a change"
        notes.append(f"A term with a level in brackets is {change} from its reference level.")
    if binary := [name for name, v in numeric.items() if v.is_binary]:
        notes.append(
            f"The effect of a 0/1 variable is a derivative here: {listing(binary, 12)}. dummy=True "
            "gives the change from 0 to 1."
        )
    if counts := [name for name, v in numeric.items() if count and v.is_count]:
        notes.append(
            "The effect of a count is half the change from one less to one more: "
            f"{listing(counts, 12)}."
        )
    return notes


def _rows_of(fit: Fit, values: Array) -> pd.DataFrame:
    """Read ``atexog`` as statsmodels does an array: as whole rows of regressors."""
    names = list(fit.problem.data.variables)
    if np.shape(values)[-1:] != (len(names),):
        raise SpecificationError(
            f"atexog must be a dict, or have a value for each of {listing(names, 12)}, without a "
            "constant."
        )
    return pd.DataFrame(np.atleast_2d(values), columns=names)


def marginal_effects(
    fit: Fit,
    at: str,
    method: str,
    atexog: Values | Array | None,
    dummy: bool,
    count: bool,
    by: By,
    exog: Columns | None,
    event: Event | None,
    given: Event | None,
    total: bool,
    unconditional: bool,
) -> Effects:
    """Return the effect of each variable on every outcome's predictions, or on an event's."""
    at, method = (word.lower() if isinstance(word, str) else word for word in (at, method))
    check_choice("at", at, ("overall", *TYPICAL, "all"))
    check_choice("method", method, list(_METHODS))
    if isinstance(atexog, np.ndarray):
        exog, atexog = _rows_of(fit, atexog), None
    settings, parameters = read_settings(fit, atexog, "atexog"), Parameters(fit)
    estimands = read_estimands(
        parameters, "prob", event, given, total, held_outcomes(fit.spec, settings[0])
    )
    population = Population.of(fit.problem, exog, any(isinstance(q, Events) for q in estimands))
    averager = Averager(parameters, population, at, unconditional, method.startswith("ey"))
    groups = population.groups(by)

    runner, everything = Runner(), list[EffectVariable]()
    for estimand in estimands:
        followed = [source_column(fit.spec.outcomes[position]) for position in estimand.followed]
        variables = [
            v
            for v in effect_variables(fit.problem, estimand.outcomes, dummy)
            if v.name not in followed
        ]
        n_terms = sum(
            len(v.labels) - 1 if isinstance(v, DiscreteVariable) else 1 for v in variables
        )
        differences = _Differences(averager, estimand, method, count)
        with runner.working():
            for keys, sample in averager.samples(estimand, settings, groups):
                parts, scenarios = dict[str, list[Array]](), []
                averager.expect(len(estimand.lines) * n_terms)
                for scenario in sample.scenarios(at, held=settings[0]):
                    scenarios.append(scenario._replace(columns={}))
                    for found in runner.map(partial(differences.of, scenario=scenario), variables):
                        for term, packed in found.items():
                            parts.setdefault(term, []).append(packed)
                if averager.by_row:
                    keys["row"] = np.concatenate([piece.places for piece in sample.pieces])
                for term, each in parts.items():
                    packed = averager.summed(each, scenarios)
                    averager.record(estimand.lines, {"term": term} | keys, packed)
        for variable in variables:
            is_held = isinstance(variable, NumericVariable) or isinstance(estimand, Events)
            if variable.name == fit.spec.wave_column and is_held:
                warn(DataWarning, holding_waves(fit))
            if isinstance(variable, NumericVariable) and (variable.jumps or not variable.moves):
                warn(
                    DataWarning,
                    f"'{variable.name}' enters '{estimand.lines[0].outcome}' through a step, "
                    "which a derivative leaves out. Wrap the step in C() to get its discrete "
                    "change.",
                )
        everything += variables
    if not everything:
        raise NotApplicableError("The model has no regressors, so it has no marginal effects.")
    warn_of_held_offsets(fit, dict.fromkeys([*(v.name for v in everything), *settings[0]]))

    title = {"overall": "Average Marginal Effects", "all": "Marginal Effects by Row"}.get(at)
    notes = _notes(everything, method, count) + common_notes(fit, settings, estimands)
    heading = Heading(title or f"Marginal Effects {TYPICAL[at]}", "dydx", _METHODS[method], notes)
    return averager.table(heading)
