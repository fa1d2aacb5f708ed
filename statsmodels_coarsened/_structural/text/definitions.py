"""Evaluate the quantities that ``:=`` defines. The text is read, and never run as Python."""

import ast
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from ..._messages import listing, suggestion
from .syntax import NAME, Definition, refuse

_SIGNS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "abs": np.abs, "pnorm": special.ndtr}


def _evaluate(definition: Definition, known: Mapping[str, float]) -> float:
    names: list[str] = []
    advice = f"Use labels, numbers, + - * / ^ and the functions {listing(_FUNCTIONS)}."

    def hide(found: re.Match[str]) -> str:  # a label may hold dots, or be a word of Python's
        names.append(found[0])
        return f"n{len(names) - 1}"

    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=hidden):
                if (name := names[int(hidden[1:])]) not in known:
                    hint = suggestion(name, known) if known else f"Label one, as in y ~ {name}*x."
                    refuse(definition.line, f"'{name}' is not a label. {hint}")
                return known[name]
            case ast.BinOp(left, op, right) if type(op) in _SIGNS:
                return _SIGNS[op.__class__](value(left), value(right))
            case ast.UnaryOp(op, operand) if type(op) in _SIGNS:
                return _SIGNS[op.__class__](value(operand))
            case ast.Call(ast.Name(id=hidden), [argument], []):
                if function := _FUNCTIONS.get(names[int(hidden[1:])]):
                    return function(value(argument))
        refuse(definition.line, f"This cannot be computed. {advice}")

    code = re.sub(rf"(?<![\w.]){NAME}", hide, definition.expression).replace("^", "**")
    try:
        return value(ast.parse(code, mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        refuse(definition.line, f"This cannot be read. {advice}")


def defined_values(definitions: Sequence[Definition], labelled: Mapping[str, float]) -> list[float]:
    """Return each quantity, given the labelled parameters. One may use those before it."""
    known = dict(labelled)
    with np.errstate(all="ignore"):
        for definition in definitions:
            if definition.name in known:
                refuse(definition.line, f"'{definition.name}' is taken. Choose another name.")
            known[definition.name] = _evaluate(definition, known)
    return [known[definition.name] for definition in definitions]
