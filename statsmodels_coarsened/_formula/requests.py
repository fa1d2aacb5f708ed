"""Turn formulas into requests: per outcome, what is measured and on which terms."""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from keyword import iskeyword

from .._data.reader import FrameReader
from .._expressions.expression import Expression
from .._expressions.steps import column_name, parse
from .._families import MARKED_FAMILIES
from .._families.base import Family
from .._families.ordinal import ORDINAL
from .._types import Formula
from ..exceptions import SpecificationError
from .panel_columns import PanelColumns
from .random_terms import RandomTerm, split_random_terms
from .terms import QUOTED, TOO_DEEP, refuse_deep_nesting, right_side, split_outside

Term = tuple[Expression, ...]


@dataclass(frozen=True)
class Request:
    """One outcome as the user asked for it, with its names resolved but nothing yet evaluated."""

    name: str
    family: Family
    arguments: dict[str, Expression]  # by role
    terms: tuple[Term, ...]
    doubts: tuple[str, ...] = ()  # about the spelling of its formula
    random: tuple[RandomTerm, ...] = ()
    scale_terms: tuple[Term, ...] = ()

    @property
    def factors(self) -> list[Expression]:
        """The factors of all terms, those of the scale equation included."""
        return [factor for term in (*self.terms, *self.scale_terms) for factor in term]

    @property
    def measured(self) -> list[Expression]:
        """The arguments that hold the answers, as opposed to limits."""
        return [e for role, e in self.arguments.items() if role not in self.family.limit_roles]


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


def _in_q(quoted: re.Match[str]) -> str:
    """Write a name in backticks as Q(name), and leave quoted text alone."""
    return quoted[1] or f"Q({quoted[2]!r})"


def _sides(text: str) -> list[str]:
    """Split a formula at ~, with its names in backticks quoted."""
    text = re.sub(QUOTED + r"|`([^`]*)`", _in_q, re.sub(r"[\r\n]", " ", text))
    refuse_deep_nesting(text)
    return split_outside(text, "~")


@contextmanager
def _explaining_names(formula: str, reader: FrameReader) -> Iterator[None]:
    """If a formula fails and holds a column's name that Python cannot read, blame that."""
    try:
        yield
    except (RecursionError, MemoryError):  # the second is how Python's parser says it
        raise SpecificationError(TOO_DEEP.format("Python cannot read so long a chain")) from None
    except SpecificationError as error:
        bare = re.sub(QUOTED, "", formula)
        for name in sorted(reader, key=len, reverse=True):
            is_readable = all(p.isidentifier() and not iskeyword(p) for p in name.split("."))
            pattern = rf"(?<![\w.]){re.escape(name)}(?![\w.])"
            if not is_readable and re.search(r"[^\W\d]", name) and re.search(pattern, bare):
                raise SpecificationError(
                    f"Column '{name}' needs quoting in a formula, because Python does not read it "
                    f"as one name. Write Q({name!r}) or `{name}`."
                ) from error
        raise


def read_scale(
    text: str, reader: FrameReader, bind: Callable[[str], Expression]
) -> tuple[tuple[Term, ...], tuple[str, ...]]:
    """Return the terms of a scale equation, and any warnings about its spelling."""
    *left, right = _sides(text)
    if any(left) or not right or split_random_terms(right, reader)[1]:
        raise SpecificationError(
            f"scale={text!r} must be a right side without random effects, such as 'age + C(sex)'. "
            "For some outcomes only, give a dict by outcome."
        )
    with _explaining_names(right, reader):
        factor_codes, doubts = right_side(right)
        return tuple(tuple(map(bind, term)) for term in factor_codes), doubts


def from_formulas(
    formula: Formula,
    reader: FrameReader,
    scope: Mapping[str, object],
    panel: PanelColumns | None = None,
    reads_bars: bool = False,
) -> list[Request]:
    """Return a request for each outcome. `scope` holds the names that the caller can see.

    With `reads_bars`, ``(1 | id)`` is a random effect and not Python's operator.
    """
    random: tuple[RandomTerm, ...] = ()
    named: list[tuple[str | None, object]] = [(None, formula)]
    if isinstance(formula, Mapping):
        named = list(formula.items())
    elif isinstance(formula, list | tuple):
        named = [(None, text) for text in formula]
    bound: dict[str, Expression] = {}

    def bind(code: str) -> Expression:
        if code not in bound:
            if panel is not None:
                panel.register(code, bool(random))
            bound[code] = Expression.bind(code, reader, scope)
        return bound[code]

    requests = []
    for name, text in named or [(None, formula)]:
        sides = []
        if isinstance(text, str):
            sides = _sides(text)
        if len(sides) != 2 or not all(sides):
            raise SpecificationError(
                f"{text!r} is not a formula. Write 'y1 + y2 ~ x1 + x2', or a list or dict of such."
            )
        right, random = split_random_terms(sides[1], reader) if reads_bars else (sides[1], ())
        quoted = f"{sides[0]} ~ {right}"
        with _explaining_names(quoted, reader):
            factor_codes, doubts = right_side(right)
            terms = tuple(tuple(map(bind, term)) for term in factor_codes)
            random = tuple(
                replace(each, slopes=tuple(tuple(map(bind, term)) for term in each.slope_codes))
                for each in random
            )
        outcomes = split_outside(sides[0], r"\+")
        if name is not None and len(outcomes) > 1:
            raise SpecificationError(
                f"The formula named '{name}' has several outcomes. Give each its own entry."
            )
        for code in outcomes:
            with _explaining_names(quoted, reader):
                family, codes = _left_side(code)
                arguments = {role: bind(text) for role, text in codes.items()}
            first = next(iter(arguments.values()))
            default = first.columns[0] if first.is_column else first.code
            requests.append(
                Request(
                    default if name is None else str(name), family, arguments, terms, doubts, random
                )
            )
    return requests
