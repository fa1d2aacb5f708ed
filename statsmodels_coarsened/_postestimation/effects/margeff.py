"""Marginal effects per variable of the data, whatever terms the formula makes of it."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.labels import match_labels
from ..._data.variables import Variable, from_numbers
from ..._estimators.base import Fit
from ..._messages import check_choice, suggestion, warn
from ..._report import plots
from ..._report.layouts import estimates_table
from ..._report.tables import Report
from ..._types import Array, Axes, Figure, Label
from ..._variance.intervals import STATISTICS, standard_errors, z_table
from ...exceptions import DataWarning, NotApplicableError, SpecificationError
from ..prediction import interval, levels_of
from .scenarios import OutcomeSample, Scenario


@dataclass(frozen=True)
class DiscreteVariable:
    """A variable, or a factor made from variables, that moves between levels."""

    name: str
    labels: tuple[Label, ...]
    reference: int
    examples: Variable | None  # the variable at each level
    factor: int | None

    def set(self, scenario: Scenario, level: int, categories: bool) -> Scenario:
        """Put a scenario's rows at one level. Other factors follow only with `categories`."""
        if self.examples is not None:
            value = self.examples.take(np.full(len(scenario.weight), level))
            scenario = scenario.changed(self.name, value, categories)
        return scenario if self.factor is None else scenario.at_level(self.factor, level)


class NumericVariable:
    """A numeric variable, differentiated within its observed range."""

    def __init__(self, name: str, values: Array) -> None:
        self.name = name
        self.low, self.high, self._sd = np.nanmin(values), np.nanmax(values), np.nanstd(values)
        self.jumps, self.moves = False, False

    def derivative(self, scenario: Scenario, base: Array) -> Array:
        """Return the (p, n) derivatives of the regressors `base`, leaving out any jumps."""
        x = (scenario.variables[self.name].as_numbers() or scenario.variables[self.name]).floats()
        step = 1e-5 * np.clip(np.abs(x), 1e-3 * self._sd, self._sd)
        ends = np.clip([x - step, x + step], self.low, self.high)
        below, above = (
            scenario.changed(self.name, from_numbers(end), False).regressors() for end in ends
        )
        change = above - below
        # A step function changes as much over a tiny distance as over a large one.
        sides = np.abs(above - base), np.abs(base - below)
        inside = (ends[0] < x) & (x < ends[1])
        size = np.abs(base).max(axis=1, keepdims=True, initial=0.0)
        jump = (
            inside
            & (np.maximum(*sides) > 1e-3 * size)
            & (np.minimum(*sides) < 1e-2 * np.maximum(*sides))
        )
        self.jumps |= bool(jump.any())
        self.moves |= bool(change.any())
        return np.nan_to_num(np.where(jump, 0.0, change) / (ends[1] - ends[0]))


def _reference(sample: OutcomeSample, factor: int) -> int:
    """Return the level that a factor's contrast codes as all zeros, or else the first."""
    parts = [column.parts[0] for column in sample.design.columns if column.factors == (factor,)]
    return int(np.argmax(~np.array(parts).any(axis=0))) if parts else 0


