"""Checks on the levels of outcomes and factors: stated order, unused levels, suspicious ones."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._messages import Notes, listing
from .._types import Array, Label
from ..exceptions import DataError, DataWarning, SpecificationError
from .causes import header_cause, na_values_text
from .numerals import is_numeral, with_odd_negatives
from .variables import Variable, parse_number, plain_label
from .wording import is_sorted_as_text


def _folded(labels: Sequence[Label]) -> list[Label]:
    """Return labels as they compare when case, outer spaces, type and spelling are ignored."""
    numbers = {label: parse_number(label) for label in labels}
    if any(number is None for number in numbers.values()):
        numerals = list(filter(is_numeral, labels))
        numbers |= zip(numerals, with_odd_negatives(numerals) or ())
    plain = (label.strip().casefold() if isinstance(label, str) else label for label in labels)
    return [p if numbers[label] is None else numbers[label] for label, p in zip(labels, plain)]


def counts(codes: Array, n_labels: int, rows: Array | None = None) -> Array:
    """Count the rows of each label, among the rows of a mask if one is given."""
    codes = codes if rows is None or rows.all() else codes[rows]
    return np.bincount(
        codes if codes.min(initial=0) == 0 else codes[codes >= 0], minlength=n_labels
    )


def recode(codes: Array, new_codes: Sequence[int] | Array) -> Array:
    """Replace each code c by new_codes[c]. Gaps stay gaps."""
    if np.array_equal(new_codes, np.arange(len(new_codes))):
        return codes
    table = np.append(new_codes, -1)
    return table.astype(np.int8 if table.max() < 127 else np.int32)[codes]


def keep_levels(variable: Variable, kept: Array) -> Variable:
    """Keep the labels in the mask `kept`. The rows of the others become gaps."""
    codes = recode(variable.values, np.where(kept, np.cumsum(kept) - 1, -1))
    return Variable(variable.kind, codes, tuple(variable.labels[i] for i in np.flatnonzero(kept)))


def match_labels(labels: Sequence[Label], levels: Sequence[Label]) -> list[int]:
    """Return each label's position among the levels, or -1. Case, spaces and type may differ."""
    exact = {level: position for position, level in enumerate(levels)}
    folded = _folded(levels)
    loose = {key: position for position, key in enumerate(folded) if folded.count(key) == 1}
    return [exact.get(label, loose.get(key, -1)) for label, key in zip(labels, _folded(labels))]


def in_stated_order(
    variable: Variable, levels: Iterable[Label], name: str, rows: Array, notes: Notes
) -> Variable:
    """Recode a variable to the levels that the user listed; refuse values outside them."""
    if isinstance(levels, str | set) or not np.iterable(levels):
        raise SpecificationError(f"The levels of '{name}' must be a list, from lowest to highest.")
    levels = tuple(map(plain_label, levels))
    if len(set(levels)) < len(levels):
        raise SpecificationError(f"The levels of '{name}' repeat a value. List each level once.")
    positions = match_labels(variable.labels, levels)
    seen = counts(variable.values, len(variable.labels), rows) > 0
    found = [(label, at) for label, at, used in zip(variable.labels, positions, seen) if used]
    if unknown := [label for label, at in found if at < 0]:
        remedy = "Add them to the levels, or if they mean no answer, pass "
        raise DataError(
            f"'{name}' has values that are not among its stated levels: {listing(unknown)}. "
            f"{header_cause(variable) or remedy + na_values_text({name: unknown[:20]})}"
        )
    if respelt := [label for label, at in found if label != levels[at] and not is_numeral(label)]:
        notes.warn(
            DataWarning,
            f"'{name}' has labels that differ from its stated levels only in case or outer spaces, "
            f"and were read as those levels: {listing(respelt)}. Clean them to silence this.",
        )
    return Variable("ordered", recode(variable.values, positions), levels)


