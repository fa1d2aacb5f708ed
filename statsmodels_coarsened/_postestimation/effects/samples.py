"""The units that are averaged over: which, in which groups, and with which weights."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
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
from ...exceptions import DataWarning, NotApplicableError, SpecificationError
from ..expectation import rows_at_once
from .scenarios import ColumnRows, Scenario, constant, known_groups, regressor_names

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
    words: str  # which these are, for the note under a table
    lost: Array  # the mask of the rows that belong to them, but cannot be predicted
    names_waves: bool = False  # as in `Scenario`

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
        return replace(self, pieces=pieces, lost=self.lost & mask)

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
                weight = self.weight[places[part]] / total
                yield Scenario(found, weight, places[part], self.names_waves)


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
    described, regressors = first.outcome, regressor_names(first.spec)
    if described.offset in regressors:  # which has one value, whatever its role
        offset = require_numbers(variables[str(described.offset)], "offset")
    if set(described.limit_columns) & set(regressors):
        mean_limits = described.limits(variables, 1)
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
    spec = scenarios[0].columns[keys[0]].spec
    slopes = spec.slope_design.factors if spec.slope_design else ()
    factors = [name for f in slopes if f.levels for name in f.expression.columns]
    if unset := [name for name in (*known_groups(spec), *factors) if name not in held]:
        raise NotApplicableError(
            f"{listing(unset)} pick a row's random effects, and have no {at}. Use at='overall'."
        )
    typical = {k: _typical_row([s.columns[k] for s in scenarios], weight, at, held) for k in keys}
    for scenario in scenarios:
        lead = scenario.columns[keys[0]]
        for wave in np.unique(lead.wave):
            own = replace(typical[keys[0]], equation=lead.equation, wave=np.array([wave]))
            share = scenario.weight[lead.wave == wave].sum(keepdims=True)
            yield Scenario(typical | {keys[0]: own}, share, np.zeros(0, int), scenario.names_waves)


def row_weights(model_data: ModelData) -> Array:
    """Return frequency times sampling weight, by row; zero outside the fit."""
    rows = model_data.arrays.unit_rows()
    by_unit = np.multiply(*model_data.arrays.weights_of(slice(None)))
    by_cell = np.broadcast_to(by_unit, rows.shape)[rows >= 0]
    return np.bincount(rows[rows >= 0], by_cell, len(model_data.index))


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

    def _lacking(self, outcome: int) -> dict[str, Array]:
        """Return, by its name, the mask of the rows that lack each input of an outcome."""
        rows = self.rows if self.origin.model_data is None else self.origin
        found = {"time": self.rows.wave < 0, "random slope": np.isnan(self.rows.effects().sum(0))}
        found["offset"] = ~np.isfinite(self.rows.offset(outcome, np.arange(len(rows))))
        design = rows.spec.outcomes[outcome].design
        for column, values in zip(design.columns, rows.design(outcome)):
            names = {name for i in column.factors for name in design.factors[i].expression.columns}
            if names - self.names_set and values.dtype.kind == "f":
                found[column.term] = found.get(column.term, False) | ~np.isfinite(values)
        return found

    def causes(self, outcomes: Iterable[int], lost: Array) -> list[str]:
        """Return the terms that keep some rows from being predicted."""
        lacking = (item for outcome in outcomes for item in self._lacking(outcome).items())
        return list(dict.fromkeys(name for name, mask in lacking if (mask & lost).any()))

    def _usable(self, outcome: int) -> Array:
        """Return the mask of the rows that have all that an outcome's predictions need."""
        return (self.weight > 0) & ~np.logical_or.reduce(list(self._lacking(outcome).values()))

    def words(self, condition: str = "") -> str:
        """Name the rows, or those that meet a condition, for the note under a table."""
        if self.origin.model_data is None:
            return "the rows of exog"
        if not self.weight.all():
            return f"the rows{condition} that the fit uses, of {len(self.weight)} in the data"
        return f"the rows{condition}" if condition else "all rows"

    def of_outcome(self, outcome: int, everyone: bool = False) -> Sample:
        """Return the rows that answered an outcome in the fit, or with `everyone` that could."""
        usable, spec, data = self._usable(outcome), self.rows.spec, self.origin.model_data
        wanted, words = self.weight > 0, self.words()
        if data is not None and not everyone:
            wanted &= spec.outcomes[outcome].family.is_observed(data.arrays.responses[outcome])
            words = "the rows that answered"
        by_equation = ((e, self.rows.of(e)) for e, _ in spec.equations_of(outcome))
        pieces = [Piece({0: (equation, at)}, at) for equation, at in by_equation]
        sample = Sample(self.rows, pieces, self.weight, words, wanted).within(usable & wanted)
        return replace(sample, lost=wanted & ~usable)

    def of_columns(self, columns: Sequence[int]) -> Sample:
        """Return the units that have the regressors of all of some columns."""
        unit_rows, known = self.origin.units()[0], self.rows.spec.layout.columns
        rows = replace(self.rows, wave=self.origin.wave)
        outcomes = {known[k][0].outcome for k in columns}
        usable = {outcome: np.append(self._usable(outcome), False) for outcome in outcomes}
        at = {k: unit_rows[known[k][1]] for k in columns}
        kept = np.all([usable[known[k][0].outcome][at[k]] for k in columns], axis=0)
        found = {k: (known[k][0], at[k][kept]) for k in columns}
        pieces = [Piece(found, found[columns[0]][1])] * bool(kept.any())
        words, lost = self.words(), np.zeros(len(rows), dtype=bool)
        if self.origin.model_data is None:
            lost[unit_rows.max(axis=0)[~kept]] = True
        else:
            words = words if len(unit_rows) == 1 else "the rows of units in the waves named"
            has_waves = np.all([at[k] >= 0 for k in columns], axis=0)
            lost[at[columns[0]][has_waves & ~kept]] = True
        return Sample(rows, pieces, self.weight, words, lost & (self.weight > 0), True)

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
