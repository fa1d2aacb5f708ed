"""``lag()``, ``initial()`` and ``unit_mean()``: columns that a panel derives from its others.

Each counts as a variable of its own, so the effect of x holds lag(x) and unit_mean(x) fixed.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .._data import labels
from .._data.causes import require_numbers
from .._data.reader import FrameReader
from .._data.times import as_times, earlier_rows, first_rows, regular_step
from .._data.units import order_waves
from .._data.variables import Variable, from_numbers
from .._expressions.expression import Expression
from .._expressions.steps import PANEL_FUNCTIONS, parse
from .._types import Array, Label, PerRow
from ..exceptions import SpecificationError


@dataclass(frozen=True)
class PanelColumn:
    """One call of a panel function, under the name that the formula gives it."""

    name: str
    function: str
    argument: Expression
    distance: int  # of a lag, in waves
    step: float = 0.0  # the time between waves; zero if they are `waves`, one after the other
    waves: tuple[Label, ...] = ()

    def _wave_numbers(self, time: Variable) -> Array:
        """Number the wave of each row, with -1 for a gap. A wave that nobody has is skipped."""
        if self.step and (times := as_times(time)) is not None:
            numbers = np.round((times - np.nanmin(times)) / self.step)
            return np.nan_to_num(numbers, nan=-1).astype(int)
        coded = time.coded()
        positions = labels.match_labels(coded.labels, self.waves)
        return labels.recode(coded.values, positions).astype(int)

    def derive(self, values: Variable, groups: Variable, time: Variable | None) -> Variable:
        """Return the column, given the values of its argument."""
        group, gaps = groups.coded().values.astype(int), values.missing()
        seen = (group >= 0) if gaps is None else (group >= 0) & ~gaps
        if self.function == "unit_mean":
            numbers = require_numbers(values, f"The argument of {self.name}")
            sums, counts = (
                np.bincount(group[seen], w, group.max() + 2) for w in (numbers[seen], None)
            )
            return from_numbers(np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)[group])
        if time is None:
            raise SpecificationError(f"{self.name} needs each row's wave. Pass time=.")
        wave = self._wave_numbers(time)
        if self.function == "lag":
            source = earlier_rows(group, wave, self.distance)
        else:
            source = first_rows(group, wave, seen)
        rows = np.flatnonzero(source >= 0)
        return values.take(source[rows]).spread(rows, len(group))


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

    def __init__(
        self, reader: FrameReader, scope: Mapping[str, object], groups: PerRow, time: PerRow
    ) -> None:
        self._reader, self._scope, self._groups, self._time = reader, scope, groups, time
        self.found: dict[str, PanelColumn] = {}  # each after those that it uses

    def register(self, code: str, default_groups: str | None = None) -> None:
        """Make a column of each call in some code, unless the user has a function of that name."""
        if not any(function in code for function in PANEL_FUNCTIONS):
            return
        groups = default_groups if self._groups is None else self._groups
        for call in reversed([n for n in ast.walk(parse(code)) if isinstance(n, ast.Call)]):
            function, name = getattr(call.func, "id", ""), ast.unparse(call)
            is_users = function in self._scope and callable(self._scope[function])
            if function not in PANEL_FUNCTIONS or is_users or name in self._reader:
                continue
            if groups is None:
                raise SpecificationError(
                    f"{name} is for panels. Use smf.fmop or smf.mvoprobit, with groups= and time=."
                )
            argument, distance = _read_call(call, name)
            bound = Expression.bind(argument, self._reader, self._scope)
            self.found[name] = PanelColumn(name, function, bound, distance)
            self._reader.derived[name] = cache(partial(self._learn, name, groups))

    def _learn(self, name: str, groups: PerRow) -> Variable:
        """Derive a column for the fit, and keep what new data will need."""
        reader, column = self._reader, self.found[name]
        value = column.argument.learn(reader)
        if value.looks_across_rows:
            raise SpecificationError(
                f"The argument of {name} depends on other rows. Compute it as a column first."
            )
        column, time = replace(column, argument=value.expression), None
        if self._time is not None and column.function != "unit_mean":
            time = order_waves(reader.per_row(self._time, "time"), np.ones(reader.n_rows, bool))
            step = regular_step(time)
            column = replace(column, step=step, waves=() if step else time.labels)
        self.found[name] = column
        return column.derive(value.variable, reader.per_row(groups, "groups"), time)
