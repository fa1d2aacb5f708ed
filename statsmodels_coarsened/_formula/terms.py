"""Read the right side of a formula with patsy, however long it is, unless it is too large."""

import itertools
import math
import re
from collections.abc import Sequence
from functools import lru_cache

import patsy

from .._expressions.habits import translation
from .._limits import MAX_NESTING, MAX_SIGNS
from .._special.chunks import chunks
from ..exceptions import SpecificationError
from .factors import refuse_too_many

QUOTED = r"""("[^"]*"|'[^']*')"""
_SUMMANDS_AT_ONCE = 50  # patsy recurses once for each +

TOO_DEEP = "The formula is nested too deeply: {}. Simplify it, or compute that term as a column."


def refuse_deep_nesting(text: str) -> None:
    """Refuse too many brackets or signs around a term, in one pass, before anything recurses."""
    bare = re.sub(QUOTED, "_", text)
    steps = (1 if bracket in "([{" else -1 for bracket in re.findall(r"[()\[\]{}]", bare))
    depth = max(itertools.accumulate(steps), default=0)
    signs = max(map(len, re.findall(r"[-+~]+", re.sub(r"\s", "", bare))), default=0)
    for count, what, limit in (
        (depth, "brackets within each other", MAX_NESTING),
        (signs, "signs in a row", MAX_SIGNS),
    ):
        if count > limit:
            raise SpecificationError(
                TOO_DEEP.format(f"it has {count} {what}; the limit is {limit}")
            )


def split_outside(text: str, separator: str) -> list[str]:
    """Split text at a pattern, where that stands outside brackets and quotes."""
    parts, depth, start = [], 0, 0
    for token in re.finditer(rf"{QUOTED}|[(\[{{]|[)\]}}]|(?P<cut>{separator})", text):
        depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
        if token["cut"] and depth == 0:
            parts.append(text[start : token.start()].strip())
            start = token.end()
    return [*parts, text[start:].strip()]


def inside_brackets(text: str) -> str | None:
    """Return what is between the brackets, if text is one bracketed group."""
    steps = ((t == "(") - (t == ")") for t in re.sub(QUOTED, "_", text)[:-1])
    is_group = text[:1] == "(" and text[-1] == ")" and all(itertools.accumulate(steps))
    return text[1:-1].strip() if is_group else None


class _Survey:
    """Walks the operators of a right side, to count its terms and to shorten its sums."""

    # From the loosest to the tightest.
    _OPERATORS = (("+", r"\+"), ("-", "-"), ("*", r"(?<!\*)\*(?!\*)"), (":", ":"), ("**", r"\*\*"))

    def __init__(self) -> None:
        self.squared: list[str] = []

    def read(self, text: str) -> tuple[str, int, set[str]]:
        """Return the same formula with short sums, the least number of its terms, its factors."""
        for sign, pattern in self._OPERATORS:
            if len(parts := split_outside(text, pattern)) > 1:
                texts, counts, factors = zip(*map(self.read, parts))
                everything = set().union(*factors)
                are_apart = sum(map(len, factors)) == len(everything)
                if sign in ("*", ":"):
                    self.squared += [part for part in set(parts) if parts.count(part) > 1]
                elif sign == "**" and len(everything) == 1 and parts[1] != "1":
                    self.squared.append(parts[0])
                count = _least_terms(sign, parts, counts) if are_apart else 1
                return _short_sum(texts) if sign == "+" else sign.join(texts), count, everything
        if (inner := inside_brackets(text)) is not None:
            inner, count, names = self.read(inner)
            return f"({inner})", count, names
        return (text, 0, set()) if text.isdigit() or not text else (text, 1, {text})


def _least_terms(sign: str, parts: Sequence[str], counts: Sequence[int]) -> int:
    """Count the terms that an operator makes of parts that share no factor."""
    if sign == "**":
        power = min(int(parts[1]), counts[0], 20) if parts[1].isdigit() else 1
        return sum(math.comb(counts[0], k + 1) for k in range(power))
    if sign == "*":
        return math.prod(count + 1 for count in counts) - 1
    return {"+": sum(counts), "-": counts[0], ":": math.prod(counts)}[sign]


def _short_sum(summands: Sequence[str]) -> str:
    """Join summands, bracketing long runs. One that subtracts must see all before it."""
    if len(summands) <= _SUMMANDS_AT_ONCE:
        return " + ".join(summands)
    groups = []
    for subtracts, items in itertools.groupby(summands, lambda s: len(split_outside(s, "-")) > 1):
        run = list(items)
        parts = chunks(len(run), _SUMMANDS_AT_ONCE)
        groups += run if subtracts else [f"({' + '.join(run[part])})" for part in parts]
    return " + ".join(groups)


@lru_cache(maxsize=256)
def right_side(text: str) -> tuple[tuple[tuple[str, ...], ...], tuple[str, ...]]:
    """Return the code of each factor of each term, without the constant, and any warnings."""
    survey = _Survey()
    shortened, count, _ = survey.read(text)
    refuse_too_many(count, "The formula")
    try:
        is_long = text.count("+") >= _SUMMANDS_AT_ONCE
        terms = patsy.ModelDesc.from_formula(shortened if is_long else text).rhs_termlist
    except patsy.PatsyError as error:
        remedy = "Wrap arithmetic in I(), and quote a name with spaces or symbols as Q('name')."
        raise SpecificationError(
            f"The formula could not be read: {error}\n{translation(text) or remedy}"
        ) from error
    doubts = (
        f"In a formula '{code}' times itself is just '{code}', so no power of it was fitted. "
        f"Write I({code}**2)."
        for code in dict.fromkeys(survey.squared)
    )
    codes = (tuple(factor.code for factor in term.factors) for term in terms if term.factors)
    return tuple(codes), tuple(doubts)
