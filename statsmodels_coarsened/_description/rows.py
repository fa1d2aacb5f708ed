"""The rows to predict for: those of the fit, or new data read as the fit read its own."""

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import labels
from .._data.causes import require_numbers
from .._data.panel.index import Cells, combined, match_waves
from .._data.panel.times import as_times, wave_names
from .._data.reader import FrameReader
from .._data.units import arrange_panel, cluster_columns, used_levels
from .._data.variables import (
    Variable,
    collected,
    either_missing,
    is_polars,
    to_variable,
    where_known,
)
from .._dependence import PATTERNS
from .._dependence.effects.terms import effect_spans
from .._dependence.nesting import Nesting
from .._formula.arrays import is_list_of_designs, named_columns
from .._formula.panel_columns import PanelColumn
from .._messages import listing, warn
from .._types import Array, Columns, PerRow, Positions
from ..exceptions import DataError, DataWarning, SpecificationError
from .effect_rows import effect_regressors, group_places, nest_effects
from .grouping import nest_rows
from .layout import EVERY_WAVE, Equation
from .model_data import ModelData
from .options import Offset, offsets_by_outcome
from .panels.history import History, on_new_rows
from .specification import Specification


def _reader_of_arrays(spec: Specification, exog: Any) -> FrameReader:
    """Read new designs for a model made from arrays: frames by name, matrices by position."""
    designs: list[Any] = [collected(exog)] * len(spec.outcomes)
    if is_list_of_designs(exog):
        designs = list(map(collected, exog))
    if len(designs) != len(spec.outcomes):
        raise SpecificationError("Give one design for all outcomes, or a list with one for each.")
    given: Any = next(design for design in designs if design is not None)
    columns: dict[str, Any] = {}
    for outcome, design in zip(spec.outcomes, designs):
        factors = [factor.expression for factor in outcome.design.factors]
        if not factors:
            continue
        if np.ndim(design) == 1 and len(factors) > 1 and not isinstance(design, pd.Series):
            design = np.atleast_2d(design)
        found = dict(named_columns(design, "x", "exog"))
        if not (isinstance(design, pd.DataFrame | Mapping) or is_polars(design)):
            if len(found) != len(factors):
                raise DataError(
                    f"exog has {len(found)} columns but '{outcome.name}' has {len(factors)} "
                    "regressors. Give the same columns as in the fit."
                )
            found = dict(zip((factor.code for factor in factors), found.values()))
        columns |= {f.columns[0]: found[f.code] for f in factors if f.code in found}
    n_rows = len(next(iter(columns.values()), given))
    if isinstance(given, pd.DataFrame):  # it may hold new answers too
        named = dict(named_columns(given, "y", "exog"))
        columns = {
            o.arguments["value"].columns[0]: named[o.name] for o in spec.outcomes if o.name in named
        } | columns
    reader = FrameReader(
        pd.DataFrame(index=given.index if hasattr(given, "iloc") else range(n_rows))
    )
    reader.loaded.update({name: to_variable(column, name) for name, column in columns.items()})
    return reader


class _NewPanel(NamedTuple):
    """The units and waves of new data, from the columns that the fit took them from."""

    spec: Specification
    reader: FrameReader
    given_groups: PerRow | None
    given_time: PerRow | None

    def _read(self, given: PerRow | None, name: str | None, option: str, user: str) -> Variable:
        if given is None and name not in self.reader:
            other = f"a column named '{user}'" if user else f"pass {option}="
            raise SpecificationError(
                f"This needs each row's {option}, and the new data have no column "
                f"'{name or option}'. Add it, or {other}."
            )
        return self.reader.per_row(name if given is None else given, option)

    def groups(self) -> Variable:
        return self._read(self.given_groups, self.spec.index.groups, "groups", "").coded()

    def time(self, user: str = "") -> Variable:
        time = self._read(self.given_time, self.spec.index.time, "time", user)
        is_numbered = time.kind == "text" and not wave_names(time)
        return ((time.as_numbers() if is_numbered else None) or time).coded()

    def cells(self, column: PanelColumn) -> Cells:
        index, given = self.spec.index, self.given_groups
        names = index.unit_columns if given is None and index.unit_columns else [None]
        unit = combined([self._read(given, name, "groups", column.name) for name in names])
        has_time = self.given_time is not None or index.time in self.reader
        is_needed = column.function != "unit_mean"
        return Cells(unit, self.time(column.name) if has_time or is_needed else None)


