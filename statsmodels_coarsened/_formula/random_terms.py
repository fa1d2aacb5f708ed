"""Take terms such as ``(1 | id)`` out of a right side, before patsy reads the rest."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.reader import FrameReader
from .._expressions.expression import Expression
from .._expressions.steps import column_name, parse
from .._messages import suggestion
from ..exceptions import SpecificationError
from .terms import inside_brackets, right_side, split_outside


@dataclass(frozen=True)
class RandomTerm:
    """One ``(effects | groups)``, with a single grouping: a slash makes several terms."""

    groups: tuple[str, ...]  # the columns whose labels together name a group
    label: str  # the grouping as it was written
    has_intercept: bool
    is_correlated: bool
    slope_codes: tuple[tuple[str, ...], ...]  # the factors of each other effect
    slopes: tuple[tuple[Expression, ...], ...] = ()  # those, once their names are resolved


def _column(text: str, reader: FrameReader) -> str:
    """Return the column that some text names."""
    name = text if text in reader or not text.startswith("Q(") else column_name(parse(text))
    if name is None or name not in reader:
        raise SpecificationError(
            f"'{text}' in a random effect is not a column of the data, as it must be. "
            f"{suggestion(text, reader)}"
        )
    return name


def _is_logical_or(left: str, right: str, reader: FrameReader) -> bool:
    """Return whether ``(left | right)`` is Python's operator on truth values."""
    if re.match(r"[01]\b", left):
        return False
    if right not in reader:
        return not re.fullmatch(r"[\w./: ]+", right)
    return reader[right].is_number and bool((np.nan_to_num(reader[right].values) <= 1).all())


def _terms_of(term: str, sides: Sequence[str], reader: FrameReader) -> Iterator[RandomTerm]:
    """Yield what one bracket stands for, given its text between the bars."""
    effects, *between, grouping = sides
    parts = re.sub(r"-\s*1\b", "+ 0", effects)
    summands = [part for part in split_outside(parts, r"\+") if part]
    slopes = right_side(effects)[0] if effects else ()
    if between not in ([], [""]) or not grouping or not (slopes or summands == ["1"]):
        raise SpecificationError(
            f"{term} is not available. Write the effects, a bar and the groups, as in (1 | id), "
            "(1 + x | id), (1 + x || id), (0 + x | id), (1 | school/class) or (1 | id:item)."
        )
    groups, labels = tuple[str, ...](), list[str]()
    for level in split_outside(grouping, "/"):
        is_one = level in reader  # a column's own name may hold a colon
        names = [
            _column(text, reader) for text in ([level] if is_one else split_outside(level, ":"))
        ]
        groups, labels = tuple(dict.fromkeys([*groups, *names])), [*labels, ":".join(names)]
        yield RandomTerm(groups, "/".join(labels), "0" not in summands, not between, slopes)


def split_random_terms(text: str, reader: FrameReader) -> tuple[str, tuple[RandomTerm, ...]]:
    """Return a right side without its random effects, and those."""
    rest, terms = [], list[RandomTerm]()
    for summand in split_outside(text, r"\+") if "|" in text else ():
        term, *removed = split_outside(summand, "-")
        sides = split_outside(inside_brackets(term) or "", r"\|")
        if len(sides) < 2 or (len(sides) == 2 and _is_logical_or(sides[0], sides[1], reader)):
            rest.append(summand)
            continue
        rest.append(" - ".join(["1", *removed]))
        terms += _terms_of(term, sides, reader)
    return " + ".join(rest) if terms else text, tuple(terms)
