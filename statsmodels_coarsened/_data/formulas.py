"""Turn formulas, or arrays, into requests: per outcome, what is measured and on which terms."""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..exceptions import DataError, SpecificationError
from .expressions import Expression, column_name, parse
from .table import FrameReader
from .variables import Variable, is_polars, to_variable

Term = tuple[Expression, ...]

_MARKERS = {
    "exact": ("value",),
    "censored": ("value", "lower", "upper"),
    "interval": ("low", "high"),
}
_QUOTED = r"""("[^"]*"|'[^']*')"""


@dataclass(frozen=True)
class Request:
    name: str
    kind: str
    arguments: dict[str, Expression]  # "value", "lower", "upper", "low", "high"
    terms: tuple[Term, ...]

    @property
    def measured(self) -> list[Expression]:
        return [e for role, e in self.arguments.items() if role not in ("lower", "upper")]


def _split(text: str, separator: str) -> list[str]:
    """Split outside brackets and quotes."""
    parts, depth = [""], 0
    for position, piece in enumerate(re.split(_QUOTED, text)):
        for token in [piece] if position % 2 else piece:
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            if token == separator and depth == 0:
                parts.append("")
            else:
                parts[-1] += token
    return [part.strip() for part in parts]


@lru_cache(maxsize=256)
def _right_side(text: str) -> tuple[tuple[str, ...], ...]:
    try:
        terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    except patsy.PatsyError as error:
        raise SpecificationError(f"The formula could not be read: {error}") from error
    return tuple(tuple(factor.code for factor in term.factors) for term in terms if term.factors)


def _left_side(code: str) -> tuple[str, dict[str, str]]:
    """The kind of an outcome and the code of its arguments."""
    if not code or isinstance(call := parse(code), ast.BinOp):
        raise SpecificationError(
            f"'{code}' is not an outcome. Join outcomes with +, and wrap arithmetic in I()."
        )
    kind = column_name(call.func) if isinstance(call, ast.Call) else None
    if not isinstance(call, ast.Call) or kind not in _MARKERS:
        return "ordinal", {"value": code}
    roles = _MARKERS[kind]
    nodes = dict(zip(roles, call.args)) | {str(k.arg): k.value for k in call.keywords}
    arguments = {role: ast.get_source_segment(code, node) or "" for role, node in nodes.items()}
    arguments = {role: text for role, text in arguments.items() if text != "None"}
    enough = roles[0] in arguments and len(arguments) >= min(len(roles), 2)
    if not enough or len(nodes) < len(call.args) + len(call.keywords) or set(nodes) - set(roles):
        raise SpecificationError(
            f"'{code}' has the wrong arguments. Write exact(y), censored(y, lower=0, upper=40) "
            "with at least one limit, or interval(low, high)."
        )
    return kind, {role: arguments[role] for role in roles if role in arguments}


def from_formulas(formula: Any, reader: FrameReader, scope: Mapping[str, Any]) -> list[Request]:
    named: list[tuple[Any, Any]] = [(None, formula)]
    if isinstance(formula, Mapping):
        named = list(formula.items())
    elif isinstance(formula, list | tuple):
        named = [(None, text) for text in formula]
    bound: dict[str, Expression] = {}

    def bind(code: str) -> Expression:
        if code not in bound:
            bound[code] = Expression.bind(code, reader, scope)
        return bound[code]

    requests = []
    for name, text in named or [(None, formula)]:
        sides = []
        if isinstance(text, str):
            quoted = re.sub(
                _QUOTED + r"|`([^`]*)`", lambda m: m[1] or f"Q({m[2]!r})", text.replace("\n", " ")
            )
            sides = _split(quoted, "~")
        if len(sides) != 2 or not all(sides):
            raise SpecificationError(
                f"{text!r} is not a formula. Write 'y1 + y2 ~ x1 + x2', or a list or dict of such."
            )
        terms = tuple(tuple(map(bind, term)) for term in _right_side(sides[1]))
        outcomes = _split(sides[0], "+")
        if name is not None and len(outcomes) > 1:
            raise SpecificationError(
                f"The formula named '{name}' has several outcomes. Give each its own entry."
            )
        for code in outcomes:
            kind, codes = _left_side(code)
            arguments = {role: bind(text) for role, text in codes.items()}
            first = next(iter(arguments.values()))
            default = first.columns[0] if first.is_column else first.code
            requests.append(Request(default if name is None else str(name), kind, arguments, terms))
    return requests