def known_waves(spec: Specification, time: Variable) -> Array:
    """Return each row's place among the waves of the fit; -1 for one that gave it only lags."""
    waves, time = spec.waves or (), time.coded()
    positions = match_waves(time.labels, waves)
    in_frame = match_waves(time.labels, spec.index.waves)
    is_unseen = (labels.counts(time.values, len(positions)) > 0) & (np.array(positions) < 0)
    if (np.array(positions) >= 0).any():
        is_unseen &= np.array(in_frame) < 0
    if is_unseen.any():
        unseen = [time.labels[i] for i in np.flatnonzero(is_unseen)]
        text = (
            f"The new data have waves that the fit has not seen: {listing(unseen)}. It knows "
            f"{listing(waves)}."
        )
        if not spec.derived or max(positions) < 0:
            other = "no parameters by wave"
            if not spec.varies_by_wave:  # only the correlations need the waves
                other = "a random effect, such as (1 | id), in place of the waves' correlations"
            raise DataError(f"{text} Drop those rows, or fit with {other}.")
        warn(DataWarning, f"{text} Their rows give lags and means, but get no prediction.")
    return labels.recode(time.values, positions)


@dataclass(frozen=True)
class PredictionRows:
    """Rows with all that a prediction needs: variables, waves, offsets and units."""

    spec: Specification
    variables: Mapping[str, Variable]
    index: pd.Index
    wave: Array  # (rows,), -1 where unknown
    offsets: tuple[Array | None, ...]
    groups: Variable | None = None
    model_data: ModelData | None = None  # whose stored design these rows have
    time: Variable | None = None  # of new data in long form
    cells: Callable[[PanelColumn], Cells] | None = None  # on which a panel function works

    @classmethod
    def of_fit(cls, spec: Specification, model_data: ModelData) -> "PredictionRows":
        """Return the rows of the fit's own data."""
        wave, history = model_data.wave_of_row, model_data.history
        wave = np.zeros(len(model_data.index), np.int8) if wave is None else wave
        return cls(
            spec,
            (history.columns if history else {}) | model_data.variables,
            model_data.index,
            wave,
            model_data.arrays.offsets,
            None,
            model_data,
            cells=history and (lambda _: history.cells),
        )

    @classmethod
    def of_new(
        cls,
        spec: Specification,
        data: Columns,
        offset: Offset | None = None,
        groups: PerRow | None = None,
        time: PerRow | None = None,
        by_unit: bool = False,
        history: History | None = None,
    ) -> "PredictionRows":
        """Read new data. With `by_unit` a panel's rows must have their units and waves."""
        if isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values()):
            data = pd.DataFrame([data])
        if spec.formula is None:
            reader = _reader_of_arrays(spec, data)
        else:
            reader = FrameReader(pd.DataFrame([data]) if isinstance(data, pd.Series) else data)
        reader.set_na_values(spec.na_values)
        offsets = []
        for outcome, given in zip(
            spec.outcomes, offsets_by_outcome(offset, [o.name for o in spec.outcomes])
        ):
            given = outcome.offset if given is None else given
            if given is True:
                warn(
                    DataWarning,
                    f"'{outcome.name}' was fitted with an offset, which counts as zero for the new "
                    "data. Pass offset= to set it.",
                )
            if np.ndim(given) == 0 and not isinstance(given, str | bool):
                given = np.full(reader.n_rows, given)
            skip = isinstance(given, bool)
            offsets.append(
                None if skip else require_numbers(reader.per_row(given, "offset"), "offset")
            )

        panel = _NewPanel(spec, reader, groups, time)
        if groups is not None and (ways := spec.layout.dependence.ways):
            for name, way in zip(ways, cluster_columns(groups, reader)):
                reader.loaded[name] = reader.per_row(way, "groups")

        def derive(column: PanelColumn) -> Variable:
            return on_new_rows(column, reader, panel.cells(column), spec.index, history)

        reader.derived = {c.name: partial(derive, c) for c in spec.derived if c.name not in reader}
        wave, units, when = np.zeros(reader.n_rows, np.int8), None, None
        if by_unit and spec.is_long and spec.random is None:
            units = panel.groups()
            if PATTERNS[spec.layout.dependence.name].needs_time:
                when = panel.time()
        if spec.waves is not None and (spec.varies_by_wave or by_unit):
            wave, units = known_waves(spec, panel.time()), panel.groups() if by_unit else None
        return cls(spec, reader, reader.index, wave, tuple(offsets), units, None, when, panel.cells)

    def __len__(self) -> int:
        return len(self.index)

    def with_variable(self, name: str, variable: Variable) -> "PredictionRows":
        """Return the rows with other values for one variable, in all its roles."""
        offsets = tuple(
            require_numbers(variable, f"The offset '{name}'") if outcome.offset == name else offset
            for outcome, offset in zip(self.spec.outcomes, self.offsets)
        )
        wave = known_waves(self.spec, variable) if name == self.spec.wave_column else self.wave
        variables = ChainMap({name: variable}, self.variables)  # type: ignore[arg-type]
        return replace(self, variables=variables, wave=wave, offsets=offsets, model_data=None)

    def with_sources(self, changed: Mapping[str, Variable]) -> "PredictionRows":
        """Return the rows with other values in some columns, and in their lags."""
        assert self.cells is not None
        variables = ChainMap(dict(changed), self.variables)  # type: ignore[arg-type]
        for column in self.spec.derived:
            if column.function == "lag" and variables.maps[0].keys() & set(column.argument.columns):
                values = column.argument.evaluate(variables, len(self))
                lag = column.derive(values, self.cells(column), self.spec.index)
                # A lag that these rows cannot give came from the fit's, or as a column.
                variables[column.name] = where_known(lag, self.variables[column.name])
        return replace(self, variables=variables, model_data=None)

    def design(self, outcome: int) -> list[Array]:
        """Return the columns of an outcome's design."""
        if self.model_data is not None:
            return [
                self.model_data.arrays.regressors[i] for i in self.model_data.regressors_of[outcome]
            ]
        design = self.spec.outcomes[outcome].design
        return design.build(design.evaluate(self.variables, len(self)))

    def of(self, equation: Equation) -> Array:
        """Return the positions of the rows that an equation speaks for."""
        if sum(e.outcome == equation.outcome for e in self.spec.layout.equations) > 1:
            return np.flatnonzero(self.wave == equation.waves[0])
        if (equation.slope_waves != EVERY_WAVE).any():
            return np.flatnonzero(np.isin(self.wave, equation.waves))
        return np.arange(len(self))

    def offset(self, outcome: int, rows: Array) -> Array:
        """Return an outcome's offset in some rows; zero if it has none."""
        offset = self.offsets[outcome]
        return np.zeros(len(rows)) if offset is None else offset[rows]

    def limits(self, outcome: int, rows: Array) -> Array | None:
        """Return the (2, n) limits on what is seen of an outcome in some rows, if it has any."""
        described = self.spec.outcomes[outcome]
        variables = {name: self.variables[name].take(rows) for name in described.limit_columns}
        return described.limits(variables, len(rows))

    def effects(self) -> Array:
        """Return `effects_by_row` of these rows."""
        return effects_by_row(self.spec, self.variables, len(self))

    def nested(self) -> tuple[Array, Nesting]:
        """Return the positions of the rows that have their groups, and those groups."""
        if (data := self.model_data) is not None and data.arrays.nesting is not None:
            return data.arrays.unit_rows()[0], data.arrays.nesting
        if data is not None and (levels := data.arrays.crossing) is not None:
            return data.arrays.unit_rows()[0], Nesting(levels[0], levels=levels)
        random, ways = self.spec.random, self.spec.layout.dependence.ways
        names = random.group_columns if random else ways
        groups = [self.variables[name] for name in names] or list(filter(None, [self.groups]))
        gaps = either_missing([v.missing() for v in filter(None, [*groups, self.time])])
        known = np.ones(len(self), bool) if gaps is None else ~gaps
        if random is not None:
            return nest_effects(random.parts, self.variables, self.effects()[1:], known, None)
        if ways:
            levels = np.array([used_levels(self.variables[w], known).values[known] for w in ways])
            return np.flatnonzero(known), Nesting(levels[0], levels=levels)
        times = None if self.time is None else as_times(self.time, self.spec.time_unit)
        return nest_rows(known, list(filter(None, groups)), times)[:2]

    def units(self) -> tuple[Array, pd.Index]:
        """Return the (waves, units) positions of the rows, and the index of the units."""
        spec, model_data = self.spec, self.model_data
        if spec.waves is None:
            return np.arange(len(self))[None], self.index
        if model_data is not None:
            rows, found = model_data.arrays.unit_rows(), model_data.unit_labels
        else:
            assert self.groups is not None
            known = (self.wave >= 0) & (self.groups.values >= 0)
            panel = arrange_panel(self.groups, Variable("ordered", self.wave, spec.waves), known)
            rows, found = panel.rows, panel.labels
        return rows, pd.Index(found, name=spec.index.groups)


