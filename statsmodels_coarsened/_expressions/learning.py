"""Evaluate an expression on the data of a fit, step by step, and write its recipe.

Each step turns out to be one of four kinds:

- row by row, as ``np.log(x)``: it sees only complete rows, and the others stay gaps;
- across rows, as ``x.shift()``: it sees all rows, as in patsy, and there is no recipe;
- a summary, as ``x.max()``: it sees all rows, and the recipe holds its value;
- a handle, as ``x.groupby(g)``: it counts as part of the step that uses it.
"""

import ast
import contextlib
import copy
import inspect
import itertools
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._data.variables import Variable
from .._types import Array, Label
from .by_row import ByRow, is_by_row, is_informative, is_summary, treats_rows_alone
from .habits import doubt_of_operator
from .recipes import Coding, look_up
from .steps import Step, reached, split_steps, tests_for_gaps
from .transforms import Transform, TransformCalls, is_transform

_HANDLE = object()
_OPERATORS = (ast.BinOp, ast.UnaryOp, ast.Compare)
_ROW_FUNCTIONS = (patsy.builtins.I, np.where, np.clip, pd.cut, pd.qcut)


class Lesson(NamedTuple):
    """What a recipe needs to know of the fit."""

    recipe: str
    columns: tuple[str, ...]
    names: set[str]
    values: dict[str, Any]
    transforms: tuple[Transform, ...]


