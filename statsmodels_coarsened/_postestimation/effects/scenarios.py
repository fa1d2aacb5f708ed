"""Average predictions over the rows of a fit, with variables of the data changed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._data.causes import require_numbers
from ..._data.variables import Variable, from_numbers
from ..._description.layout import Equation
from ..._description.model_data import ModelData
from ..._description.rows import PredictionRows, regressor_matrix
from ..._description.specification import Specification
from ..._special.chunks import chunks
from ..._types import Array
from ..expectation import linearize, rows_at_once
from ..prediction import levels_of, predicted_equations


@dataclass(frozen=True)
class Scenario:
    """Some rows of one equation, real or made up. Weights sum to one over an outcome."""

    sample: "OutcomeSample"
    equation: Equation
    levels: Array
    variables: Mapping[str, Variable]
    factor_values: Sequence[Array]
    wave: Array
    offset: Array
    limits: Array | None
    weight: Array

    def changed(self, name: str, variable: Variable, categories: bool) -> "Scenario":
        """Give a variable other values. Factors with levels follow only with `categories`."""
        variables = {**self.variables, name: variable}
        values = [
            factor.evaluate(variables, len(self.weight))
            if name in factor.expression.columns and (categories or factor.levels is None)
            else old
            for factor, old in zip(self.sample.design.factors, self.factor_values)
        ]
        return replace(self, variables=variables, factor_values=values)

    def at_level(self, factor: int, level: int) -> "Scenario":
        """Put every row at one level of a factor."""
        values = list(self.factor_values)
        values[factor] = np.full(len(self.weight), level)
        return replace(self, factor_values=values)

    def regressors(self) -> Array:
        """Return the (p, n) regressor of each slope."""
        design = self.sample.design.build(self.factor_values)
        return regressor_matrix(self.equation, design, self.wave, slice(None))

    def _total(self, params: Array, x: Array, weight: Array) -> Array:
        name, z = self.sample.slope_variable, np.zeros(len(weight))
        if name is not None:
            z = require_numbers(self.variables[name], f"'{name}'")
        at = linearize(
            self.sample.spec, self.equation, params, x, self.offset, z, self.limits, "prob"
        )
        packed = np.zeros((self.sample.n_levels, 1 + len(params)))
        packed[self.levels] = np.column_stack([at.value @ weight, at.gradient(weight, len(params))])
        return packed

    def through_variance(self, params: Array, step: float) -> Array:
        """Return how `average` moves with the variable of a random slope, regressors held."""
        name = str(self.sample.slope_variable)
        z = require_numbers(self.variables[name], f"'{name}'")
        above, below = (
            replace(self, variables={**self.variables, name: from_numbers(z + move)}).average(
                params
            )
            for move in (step, -step)
        )
        return (above - below) / (2 * step)

    def average(self, params: Array) -> Array:
        """Return the weighted sum of the predictions beside its gradient, (levels, 1 + P)."""
        return self._total(params, self.regressors(), self.weight)

    def average_derivatives(self, params: Array, changes: Iterator[Array]) -> Iterator[Array]:
        """Yield, for each (p, n) derivative of the regressors, that of `average`."""
        x = self.regressors()
        size = np.abs(params[self.equation.slopes]) / self.equation.error_scale(params)
        for change in changes:
            step = 1e-5 / np.maximum(size @ np.abs(change), 1e-100)
            above, below = (
                self._total(params, x + way * step * change, self.weight / step) for way in (1, -1)
            )
            change = (above - below) / 2
            # Probabilities add up to one, so all else in the sum is rounding.
            change[self.levels] -= change[self.levels].mean(axis=0) * (len(self.levels) > 1)
            yield change


class OutcomeSample:
    """The rows that one outcome was fitted on."""

    def __init__(self, spec: Specification, model_data: ModelData, position: int) -> None:
        self._rows, self._position = PredictionRows.of_fit(spec, model_data), position
        self.outcome = spec.outcomes[position]
        self.design, self.n_levels = self.outcome.design, len(levels_of(self.outcome))
        response = model_data.arrays.responses[position]
        self.used = np.flatnonzero(self.outcome.family.is_observed(response))
        self._weight = row_weights(model_data)
        self._weight /= self._weight[self.used].sum()
        self.spec, self.slope_variable = spec, None if spec.random is None else spec.random.slope
        names = [*self.design.variables, *filter(None, [self.slope_variable])]
        self.variables = {name: model_data.variables[name] for name in names}

    def column(self, name: str) -> Variable:
        """Return a variable on the rows in use."""
        return self.variables[name].take(self.used)

    def _scenario(self, equation: Equation, levels: Array, at: Array) -> Scenario:
        """Return some rows of an equation as they are."""
        rows, variables = self._rows, {name: v.take(at) for name, v in self.variables.items()}
        return Scenario(
            self,
            equation,
            levels,
            variables,
            self.design.evaluate(variables, len(at)),
            rows.wave[at],
            rows.offset(self._position, at),
            rows.limits(self._position, at),
            self._weight[at],
        )

    def overall(self) -> Iterator[Scenario]:
        """Yield all rows in use as they are, in pieces of bounded size."""
        for equation, levels in predicted_equations(self._rows.spec, self._position):
            mine = self.used[np.isin(self._rows.wave[self.used], equation.waves)]
            for part in chunks(len(mine), rows_at_once(equation)):
                yield self._scenario(equation, levels, mine[part])

    def at_means(self) -> Iterator[Scenario]:
        """Yield a row for each wave, with numbers at their means and factors at their shares."""
        weight, factors = self._weight[self.used], self.design.factors
        shares = [np.zeros(len(factor.levels or ())) for factor in factors]
        offset, limits = 0.0, []
        for scenario in self.overall():
            for share, codes in zip(shares, scenario.factor_values):
                share += np.bincount(codes, scenario.weight, len(share)) if len(share) else 0
            offset += scenario.offset @ scenario.weight
            limits += [] if scenario.limits is None else [scenario.limits @ scenario.weight]
        means = {name: _typical(self.column(name), weight) for name in self.variables}
        values = [
            factor.evaluate(means, 1) if factor.levels is None else share[None]
            for factor, share in zip(factors, shares)
        ]
        by_wave = np.bincount(self._rows.wave[self.used], weight)
        for equation, levels in predicted_equations(self._rows.spec, self._position):
            for wave in equation.waves:
                yield Scenario(
                    self,
                    equation,
                    levels,
                    means,
                    values,
                    np.array([wave]),
                    np.array([offset]),
                    np.sum(limits, axis=0)[:, None] if limits else None,
                    by_wave[[wave]],
                )


def row_weights(model_data: ModelData) -> Array:
    """Return frequency times sampling weight, by row; zero outside the fit."""
    sample = model_data.arrays
    rows, weight = sample.unit_rows(), np.zeros(len(model_data.index))
    by_unit: Array | float = 1.0
    for factor in (sample.frequency, sample.sampling):
        by_unit = by_unit if factor is None else by_unit * factor
    weight[rows[rows >= 0]] = np.broadcast_to(by_unit, rows.shape)[rows >= 0]
    return weight


def _typical(variable: Variable, weight: Array) -> Variable:
    """Return one row that holds a variable's mean, or its commonest label."""
    numbers = variable.as_numbers() if variable.kind in ("number", "text") else None
    if numbers is None:
        present = variable.values >= 0
        commonest = np.bincount(variable.values[present], weight[present]).argmax()
        return replace(variable, values=np.array([commonest]))
    values = numbers.floats()
    return from_numbers(np.array([weight @ np.nan_to_num(values) / (weight @ ~np.isnan(values))]))