def effect_variables(
    sample: OutcomeSample, dummy: bool
) -> list[DiscreteVariable | NumericVariable]:
    """Return what gets an effect: each variable of the data, and each factor derived from one."""
    factors, found = sample.design.factors, []
    discrete: list[str] = []
    for name in sample.design.variables:
        column = sample.column(name)
        if column.values.ndim > 1:
            raise NotApplicableError(
                f"'{name}' is a matrix, so it has no single effect. Put its columns into the data."
            )
        users = [i for i, factor in enumerate(factors) if name in factor.expression.columns]
        direct = [
            i
            for i in users
            if factors[i].levels is not None
            and factors[i].codes_a_column
            and factors[i].expression.columns[0] == name
        ]
        numbers = column.as_numbers() if column.kind in ("number", "text") else None
        is_binary = numbers is not None and bool(np.isin(numbers.values, (0, 1)).all())
        variable: DiscreteVariable | NumericVariable
        if direct or numbers is None or (is_binary and (dummy or numbers.values.dtype == bool)):
            coded = column.coded()
            codes, examples = np.unique(coded.values, return_index=True)
            labels, examples = (
                tuple(coded.labels[c] for c in codes[codes >= 0]),
                examples[codes >= 0],
            )
            factor, reference = (direct[0], _reference(sample, direct[0])) if direct else (None, 0)
            if factor is not None:
                levels = factors[factor].levels or ()
                labels, examples = levels, examples[match_labels(levels, labels)]
            variable = DiscreteVariable(name, labels, reference, column.take(examples), factor)
            discrete.append(name)
        elif any(factors[i].levels is None for i in users):
            variable = NumericVariable(name, numbers.floats())
        else:
            continue
        found.append(variable)
    for i, derived in enumerate(factors):
        if derived.levels is not None and not set(derived.expression.columns) <= set(discrete):
            found.append(
                DiscreteVariable(
                    derived.expression.code, derived.levels, _reference(sample, i), None, i
                )
            )
    return found


def _effects(
    sample: OutcomeSample, params: Array, at: str, dummy: bool
) -> Iterator[tuple[str, Array]]:
    """Yield each effect's name, and its values beside their gradients, (levels, 1 + P)."""
    everything = effect_variables(sample, dummy)
    numeric = [variable for variable in everything if isinstance(variable, NumericVariable)]
    totals: dict[Hashable, Array] = {}
    for scenario in sample.overall() if at == "overall" else sample.at_means():
        base = scenario.regressors()
        changes = (variable.derivative(scenario, base) for variable in numeric)
        sums: dict[Hashable, Array] = dict(
            zip(numeric, scenario.average_derivatives(params, changes))
        )
        for varying in (each for each in numeric if each.name == sample.slope_variable):
            sums[varying] += scenario.through_variance(params, 1e-5 * (varying.high - varying.low))
        for discrete in (each for each in everything if isinstance(each, DiscreteVariable)):
            for level in range(len(discrete.labels)):
                sums[discrete.name, level] = discrete.set(scenario, level, at == "overall").average(
                    params
                )
        totals = {key: totals.get(key, 0) + value for key, value in sums.items()}
    for variable in everything:
        if isinstance(variable, DiscreteVariable):
            for level in (
                level for level in range(len(variable.labels)) if level != variable.reference
            ):
                change = totals[variable.name, level] - totals[variable.name, variable.reference]
                yield f"{variable.name}[{variable.labels[level]}]", change
            continue
        if variable.jumps or not variable.moves:
            warn(
                DataWarning,
                f"'{variable.name}' enters '{sample.outcome.name}' through a step, which a "
                "derivative leaves out. Wrap the step in C() to get its discrete change.",
            )
        yield variable.name, totals[variable]


def _errors(packed: Array, cov: Array) -> Array:
    """Return delta-method errors for values beside their gradients."""
    used = np.flatnonzero(packed[:, 1:].any(0))  # an unrelated variance may be unknown
    gradient = packed[:, 1 + used]
    return standard_errors(((gradient @ cov[np.ix_(used, used)]) * gradient).sum(1))


