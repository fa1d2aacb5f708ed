"""Tell why a column that should hold numbers or a scale does not, from how files go wrong."""

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from .._messages import listing
from .._types import Array, Label
from ..exceptions import DataError
from .variables import Variable, parse_number
from .wording import is_non_answer, own_order

_HEADER_ROWS = 3
MANY_NUMBERED_LEVELS = 15
_DECIMAL_COMMA = re.compile(r" *[-+]?(\d+|\d{1,3}([. ]\d{3})+)(,\d+)? *")
_THOUSANDS = re.compile(r" *[-+]?[$€£]?\d{1,3}(,\d{3})*(\.\d+)? *")


def na_values_text(values: Mapping[str, Iterable[Label]]) -> str:
    """Return the argument to paste."""
    return f"na_values={ {name: list(found) for name, found in values.items()}!r}"


def _has_commas(variable: Variable, pattern: re.Pattern[str]) -> bool:
    """Return whether all labels are numbers in one style, and some have a comma."""
    texts = list(map(str, variable.labels))
    return any("," in text for text in texts) and all(map(pattern.fullmatch, texts))


def with_decimal_comma(variable: Variable) -> Variable | None:
    """Return text such as "3,5" as numbers, if that is the only way to read it."""
    if not _has_commas(variable, _DECIMAL_COMMA) or _has_commas(variable, _THOUSANDS):
        return None
    texts = (re.sub(r"[. ]", "", str(label)).replace(",", ".") for label in variable.labels)
    return replace(variable, labels=tuple(texts)).as_numbers()


def comma_cause(variable: Variable) -> str:
    """Return what to do about commas in numbers, if a column has them."""
    if _has_commas(variable, _THOUSANDS):
        return (
            "Its numbers have commas, which separate thousands or are a decimal comma. Read the "
            "file with thousands=',' or with decimal=','."
        )
    if _has_commas(variable, _DECIMAL_COMMA):
        return "Its numbers have a decimal comma. Read the file with decimal=','."
    return ""


def header_cause(variable: Variable) -> str:
    """Return what to do about question text in a column's first rows, if it has some."""
    if variable.is_number or len(variable.values) < 4 * _HEADER_ROWS:
        return ""
    first, later = variable.values[:_HEADER_ROWS], variable.values[_HEADER_ROWS:]
    if first[0] < 0 or not isinstance(variable.labels[first[0]], str):
        return ""
    others = [variable.labels[code] for code in np.unique(later[later >= 0])]
    are_numbers = all(parse_number(label) is not None for label in others)
    longest = max((len(str(label)) for label in others), default=0)
    strays = []
    for code in itertools.takewhile(lambda code: code >= 0 and code not in later, first):
        text = variable.labels[code]
        if not isinstance(text, str) or parse_number(text) is not None or is_non_answer(text):
            break
        if (
            are_numbers
            or text.startswith("{")
            or re.search(r"\w.*\?", text)
            or len(text) > 2 * longest
        ):
            strays.append(text if len(text) < 40 else text[:37] + "...")
    if not strays:
        return ""
    return (
        f"Its first {len(strays)} rows hold a header, not answers: {listing(strays)}. Drop those "
        f"rows, or read the file with skiprows={list(range(1, len(strays) + 1))}."
    )


def category_cause(variable: Variable) -> str:
    """Return what to do about amounts that came as a Categorical, if a column is one."""
    if variable.kind not in ("ordered", "unordered"):
        return ""
    count = sum(parse_number(label) is not None for label in variable.labels)
    if count < max(MANY_NUMBERED_LEVELS, 0.7 * len(variable.labels)):
        return ""
    return (
        f"It is a Categorical of {count} numbers, as read_stata and read_spss make of an age with "
        "value labels. Read the file with convert_categoricals=False, or convert the column with "
        "pd.to_numeric."
    )


def true_cause(variable: Variable, name: str) -> str:
    """Return the likely reason that a column is no scale, with its remedy, or an empty text."""
    if cause := header_cause(variable) or comma_cause(variable):
        return cause
    strays = [label for label in variable.labels if is_non_answer(label)]
    rest = [label for label in variable.labels if label not in strays]
    if strays and rest and own_order(rest) is not None:
        argument = na_values_text({name: strays})
        return f"The scale is clear but for {listing(strays)}. Pass {argument}"
    return category_cause(variable)


def require_numbers(variable: Variable, role: str, name: str = "") -> Array:
    """Return floats with NaN in the gaps, or refuse; `role` opens the message."""
    numeric = variable.as_numbers()
    if numeric is None or numeric.values.ndim != 1:
        strays = [label for label in variable.labels if parse_number(label) is None]
        cause = true_cause(variable, name) if name else comma_cause(variable)
        raise DataError(
            f"{role} must be one number per row, but holds {listing(strays, 4) or 'a matrix'}. "
            f"{cause or header_cause(variable) or 'Convert it with pd.to_numeric.'}"
        )
    return numeric.floats()
