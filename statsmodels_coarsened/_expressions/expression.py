"""The Python expressions of a formula: their names resolved, their values, and what they learn.

patsy parses formulas and codes factors. Evaluation is ours so that gaps cost only their own
rows, categories need no loop over rows, and the learned state can be saved.
"""

import ast
import builtins
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.causes import true_cause
from .._data.reader import FrameReader
from .._data.variables import Variable, either_missing, to_variable
from .._messages import listing, suggestion
from .._storage.captured import Captured
from .._types import Array
from ..exceptions import CoarsenedError, DataError, SpecificationError
from .by_row import is_informative
from .habits import translation
from .learning import Learner
from .recipes import BUILTINS, Coding, Recipe
from .steps import Step, column_name, parse, reached, split_steps, tests_for_gaps
from .transforms import Transform


class Evaluated(NamedTuple):
    """The value of an expression on the data of a fit."""

    variable: Variable
    coding: Coding | None  # without its data
    expression: "Expression"  # having learned its recipe
    looks_across_rows: bool = False  # and so has no recipe
    doubts: Sequence[str] = ()


@contextmanager
def _explaining(code: str, columns: Mapping[str, Variable]) -> Iterator[None]:
    """Turn any failure of the user's code into an error that names the expression."""
    try:
        with np.errstate(all="ignore"):
            yield
    except CoarsenedError:
        raise
    except Exception as error:
        causes = (f"See '{n}'. {cause}" for n, v in columns.items() if (cause := true_cause(v, n)))
        remedy = next(causes, "Check the expression, and the type and range of its columns.")
        raise DataError(
            f"'{code}' could not be evaluated ({type(error).__name__}: {error}). "
            f"{translation(code) or remedy}"
        ) from error


@lru_cache(maxsize=1024)
def _steps_of(recipe: str, columns: tuple[str, ...]) -> tuple[list[Step], list[str]]:
    """Return the steps of a recipe, and the columns whose gaps are gaps in its value."""
    steps = split_steps(recipe, columns)
    exposed = [] if tests_for_gaps(recipe) else reached(steps, lambda i: steps[i].fills_gaps)
    return steps, [column for i in exposed if (column := steps[i].column) is not None]


