"""The rows to predict for: those of the fit, or new data read as the fit read its own."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data import labels
from .._data.causes import require_numbers
from .._data.reader import FrameReader
from .._data.times import as_times
from .._data.units import arrange_panel
from .._data.variables import Variable, collected, either_missing, is_polars, to_variable
from .._dependence import PATTERNS
from .._formula.arrays import is_list_of_designs, named_columns
from .._formula.panel_columns import PanelColumn
from .._messages import listing, warn
from .._types import Array, Columns, PerRow, Positions
from ..exceptions import DataError, DataWarning, SpecificationError
from .grouping import nest_rows
from .layout import EVERY_WAVE, Equation
from .model_data import ModelData, Nesting
from .options import Offset, offsets_by_outcome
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

    @classmethod
    def of_fit(cls, spec: Specification, model_data: ModelData) -> "PredictionRows":
        """Return the rows of the fit's own data."""
        wave = model_data.wave_of_row
        wave = np.zeros(len(model_data.index), np.int8) if wave is None else wave
        return cls(
            spec,
            model_data.variables,
            model_data.index,
            wave,
            model_data.arrays.offsets,
            None,
            model_data,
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

        def panel_column(
            given: PerRow | None, default: str | None, option: str, needed_by: str = ""
        ) -> Variable:
            if given is None and default not in reader:
                other = f"a column named '{needed_by}'" if needed_by else f"pass {option}="
                raise SpecificationError(
                    f"This needs each row's {option}, and the new data have no column "
                    f"'{default or option}'. Add it, or {other}."
                )
            return reader.per_row(default if given is None else given, option).coded()

        def derive(column: PanelColumn) -> Variable:
            inner = None if spec.random is None else spec.random.subgroup or spec.random.group
            whose = panel_column(groups, spec.panel_columns[0] or inner, "groups", column.name)
            when = None
            if column.function != "unit_mean":
                when = panel_column(time, spec.panel_columns[1], "time", column.name)
            if column.function != "lag" and len(whose.labels) == reader.n_rows:
                warn(
                    DataWarning,
                    f"Each unit has one row in the new data, so {column.name} is that row's own "
                    f"value. Give all its rows, or a column named '{column.name}'.",
                )
            return column.derive(column.argument.evaluate(reader, reader.n_rows), whose, when)

        reader.derived = {c.name: partial(derive, c) for c in spec.derived if c.name not in reader}
        wave, units, when = np.zeros(reader.n_rows, np.int8), None, None
        if by_unit and spec.is_long and spec.random is None:
            units = panel_column(groups, spec.panel_columns[0], "groups")
            if PATTERNS[spec.layout.dependence.name].needs_time:
                when = panel_column(time, spec.panel_columns[1], "time")
        equations = spec.layout.equations
        varies = len(equations) > len(spec.outcomes) or any(
            (e.slope_waves != EVERY_WAVE).any() for e in equations
        )
        if spec.waves is not None and (varies or by_unit):
            found = panel_column(time, spec.panel_columns[1], "time")
            positions = labels.match_labels(found.labels, spec.waves)
            present = labels.counts(found.values, len(positions)) > 0
            if unseen := [w for w, at, n in zip(found.labels, positions, present) if n and at < 0]:
                raise DataError(
                    f"The new data have waves that the fit has not seen: {listing(unseen)}. It "
                    f"knows {listing(spec.waves)}. Drop those rows."
                )
            wave = labels.recode(found.values, positions)
            units = panel_column(groups, spec.panel_columns[0], "groups") if by_unit else None
        return cls(spec, reader, reader.index, wave, tuple(offsets), units, None, when)

    def __len__(self) -> int:
        return len(self.index)

    def with_variable(self, name: str, variable: Variable) -> "PredictionRows":
        """Return the rows with other values for one variable."""
        return replace(self, variables=ChainMap({name: variable}, self.variables), model_data=None)  # type: ignore[arg-type]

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
        arguments = {
            role: expression.evaluate(
                {name: self.variables[name].take(rows) for name in expression.columns}, len(rows)
            )
            for role, expression in described.arguments.items()
            if role in described.family.limit_roles
        }
        return described.family.limits(arguments, described.name, len(rows))

    def random_slope(self) -> Array:
        """Return the variable that has a random slope, or zeros if none has."""
        return random_slope_values(self.spec, self.variables, len(self))

    def nested(self) -> tuple[Array, Nesting]:
        """Return the positions of the rows of a model in long form, and their nesting."""
        if (data := self.model_data) is not None and data.arrays.nesting is not None:
            return data.arrays.unit_rows()[0], data.arrays.nesting
        if (random := self.spec.random) is not None:
            groups = [
                self.variables[name] for name in filter(None, (random.group, random.subgroup))
            ]
        else:
            groups = list(filter(None, [self.groups]))
        times = None if self.time is None else as_times(self.time, self.spec.time_unit)
        gaps = either_missing([v.missing() for v in [*groups, *filter(None, [self.time])]])
        known = np.ones(len(self), bool) if gaps is None else ~gaps
        return nest_rows(known, groups, times, self.random_slope())[:2]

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
        return rows, pd.Index(found, name=spec.panel_columns[0])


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


def random_slope_values(
    spec: Specification, variables: Mapping[str, Variable], n_rows: int
) -> Array:
    """Return the variable that has a random slope, or zeros if none has."""
    name = spec.random and spec.random.slope
    return require_numbers(variables[name], f"'{name}'") if name else np.zeros(n_rows)
