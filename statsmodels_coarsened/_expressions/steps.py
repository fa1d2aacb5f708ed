"""Split a Python expression into steps, each one operation on the results of earlier ones."""

import ast
import contextlib
import operator
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from ..exceptions import SpecificationError
from .habits import translation

# Syntax whose inside may be run many times or never, so that only its names are steps.
_LAZY = (
    ast.Lambda,
    ast.ListComp,
    ast.SetComp,
    ast.DictComp,
    ast.GeneratorExp,
    ast.IfExp,
    ast.BoolOp,
)
# Syntax that only holds other things together.
_INLINE = (
    ast.Constant,
    ast.List,
    ast.Tuple,
    ast.Dict,
    ast.Set,
    ast.Slice,
    ast.Starred,
    ast.JoinedStr,
    ast.FormattedValue,
)
# An expression that calls one of these deals with all its gaps itself.
_GAP_TESTS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num", "isfinite"}
# These deal with the gaps in their own arguments.
_GAP_FILLERS = {"ffill", "bfill", "interpolate", "combine_first", "fmax", "fmin", "nansum"}
_GAP_FILLERS |= {"nanmean", "nanmedian", "nanmax", "nanmin"}
PANEL_FUNCTIONS = ("lag", "initial", "unit_mean")
_PRODUCTS = {"multiply", "mul", "power", "pow", "square", "prod"}


def column_name(node: ast.AST) -> str | None:
    """Return the column that a name, a dotted name, Q("name") or lag(x) could stand for."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and not isinstance(node.value, ast.Call):
        stem = column_name(node.value)
        return stem and f"{stem}.{node.attr}"
    match node:
        case ast.Call(func=ast.Name("Q"), args=[ast.Constant(name)]):
            return str(name)
        case ast.Call(func=ast.Name(function)) if function in PANEL_FUNCTIONS:
            return ast.unparse(node)
    return None


@lru_cache(maxsize=1024)
def parse(code: str) -> ast.expr:
    """Return the syntax tree of an expression, which the caller must not change."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        remedy = "Write a column whose name has spaces or symbols as Q('name')."
        raise SpecificationError(
            f"'{code}' in the formula is not valid Python. {translation(code) or remedy}"
        ) from error


def _word(node: ast.AST | None) -> str:
    """Return the last word of a name or an attribute."""
    return getattr(node, "attr", getattr(node, "id", ""))


def tests_for_gaps(code: str) -> bool:
    """Return whether an expression asks which values are missing, and so must be shown them."""
    return any(_word(node) in _GAP_TESTS for node in ast.walk(parse(code)))


@lru_cache(maxsize=1024)
def _compiled(text: str) -> CodeType:
    return compile(f"({text})", "<formula>", "eval")


def _is_whole(value: object) -> bool:
    return isinstance(value, int) or getattr(getattr(value, "dtype", None), "kind", "f") in "iub"


@dataclass(frozen=True)
class Step:
    """A column, a name, or the text of one operation with holes for its inputs."""

    node: ast.expr
    column: str | None
    inputs: tuple[int, ...]  # positions of earlier steps; a call's function comes first
    pieces: tuple[str, ...]  # the text around the inputs

    @property
    def name(self) -> str | None:
        """The name to look up, if the step is a name that is no column."""
        return self.node.id if isinstance(self.node, ast.Name) and self.column is None else None

    @property
    def function(self) -> str:
        """The last word of the function's name, if the step is a call."""
        return _word(getattr(self.node, "func", None))

    @property
    def fills_gaps(self) -> bool:
        """Whether the step must be shown the gaps in its inputs."""
        keywords = [keyword.arg for keyword in getattr(self.node, "keywords", ())]
        return self.function in _GAP_FILLERS or "fill_value" in keywords

    def text(self, inputs: Iterable[str]) -> str:
        """Return the step's text with its holes filled."""
        return "".join(map(operator.add, self.pieces, [*inputs, ""]))

    def apply(self, inputs: Sequence[Any]) -> Any:
        """Run the operation. A product of whole numbers never wraps around."""
        names = [f"_input{i}" for i in range(len(inputs))]
        code = _compiled(self.text(names))
        is_product = isinstance(getattr(self.node, "op", None), ast.Mult | ast.Pow)
        if not (is_product or self.function in _PRODUCTS):
            return eval(code, dict(zip(names, inputs)))
        wide = [
            v.astype(float) if hasattr(v, "astype") and _is_whole(v) and v.dtype != bool else v
            for v in inputs
        ]
        if all(map(operator.is_, wide, inputs)):
            return eval(code, dict(zip(names, inputs)))
        with contextlib.suppress(TypeError):  # text can be repeated only by whole numbers
            result = eval(code, dict(zip(names, wide)))
            if not np.all((np.abs(result) < 2**53) & (result % 1 == 0)):
                return result
        try:
            return eval(code, dict(zip(names, inputs)))
        except ValueError:  # NumPy refuses negative powers of whole numbers
            return eval(code, dict(zip(names, wide)))


def _parts(node: ast.expr) -> list[tuple[ast.expr, bool]]:
    """Return a node's inputs from left to right, each with whether it is called."""
    is_lazy, parts = isinstance(node, _LAZY), []
    inside = list(ast.walk(node)) if is_lazy else []
    local = {n.arg for n in inside if isinstance(n, ast.arg)}
    local |= {n.id for n in inside if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    outer_loop = [loop.iter for loop in getattr(node, "generators", [])[:1]]
    parents: list[ast.AST] = [node]
    while parents:
        parent = parents.pop()
        for child in ast.iter_child_nodes(parent):
            name = column_name(child)
            is_free = name is not None and not local.intersection(map(_word, ast.walk(child)))
            is_step = is_free or child in outer_loop if is_lazy else not isinstance(child, _INLINE)
            if isinstance(child, ast.expr) and is_step:
                parts.append((child, child is getattr(parent, "func", None)))
            else:
                parents.append(child)
    return sorted(parts, key=lambda part: part[0].col_offset)


def split_steps(code: str, columns: Container[str]) -> list[Step]:
    """Return the steps in the order in which Python runs them; the last gives the value.

    It does not recurse, so that a sum of hundreds of items can be read.
    """
    source, found, waiting = code.strip().encode(), [], [(parse(code), False)]
    while waiting:
        node, is_called = waiting.pop()
        name = None if is_called else column_name(node)
        is_quoted = _word(getattr(node, "func", None)) == "Q"
        column = name if name is not None and (name in columns or is_quoted) else None
        parts = [] if column is not None else _parts(node)
        found.append((node, column, [part for part, _ in parts]))
        waiting += parts
    position = {node: i for i, (node, _, _) in enumerate(reversed(found))}
    steps = []
    for node, column, inputs in reversed(found):
        ends = [at for part in inputs for at in (part.col_offset, part.end_col_offset)]
        ends = [node.col_offset, *ends, node.end_col_offset]
        pieces = tuple(source[start:end].decode() for start, end in zip(ends[::2], ends[1::2]))
        steps.append(Step(node, column, tuple(map(position.__getitem__, inputs)), pieces))
    return steps


def reached(steps: Sequence[Step], stops_at: Callable[[int], bool]) -> list[int]:
    """Return the steps that the last one needs, without going below those it `stops_at`."""
    needed = {len(steps) - 1}
    for position in reversed(range(len(steps))):
        if position in needed and not stops_at(position):
            needed.update(steps[position].inputs)
    return sorted(needed)
