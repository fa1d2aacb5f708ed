"""Turn formulas, or arrays, into requests: per outcome, what is measured and on which terms."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import patsy

from .._data.reader import FrameReader
from ..exceptions import SpecificationError
from .expressions import Expression, column_name, parse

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
