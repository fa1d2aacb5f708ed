"""Some units as they are, or with variables of the data changed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._data.causes import require_numbers
from ..._data.labels import match_labels
from ..._data.variables import Variable, from_numbers, to_variable
from ..._description.layout import Equation
from ..._description.rows import PredictionRows, effects_by_row, known_waves, regressor_matrix
from ..._description.specification import Outcome, Specification
from ..._formula.designs import Design
from ..._types import Array, Label


@dataclass(frozen=True)
class ColumnRows:
    """The rows of n units in one equation. A scenario has one for each column that it needs."""

    spec: Specification
    equation: Equation
    variables: Mapping[str, Variable]
    wave: Array
    offset: Array
    limits: Array | None
    stored: Sequence[Array] | None = None  # the design of the fit, while nothing has changed
    values: Sequence[Array] | None = None  # of the factors, where the variables do not give them
    is_typical: bool = False  # whether it is one made-up row, with factors at their shares

    @classmethod
    def of(cls, rows: PredictionRows, equation: Equation, at: Array) -> "ColumnRows":
        """Return some rows as they are."""
        outcome, described = equation.outcome, rows.spec.outcomes[equation.outcome]
        names = [*variables_of(rows.spec, outcome), *described.limit_columns]
        names += known_groups(rows.spec)
        variables = {name: rows.variables[name].take(at) for name in names}
        if isinstance(described.offset, str):
            variables.setdefault(described.offset, from_numbers(rows.offset(outcome, at)))
        return cls(
            rows.spec,
            equation,
            variables,
            rows.wave[at],
            rows.offset(outcome, at),
            rows.limits(outcome, at),
            None if rows.model_data is None else [column[at] for column in rows.design(outcome)],
        )

    def __len__(self) -> int:
        return len(self.wave)

    @property
    def outcome(self) -> Outcome:
        return self.spec.outcomes[self.equation.outcome]

    @property
    def design(self) -> Design:
        return self.outcome.design

    @cached_property
    def factor_values(self) -> Sequence[Array]:
        return (
            self.design.evaluate(self.variables, len(self)) if self.values is None else self.values
        )

    def regressors(self) -> Array:
        """Return the (p, n) regressor of each slope."""
        design = self.design.build(self.factor_values) if self.stored is None else self.stored
        return regressor_matrix(self.equation, design, self.wave, slice(None))

    def effects(self) -> Array:
        """Return `effects_by_row` of these rows."""
        return effects_by_row(self.spec, self.variables, len(self))

    def changed(self, name: str, variable: Variable) -> "ColumnRows":
        """Give a variable other values. Shares of a factor that needs more variables stay."""
        if name not in self.variables:
            return self
        variables, values = {**self.variables, name: variable}, list(self.factor_values)
        for i, factor in enumerate(self.design.factors):
            columns = set(factor.expression.columns)
            is_held = self.is_typical and factor.levels is not None and len(columns) > 1
            if name in columns and not is_held:
                values[i] = factor.evaluate(variables, len(self))
        return self.moved(name, variable, values)

    def moved(self, name: str, variable: Variable, values: Sequence[Array]) -> "ColumnRows":
        """Give a variable other values, and the factors `values`. Offset and limits follow."""
        variables, offset, limits = {**self.variables, name: variable}, self.offset, self.limits
        if self.outcome.offset == name:
            offset = require_numbers(variable, f"The offset '{name}'")
        if name in self.outcome.limit_columns:
            limits = self.outcome.limits(variables, len(self))
        return replace(
            self, variables=variables, offset=offset, limits=limits, values=values, stored=None
        )

    def at_wave(self, label: Label) -> "ColumnRows":
        """Give the rows the cut points and slopes of one wave."""
        (wave,) = known_waves(self.spec, constant(label, 1))
        equations = (e for e, _ in self.spec.equations_of(self.equation.outcome) if wave in e.waves)
        return replace(self, equation=next(equations, self.equation), wave=np.full(len(self), wave))

    def at_level(self, code: str, label: Label) -> "ColumnRows":
        """Put every row at one level of a factor, whatever its variables are."""
        values = list(self.factor_values)
        for i, factor in enumerate(self.design.factors):
            if factor.expression.code == code and factor.levels is not None:
                values[i] = factor.codes_of(constant(label, len(self)))
        return replace(self, values=values, stored=None)


class Scenario(NamedTuple):
    """Some units, real or made up. Their weights add up to one over a sample."""

    columns: Mapping[int, ColumnRows]
    weight: Array
    places: Array  # (n,) a row of the data for each unit; empty for a made-up one
    names_waves: bool = False  # whether each column is one wave, whatever the time is set to

    def each(self, change: Callable[[ColumnRows], ColumnRows]) -> "Scenario":
        """Return the scenario with the same change in every column."""
        return self._replace(columns={key: change(rows) for key, rows in self.columns.items()})


def variables_of(spec: Specification, outcome: int) -> list[str]:
    """Return the variables that are regressors of an outcome, or have a random slope."""
    return list(dict.fromkeys([*spec.outcomes[outcome].design.variables, *spec.slope_variables]))


def known_groups(spec: Specification) -> list[str]:
    """Return the columns that pick each row's own random effects, if those count as known."""
    return spec.random.group_columns if spec.random and spec.random.known else []


def regressor_names(spec: Specification) -> list[str]:
    """Return the `variables_of` all outcomes."""
    return list(dict.fromkeys(n for i in range(len(spec.outcomes)) for n in variables_of(spec, i)))


def constant(label: Label, size: int, like: Variable | None = None) -> Variable:
    """Return a variable with one value, coded as `like` is if that has the value."""
    if (
        like is not None
        and not like.is_number
        and (at := match_labels([label], like.labels)[0]) >= 0
    ):
        return replace(like, values=np.full(size, at))
    return to_variable(pd.Series([label]), "value").take(np.zeros(size, dtype=int))
