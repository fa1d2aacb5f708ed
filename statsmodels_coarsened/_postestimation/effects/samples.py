"""The units that are averaged over: which, in which groups, and with which weights."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._data.causes import require_numbers
from ..._data.reader import FrameReader
from ..._data.variables import Variable, as_whole_numbers, from_numbers
from ..._description.layout import Equation
from ..._description.model_data import ModelData
from ..._description.rows import PredictionRows
from ..._engine.problem import Problem
from ..._messages import listing, warn
from ..._special.chunks import chunks
from ..._types import Array, Columns, Label, PerRow
from ...exceptions import DataWarning, SpecificationError
from ..expectation import rows_at_once
from .scenarios import ColumnRows, Scenario, constant

MOST_GROUPS = 200
# A column's name, or a value for each row; or a list of names.
By: TypeAlias = PerRow | Sequence[str] | None


class Piece(NamedTuple):
    """Units that have the same equations."""

    columns: Mapping[int, tuple[Equation, Array]]  # with each unit's row
    places: Array  # the row that gives a unit its weight and its group


@dataclass(frozen=True)
class Sample:
    """The units for which an estimand can be found."""

    rows: PredictionRows
    pieces: Sequence[Piece]
    weight: Array  # by row

    def __len__(self) -> int:
        return sum(len(piece.places) for piece in self.pieces)

    def mask(self) -> Array:
        """Return the mask of the units' rows."""
        mask = np.zeros(len(self.rows), dtype=bool)
        for piece in self.pieces:
            mask[piece.places] = True
        return mask

    def within(self, mask: Array) -> "Sample":
        """Return the units whose row is in a mask."""
        pieces = []
        for columns, places in self.pieces:
            if (kept := mask[places]).any():
                pieces.append(
                    Piece({k: (e, at[kept]) for k, (e, at) in columns.items()}, places[kept])
                )
        return replace(self, pieces=pieces)

    def scenarios(self, at: str = "overall", held: Collection[str] = ()) -> Iterator[Scenario]:
        """Yield the units in parts of bounded size; or for "mean" and the like, a typical one.

        The variables that are `held` keep their value in it.
        """
        if at not in ("overall", "all"):
            yield from _typical(list(self.scenarios()), at, held)
            return
        total = sum(self.weight[piece.places].sum() for piece in self.pieces)
        for columns, places in self.pieces:
            size = min(rows_at_once(equation) for equation, _ in columns.values()) // len(columns)
            for part in chunks(len(places), size):
                found = {
                    k: ColumnRows.of(self.rows, e, rows[part]) for k, (e, rows) in columns.items()
                }
                yield Scenario(found, self.weight[places[part]] / total, places[part])


def _middle(values: Array, weight: Array, at: str) -> float:
    """Return the weighted mean or median of the values that are known, or zero."""
    values, weight = values[known := ~np.isnan(values)], weight[known]
    if at != "median":
        return 0.0 if at == "zero" else float(np.average(values, weights=weight))
    order = np.argsort(values)
    share = np.cumsum(weight[order]) / weight.sum()
    return float(values[order[np.searchsorted(share, [0.5 - 1e-9, 0.5 + 1e-9])]].mean())


def _typical_row(
    parts: Sequence[ColumnRows], weight: Array, at: str, held: Collection[str]
) -> ColumnRows:
    """Return one row with every number, and every dummy of a factor, at its middle."""
    first, variables = parts[0], {}
    for name, like in first.variables.items():
        if like.kind in ("number", "text") and like.as_numbers() is not None:
            values = np.concatenate([require_numbers(part.variables[name], name) for part in parts])
            variables[name] = from_numbers(
                np.array([values[0] if name in held else _middle(values, weight, at)])
            )
        else:
            codes = np.concatenate([part.variables[name].values for part in parts])
            commonest = np.bincount(codes[codes >= 0], weight[codes >= 0]).argmax()
            variables[name] = replace(like, values=np.array([commonest]))

    factors = []
    for i, factor in enumerate(first.design.factors):
        if factor.levels is None:
            factors.append(factor.evaluate(variables, 1))
            continue
        codes = np.concatenate([part.factor_values[i] for part in parts])
        shares = np.bincount(codes, weight, len(factor.levels))
        if at != "mean" and not set(factor.expression.columns) <= set(held):
            shares = np.heaviside(np.round(shares - 0.5, 9), 0.5) * (at == "median")
            shares[first.design.reference(i)] += 1 - shares.sum()
        factors.append(shares[None])

    offset = np.array([_middle(np.concatenate([part.offset for part in parts]), weight, "mean")])
    limits = [part.limits for part in parts if part.limits is not None]
    mean_limits = (np.hstack(limits) @ weight)[:, None] if limits else None
    return ColumnRows(
        first.spec,
        first.equation,
        variables,
        first.wave[:1],
        offset,
        mean_limits,
        None,
        factors,
        True,
    )


def _typical(scenarios: Sequence[Scenario], at: str, held: Collection[str]) -> Iterator[Scenario]:
    """Yield the typical unit once for each wave, with that wave's share as its weight."""
    weight, keys = np.concatenate([s.weight for s in scenarios]), list(scenarios[0].columns)
    typical = {k: _typical_row([s.columns[k] for s in scenarios], weight, at, held) for k in keys}
    for scenario in scenarios:
        lead = scenario.columns[keys[0]]
        for wave in np.unique(lead.wave):
            own = replace(typical[keys[0]], equation=lead.equation, wave=np.array([wave]))
            share = scenario.weight[lead.wave == wave].sum(keepdims=True)
            yield Scenario(typical | {keys[0]: own}, share, np.zeros(0, dtype=int))


