"""The variables of the data that get an effect, whatever terms the formula makes of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._data.causes import require_numbers
from ..._data.labels import match_labels
from ..._data.variables import Variable, from_numbers
from ..._description.specification import Outcome, Specification
from ..._engine.problem import Problem
from ..._formula.designs import Design
from ..._types import Array, Label
from ...exceptions import NotApplicableError
from .scenarios import ColumnRows, Scenario, variables_of

_STEP = 1e-5  # in standard deviations of the variable


def _acts_outside_terms(spec: Specification, outcome: Outcome, name: str) -> bool:
    """Return whether a variable has a random slope, or is an outcome's offset or limit."""
    return name in outcome.other_inputs or name in spec.slope_variables


@dataclass(frozen=True)
class DiscreteVariable:
    """A variable, or a factor made from variables, that moves between levels."""

    name: str
    labels: tuple[Label, ...]
    reference: int
    examples: Variable | None  # the variable at each level; None for a factor

    def set(self, scenario: Scenario, level: int) -> Scenario:
        """Put a scenario's units at one level."""
        if self.examples is None:
            return scenario.each(lambda rows: rows.at_level(self.name, self.labels[level]))
        value = self.examples.take(np.full(len(scenario.weight), level))
        scenario = scenario.each(lambda rows: rows.changed(self.name, value))
        spec = next(iter(scenario.columns.values())).spec
        if self.name == spec.wave_column and not scenario.names_waves:
            return scenario.each(lambda rows: rows.at_wave(self.labels[level]))
        return scenario


class NumericVariable:
    """A numeric variable. Its terms are differentiated within its observed range."""

    def __init__(self, name: str, values: Array) -> None:
        self.name, values = name, values[~np.isnan(values)]
        self.low, self.high, self._sd = values.min(), values.max(), values.std() or 1.0
        self.is_binary = bool(np.isin(values, (0, 1)).all())
        self.is_count = not self.is_binary and self.low >= 0 and not (values % 1).any()
        self.jumps, self.moves = False, False

    def values(self, rows: ColumnRows) -> Array:
        """Return the variable in some rows."""
        return require_numbers(rows.variables[self.name], f"'{self.name}'")

    def _derivatives(self, rows: ColumnRows) -> dict[int, Array]:
        """Return the derivative of each numeric factor that has the variable, without any jumps."""
        factors = enumerate(rows.design.factors)
        users = {i: f for i, f in factors if f.levels is None and self.name in f.expression.columns}
        found = {i: np.ones(len(rows)) for i, f in users.items() if f.expression.is_column}
        if len(found) < len(users):
            x = self.values(rows)
            step = _STEP * np.clip(np.abs(x), 1e-3 * self._sd, self._sd)
            is_within = (self.low <= x) & (x <= self.high) & (self.low < self.high)
            ends = np.where(
                is_within, np.clip([x - step, x + step], self.low, self.high), [x - step, x + step]
            )
        for i in users.keys() - found.keys():
            base = rows.factor_values[i].T
            below, above = (
                users[i].evaluate({**rows.variables, self.name: from_numbers(end)}, len(rows)).T
                for end in ends
            )
            # A step function changes as much over a tiny distance as over a large one.
            less, more = np.sort([np.abs(above - base), np.abs(base - below)], axis=0)
            size = np.abs(base).max(axis=-1, keepdims=True)
            jump = (ends[0] < x) & (x < ends[1]) & (more > 1e-3 * size) & (less < 1e-2 * more)
            self.jumps |= bool(jump.any())
            found[i] = np.nan_to_num(np.where(jump, 0.0, above - below) / (ends[1] - ends[0])).T
        self.moves |= _acts_outside_terms(rows.spec, rows.outcome, self.name)
        self.moves |= any(derivative.any() for derivative in found.values())
        return found

    def around(
        self, scenario: Scenario, is_relative: bool
    ) -> tuple[Scenario, Scenario, Array | float]:
        """Return the scenarios a little below and above, and the distance between them.

        Factors move along their tangents, which also works at the end of a spline's range. With
        `is_relative` the distance is in the log of the variable.
        """
        users = {k: rows for k, rows in scenario.columns.items() if self.name in rows.variables}
        x = {k: self.values(rows) for k, rows in users.items()}
        step: Array | float = _STEP
        if not is_relative:  # shorter near zero, where a logarithm bends
            step = (
                3 * _STEP * np.clip(np.abs(list(x.values())).min(axis=0), 1e-2 * self._sd, self._sd)
            )
        below, above = dict(scenario.columns), dict(scenario.columns)
        for k, rows in users.items():
            derivatives, move = self._derivatives(rows), step * x[k] if is_relative else step
            for side, way in ((below, -1), (above, 1)):
                values = list(rows.factor_values)
                for i, derivative in derivatives.items():
                    values[i] = values[i] + (way * move * derivative.T).T
                side[k] = rows.moved(self.name, Variable("number", x[k] + way * move), values)
        return scenario._replace(columns=below), scenario._replace(columns=above), 2 * step

    def shifted(self, scenario: Scenario, amount: float) -> Scenario:
        """Return the scenario with an amount added to the variable."""

        def shift(rows: ColumnRows) -> ColumnRows:
            if self.name not in rows.variables:
                return rows
            return rows.changed(self.name, from_numbers(self.values(rows) + amount))

        return scenario.each(shift)


