"""``lag()``, ``initial()`` and ``unit_mean()``: columns that a panel derives from its others.

Each counts as a variable of its own, so the effect of x holds lag(x) and unit_mean(x) fixed.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .._data.causes import require_numbers
from .._data.panel.index import Cells, Panel, PanelIndex
from .._data.panel.times import earlier_rows, first_rows
from .._data.reader import FrameReader
from .._data.variables import Variable, from_numbers
from .._expressions.expression import Expression
from .._expressions.steps import PANEL_FUNCTIONS, parse
from .._types import Array
from ..exceptions import SpecificationError


@dataclass(frozen=True)
class PanelColumn:
    """One call of a panel function, under the name that the formula gives it."""

    name: str
    function: str
    argument: Expression
    distance: int  # of a lag, in waves
    skips_own_row: bool = False  # an outcome's initial value is no regressor of itself

    def source_rows(self, values: Variable, unit: Array, wave: Array) -> Array:
        """Return the row that each takes its value from, or -1."""
        if self.function == "lag":
            return earlier_rows(unit, wave, self.distance)
        gaps = values.missing()
        source = first_rows(unit, wave, np.ones(len(unit), bool) if gaps is None else ~gaps)
        return np.where(self.skips_own_row & (wave[source] >= wave), -1, source)

    def derive(self, values: Variable, cells: Cells, index: PanelIndex) -> Variable:
        """Return the column, given the values of its argument."""
        unit = cells.unit.values.astype(int)
        if self.function == "unit_mean":
            numbers = require_numbers(values, f"The argument of {self.name}")
            seen = (unit >= 0) & ~np.isnan(numbers)
            sums, counts = (
                np.bincount(unit[seen], w, unit.max() + 2) for w in (numbers[seen], None)
            )
            return from_numbers(np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)[unit])
        if cells.time is None:
            raise SpecificationError(f"{self.name} needs each row's wave. Pass time=.")
        source = self.source_rows(values, unit, index.wave_numbers(cells.time))
        rows = np.flatnonzero(source >= 0)
        return values.take(source[rows]).spread(rows, len(unit))


def _read_call(call: ast.Call, name: str) -> tuple[str, int]:
    """Return the code of a panel function's argument, and the distance of a lag."""
    extra = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
    distance = getattr(extra[0], "value", None) if extra else 1
    if (
        call.args
        and len(extra) <= name.startswith("lag(")
        and type(distance) is int
        and distance > 0
    ):
        return ast.unparse(call.args[0]), distance
    raise SpecificationError(
        f"'{name}' has the wrong arguments. Write lag(x), lag(x, 2), initial(x) or unit_mean(x)."
    )


class PanelColumns:
    """Finds the panel functions in a model's expressions, and gives the reader their columns."""

    panel: Panel  # set once all formulas are read, since random effects may name the units

    def __init__(self, reader: FrameReader, scope: Mapping[str, object], has_groups: bool) -> None:
        self._reader, self._scope, self._has_groups = reader, scope, has_groups
        self.found: dict[str, PanelColumn] = {}  # each after those that it uses

    def register(self, code: str, has_random_effects: bool) -> None:
        """Make a column of each call in some code, unless the user has a function of that name."""
        if not any(function in code for function in PANEL_FUNCTIONS):
            return
        for call in reversed([n for n in ast.walk(parse(code)) if isinstance(n, ast.Call)]):
            function, name = getattr(call.func, "id", ""), ast.unparse(call)
            is_users = function in self._scope and callable(self._scope[function])
            if function not in PANEL_FUNCTIONS or is_users or name in self._reader:
                continue
            if not (self._has_groups or has_random_effects):
                raise SpecificationError(
                    f"{name} is for panels. Pass groups= and time=, which fmop and mvoprobit take."
                )
            argument, distance = _read_call(call, name)
            bound = Expression.bind(argument, self._reader, self._scope)
            self.found[name] = PanelColumn(name, function, bound, distance)
            self._reader.derived[name] = cache(partial(self._learn, name))

    def _learn(self, name: str) -> Variable:
        """Derive a column for the fit, and keep what new data will need."""
        value, panel = self.found[name].argument.learn(self._reader), self.panel
        if value.looks_across_rows:
            raise SpecificationError(
                f"The argument of {name} depends on other rows. Compute it as a column first."
            )
        column = self.found[name] = replace(self.found[name], argument=value.expression)
        return column.derive(value.variable, Cells(panel.unit, panel.wave), panel.index)