def named_columns(data: Any, stem: str, role: str) -> list[tuple[str, Any]]:
    """The columns of a frame, a matrix or a single column, unnamed ones as stem1, stem2, ..."""
    if isinstance(data, pd.DataFrame):
        items = list(data.items())
        if isinstance(data.columns, pd.RangeIndex):
            return [(f"{stem}{label + 1}", column) for label, column in items]
        return [(str(label), column) for label, column in items]
    if isinstance(data, Mapping):
        return [(str(name), column) for name, column in data.items()]
    if is_polars(data) and hasattr(data, "columns"):
        return [(name, data[name]) for name in data.columns]
    if isinstance(data, list | tuple) and data and all(isinstance(c, pd.Series) for c in data):
        return [(str(c.name or f"{stem}{i}"), c) for i, c in enumerate(data, 1)]
    if np.ndim(data) == 1:
        name = getattr(data, "name", None)
        return [(name if isinstance(name, str) and name else f"{stem}1", data)]
    if np.ndim(data) != 2:
        raise SpecificationError(f"{role} must have one or two dimensions, with a row per unit.")
    return [(f"{stem}{i}", column) for i, column in enumerate(np.asanyarray(data).T, 1)]


def is_list_of_designs(exog: Any) -> bool:
    return isinstance(exog, list | tuple) and any(
        item is None or (hasattr(item, "shape") and (np.ndim(item) == 2 or len(item) > len(exog)))
        for item in exog
    )


def _same(one: Variable, other: Variable) -> bool:
    if one.labels != other.labels or not np.array_equal(one.values[:9], other.values[:9], True):
        return False
    return np.array_equal(one.values, other.values, equal_nan=True)


def from_arrays(endog: Any, exog: Any, subset: Any) -> tuple[list[Request], FrameReader]:
    outcomes = named_columns(endog, "y", "endog")
    designs: Sequence[Any] = exog if is_list_of_designs(exog) else [exog] * len(outcomes)
    if not outcomes or len(designs) != len(outcomes):
        raise SpecificationError(
            f"There are {len(outcomes)} outcomes in endog and {len(designs)} designs in exog. "
            "Give one design for all, or a list with one per outcome."
        )
    columns = {id(d): [] if d is None else named_columns(d, "x", "exog") for d in designs}
    everything = [column for _, column in outcomes + [c for cs in columns.values() for c in cs]]
    indexes = [column.index for column in everything if isinstance(column, pd.Series)]
    index = indexes[0] if indexes else pd.RangeIndex(len(everything[0]))
    if any(len(c) != len(index) for c in everything) or not all(map(index.equals, indexes)):
        raise DataError(
            "endog and exog differ in their length or their index. Take both from the same rows "
            "in the same order."
        )
    reader = FrameReader(pd.DataFrame(index=index), subset)

    def store(name: str, column: Any, owner: str) -> Expression:
        variable = to_variable(column, name)
        variable = variable if reader.positions is None else variable.take(reader.positions)
        clashes = name in reader.loaded and not _same(reader.loaded[name], variable)
        key = f"{owner}.{name}" if clashes else name
        # An outcome among the regressors is the same variable, whatever it is called there.
        key = next(
            (v.columns[0] for v in values if _same(reader.loaded[v.columns[0]], variable)), key
        )
        reader.loaded.setdefault(key, variable)
        return Expression.of_column(key, name)

    values: list[Expression] = []
    values += [store(name, column, "endog") for name, column in outcomes]
    terms: dict[int, tuple[Term, ...]] = {}
    for (owner, _), design in zip(outcomes, designs):
        names = [name for name, _ in columns[id(design)]]
        if len(set(names)) < len(names):
            twice = max(names, key=names.count)
            raise DataError(f"The data have several columns named '{twice}'. Rename all but one.")
        if id(design) not in terms:
            terms[id(design)] = tuple((store(*item, owner),) for item in columns[id(design)])
    requests = [
        Request(name, "ordinal", {"value": value}, terms[id(design)])
        for (name, _), value, design in zip(outcomes, values, designs)
    ]
    return requests, reader