EffectVariable: TypeAlias = DiscreteVariable | NumericVariable


def as_discrete(
    name: str, column: Variable, design: Design | None = None, factor: int = 0
) -> DiscreteVariable:
    """Return a column with its distinct values as levels, or with those of a factor."""
    coded = column.coded()
    codes, examples = np.unique(coded.values, return_index=True)
    labels, examples = tuple(coded.labels[c] for c in codes[codes >= 0]), examples[codes >= 0]
    if design is None:
        return DiscreteVariable(name, labels, 0, column.take(examples))
    levels = design.factors[factor].levels or ()
    return DiscreteVariable(
        name, levels, design.reference(factor), column.take(examples[match_labels(levels, labels)])
    )


def _of_outcome(problem: Problem, outcome: int, dummy: bool) -> Iterator[EffectVariable]:
    described, data = problem.spec.outcomes[outcome], problem.data
    design, discrete = described.design, set()
    used = np.flatnonzero(described.family.is_observed(data.arrays.responses[outcome]))
    for name in variables_of(problem.spec, outcome):
        column = data.variables[name].take(used)
        if column.values.ndim > 1:
            raise NotApplicableError(
                f"'{name}' is a matrix, so it has no single effect. Put its columns into the data."
            )
        users = {i: f for i, f in enumerate(design.factors) if name in f.expression.columns}
        direct = [
            i
            for i, f in users.items()
            if f.levels is not None and f.codes_a_column and f.expression.columns[0] == name
        ]
        slopes = problem.spec.slope_design.factors if problem.spec.slope_design else ()
        is_factor = any(
            f.levels and f.codes_a_column and name in f.expression.columns for f in slopes
        )
        numbers = column.as_numbers() if column.kind in ("number", "text") else None
        numeric = numbers and NumericVariable(name, numbers.floats())
        is_dummy = numeric and numeric.is_binary and (dummy or column.values.dtype == bool)
        if direct or is_factor or is_dummy or not numeric:
            discrete.add(name)
            yield as_discrete(name, column, *([design, direct[0]] if direct else []))  # type: ignore[arg-type]
        elif _acts_outside_terms(problem.spec, described, name) or any(
            factor.levels is None for factor in users.values()
        ):
            yield numeric

    for i, derived in enumerate(design.factors):
        if derived.levels is not None and not set(derived.expression.columns) <= discrete:
            yield DiscreteVariable(
                derived.expression.code, derived.levels, design.reference(i), None
            )


def effect_variables(
    problem: Problem, outcomes: Iterable[int], dummy: bool
) -> list[EffectVariable]:
    """Return each variable of some outcomes' right sides, and each factor derived from one."""
    found: dict[str, EffectVariable] = {}
    for outcome in outcomes:
        for variable in _of_outcome(problem, outcome, dummy):
            known = found.setdefault(variable.name, variable)
            if isinstance(known, NumericVariable) and isinstance(variable, DiscreteVariable):
                found[variable.name] = variable  # a factor in any equation has no derivative
    return list(found.values())
