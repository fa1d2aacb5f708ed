"""The time of each row as a number, and the rows that come before it."""

import datetime
import itertools
import re

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._types import Array
from ...exceptions import DataError
from ..variables import Variable
from .wave_names import DAYS_IN, read_names

_YEAR = r"(19[5-9]|20[0-4])\d"
_DOTTED = re.compile(rf"(0?[1-9]|1[0-2])\.{_YEAR}|{_YEAR}\.(0?[1-9]|1[0-2])")
_DECIMAL = re.compile(r"\d+\.(2000|\d)")  # as 1.2 and 2019.5 are


def wave_names(time: Variable) -> tuple[str, ...]:
    """Return the labels if they are text that names waves; nothing if they are numbers or dates.

    Months such as 11.2019 are names, even where a file's reader has made decimals of them.
    """
    found = time.coded().labels
    spelt = (f"{label:.4f}" if isinstance(label, float) else str(label).strip() for label in found)
    names = tuple(itertools.takewhile(_DOTTED.fullmatch, spelt))
    if len(names) == len(found) and not all(map(_DECIMAL.fullmatch, names)):
        return names
    is_text = time.kind == "text" or all(isinstance(label, str) for label in found)
    return tuple(map(str, found)) if is_text and time.as_numbers() is None else ()


def counted_unit(time: Variable) -> str:
    """Return the unit in which labels such as "2019Q1" or "month 6" count; "" for all others."""
    return read_names(names).unit if (names := wave_names(time)) else ""


def as_times(time: Variable, unit: str = "") -> Array | None:
    """Return the times as floats with NaN in the gaps; None if they are only labels.

    Dates count in `unit`, and periods in their own length.
    """
    length = DAYS_IN[unit or "day"]
    if names := wave_names(time):
        if (days := read_names(names).days) is None:
            return None
        times = np.round(days / length, 9) if counted_unit(time) else days / length
        return np.append(times, np.nan)[time.coded().values]
    if (numbers := time.as_numbers()) is not None:
        return numbers.floats()
    found = pd.Index(time.labels, tupleize_cols=False)
    if isinstance(found, pd.PeriodIndex):
        times = found.asi8 / found.freq.n
    elif isinstance(found, pd.TimedeltaIndex):
        times = found / pd.Timedelta(days=length)
    elif time.labels and all(hasattr(label, "year") for label in time.labels):
        since = pd.to_datetime(found, utc=True) - pd.Timestamp("2000", tz="UTC")
        times = since / pd.Timedelta(days=length)
    else:
        return None
    return np.append(np.asarray(times, dtype=float), np.nan)[time.values]


def gaps_within(group: Array, time: Array) -> Array:
    """Return the times from each row to the next of its group."""
    order = np.lexsort((time, group))
    return np.diff(time[order])[np.diff(group[order]) == 0]


def holds_dates(time: Variable) -> bool:
    """Return whether the times may be dates or durations, which have no unit of their own."""
    if not time.labels or isinstance(time.labels[0], pd.Period):
        return False
    return time.as_numbers() is None or bool(wave_names(time))


def doubt_of_dates(time: Variable, name: str | None) -> str:
    """Return a warning if the waves are dates in text whose day and month may be swapped."""
    if not (names := wave_names(time)):
        return ""
    reading = read_names(names)
    if reading.days is None or reading.days_are_sure:
        return ""
    dates = (datetime.date(2000, 1, 1) + datetime.timedelta(day) for day in reading.days)
    shown = (f"{label!r} as {date}" for label, date in zip(time.labels, dates))
    return (
        f"Day and month of the dates in time ('{name or 'time'}') are in doubt. The "
        f"correlations read them in this order: {listing(shown, 4, quote=False)}. Convert them "
        "with pd.to_datetime and their format."
    )


def unit_of_time(time: Variable, group: Array, rows: Array) -> str:
    """Return the labels' own unit, or the longest of year, day and hour that a usual gap holds.

    Return "" for numbers.
    """
    days = as_times(time) if holds_dates(time) else None
    if days is None or not len(gaps := gaps_within(group[rows], days[rows])):
        return ""
    held = (name for name in ("year", "day") if np.median(gaps) > 0.4 * DAYS_IN[name])
    return counted_unit(time) or next(held, "hour")


def regular_step(time: Variable) -> float:
    """Return the distance of which all those between times are multiples, or zero if none is."""
    times = None if holds_dates(time) else as_times(time)
    if times is None or not len(gaps := np.diff(np.unique(times[~np.isnan(times)]))):
        return 0.0
    step = float(np.gcd.reduce(gaps.astype(int)) if (gaps % 1 == 0).all() else gaps.min())
    return step if np.allclose(gaps / step, np.round(gaps / step), rtol=0, atol=1e-6) else 0.0


def earlier_rows(group: Array, wave: Array, lag: int) -> Array:
    """Return the row of the same group `lag` waves back, or -1. Both are codes with -1 for gaps."""
    known = np.flatnonzero((group >= 0) & (wave >= 0))
    cells = pd.MultiIndex.from_arrays([group[known], wave[known]])
    if not cells.is_unique:
        raise DataError(
            f"{cells.duplicated().sum()} rows repeat an id and time, so they have no single lag. "
            "Keep one row per id and time."
        )
    found = cells.get_indexer(pd.MultiIndex.from_arrays([group[known], wave[known] - lag]))
    rows = np.full(len(group), -1)
    rows[known] = np.append(known, -1)[found]
    return rows


def first_rows(group: Array, wave: Array, seen: Array) -> Array:
    """Return, for each row, the earliest row of its group among those in a mask, or -1."""
    known = np.flatnonzero((group >= 0) & (wave >= 0) & seen)
    known = known[np.argsort(wave[known], kind="stable")]
    present, earliest = np.unique(group[known], return_index=True)
    first = np.full(group.max(initial=0) + 2, -1)
    first[present] = known[earliest]
    return first[group]