def row_weights(model_data: ModelData) -> Array:
    """Return frequency times sampling weight, by row; zero outside the fit."""
    rows, weight = model_data.arrays.unit_rows(), np.zeros(len(model_data.index))
    by_unit = np.multiply(*model_data.arrays.weights_of(slice(None)))
    weight[rows[rows >= 0]] = np.broadcast_to(by_unit, rows.shape)[rows >= 0]
    return weight


@dataclass(frozen=True)
class Population:
    """The rows of a fit with their weights, or new rows, each of which counts once."""

    rows: PredictionRows
    weight: Array  # by row; zero for one that is not used
    origin: PredictionRows  # the rows before any variable was set
    problem: Problem
    names_set: frozenset[str] = frozenset()

    @classmethod
    def of(cls, problem: Problem, exog: Columns | None, by_unit: bool = False) -> "Population":
        """Return the rows of `exog`, or else of the fit. With `by_unit` a panel's need units."""
        rows = problem.rows(exog, by_unit=by_unit and not problem.spec.is_long)
        weight = np.ones(len(rows)) if exog is not None else row_weights(problem.data)
        return cls(rows, weight, rows, problem)

    def setting(self, values: Mapping[str, Label]) -> "Population":
        """Give some variables one value in all rows."""
        rows, data = self.rows, self.problem.kept_data
        for name, value in values.items():
            like = None if data is None else data.variables.get(name)
            rows = rows.with_variable(name, constant(value, len(rows), like))
        return replace(self, rows=rows, names_set=self.names_set | set(values))

    def _usable(self, outcome: int) -> Array:
        """Return the mask of the rows that have all that an outcome's predictions need."""
        rows = self.rows if self.origin.model_data is None else self.origin
        usable = (self.weight > 0) & (rows.wave >= 0) & ~np.isnan(rows.random_slope())
        design = rows.spec.outcomes[outcome].design
        for column, values in zip(design.columns, rows.design(outcome)):
            if {
                name for i in column.factors for name in design.factors[i].expression.columns
            } - self.names_set:
                usable &= np.isfinite(values)
        return usable & np.isfinite(rows.offset(outcome, np.arange(len(rows))))

    def of_outcome(self, outcome: int, everyone: bool = False) -> Sample:
        """Return the rows that answered an outcome in the fit, or with `everyone` that could."""
        usable, spec, data = self._usable(outcome), self.rows.spec, self.origin.model_data
        if data is not None and not everyone:
            usable &= spec.outcomes[outcome].family.is_observed(data.arrays.responses[outcome])
        by_equation = ((e, self.rows.of(e)) for e, _ in spec.equations_of(outcome))
        pieces = [Piece({0: (equation, at)}, at) for equation, at in by_equation]
        return Sample(self.rows, pieces, self.weight).within(usable)

    def of_columns(self, columns: Sequence[int]) -> Sample:
        """Return the units that have the regressors of all of some columns."""
        unit_rows, known = self.origin.units()[0], self.rows.spec.layout.columns
        usable = {
            outcome: np.append(self._usable(outcome), False)
            for outcome in {known[k][0].outcome for k in columns}
        }
        kept = np.all(
            [usable[known[k][0].outcome][unit_rows[known[k][1]]] for k in columns], axis=0
        )
        found = {k: (known[k][0], unit_rows[known[k][1], kept]) for k in columns}
        return Sample(
            self.rows, [Piece(found, found[columns[0]][1])] * bool(kept.any()), self.weight
        )

    def variable(self, given: PerRow, option: str) -> Variable:
        """Read a column of the data, or values by row."""
        rows, reader = self.origin, self.problem.reader
        if isinstance(rows.variables, FrameReader):
            return rows.variables.per_row(given, option)
        if isinstance(given, str):
            if given in rows.variables:
                return rows.variables[given]
            for outcome, response in zip(rows.spec.outcomes, self.problem.data.arrays.responses):
                if outcome.name == given and outcome.levels:
                    return Variable("ordered", response, outcome.levels)
            if reader is None:
                raise SpecificationError(
                    f"'{given}' is not in the data that the saved results kept. Pass its values."
                )
        return (reader or FrameReader(pd.DataFrame(index=rows.index))).per_row(given, option)

    def groups(self, by: By) -> list[tuple[dict[str, Label], Array]]:
        """Return each subgroup's values, and the mask of its rows."""
        used = self.weight > 0
        if by is None:
            return [({}, used)]
        is_names = isinstance(by, list | tuple) and len(by) < len(used)
        names: dict[str, Variable] = {}
        for given in by if is_names else [by]:  # type: ignore[union-attr]
            name = given if isinstance(given, str) else getattr(given, "name", None)
            names[name if isinstance(name, str) else "group"] = self.variable(given, "by").coded()
        codes = np.array([variable.values for variable in names.values()])
        if lacking := np.count_nonzero(used & (codes < 0).any(axis=0)):
            warn(
                DataWarning,
                f"{lacking} rows have no value of {listing(names)}, and are in no group.",
            )
        found = np.unique(codes[:, used & (codes >= 0).all(axis=0)], axis=1).T
        if not 0 < len(found) <= MOST_GROUPS:
            raise SpecificationError(
                f"by= makes {len(found)} groups of {listing(names)}; the limit is {MOST_GROUPS}. "
                "Group its values first, or set it with at=."
            )
        shown = [as_whole_numbers(variable.labels) for variable in names.values()]
        return [
            (
                {name: labels[code] for name, labels, code in zip(names, shown, group)},
                (codes == group[:, None]).all(axis=0),
            )
            for group in found
        ]
