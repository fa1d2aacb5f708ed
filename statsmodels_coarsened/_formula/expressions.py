"""Evaluate the Python expressions of a formula, with patsy's transforms frozen at fit time.

patsy parses formulas and codes factors. Evaluation is ours so that gaps cost only their own
rows, categories need no loop over rows, and the learned state can be saved.
"""

import ast
import builtins
import copy
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._data.reader import FrameReader
from .._data.variables import Variable, either_missing, to_variable
from .._messages import suggestion
from .._types import Array, Label
from ..exceptions import CoarsenedError, DataError, SpecificationError
from .captured import Captured

_GAP_AWARE = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num", "isfinite"}
_PROBE_ROWS = 5


class Coding(NamedTuple):
    """What `C()` returns."""

    data: Any
    contrast: object = None
    levels: Iterable[Label] | None = None


_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_BUILTINS |= {"np": np, "C": Coding}


def column_name(node: ast.AST) -> str | None:
    """Return the column that a name, a dotted name or Q("name") could stand for."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and not isinstance(node.value, ast.Call):
        stem = column_name(node.value)
        return stem and f"{stem}.{node.attr}"
    match node:
        case ast.Call(func=ast.Name("Q"), args=[ast.Constant(name)]):
            return str(name)
    return None


@lru_cache(maxsize=1024)
def parse(code: str) -> ast.expr:
    """Return the syntax tree of an expression, which the caller must not change."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        raise SpecificationError(
            f"'{code}' in the formula is not valid Python. Write a column whose name has spaces "
            "or symbols as Q('name')."
        ) from error


class _Rewriter(ast.NodeTransformer):
    """Turns columns into _columns[name], and routes every call through _call."""

    def __init__(self, columns: Container[str]) -> None:
        self._known = columns
        self.columns: dict[str, None] = {}
        self.names: dict[str, None] = {}
        self.has_text = False

    def visit(self, node: ast.AST) -> Any:
        name = column_name(node)
        if name is not None and (name in self._known or isinstance(node, ast.Call)):
            self.columns[name] = None
            return parse(f"_columns[{name!r}]")
        if isinstance(node, ast.Name):
            self.names[node.id] = None
        self.has_text |= isinstance(node, ast.Constant) and isinstance(node.value, str)
        return super().visit(node)

    def visit_Call(self, node: ast.Call) -> ast.Call:
        function = node.func
        if isinstance(function, ast.Name):  # a function, even if a column has its name
            self.names[function.id] = None
        else:
            function = self.generic_visit(function)  # type: ignore[assignment]
        arguments = [function, *map(self.visit, node.args)]
        return ast.Call(
            ast.Name("_call", ast.Load()), arguments, list(map(self.visit, node.keywords))
        )


@lru_cache(maxsize=1024)
def _compile(code: str, columns: tuple[str, ...]) -> tuple[CodeType, bool]:
    """Return the code of a rewritten expression, and whether it holds a piece of text."""
    rewriter = _Rewriter(columns)
    tree = ast.Expression(rewriter.visit(ast.parse(code.strip(), mode="eval").body))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval"), rewriter.has_text


@dataclass(frozen=True)
class Transform:
    """A stateful transform that has learned; patsy's own refuse to be pickled."""

    kind: Captured
    state: dict[str, Any]

    def restore(self) -> Any:
        """Return a new transform with the learned state."""
        transform = self.kind.get()()
        vars(transform).update(self.state)
        return transform