@dataclass(frozen=True)
class Expression:
    """Python code from a formula, with its names resolved and, once learned, its recipe."""

    code: str
    columns: tuple[str, ...]
    captured: dict[str, Captured] = field(default_factory=dict)
    transforms: tuple[Transform, ...] = ()
    is_column: bool = False
    recipe: str | None = None
    learned: dict[str, Any] = field(default_factory=dict)  # the values that the recipe names
    texts: tuple[str, ...] = ()  # columns that are never read as numbers

    @classmethod
    def of_column(cls, name: str, code: str | None = None) -> "Expression":
        """Return the expression that is just a column."""
        return cls(code or name, (name,), is_column=True)

    @classmethod
    def bind(cls, code: str, reader: FrameReader, scope: Mapping[str, object]) -> "Expression":
        """Resolve each name: to a column, else to the caller's object, else to a built-in."""
        name = column_name(parse(code))
        if name is not None and name in reader:
            return cls.of_column(name, code)
        steps, captured = split_steps(code, reader), {}
        columns = {step.column: None for step in steps if step.column is not None}
        called = {step.function for step in steps}
        for word in dict.fromkeys(step.name for step in steps if step.name is not None):
            found = scope.get(word) if word in scope else None
            if (
                isinstance(found, np.ndarray | pd.Series)
                and found.shape[:1] == reader.full_index.shape
            ):
                reader.loaded[word] = reader.per_row(found, word)
                columns[word] = None
            elif word in BUILTINS and (word == "C" or (word in called and not callable(found))):
                continue
            elif word in scope and word != name:
                captured[word] = Captured(word, found)
            elif word == name or not (word in BUILTINS or hasattr(builtins, word)):
                raise SpecificationError(
                    f"'{word}' in the formula is not a column of the data. "
                    f"{translation(code) or suggestion(word, reader)}"
                )
        return cls(code, tuple(columns), captured, is_column=name in columns)

    def _namespace(self) -> dict[str, object]:
        return {name: held.get() for name, held in self.captured.items()} | self.learned

    def _as_variable(self, value: Any, present: Array | None, n_rows: int) -> Variable:
        """Return a value on the rows of a mask as a variable on all rows."""
        count = n_rows if present is None else int(present.sum())
        if np.ndim(value) == 0:
            value = np.full(count, value)
        if len(value) != count:
            raise DataError(
                f"'{self.code}' gives {len(value)} values for {count} rows. Put what it uses "
                "into the data as a column."
            )
        variable = to_variable(value, self.code)
        return variable if present is None else variable.spread(np.flatnonzero(present), n_rows)

    def _prefers_text(self) -> bool:
        """Return whether the code treats text as text: it quotes, converts or codes some."""
        steps = split_steps(self.code, self.columns)
        quoted = sum(isinstance(getattr(n, "value", 0), str) for n in ast.walk(steps[-1].node))
        names = sum(step.column is not None and step.function == "Q" for step in steps)
        converts = any(step.function in ("astype", "to_numeric") for step in steps)
        return steps[-1].function == "C" or converts or quoted > names

    def learn(self, reader: FrameReader, repeats: Array | None = None) -> Evaluated:
        """Evaluate on the data of a fit. `repeats` is how often a row counts in a transform.

        Numbers held as text are tried as numbers and as text, the likelier reading first.
        """
        given = {name: reader[name] for name in self.columns}
        if self.is_column:
            return Evaluated(given[self.columns[0]], None, self)
        numbers = {name: v.as_numbers() for name, v in given.items() if v.kind == "text"}
        converted = {name: variable for name, variable in numbers.items() if variable is not None}
        if not converted:
            return self._learn_from(given, reader.index, repeats)
        doubt = (
            f"'{self.code}' uses {listing(converted)}, which holds numbers as text, and was read "
            "as numbers. Convert it with pd.to_numeric to silence this."
        )
        readings = [(given | converted, [doubt]), (given, [])]
        values, errors = [], []
        for columns, doubts in readings[:: -1 if self._prefers_text() else 1]:
            try:
                value = self._learn_from(columns, reader.index, repeats)
            except DataError as error:
                errors.append(error)
                continue
            values.append(value._replace(doubts=[*value.doubts, *doubts]))
            if is_informative(value.variable.values):
                return values[-1]
        if not values:
            raise errors[0]
        return values[0]

    def _learn_from(
        self, columns: Mapping[str, Variable], index: pd.Index, repeats: Array | None
    ) -> Evaluated:
        """Evaluate on one reading of the columns."""
        exposed = _steps_of(self.code, self.columns)[1]
        if any(np.all(columns[name].missing()) for name in exposed):
            return Evaluated(to_variable(np.full(len(index), np.nan), self.code), None, self)
        learner, coding = Learner(self.code, columns, self._namespace(), index, repeats), None
        with _explaining(self.code, columns):
            value, present = learner.evaluate()
            if isinstance(value, Coding):
                value, coding = value.data, value._replace(data=None)
            variable = self._as_variable(value, present, len(index))
        if (lesson := learner.lesson()) is None:
            bare = replace(self, captured={}, transforms=learner.transforms)
            return Evaluated(variable, coding, bare, True, learner.doubts)
        learned = Expression(
            self.code,
            lesson.columns,
            {name: held for name, held in self.captured.items() if name in lesson.names},
            lesson.transforms,
            recipe=lesson.recipe,
            learned=lesson.values,
            texts=tuple(name for name in lesson.columns if not columns[name].is_number),
        )
        return Evaluated(variable, coding, learned, False, learner.doubts)

    def evaluate(self, variables: Mapping[str, Variable], n_rows: int) -> Variable:
        """Return the value of a learned expression on other data."""
        if self.is_column:
            return variables[self.columns[0]]
        steps, exposed = _steps_of(self.recipe or self.code, self.columns)
        texts = self.columns if self.recipe is None and self._prefers_text() else self.texts
        columns = {name: variables[name] for name in self.columns}
        for name, variable in columns.items():
            if variable.kind == "text" and name not in texts:
                columns[name] = variable.as_numbers() or variable
        gaps = either_missing([columns[name].missing() for name in exposed])
        present, count = None if gaps is None else ~gaps, n_rows
        if present is not None:
            if (count := int(present.sum())) == 0:
                return to_variable(np.full(n_rows, np.nan), self.code)
            columns = {name: v.take(np.flatnonzero(present)) for name, v in columns.items()}
        is_frozen = self.recipe is not None
        recipe = Recipe(self.code, steps, self._namespace(), self.transforms, is_frozen)
        with _explaining(self.code, columns):
            return self._as_variable(recipe.run(columns, count), present, n_rows)
