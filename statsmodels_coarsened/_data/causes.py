"""Tell why a column that should hold numbers or a scale does not, from how files go wrong."""

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from .._messages import Notes, listing
from .._types import Array, Label
from ..exceptions import DataError, DataWarning
from .numerals import is_numeral, may_be_codes, odd_negatives, read_numerals, with_odd_negatives
from .variables import Variable, parse_number
from .wording import is_non_answer, own_order, plain_words

_HEADER_ROWS = 3
MANY_NUMBERED_LEVELS = 15
_DECIMAL_COMMA = re.compile(r" *[-+]?(\d+|\d{1,3}([. ]\d{3})+)(,\d+)? *")
_THOUSANDS = re.compile(r" *[-+]?[$€£]?\d{1,3}(,\d{3})*(\.\d+)? *")
_MARKED_AMOUNT = re.compile(r"\W*(\d[\d,]*\.\d+\D{0,4}|[\d,]+ ?%\W*)")
# What pandas' readers take for a missing value, in any case.
_READ_AS_MISSING = ("none", "na", "n/a", "#n/a", "#na", "<na>", "null", "nan")
_DEGREE = re.compile("some|a little|a few|few|slight|mild|minor|moderate|marked|severe")
_NO_DEGREE = re.compile(r"(no|none|not|never|nothing|nil|absent|normal|zero)\b.*")
_LOST_SHARE = 0.1  # of the rows, for a level that nobody named


def na_values_text(values: Mapping[str, Iterable[Label]]) -> str:
    """Return the argument to paste."""
    return f"na_values={ {name: list(found) for name, found in values.items()}!r}"


def _has_commas(variable: Variable, pattern: re.Pattern[str]) -> bool:
    """Return whether all labels are numbers in one style, and some have a comma."""
    texts = list(map(str, variable.labels))
    return any("," in text for text in texts) and all(map(pattern.fullmatch, texts))


def as_shown_numbers(variable: Variable) -> Variable | None:
    """Return a column as numbers, in whichever way a spreadsheet showed them."""
    if (numbers := variable.as_numbers()) is not None:
        return numbers
    shown = read_numerals(variable.labels)
    return None if shown is None else replace(variable, labels=tuple(shown)).as_numbers()


def with_decimal_comma(variable: Variable) -> Variable | None:
    """Return text such as "3,5" as numbers, if that is the only way to read it."""
    if not _has_commas(variable, _DECIMAL_COMMA) or _has_commas(variable, _THOUSANDS):
        return None
    return as_shown_numbers(variable)


def warn_of_negatives(variable: Variable, name: str, notes: Notes) -> None:
    """Say that the negatives of a spreadsheet were read, if a column of numbers has some."""
    if found := with_odd_negatives(variable.labels):
        odd = odd_negatives(variable.labels)[0]
        notes.warn(
            DataWarning,
            f"'{name}' holds negative numbers as a spreadsheet writes them, and was read so: "
            f"'{odd}' is {found[variable.labels.index(odd)]}. Save the file with plain numbers "
            "to silence this.",
        )


def negative_cause(variable: Variable, name: str = "") -> str:
    """Return what keeps a column with the negatives of a spreadsheet from being read."""
    words = [label for label in variable.labels if not is_numeral(label)]
    if 2 * len(words) >= len(variable.labels) or with_odd_negatives(variable.labels):
        return ""
    if not (odd := odd_negatives(variable.labels)):
        return ""
    if may_be_codes(variable.labels):
        return (
            f"All its values are written like '{odd[0]}', which may be a negative number or a "
            "code. If they are negative, write them with a minus sign in front."
        )
    opening = f"Its negative numbers, such as '{odd[0]}', can be read"
    if words:
        argument = na_values_text({name: words[:20]}) if name else "them in na_values=."
        return (
            f"{opening}, but not {listing(words)}. Replace those by their numbers, or if they mean "
            f"no answer, pass {argument}"
        )
    return (
        f"{opening}, but its commas may separate thousands or decimals. Remove them with "
        ".str.replace(',', ''), or make them points with .str.replace(',', '.')."
    )


def unit_cause(variable: Variable) -> str:
    """Return what to do about many amounts that carry a unit or a mark, as "(2.5%)" does."""
    if len(variable.labels) <= MANY_NUMBERED_LEVELS:
        return ""
    marked = [str(label) for label in variable.labels if not is_numeral(label)]
    if not marked or not all(map(_MARKED_AMOUNT.fullmatch, marked)):
        return ""
    return (
        f"It seems to hold amounts with a unit or a mark, such as '{marked[0]}'. Take that off "
        "with .str.replace, and write negative numbers with a minus sign or in brackets."
    )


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
    are_numbers = all(map(is_numeral, others))
    longest = max((len(str(label)) for label in others), default=0)
    strays = []
    for code in itertools.takewhile(lambda code: code >= 0 and code not in later, first):
        text = variable.labels[code]
        if not isinstance(text, str) or is_numeral(text) or is_non_answer(text):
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


def spelling_cause(variable: Variable, name: str = "") -> str:
    """Return what to do about a header, or a way of writing numbers, that spoils a column."""
    cause = header_cause(variable) or negative_cause(variable, name)
    return cause or comma_cause(variable) or unit_cause(variable)


def lost_level_cause(
    variable: Variable, name: str, named: Iterable[object] | None, n_blanked: int
) -> str:
    """Return that pandas read a level as missing, if that seems so, with the remedy.

    `named` holds what the user calls the levels. If it is None, the labels may show that a scale of
    degrees lacks its lowest. `n_blanked` of the missing values are the work of ``na_values``.
    """
    if (missing := variable.missing()) is None or not (count := missing.sum() - n_blanked):
        return ""
    codes = np.flatnonzero(np.bincount(variable.values[~missing])) if variable.labels else ()
    present = [str(variable.labels[code]) for code in codes]
    if named is None and variable.kind == "text" and count >= _LOST_SHARE * len(missing):
        words = list(map(plain_words, present))
        if any(map(_DEGREE.fullmatch, words)) and not any(map(_NO_DEGREE.fullmatch, words)):
            named = ["None"]
    absent = set(_READ_AS_MISSING) - {label.strip().casefold() for label in present}
    texts = (v for v in (*(named or ()), *variable.labels) if isinstance(v, str))
    if (lost := next((text for text in texts if text.casefold() in absent), None)) is None:
        return ""
    return (
        f"'{name}' is missing in {count} rows, and no row has the level '{lost}', which "
        "pandas reads as missing. If that happened, read the file with pd.read_csv(..., "
        "keep_default_na=False, na_values=['']), or if no value is truly missing, use "
        f".fillna('{lost}')."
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
    if cause := spelling_cause(variable, name):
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
        strays.sort(key=is_numeral)
        cause = true_cause(variable, name) if name else spelling_cause(variable)
        raise DataError(
            f"{role} must be one number per row, but holds {listing(strays, 4) or 'a matrix'}. "
            f"{cause or 'Convert it with pd.to_numeric.'}"
        )
    return numeric.floats()
