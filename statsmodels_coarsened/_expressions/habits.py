"""Spellings from R and Stata, which fail in a formula or mean something else, and what to write."""

import ast
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

_NAME = r"[^\W\d][\w.]*"
_POWER = "In Python ^ is not a power: write I({0}**{1}), or (a + b)**2 for all interactions."
_RANDOM_EFFECT = (
    "The moments have no random effects such as (1 | {0}): use smf.mvoprobit for them, with each "
    "as a term of its own, outside brackets and products; or for the nearest model by moments "
    "smf.fmop with groups='{0}' and corr='exchangeable'."
)
_TRANSLATIONS = {
    "#": "Stata's a#b is written a:b, a##b is a*b, i.g is C(g), and c.x#c.x is I(x**2).",
    rf"(?:({_NAME})|\)) *\^ *([\d.]+)": _POWER,
    rf"(?<![\w.])(?:as *\. *)?(?:factor|ordered|relevel) *\( *({_NAME})": (
        "Write C({0}) for a factor, and C({0}, Treatment(level)) to choose its reference."
    ),
    r"(?<![\w.])offset *\((.*)\)": "Pass offset= beside the formula, with {0} as a column.",
    rf"(?<![\w.])i(?:b\d+|bn)? *\. *({_NAME})": "Stata's i.{0} is written C({0}).",
    rf"(?<![\w.])c *\. *({_NAME})": "Stata's c.{0} is written {0}.",
    rf"(?<![\w.])[LlFD]\d* *\. *({_NAME})": (
        "In a panel write lag({0}) for a lag, and I({0} - lag({0})) for a difference."
    ),
    r"(?<![\w.])(log|log2|log10|log1p|exp|sqrt) *\(": "Write np.{0}().",
    r"(?<![\w.])ln *\(": "Write np.log().",
    r"(?<![\w.])ifelse *\(": "Write np.where().",
    rf"(?<![\w.])poly *\( *({_NAME})": "Write {0} + I({0}**2), or bs({0}, df=4).",
    rf"(?<![\w.])(?:ns|s) *\( *({_NAME})": "Write cr({0}, df=4, constraints='center').",
    r"(?<![\w.])cbind *\(": "Join outcomes with +.",
    r"% *in *%": "Write x.isin([...]) for membership, and a/b for nesting.",
    rf"(?:^|\() *[\w.+ ]+\|+ *({_NAME}) *(?:$|\))": _RANDOM_EFFECT,
    r"(?:^|\+) *\. *(?:$|[-+])": "A dot does not stand for the other columns: list them.",
}


def translation(text: str) -> str:
    """Return how to write the first foreign spelling in some text that failed, if it has one."""
    for pattern, advice in _TRANSLATIONS.items():
        if found := re.search(pattern, text):
            return advice.format(*(group or "x" for group in found.groups()))
    return ""


def doubt_of_operator(code: str, node: ast.expr, operands: Sequence[Any]) -> str:
    """Return a warning if an operator on these columns is probably not the one that was meant."""
    if not isinstance(node, ast.BinOp):
        return ""
    n_logical = sum(getattr(getattr(v, "dtype", None), "kind", "") == "b" for v in operands)
    if isinstance(node.op, ast.Add) and n_logical == 2:
        return (
            f"'{code}' adds booleans, which gives True if either is, and not their count. Write "
            "I(1*a + 1*b) to count, or I(a | b) for either."
        )
    if not isinstance(node.op, ast.BitXor | ast.BitOr):
        return ""
    left, right = ast.unparse(node.left), ast.unparse(node.right)
    is_constant = isinstance(node.left, ast.Constant) or isinstance(node.right, ast.Constant)
    if not is_constant and all(np.isin(v, (0, 1)).all() for v in operands):
        return ""
    if isinstance(node.op, ast.BitXor):
        return f"'{code}' was computed as a bitwise XOR. {_POWER.format(left, right)}"
    return f"'{code}' was computed as a bitwise OR. {_RANDOM_EFFECT.format(right)}"