class _Calls:
    """Replays transforms in the order of the calls, or learns them if there are none yet."""

    def __init__(self, known: tuple[Transform, ...], n_rows: int, repeats: Array | None) -> None:
        self.transforms = list(known)
        self._position, self._n_rows, self._repeats = 0, n_rows, repeats

    def __call__(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        kind = getattr(function, "__patsy_stateful_transform__", None)
        if kind is None:
            return function(*args, **kwargs)
        data = [i for i, arg in enumerate(args) if np.shape(arg)[:1] == (self._n_rows,)]
        arrays = {i: np.asarray(args[i]) for i in data}
        finite = [
            np.isfinite(a).reshape(len(a), -1).all(1)
            for a in arrays.values()
            if a.dtype.kind == "f"
        ]
        rows = np.flatnonzero(np.logical_and.reduce([np.ones(self._n_rows, bool), *finite]))

        def on(rows: Array) -> list[Any]:
            return [arrays[i][rows] if i in arrays else arg for i, arg in enumerate(args)]

        if self._position == len(self.transforms):
            learner = kind()
            learned_on = rows if self._repeats is None else np.repeat(rows, self._repeats[rows])
            learner.memorize_chunk(*on(learned_on), **kwargs)
            learner.memorize_finish()
            state = copy.deepcopy(vars(learner))
            self.transforms.append(Transform(Captured(kind.__name__, kind), state))
        result = np.asarray(
            self.transforms[self._position].restore().transform(*on(rows), **kwargs)
        )
        self._position += 1
        if len(rows) == self._n_rows:
            return result
        whole = np.full((self._n_rows, *result.shape[1:]), np.nan)
        whole[rows] = result
        # An infinite input must stay infinite, to be refused as such.
        for array in arrays.values():
            if array.dtype.kind == "f" and array.ndim == 1:
                whole[np.isinf(array)] = np.inf
        return whole


class Evaluated(NamedTuple):
    """The value of an expression on some data."""

    variable: Variable
    coding: Coding | None  # without its data
    expression: "Expression"  # having learned its transforms


@dataclass(frozen=True)
class Expression:
    """Python code from a formula, with its names resolved and its transforms frozen."""

    code: str
    columns: tuple[str, ...]
    captured: dict[str, Captured] = field(default_factory=dict)
    transforms: tuple[Transform, ...] = ()
    is_column: bool = False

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
        tree = ast.parse(code.strip(), mode="eval")
        local = {n.id for n in ast.walk(tree) if isinstance(getattr(n, "ctx", 0), ast.Store)}  # type: ignore[attr-defined]
        local |= {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
        called = {column_name(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
        rewriter, captured = _Rewriter(reader), {}
        rewriter.visit(tree.body)
        for word in (word for word in rewriter.names if word not in local):
            found = scope.get(word) if word in scope else None
            if (
                isinstance(found, np.ndarray | pd.Series)
                and found.shape[:1] == reader.full_index.shape
            ):
                reader.loaded[word] = reader.per_row(found, word)
                rewriter.columns[word] = None
            elif word in _BUILTINS and (word == "C" or (word in called and not callable(found))):
                continue
            elif word in scope and word != name:
                captured[word] = Captured(word, found)
            elif word == name or not (word in _BUILTINS or hasattr(builtins, word)):
                raise SpecificationError(
                    f"'{word}' in the formula is not a column of the data. "
                    f"{suggestion(word, reader)}"
                )
        return cls(code, tuple(rewriter.columns), captured, is_column=name in rewriter.columns)

    def evaluate(
        self,
        variables: Mapping[str, Variable],
        n_rows: int,
        rows: Array | None = None,
        repeats: Array | None = None,
    ) -> Evaluated:
        """Evaluate on the rows of a mask where no input is missing; every other row is a gap.

        `repeats` says how often each row counts when a transform learns.
        """
        inputs = {name: variables[name] for name in self.columns}
        if self.is_column:
            return Evaluated(inputs[self.columns[0]], None, self)
        tree = parse(self.code)
        words = {getattr(node, "attr", getattr(node, "id", "")) for node in ast.walk(tree)}
        skipped = [] if words & _GAP_AWARE else [v.missing() for v in inputs.values()]
        skip = either_missing([*skipped, None if rows is None else ~rows]) if inputs else None
        if skip is None or not skip.any():
            return self._run(inputs, n_rows, repeats)
        kept = np.flatnonzero(~skip)
        if len(kept) == 0:
            return Evaluated(to_variable(np.full(n_rows, np.nan), self.code), None, self)
        inputs = {name: variable.take(kept) for name, variable in inputs.items()}
        value = self._run(inputs, len(kept), None if repeats is None else repeats[kept])
        return value._replace(variable=value.variable.spread(kept, n_rows))

    def _run(self, inputs: dict[str, Variable], n_rows: int, repeats: Array | None) -> Evaluated:
        """Evaluate on exactly the rows of `inputs`."""
        compiled, has_text = _compile(self.code, self.columns)
        is_coded = self.code.startswith("C(")
        # Whole numbers would wrap around silently in a large product.
        may_overflow = not is_coded and any(sign in self.code for sign in ("*", "power", "square"))
        columns = {}
        for name, variable in inputs.items():
            if variable.kind == "text" and not has_text:
                variable = variable.as_numbers() or variable
            column = variable.series()
            is_whole = variable.is_number and column.dtype.kind == "i"
            columns[name] = column.astype(float) if may_overflow and is_whole else column
        calls = _Calls(self.transforms, n_rows, repeats)
        namespace = _BUILTINS | {name: held.get() for name, held in self.captured.items()}
        try:
            with np.errstate(all="ignore"):
                result: Any = eval(compiled, namespace | {"_columns": columns, "_call": calls})
        except CoarsenedError:
            raise
        except Exception as error:
            raise DataError(
                f"'{self.code}' could not be evaluated ({type(error).__name__}: {error}). Check "
                "the expression, and the type and range of its columns."
            ) from error
        coding = None
        if isinstance(result, Coding):
            result, coding = result.data, result._replace(data=None)
        if np.ndim(result) == 0:
            result = np.full(n_rows, result)
        if len(result) != n_rows:
            raise DataError(
                f"'{self.code}' gives {len(result)} values for {n_rows} rows. Put what it uses "
                "into the data as a column."
            )
        learned = replace(self, transforms=tuple(calls.transforms))
        return Evaluated(to_variable(result, self.code), coding, learned)

    def looks_across_rows(self, variables: Mapping[str, Variable], whole: Variable) -> bool:
        """Return whether a row's value depends on other rows, as in I(x - x.mean())."""
        if self.is_column:
            return False
        gaps = whole.missing()
        rows = np.arange(len(whole.values)) if gaps is None else np.flatnonzero(~gaps)
        rows = rows[:: len(rows) // _PROBE_ROWS + 1]
        try:
            few = {name: variables[name].take(rows) for name in self.columns}
            alone, among = self.evaluate(few, len(rows)).variable, whole.take(rows)
        except CoarsenedError:
            return True
        if alone.is_number and among.is_number:
            same_shape = alone.values.shape == among.values.shape
            return not (same_shape and np.allclose(alone.floats(), among.floats(), 1e-9, 0))
        return list(alone.series()) != list(among.series())