def drop_unused(variable: Variable, name: str, rows: Array, notes: Notes) -> tuple[Variable, Array]:
    """Drop the levels that no row uses. Return the recoded variable and its counts."""
    tally = counts(variable.values, len(variable.labels), rows)
    if (tally == 0).any():
        unused = [variable.labels[i] for i in np.flatnonzero(tally == 0)]
        notes.warn(
            DataWarning,
            f"'{name}' has unused levels, which were dropped and get no parameter: "
            f"{listing(unused)}. No row in the fit has them.",
        )
    return keep_levels(variable, tally > 0), tally[tally > 0]


def warn_of_lookalikes(labels: Sequence[Label], name: str, notes: Notes) -> None:
    """Warn of labels that differ only in case or outer spaces."""
    groups: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            groups.setdefault(label.strip().casefold(), []).append(label)
    if alike := [label for group in groups.values() if len(group) > 1 for label in group]:
        notes.warn(
            DataWarning,
            f"'{name}' has labels that differ only in case or outer spaces, and count as different "
            f"levels: {listing(alike)}. Merge them with .str.strip().str.lower() if they are one.",
        )


def warn_of_imputed(
    labels: Sequence[Label], counted: Array, name: str, otherwise: str, notes: Notes
) -> None:
    """Warn of a few fractions among the whole-number levels of an outcome."""
    numbers: list[Any] = [parse_number(label) for label in labels]
    if None in numbers:
        return
    tally = dict(sorted(zip(numbers, counted.tolist())))
    n_fractions = sum(count for value, count in tally.items() if value % 1)
    if 0 < n_fractions < 0.2 * counted.sum() and np.ptp(np.diff(list(tally))) > 1e-6:
        examples = (round(value, 4) for value in tally if value % 1)
        notes.warn(
            DataWarning,
            f"'{name}' has {n_fractions} non-integer values among whole-number answers, such "
            f"as {listing(examples, 3)}. They look imputed, and each distinct one became a "
            f"level. Round them or set them to missing.{otherwise}",
        )


def without_values(variable: Variable, values: Sequence[Label]) -> Variable:
    """Return a variable with gaps in place of some values, as they compare when folded."""
    folded = {*values, *_folded(values)}
    if not variable.is_number:
        pairs = zip(variable.labels, _folded(variable.labels))
        kept = keep_levels(variable, np.array([folded.isdisjoint(pair) for pair in pairs]))
        has_words = kept.kind != "text" or any(isinstance(v, str) for v in kept.labels)
        return kept if has_words else kept.as_numbers() or kept
    numbers = np.array([v for v in _folded(values) if isinstance(v, int | float)], float)
    if variable.values.dtype.kind == "f":  # Stata stores 99.9 in single precision
        fractions = numbers[numbers % 1 != 0]
        numbers = np.append(numbers, fractions.astype(np.float32))
    gone = np.isin(variable.values, numbers).reshape(len(variable.values), -1).any(axis=1)
    if not gone.any():
        return variable
    rows = np.flatnonzero(~gone)
    return variable.take(rows).spread(rows, len(variable.values))


def warn_of_text_order(labels: Sequence[Label], name: str, remedy: str, notes: Notes) -> None:
    """Warn of levels whose numbers were sorted by letter."""
    if is_sorted_as_text(labels):
        notes.warn(
            DataWarning,
            f"The levels of '{name}' are in text order, not in that of their numbers: "
            f"{' < '.join(map(repr, labels[:12]))}. They were fitted in this order. {remedy}",
        )


def known_codes(
    variable: Variable, levels: Sequence[Label], name: str, remedy: str, rows: Array | None = None
) -> Array:
    """Return each value's position among a fit's levels; refuse others, in `rows` or anywhere."""
    variable = variable.coded()
    positions = match_labels(variable.labels, levels)
    tally = counts(variable.values, len(positions), rows)
    if unseen := [label for label, at, n in zip(variable.labels, positions, tally) if n and at < 0]:
        raise DataError(
            f"'{name}' has levels that the fit has not seen: {listing(unseen)}. It knows "
            f"{listing(levels)}. {remedy}"
        )
    return recode(variable.values, positions)
