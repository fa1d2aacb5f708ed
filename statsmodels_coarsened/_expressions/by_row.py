"""Values with one entry per row, and the trial of whether a function treats each row alone."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array

_ARRAYS = (np.ndarray, pd.Series, pd.DataFrame, pd.Index, pd.api.extensions.ExtensionArray)
_SPREAD_ROWS, _DISTINCT_ROWS = 4, 8  # tried besides the extremes


def is_by_row(value: object, n_rows: int) -> bool:
    """Return whether a value has an entry for each of some rows."""
    if isinstance(value, list):
        return len(value) == n_rows
    return isinstance(value, _ARRAYS) and value.shape[:1] == (n_rows,)


def is_summary(value: object, n_rows: int | None = None) -> bool:
    """Return whether a value is plain data, in which nothing runs over `n_rows` rows."""
    if isinstance(value, _ARRAYS):
        return n_rows not in value.shape
    if type(value) in (list, tuple, set, dict):
        items: Any = value.values() if isinstance(value, dict) else value
        return all(is_summary(item, n_rows) for item in items)
    return bool(pd.api.types.is_scalar(value))


def is_informative(value: Any) -> bool:
    """Return whether a result is neither all gaps nor, if it is a long one, all the same."""
    if not isinstance(value, _ARRAYS) and not pd.api.types.is_scalar(value):
        return True
    entries = np.ravel(np.asarray(value))
    known = entries[~pd.isna(entries)]
    return len(known) > 0 and (len(known) < 3 or bool((known != known[0]).any()))


def pick(value: Any, positions: Array) -> Any:
    """Return a copy of some entries of a value by row."""
    if isinstance(value, list):
        return [value[position] for position in positions]
    return value.iloc[positions] if hasattr(value, "iloc") else value[positions]


@dataclass(frozen=True)
class ByRow:
    """A value on the rows of the mask `present`, or on all rows if that is None."""

    value: Any
    present: Array | None

    def on(self, rows: Array | None) -> Any:
        """Return a copy on a mask of present rows; without one on all rows, with NaN in gaps."""
        value, present = self.value, self.present
        if rows is not None:
            return pick(value, np.flatnonzero(rows if present is None else rows[present]))
        if present is None:
            return value.copy()
        frame = pd.Series(value) if np.ndim(value) == 1 else pd.DataFrame(value)
        frame = frame.astype(float) if np.all(frame.dtypes == np.dtype(bool)) else frame
        frame = frame.set_axis(np.flatnonzero(present)).reindex(range(len(present)))
        return frame if hasattr(value, "iloc") else frame.values


def _telling_rows(inputs: Iterable[Any], result: Any) -> set[int]:
    """Choose the rows where a summary of the column would show: extremes, gaps, each outcome."""
    rows = set(np.linspace(0, len(result) - 1, _SPREAD_ROWS).astype(int).tolist())
    for value in [*inputs, result]:
        column = np.asarray(value).reshape(len(result), -1)[:, 0]
        gaps = pd.isna(column)
        rows.add(int(gaps.argmax()))
        if column.dtype.kind in "biuf" and not gaps.all():
            rows |= {int(np.nanargmin(column)), int(np.nanargmax(column))}
    with contextlib.suppress(TypeError):  # lists cannot be told apart by hashing
        rows.update(np.flatnonzero(~pd.Series(column).duplicated())[:_DISTINCT_ROWS].tolist())
    return rows


def _agree(one: Any, other: Any) -> bool:
    """Return whether two results are equal, up to rounding."""
    one, other = np.asarray(one), np.asarray(other)
    if one.shape != other.shape or (pd.isna(one) != (gaps := pd.isna(other))).any():
        return False
    if one.dtype.kind in "biuf" and other.dtype.kind in "biuf":
        return np.allclose(one[~gaps], other[~gaps], rtol=1e-9, atol=0)
    return bool((one[~gaps] == other[~gaps]).all())


def treats_rows_alone(run: Callable[[list[Any]], Any], inputs: list[Any], result: Any) -> bool:
    """Return whether `run` gives a row its value in `result` when it is shown no other row.

    Each row is shown twice, because functions mistake a single one for a scalar. Then every row is
    tried once more, in a reversed half of the data.
    """
    backwards = np.arange(len(result))[::-1]
    try:
        trials = [np.array([row, row]) for row in _telling_rows(inputs, result)]
        for rows in trials + ([backwards[::2], backwards[1::2]] if len(result) > 3 else []):
            if not _agree(run([pick(value, rows) for value in inputs]), pick(result, rows)):
                return False
    except Exception:
        return False
    return True
