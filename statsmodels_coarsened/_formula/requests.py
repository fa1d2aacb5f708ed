"""Turn formulas into requests: per outcome, what is measured and on which terms."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import patsy

from .._data.reader import FrameReader
from .._families import MARKED_FAMILIES
from .._families.base import Family
from .._families.ordinal import ORDINAL
from .._types import Formula
from ..exceptions import SpecificationError
from .expressions import Expression, column_name, parse

Term = tuple[Expression, ...]

_QUOTED = r"""("[^"]*"|'[^']*')"""


@dataclass(frozen=True)
class Request:
    """One outcome as the user asked for it, with its names resolved but nothing yet evaluated."""

    name: str
    family: Family
    arguments: dict[str, Expression]  # by role
    terms: tuple[Term, ...]

    @property
    def measured(self) -> list[Expression]:
        """The arguments that hold the answers, as opposed to limits."""
        return [e for role, e in self.arguments.items() if role not in self.family.limit_roles]


def _split(text: str, separator: str) -> list[str]:
    """Split text at a separator that stands outside brackets and quotes."""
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
    """Return the code of each factor of each term, as patsy reads them, without the constant."""
    try:
        terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    except patsy.PatsyError as error:
        raise SpecificationError(f"The formula could not be read: {error}") from error
    return tuple(tuple(factor.code for factor in term.factors) for term in terms if term.factors)


def _left_side(code: str) -> tuple[Family, dict[str, str]]:
    """Return the family of one outcome, and the code of its arguments by role."""
    if not code or isinstance(call := parse(code), ast.BinOp):
        raise SpecificationError(
            f"'{code}' is not an outcome. Join outcomes with +, and wrap arithmetic in I()."
        )
    marker = column_name(call.func) if isinstance(call, ast.Call) else None
    if not isinstance(call, ast.Call) or marker not in MARKED_FAMILIES:
        return ORDINAL, {"value": code}
    family = MARKED_FAMILIES[marker]
    roles = family.roles
    nodes = dict(zip(roles, call.args)) | {str(k.arg): k.value for k in call.keywords}
    arguments = {role: ast.get_source_segment(code, node) or "" for role, node in nodes.items()}
    arguments = {role: text for role, text in arguments.items() if text != "None"}
    enough = roles[0] in arguments and len(arguments) >= min(len(roles), 2)
    if not enough or len(nodes) < len(call.args) + len(call.keywords) or set(nodes) - set(roles):
        raise SpecificationError(
            f"'{code}' has the wrong arguments. Write exact(y), censored(y, lower=0, upper=40) "
            "with at least one limit, or interval(low, high)."
        )
    return family, {role: arguments[role] for role in roles if role in arguments}


def from_formulas(
    formula: Formula, reader: FrameReader, scope: Mapping[str, object]
) -> list[Request]:
    """Return a request for each outcome. `scope` holds the names that the caller can see."""
    named: list[tuple[str | None, object]] = [(None, formula)]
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
            family, codes = _left_side(code)
            arguments = {role: bind(text) for role, text in codes.items()}
            first = next(iter(arguments.values()))
            default = first.columns[0] if first.is_column else first.code
            requests.append(
                Request(default if name is None else str(name), family, arguments, terms)
            )
    return requests