class MarginalEffects:
    """Marginal effects with delta-method errors, as returned by ``get_margeff``.

    Attributes
    ----------
    margeff, margeff_se : Series
        Indexed by outcome, level and term.
    """

    def __init__(self, fit: Fit, at: str, dummy: bool) -> None:
        spec, model_data, params, cov = (
            fit.spec,
            fit.problem.data,
            fit.estimates.params,
            fit.estimates.cov,
        )
        check_choice("at", at, ("overall", "mean"))
        lines = []
        for position, outcome in enumerate(spec.outcomes):
            with np.errstate(all="ignore"):
                effects = list(
                    _effects(OutcomeSample(spec, model_data, position), params, at, dummy)
                )
            errors = [_errors(packed, cov) for _, packed in effects]
            lines += [
                (outcome.name, level, term, packed[j, 0], error[j])
                for j, level in enumerate(levels_of(outcome))
                for (term, packed), error in zip(effects, errors)
            ]
        if not lines:
            raise NotApplicableError("The model has no regressors, so it has no marginal effects.")
        self._at, self._df = at, fit.variance.df
        self._frame = pd.DataFrame(lines, columns=["outcome", "level", "term", "dydx", "std_err"])
        indexed = self._frame.set_index(["outcome", "level", "term"])
        self.margeff, self.margeff_se = indexed["dydx"], indexed["std_err"]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a line per outcome, level and term, with the effect in ``dydx``."""
        numbers = z_table(
            self._frame["dydx"].to_numpy(), self._frame["std_err"].to_numpy(), alpha, self._df
        )
        return self._frame.assign(**dict(zip(STATISTICS, numbers.T[1:])))

    def summary(self, alpha: float = 0.05) -> Report:
        """Return the effects as a table per outcome and level."""
        tables = []
        for (outcome, level), rows in self.summary_frame(alpha).groupby(
            ["outcome", "level"], sort=False
        ):
            is_mean = (self._frame["outcome"] == outcome).sum() == len(rows)
            caption = f"E({outcome})" if is_mean else f"P({outcome} = {level})"
            numbers = rows[["dydx", *STATISTICS]].to_numpy()
            tables.append(
                estimates_table(
                    list(rows["term"]), numbers, alpha, self._df, [caption], heading="dy/dx"
                )
            )
        title = (
            "Average Marginal Effects" if self._at == "overall" else "Marginal Effects at the Means"
        )
        return Report(
            title, tables, ["A term with a level in brackets is a change from its reference level."]
        )


def _curves(sample: OutcomeSample, name: str, fit: Fit, alpha: float) -> tuple[pd.DataFrame, bool]:
    """Return the average predictions at several values of a variable, and if it is numeric."""
    if name not in sample.variables:
        raise SpecificationError(
            f"'{name}' is not a regressor of '{sample.outcome.name}'. "
            f"{suggestion(name, sample.variables)}"
        )
    variable = next((m for m in effect_variables(sample, True) if m.name == name), None)
    numeric = not isinstance(variable, DiscreteVariable)
    if not isinstance(variable, DiscreteVariable):
        values = (sample.column(name).as_numbers() or sample.column(name)).floats()
        grid = np.linspace(np.nanmin(values), np.nanmax(values), 40)
        variable = DiscreteVariable(name, tuple(grid), 0, from_numbers(grid), None)
    params, cov = fit.estimates.params, fit.estimates.cov
    totals: Any = 0
    with np.errstate(all="ignore"):
        for scenario in sample.overall():
            totals += np.array(
                [
                    variable.set(scenario, i, True).average(params)
                    for i in range(len(variable.labels))
                ]
            )
    packed = totals.reshape(-1, totals.shape[-1])
    ends = interval(packed[:, 0], _errors(packed, cov), alpha, fit.variance.df, sample.n_levels > 1)
    keys = [(value, level) for value in variable.labels for level in levels_of(sample.outcome)]
    frame = pd.DataFrame(keys, columns=["value", "level"])
    return frame.assign(predicted=packed[:, 0], ci_lower=ends[0], ci_upper=ends[1]), numeric


def plot_average_predictions(
    fit: Fit, variable: str, outcome: str | None, alpha: float, ax: Axes | None
) -> Figure:
    """Plot an outcome's average predictions along a variable; by default the first outcome's."""
    names = [described.name for described in fit.spec.outcomes]
    outcome = names[0] if outcome is None else outcome
    if outcome not in names:
        raise SpecificationError(f"'{outcome}' is not an outcome. {suggestion(outcome, names)}")
    sample = OutcomeSample(fit.spec, fit.problem.data, names.index(outcome))
    curves, numeric = _curves(sample, variable, fit, alpha)
    return plots.predictions(curves, variable, outcome, numeric, ax)