class Learner:
    """One evaluation. `repeats` says how often each row counts when a transform learns."""

    def __init__(
        self,
        code: str,
        columns: Mapping[str, Variable],
        namespace: Mapping[str, object],
        index: pd.Index,
        repeats: Array | None,
    ) -> None:
        self._code, self._columns, self._namespace = code, columns, namespace
        self._index, self._repeats = index, repeats
        self._steps, self._sees_gaps = split_steps(code, columns), tests_for_gaps(code)
        self._values: dict[int, Any] = {}
        self._transforms: dict[int, list[Transform]] = {}
        self._bins: dict[int, tuple[Any, ...]] = {}
        self._categories: dict[int, tuple[list[Label], bool]] = {}
        self._across: set[int] = set()
        self.doubts: list[str] = []

    def evaluate(self) -> tuple[Any, Array | None]:
        """Return the expression's value, and the mask of the rows that it has, if not all."""
        for position in range(len(self._steps)):
            value = self._values[position] = self._take_step(position)
            if isinstance(value, ByRow):
                if isinstance(kind := getattr(value.value, "dtype", None), pd.CategoricalDtype):
                    self._categories[position] = kind.categories.tolist(), bool(kind.ordered)
                for used in self._sources(position):
                    self._values[used] = _HANDLE  # its rows are not needed again
        present = None
        if value is _HANDLE:
            present = self._complete_rows(position)
            value = self._run_on(position, present)
        elif isinstance(value, ByRow):
            value, present = value.value, value.present
        elif np.ndim(value.data if isinstance(value, Coding) else value):
            self._across.add(position)  # a column from outside the data
        return value, present

    def _sources(self, position: int) -> list[int]:
        """Return the steps by row that a step uses, directly or through handles."""
        found = []
        for i in self._steps[position].inputs:
            if self._values[i] is _HANDLE:
                found += self._sources(i)
            elif isinstance(self._values[i], ByRow):
                found.append(i)
        return found

    def _complete_rows(self, position: int) -> Array | None:
        """Return the mask of the rows in which all sources are present, or None for all rows."""
        masks = [self._values[i].present for i in self._sources(position)]
        masks = [mask for mask in masks if mask is not None]
        if not masks or self._steps[position].fills_gaps:
            return None
        return np.logical_and.reduce(masks)

    def _run(
        self, position: int, given: Mapping[int, Any], index: pd.Index, calls: TransformCalls
    ) -> Any:
        """Run a step and its handles, with `given` as the values of its sources."""
        step, inputs = self._steps[position], []
        for i in step.inputs:
            value = given.get(i, self._values[i])
            if value is _HANDLE:
                value = self._run(i, given, index, calls)
            elif i in given and hasattr(value, "iloc"):
                value.index = index
            is_cut = value is pd.cut or value is pd.qcut
            inputs.append(partial(self._cut, i, value) if is_cut else calls.route(value))
        return step.apply(inputs)

    def _run_on(self, position: int, rows: Array | None) -> Any:
        """Run a step on the rows of a mask, or on all rows."""
        index, repeats = self._index, self._repeats
        if rows is not None:
            index, repeats = index[rows], None if repeats is None else repeats[rows]
        calls = TransformCalls(self._transforms.setdefault(position, []), len(index), repeats)
        given = {i: self._values[i].on(rows) for i in self._sources(position)}
        return self._run(position, given, index, calls)

    def _cut(self, position: int, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Call pd.cut or pd.qcut, and keep the edges if it chose them from the data."""
        given = inspect.signature(function).bind(*args, **kwargs).arguments
        result, edges = function(**given | {"retbins": True})
        if np.ndim(given.get("bins", 0)) == 0:
            kind = result.dtype
            names = kind.categories.tolist() if isinstance(kind, pd.CategoricalDtype) else None
            if given.get("ordered", True):
                inner = np.asarray(edges[1:-1])
                self._bins.setdefault(position, (inner, given.get("right", True), names, True))
            else:  # its labels may repeat, and do not tell the bins apart
                self._across.add(position)
        return (result, edges) if given.get("retbins") else result

    def _is_row_by_row(self, position: int, value: Any, rows: Array | None) -> bool:
        """Return whether a step gave each row its value without regard to the others."""
        step, sources = self._steps[position], self._sources(position)
        inputs = [self._values[i] for i in step.inputs]
        function = inputs.pop(0) if isinstance(step.node, ast.Call) else None
        if is_transform(function) or len(value) == 0:
            return True
        is_known = isinstance(step.node, _OPERATORS) or any(function is f for f in _ROW_FUNCTIONS)
        is_known |= isinstance(function, np.ufunc) and function.signature is None
        is_known &= not isinstance(getattr(step.node, "op", None), ast.MatMult)
        if is_known and all(isinstance(v, ByRow) or np.isscalar(v) for v in inputs):
            return True

        def run(values: list[Any]) -> Any:
            index = pd.RangeIndex(len(values[0]))
            calls = TransformCalls(list(self._transforms[position]), len(index))
            return self._run(position, dict(zip(sources, values)), index, calls)

        return treats_rows_alone(run, [self._values[i].on(rows) for i in sources], value)

    def _column(self, name: str) -> ByRow:
        variable = self._columns[name]
        gaps = None if self._sees_gaps else variable.missing()
        if gaps is None:
            return ByRow(variable.series(), None)
        return ByRow(variable.take(np.flatnonzero(~gaps)).series(), ~gaps)

    def _take_step(self, position: int) -> Any:
        """Return a step's value: a `ByRow`, a handle, or anything else that is fixed."""
        step = self._steps[position]
        if step.column is not None:
            return self._column(step.column)
        if step.name is not None:
            return look_up(step.name, self._namespace)
        if not self._sources(position):
            return self._run_on(position, None)
        self._note_doubts(step)
        rows = self._complete_rows(position)
        count = len(self._index) if rows is None else int(rows.sum())
        try:
            value = self._run_on(position, rows)
        except Exception:
            if rows is None:
                raise
            value, rows = self._run_on(position, None), None
        else:
            if is_by_row(value, count):
                if self._is_row_by_row(position, value, rows):
                    return ByRow(value, rows)
            elif not is_summary(value, count):
                return _HANDLE
        if rows is not None:
            # Some functions, such as np.median, can make nothing of a column with gaps.
            with contextlib.suppress(Exception):
                if is_informative(on_all := self._run_on(position, None)):
                    value, rows = on_all, None
        count = len(self._index) if rows is None else count
        if not is_by_row(value, count):
            return value if is_summary(value, count) else _HANDLE
        self._across.add(position)
        return ByRow(self._in_row_order(value) if rows is None else value, rows)

    def _in_row_order(self, value: Any) -> Any:
        """Undo the sorting of a grouped window, whose index tells which row is which."""
        index = self._index
        if not hasattr(value, "iloc") or value.index.equals(index) or not index.is_unique:
            return value
        if (extra := value.index.nlevels - index.nlevels) > 0:
            value = value.droplevel(list(range(extra)))
        is_shuffled = value.index.is_unique and value.index.isin(index).all()
        is_renumbered = value.index.equals(pd.RangeIndex(len(index)))
        return value.reindex(index) if is_shuffled and not is_renumbered else value

    def _note_doubts(self, step: Step) -> None:
        """Note an operator that runs, but probably does not do what was meant."""
        operands = [
            self._values[i].value for i in step.inputs if isinstance(self._values[i], ByRow)
        ]
        if doubt := doubt_of_operator(self._code, step.node, operands):
            self.doubts.append(doubt)
        if isinstance(step.node, ast.Compare) and self._across and not self._sees_gaps:
            undefined = max((int(np.sum(np.asarray(pd.isna(v)))) for v in operands), default=0)
            if undefined:
                self.doubts.append(
                    f"'{self._code}' compares {undefined} undefined values, such as the lag of a "
                    "first row, and as in patsy they count as answers. To leave those rows out, "
                    "compute the lag as a column first."
                )

    @property
    def transforms(self) -> tuple[Transform, ...]:
        """All the transforms that were learned."""
        return tuple(itertools.chain(*self._transforms.values()))

    def lesson(self) -> Lesson | None:
        """Return the recipe with what it needs, or None if a row's value depends on others."""
        steps, last = self._steps, len(self._steps) - 1

        def is_frozen(i: int) -> bool:
            return bool(steps[i].inputs) and is_summary(self._values[i])

        live = reached(steps, is_frozen)
        if self._across.intersection(live):
            return None
        # A factor matches its labels itself, whatever their categories.
        coded = {last, *(steps[last].inputs[1:2] if steps[last].function == "C" else ())}
        texts: dict[int, str] = {}
        values: dict[str, Any] = {}

        def keep(value: Any) -> str:
            is_pandas_array = isinstance(value, pd.api.extensions.ExtensionArray)
            values[f"_learned{len(values)}"] = np.asarray(value) if is_pandas_array else value
            return next(reversed(values))

        for i in live:
            if is_frozen(i):
                texts[i] = keep(copy.deepcopy(self._values[i]))
            else:
                texts[i] = steps[i].text([texts.pop(j) for j in steps[i].inputs])
            if i in self._bins:
                texts[i] = f"_binned(*{keep(self._bins[i])})"
            if i in self._categories and i not in coded:
                texts[i] = f"_categories({texts[i]}, *{keep(self._categories[i])})"
        running = [i for i in live if not is_frozen(i)]
        return Lesson(
            texts[last],
            tuple(dict.fromkeys(c for i in running if (c := steps[i].column) is not None)),
            {steps[i].name or "" for i in running},
            values,
            tuple(t for i in running for t in self._transforms.get(i, ())),
        )
