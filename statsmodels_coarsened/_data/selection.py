"""Decide which rows each equation uses, and say what was left out."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._messages import Notes, check_choice, listing
from .._types import Array
from ..exceptions import DataError, DataWarning
from .variables import either_missing

Gaps = Mapping[str, Array | None]  # by the name to report


def _commonest_first(counts: Mapping[str, int | np.integer]) -> str:
    """List names with their counts for a message, the largest first."""
    ranked = sorted(counts, key=lambda name: -counts[name])
    return listing(
        (f"'{name}' ({counts[name]})" for name in ranked if counts[name]), 5, quote=False
    )


def select_rows(
    names: Sequence[str],
    answers: Sequence[Array | None],
    inputs: Sequence[Gaps],
    wanted: Array,
    missing: str,
    notes: Notes,
) -> list[Array]:
    """Return the mask of the rows that each outcome uses; equal masks are one object.

    `answers` marks each outcome's own gaps, `inputs` those of all else that it needs, and `wanted`
    the rows with positive weight.
    """
    check_choice("missing", missing, ("available", "drop", "raise"))
    if not wanted.any():
        raise DataError(
            "No rows are left: the data or the subset are empty, or all weights are zero."
        )
    gaps = dict(zip(names, answers)) | {name: mask for own in inputs for name, mask in own.items()}
    counts = {
        name: np.count_nonzero(mask & wanted) for name, mask in gaps.items() if mask is not None
    }
    counts = {name: count for name, count in counts.items() if count}
    if not counts:
        return [wanted] * len(names)

    def report(chosen: Sequence[str]) -> str:
        return _commonest_first({name: counts.get(name, 0) for name in chosen})

    if missing == "raise":
        raise DataError(
            f"Values are missing in {report(list(counts))}. Fill them, or pass missing='available' "
            "or missing='drop'."
        )
    masks, distinct = [], dict[bytes, Array]()
    for name, own, needs in zip(names, answers, inputs):
        relevant = gaps if missing == "drop" else {name: own, **needs}
        lost = either_missing(list(relevant.values()))
        mask = wanted if lost is None else wanted & ~lost
        if not mask.any():
            raise DataError(
                f"No rows are left for '{name}': values are missing in {report(list(relevant))}. "
                "Remove the column that is mostly missing."
            )
        masks.append(distinct.setdefault(np.packbits(mask).tobytes(), mask))

    used = np.logical_or.reduce(masks)
    if dropped := np.count_nonzero(wanted & ~used):
        gone = wanted & ~used
        among = {
            name: np.count_nonzero(mask & gone) for name, mask in gaps.items() if mask is not None
        }
        notes.warn(
            DataWarning,
            f"{dropped} of {wanted.sum()} rows were dropped for missing values. These are in "
            f"{_commonest_first(among)}.",
        )
    unusable = [
        used & ~mask if own is None else used & ~mask & ~own for mask, own in zip(masks, answers)
    ]
    if any(rows.any() for rows in unusable):
        lost_answers = (f"'{n}' ({rows.sum()})" for n, rows in zip(names, unusable) if rows.any())
        causes = [name for own, rows in zip(inputs, unusable) if rows.any() for name in own]
        notes.warn(
            DataWarning,
            f"Answers to {listing(lost_answers, quote=False)} were dropped from their equations "
            f"for missing values in {report(list(dict.fromkeys(causes)))}.",
        )
    if partial := np.count_nonzero(used & ~np.logical_and.reduce(masks)):
        notes.inform(f"{partial} rows have missing values and count in the equations they can.")
    return masks