def regressor_matrix(
    equation: Equation, design: Sequence[Array], wave: Array, rows: Positions
) -> Array:
    """Return the (p, n) regressor of each of an equation's slopes, on some rows of a design."""
    wave = wave[rows]
    matrix = np.empty((len(equation.slopes), len(wave)))
    for target, column, acts_at in zip(matrix, equation.design_columns, equation.slope_waves):
        target[:] = design[column][rows]
        if acts_at != EVERY_WAVE:
            target *= wave == acts_at
    return matrix


def effects_by_row(spec: Specification, variables: Mapping[str, Variable], n_rows: int) -> Array:
    """Return what known random effects add to each row, and what each unknown one multiplies."""
    if (random := spec.random) is None:
        return np.zeros((1, n_rows))
    x, added = (
        effect_regressors(random.parts, spec.slope_design, variables, n_rows),
        np.zeros(n_rows),
    )
    for term, span, means in zip(random.parts, effect_spans(random.parts), random.known):
        places = group_places(term.groups, variables, means.index)
        if n_rows and (places < 0).all():
            warn(
                DataWarning,
                f"None of these rows has a '{term.label}' that the fit has seen, such as "
                f"{means.index[0]!r}, so its effects are averaged over. Check the labels.",
            )
        added += (x[span] * np.pad(means.to_numpy().T, [(0, 0), (0, 1)])[:, places]).sum(0)
        x[span] *= places < 0
    return np.vstack([added, x])
