"""Numbers as spreadsheets show them: "−3", "(1,200.50)", "4,5-" and "-$7" are all negative."""

import numbers
import re
from collections.abc import Sequence
from typing import Any

from .._types import Label

_DASH = "[-\u2010-\u2015\u2212\ufe63\uff0d]"  # hyphens, dashes and minus signs
_CURRENCY = re.compile(r"(?:US|R)?[$¢£¥€₹₩₽₺₪]|USD|EUR|GBP|CHF|CAD|AUD|JPY|SEK|NOK|DKK|kr\.?|zł")
_SIZE = r"([.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?)"
_SIGNED = re.compile(rf"\+? ?{_SIZE}|- ?{_SIZE}|{_SIZE} ?-|\( ?-?{_SIZE} ?\)")
_PLAINLY_NEGATIVE = re.compile(r" *-[\d.,]+([eE][-+]?\d+)? *")
_CODE = re.compile(r" *(\(\d+\)|\d+-) *")


def _style(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of an unsigned number, whose digits may be grouped as in India too."""
    whole = rf"\d*|[1-9]\d{{0,2}}([{thousands}'’ ]\d{{2,3}})*[{thousands}'’ ]\d{{3}}"
    return re.compile(rf"({whole})([{decimal}]\d+)?([eE][-+]?\d+)?")


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}  # by decimal mark


def _sign_and_size(text: str) -> tuple[int, str] | None:
    """Split text that shows a number into its sign and its digits, without the currency."""
    bare = " ".join(re.sub(_DASH, "-", _CURRENCY.sub("", text)).split())
    if (found := _SIGNED.fullmatch(bare)) is None:
        return None
    return 1 if found.lastindex == 1 else -1, found[found.lastindex or 0]


def is_numeral(label: Label) -> bool:
    """Return whether a label is a number, or shows one in any of these ways."""
    if isinstance(label, str):
        return _sign_and_size(label) is not None
    return isinstance(label, numbers.Real)


def odd_negatives(labels: Sequence[Label]) -> list[str]:
    """Return the labels that show a negative number otherwise than by a hyphen before it."""
    texts = (v for v in labels if isinstance(v, str) and not _PLAINLY_NEGATIVE.fullmatch(v))
    return [text for text in texts if (parts := _sign_and_size(text)) and parts[0] < 0]


def may_be_codes(labels: Sequence[Label]) -> bool:
    """Return whether all labels are like "(1)" or "1-", which may as well number categories."""
    return all(isinstance(label, str) and _CODE.fullmatch(label) for label in labels)


def read_numerals(labels: Sequence[Label]) -> list[float] | None:
    """Return the numbers that some labels show, unless one is a word or the reading is in doubt.

    The labels are judged together, since only its column tells what the comma of "1,234" is.
    """
    if may_be_codes(labels) or not all(map(is_numeral, labels)):
        return None
    parts = {v: found for v in labels if isinstance(v, str) and (found := _sign_and_size(v))}
    sizes = [size for _, size in parts.values()]
    marks = [mark for mark, style in _STYLES.items() if all(map(style.fullmatch, sizes))]
    if not marks or (len(marks) > 1 and any("," in size for size in sizes)):
        return None
    values: dict[Label, Any] = {}
    for label, (sign, size) in parts.items():
        digits = re.sub(rf"[^\deE+\-{marks[0]}]", "", size).replace(",", ".")
        values[label] = sign * (
            int(digits) if digits.isdigit() and len(digits) < 19 else float(digits)
        )
    return [values.get(label, label) for label in labels]


def with_odd_negatives(labels: Sequence[Label]) -> list[float] | None:
    """Return the numbers that some labels show, if `odd_negatives` are among them."""
    if not any(isinstance(label, str) for label in labels):
        return None
    found = read_numerals(labels)
    return found if found and odd_negatives(labels) else None
