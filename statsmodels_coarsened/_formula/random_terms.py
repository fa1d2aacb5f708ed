"""Take terms such as ``(1 | id)`` out of a right side, before patsy reads the rest."""

import re
from dataclasses import dataclass

import numpy as np

from .._data.reader import FrameReader
from .._expressions.steps import column_name, parse
from .._messages import suggestion
from ..exceptions import SpecificationError
from .terms import inside_brackets, split_outside

_FORMS = (
    "Write (1 | id), (1 | school/class) for two nested levels, or (1 + x | id) for one correlated "
    "slope. For crossed groups, give the one with fewer levels dummies: C(item) + (1 | id)."
)


@dataclass(frozen=True)
class RandomTerms:
    """The columns behind the random effects of one formula."""

    groups: tuple[str, ...]  # one, or two of which one must lie within the other
    slope: str | None
    is_nested: bool  # whether it was written so, and so the inner labels may repeat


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
        return not re.fullmatch(r"[\w./ ]+", right)
    return reader[right].is_number and bool((np.nan_to_num(reader[right].values) <= 1).all())


def split_random_terms(text: str, reader: FrameReader) -> tuple[str, RandomTerms | None]:
    """Return a right side without its random effects, and those."""
    if "|" not in text:
        return text, None
    rest, terms = [], []
    for summand in split_outside(text, r"\+"):
        term, *removed = split_outside(summand, "-")
        sides = split_outside(inside_brackets(term) or "", r"\|")
        if len(sides) < 2 or _is_logical_or(sides[0], sides[-1], reader):
            rest.append(summand)
            continue
        rest.append(" - ".join(["1", *removed]))
        slopes = [part for part in split_outside(sides[0], r"\+") if part != "1"]
        groups = split_outside(sides[-1], "/")
        if len(sides) > 2 or "0" in slopes or "-" in sides[0]:
            raise SpecificationError(f"{term} is not available. {_FORMS}")
        terms.append((slopes, groups))
    if not terms:
        return text, None
    slopes, groups = ([name for term in terms for name in term[side]] for side in (0, 1))
    if len(slopes) + len(groups) > 2 or len(set(groups)) < len(groups):
        raise SpecificationError(f"At most two random effects are available. {_FORMS}")
    slope = _column(slopes[0], reader) if slopes else None
    columns = tuple(_column(name, reader) for name in groups)
    return " + ".join(rest), RandomTerms(columns, slope, len(terms) < len(groups))
