"""Read lavaan's syntax into statements, one for each parameter that the text names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ...exceptions import SpecificationError

NAME = r"[^\W\d][\w.]*"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_OPERATOR = re.compile(r":=|==|=\s*~|<~|~\*~|~~|~|\||<|>|:")
_LACKING = {
    "==": "Constraints with == are not supported. Give parameters one label to tie them.",
    "<": "Inequality constraints are not supported. Fix the parameter, or leave it free.",
    "<~": "Composites (<~) are not supported. Regress a factor on its causes with ~.",
    ":": "Blocks such as 'group:' and 'level:' are not supported. For groups pass by=, and for "
    "clusters cov_kwds= to fit().",
}
_LACKING[">"] = _LACKING["<"]


@dataclass(frozen=True)
class Statement:
    """One parameter. Each of its modifiers has no entry, one for all groups, or one for each."""

    lhs: str
    op: str  # "=~", "~", "~~", "~1", "|" or "~*~"
    rhs: str
    line: str = ""  # how a message points to it; empty for a default
    values: tuple[float, ...] = ()  # at which it is fixed; NaN frees it
    labels: tuple[str, ...] = ()
    starts: tuple[float, ...] = ()

    @property
    def key(self) -> tuple[str, ...]:
        """What two statements of one parameter share."""
        if self.op == "=~":
            return self.rhs, "~", self.lhs
        ends = sorted([self.lhs, self.rhs]) if self.op == "~~" else [self.lhs, self.rhs]
        return ends[0], self.op, ends[1]


class Definition(NamedTuple):
    """A function of labelled parameters, from ``:=``."""

    name: str
    expression: str
    line: str


def refuse(line: str, cause: str) -> NoReturn:
    """Raise an error that points to a line of the text."""
    raise SpecificationError(f"{line}: {cause}")


def _formulas(text: str, quoted: list[str]) -> Iterator[tuple[str, str]]:
    """Yield each formula with its place. Names in backticks go to `quoted`, and leave a number."""

    def hide(found: re.Match[str]) -> str:
        quoted.append(found[1])
        return f"_quoted{len(quoted) - 1}"

    parts: list[tuple[int, str]] = []
    for number, line in enumerate(text.splitlines(), 1):
        bare = re.split("[#!]", re.sub("`([^`]+)`", hide, line))[0]
        for part in filter(None, map(str.strip, bare.split(";"))):
            is_open = parts and (parts[-1][1][-1] in "+~*|=,(-/" or part[0] in "+*-/)")
            if is_open and not _OPERATOR.search(part):
                parts[-1] = parts[-1][0], f"{parts[-1][1]} {part}"
            else:
                parts.append((number, part))
    for number, part in parts:
        shown = re.sub(r"_quoted(\d+)", lambda found: f"`{quoted[int(found[1])]}`", part)
        yield f"Line {number}, '{shown[:60]}{'...' * (len(shown) > 60)}'", part


def _split(text: str, sign: str) -> list[str]:
    """Split at a sign outside brackets."""
    return [part.strip() for part in re.split(rf"\{sign}(?![^(]*\))", text)]


def _modifiers(text: str, line: str) -> dict[str, Any]:
    """Read what stands before a ``*``, as fields of a `Statement`."""
    function, inside = "", text
    if call := re.fullmatch(r"(\w*)\s*\((.*)\)", text):
        function, inside = call[1], re.sub(r"^\s*c\((.*)\)\s*$", r"\1", call[2])
    if function not in ("", "c", "start", "label"):
        remedies = {"efa": "Use smc.efa.", "equal": "Give both parameters one label."}
        remedy = remedies.get(function, "Use a number, NA, a label, c(...) or start(...).")
        refuse(line, f"The modifier {function}(...) is not supported. {remedy}")
    values, labels = [], []
    for word in (word.strip().strip("\"'") for word in inside.split(",")):
        is_number, is_label = re.fullmatch(_NUMBER, word), re.fullmatch(NAME, word)
        if not (is_number or (is_label and function != "start")) or np.isinf(
            value := float(word if is_number else "nan")
        ):
            refuse(line, f"'{text}' is not a number, NA or a label. Write 0.5*x, NA*x or b*x.")
        values.append(value)
        labels.append(word if is_label and word != "NA" else "")
    if function == "start":
        return {"starts": tuple(values)}
    found: dict[str, tuple] = {} if all(labels) else {"values": tuple(values)}
    return found | ({"labels": tuple(labels)} if any(labels) else {})


def _name(text: str, line: str, quoted: list[str]) -> str:
    if hidden := re.fullmatch(r"_quoted(\d+)", text):
        return quoted[int(hidden[1])]
    if re.fullmatch(NAME, text):
        return text
    if not text:
        refuse(line, "A name is missing beside an operator or a +.")
    if ":" in text or "(" in text:
        refuse(line, f"Interactions and functions ('{text}') are not supported. Make a column.")
    if "?" in text:
        refuse(line, "Starting values with ? are not supported. Write start(0.5)*x.")
    if _OPERATOR.search(text):
        refuse(line, "It has more than one operator. Give each formula its own line.")
    refuse(line, f"'{text}' is not a name. Join names with +, and put an odd one in backticks.")


def _statements(left: str, op: str, right: str, line: str, quoted: list[str]) -> list[Statement]:
    if "*" in left:
        _modifiers(_split(left, "*")[0], line)
        refuse(line, "Modifiers belong on the right side.")
    found = []
    for lhs in (_name(word, line, quoted) for word in _split(left, "+")):
        for *modifiers, word in (_split(term, "*") for term in _split(right, "+")):
            is_constant = op == "~" and word in ("0", "1")
            rhs = "" if is_constant else _name(word, line, quoted)
            if op == "|" and not re.fullmatch(r"t[1-9]\d*", rhs):
                refuse(line, f"'{rhs}' is not a threshold. They are called t1, t2 and so on.")
            if (op == "~*~" and lhs != rhs) or (op in ("~", "=~") and lhs == rhs):
                must = "must" if op == "~*~" else "cannot"
                refuse(line, f"'{lhs}' {must} stand on both sides of {op}.")
            bare = Statement(lhs, "~1" if is_constant else op, rhs, line)
            modifiers += ["0"] * (word == "0")
            found += [replace(bare, **_modifiers(m, line)) for m in modifiers] or [bare]
    return found


def _merged(first: Statement, second: Statement) -> Statement:
    """Join the modifiers of a parameter that is named twice, as in ``NA*x + a*x``."""
    added = {f: v for f in ("values", "labels", "starts") if (v := getattr(second, f))}
    if not added or first.op != second.op or any(getattr(first, field) for field in added):
        shown = f"{first.lhs} {first.op} {first.rhs}".strip()
        refuse(second.line, f"'{shown}' is in the model already. State it once.")
    return replace(first, **added)


def parse(text: str) -> tuple[list[Statement], list[Definition]]:
    """Return the parameters that a text names, and the quantities that it defines."""
    if not isinstance(text, str):
        raise SpecificationError("The model must be text, such as 'mood =~ a + b + c'.")
    statements: dict[tuple[str, ...], Statement] = {}
    definitions, quoted = list[Definition](), list[str]()
    for line, formula in _formulas(text, quoted):
        if not (found := _OPERATOR.search(formula)):
            refuse(line, "It has no operator. Use =~ (is measured by), ~ (is regressed on) or ~~.")
        op, left, right = "".join(found[0].split()), *map(str.strip, formula.split(found[0], 1))
        if op in _LACKING:
            refuse(line, _LACKING[op])
        if formula.count("(") != formula.count(")"):
            refuse(line, "Its brackets do not match.")
        if op == ":=":
            definitions.append(Definition(_name(left, line, quoted), right, line))
            continue
        for new in _statements(left, op, right, line, quoted):
            known = statements.get(new.key)
            statements[new.key] = new if known is None else _merged(known, new)
    if not statements:
        raise SpecificationError("The model is empty. Write a line such as 'mood =~ a + b + c'.")
    return list(statements.values()), definitions
