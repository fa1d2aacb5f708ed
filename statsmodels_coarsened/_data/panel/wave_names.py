"""Read the order in time of waves that are named by text: dates, months, seasons, "week 2"."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._types import Array

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_SEASONS = {"winter": 0, "spring": 1, "summer": 2, "autumn": 3, "fall": 3}
_COUNTS = (
    "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth",
    "one two three four five six seven eight nine ten eleven twelve",
    "i ii iii iv v vi vii viii ix x xi xii",
)
DAYS_IN = {"minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7}
DAYS_IN |= {"month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_UNITS = ("min minute", "h hr hour", "d day", "w wk week", "m mo mth month", "q qtr quarter")
_UNIT = {word: words.split()[-1] for words in (*_UNITS, "y yr year") for word in words.split()}
_BACK = {"ago", "earlier", "prior", "back", "minus", "lag"}
_BACK_WITH_UNIT = {"before", "pre", "until", "left", "remaining"}
# The stages of a study. Numbered visits come at zero.
_STAGES = {
    "screening screen": -3,
    "baseline base bl pre pretest before start intake entry initial admission enrolment": -2,
    "mid midline midpoint during": -1,
    "now today current present": 0,
    "post posttest after discharge": 1,
    "follow followup fu": 2,
    "end endline final last exit": 3,
}
_CLOCK = re.compile(r"(?:^|[ T,]+)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? *([ap]m)?$", re.IGNORECASE)
_TOKENS = re.compile(r"(?:(?<![\w-])-)?\d+|[^\W\d_]+")


class Reading(NamedTuple):
    """What some labels say of time."""

    order: Array  # the positions of the labels, from first to last
    days: Array | None = None  # since 2000 or another origin, if the distances are evident
    doubt: str = ""  # why the order may be another
    is_usual: bool = False  # whether rows that come in this order settle the doubt
    days_are_sure: bool = True
    unit: str = ""  # that the labels count in, if they are no dates


def _abbreviations(names: str) -> dict[str, int]:
    return {name[:n]: i for i, name in enumerate(names.split()) for n in (3, 4, 5, 9)}


_MONTH, _WEEKDAY = _abbreviations(_MONTHS), _abbreviations(_WEEKDAYS)
_COUNT = {word: i for words in _COUNTS for i, word in enumerate(words.split(), 1)}
_STAGE = {word: stage for words, stage in _STAGES.items() for word in words.split()}


def _in_full(years: Any) -> Any:
    """Give a century to years of two digits."""
    return years + 1900 * (years < 100) + 100 * (years < 50)


def _may_cross_2000(numbers: Array) -> bool:
    """Return whether some numbers look like years of two digits, such as 98, 99, 0 and 1."""
    found = np.unique(numbers)
    return bool(
        len(found) > 1
        and (found % 1 == 0).all()
        and 0 <= found[0] < 6
        and 94 < found[-1] < 100
        and np.diff(found).max() > 60
    )


def doubt_of_numbers(numbers: Array) -> str:
    """Say why some times, in ascending order, may be dates that come in another."""
    if _may_cross_2000(numbers):
        return "they may be years of two digits, which need all four"
    if not 2 < len(numbers) < 100 or numbers[0] < 1 or numbers[-1] >= 13:
        return ""
    years = _in_full(np.round(numbers * 100 % 100, 4))
    is_open = (np.diff(years) < 0).any() and (np.diff(np.unique(years)) == 1).all()
    return "they may be months and years, as in 11.19" * bool(is_open)


def _order(keys: Sequence[Any]) -> Array:
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)


def _most_even(readings: Sequence[Array], doubt: str, is_usual: bool = False) -> Reading:
    """Choose among several ways to place the labels in time the one with the evenest steps."""

    def unevenness(times: Array) -> float:
        steps = np.diff(np.sort(times))
        return round(steps.std() / steps.mean(), 1) if steps.any() else 0.0

    best = min(readings, key=unevenness)
    order = np.argsort(best, kind="stable")
    is_open = any((np.diff(times[order]) < 0).any() for times in readings)
    is_sure = all(np.array_equal(times, best) for times in readings)
    return Reading(order, best, doubt * is_open, is_usual, is_sure)


def _date_readings(label: str) -> dict[str, float]:
    """Return the days since 2000 under each order of year, month and day that the label allows."""
    share = 0.0
    if clock := _CLOCK.search(label):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        share = (hour * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)) / 86400
        if not (label := label[: clock.start()]):
            return {"": share}
    tokens = re.findall(r"\d+|[^\W\d_]+", label.casefold())
    tokens = [t for t in tokens if t not in (*_WEEKDAY, "st", "nd", "rd", "th", "of")]
    if not all(token.isdecimal() or token in _MONTH for token in tokens):
        return {}
    is_named, found = any(token in _MONTH for token in tokens), {}
    for order in {3: ("mdy", "dmy", "ymd"), 2: ("my", "ym")}.get(len(tokens), ()):
        part = {"d": "1"} | dict(zip(order, tokens))
        is_short = len(part["y"]) == 2 and (
            order in ("mdy", "dmy") or (order == "ymd" and not is_named)
        )
        if (part["m"] in _MONTH) == is_named and (len(part["y"]) == 4 or is_short):
            with contextlib.suppress(ValueError, OverflowError):
                year = _in_full(int(part["y"]))
                month = _MONTH[part["m"]] + 1 if is_named else int(part["m"])
                date = datetime.date(year, month, int(part["d"]))
                found[order] = (date - datetime.date(2000, 1, 1)).days + share
    return found


def _as_dates(labels: Sequence[str]) -> Reading | None:
    if all(re.match(r"\d{4}-\d\d-\d\d", label) for label in labels):
        with contextlib.suppress(ValueError):
            moments = pd.to_datetime(list(labels), format="ISO8601", utc=True)
            days = (moments - pd.Timestamp("2000", tz="UTC")) / pd.Timedelta(days=1)
            return _most_even([np.asarray(days)], "")
    if all(
        (m := re.fullmatch(r"\d\d(\d\d)\D(\d\d)", t)) and int(m[2]) - int(m[1]) == 1 for t in labels
    ):
        return None  # years such as 2010/11
    each = list(itertools.takewhile(bool, map(_date_readings, labels)))
    if len(each) < len(labels):
        return None
    if shared := [order for order in each[0] if all(order in readings for readings in each)]:
        # Few write a year of two digits first, so that counts only if nothing else fits.
        shared = [order for order in shared if order != "ymd"] or shared
        readings = [np.array([found[order] for found in each]) for order in shared]
        return _most_even(readings, "day and month can be told apart in no date")
    mixed = [
        np.array([found.get(order, next(iter(found.values()))) for found in each])
        for order in ("mdy", "dmy")
    ]
    return _most_even(mixed, "the dates are written in several ways")


def _in_a_cycle(places: Array, length: int) -> Reading:
    """Order months and the like that have no year, from after the longest stretch without any."""
    order = np.argsort(places, kind="stable")
    steps = np.diff(places[order], prepend=places.max() - length)
    start = int(steps.argmax())
    is_clear = start == 0 and steps[0] > max(length / 2, steps[1:].max(initial=0))
    doubt = "the labels do not say where the series starts"
    return Reading(np.roll(order, -start), None, doubt * (not is_clear), True)


def _as_names_in_a_year(words: list[list[str]], numbers: list[list[float]]) -> Reading | None:
    """Read months, seasons or weekdays, each with one number or none."""
    for names, length in ((_MONTH, 12), (_SEASONS, 4), (_WEEKDAY, 7)):
        named = [[names[word] for word in own if word in names] for own in words]
        if any(len(found) != 1 for found in named) or len({len(own) for own in numbers}) > 1:
            continue
        places = np.ravel(named)
        if not numbers[0]:
            return _in_a_cycle(places, length)
        years = np.array([own[0] for own in numbers])
        readings = [_in_full(years) * length + places]
        if names is _SEASONS:  # a winter may begin its year or end it
            readings.append(readings[0] + length * (places == 0))
        if names is _SEASONS and (len(numbers[0]) > 1 or years.max() < 10):  # years of a school
            readings.append(_in_full(years) * length + (places + 1) % length)
        if names is _MONTH and 0 < years.min() <= years.max() < 32:  # or the number is the day
            readings += [(places - start) % length * 31 + years for start in (0, 7)]
        found = _most_even(readings, "the labels can be read in several ways", True)
        unit = "month" if names is _MONTH else "quarter"
        is_sure = found.days_are_sure and names is not _WEEKDAY and len(numbers[0]) == 1
        return found._replace(days=readings[0] * DAYS_IN[unit] if is_sure else None, unit=unit)
    return None


def _as_numbered(words: list[list[str]], numbers: list[list[float]]) -> Reading | None:
    """Read labels that differ only in their numbers. A year counts first."""
    if len({tuple(own) for own in words}) > 1 or len({len(own) for own in numbers}) > 1:
        return None
    table = np.array(numbers).reshape(len(numbers), -1)
    others = [word for word in words[0] if word not in ("y", "yr", "year", "fy")]
    units = [_UNIT[word] for word in others if word in _UNIT]
    if table.shape[1] == 2 and units in (["quarter"], ["month"]):
        length = round(DAYS_IN["year"] / DAYS_IN[units[0]])
        has_years = (table.max(axis=1) > 1800).all()  # which may then stand anywhere
        parts = np.sort(table) if has_years else table
        fits = ((parts > 0) & (parts <= length)).all(axis=0)
        if fits.sum() == 1 and (has_years or len(others) == 1):
            times = _in_full(parts[:, ~fits][:, 0]) * length + parts[:, fits][:, 0]
            return Reading(np.argsort(times), times * DAYS_IN[units[0]], unit=units[0])
    crosses = np.array([_may_cross_2000(column) for column in table.T], bool)
    crosses &= not units or table.shape[1] > 1
    table[:, crosses] = _in_full(table[:, crosses])
    is_year = table.min(axis=0) > 1800
    order = np.lexsort([np.arange(len(table)), *table.T[::-1], *table.T[is_year][::-1]])
    other = np.lexsort([np.arange(len(table)), *table.T[~is_year], *table.T[is_year][::-1]])
    is_open = bool((order != other).any() and not is_year[:1].any())
    doubt = "the labels do not say which number counts first" * is_open
    if crosses.any():
        return Reading(order, None, doubt or "the numbers may be years of two digits", True)
    if table.shape[1] == 1 and (timed := _as_visits(words, numbers)) and timed.days is not None:
        return timed
    return Reading(order, None, doubt, True)


def _as_visits(words: list[list[str]], numbers: list[list[float]]) -> Reading | None:
    """Read stages such as "baseline", among times such as "3 months" or numbered visits."""
    keys, kinds, units = [], set(), set[str]()
    for own, values in zip(words, numbers):
        named = [_UNIT[word] for word in own if word in _UNIT]
        stages = [_STAGE[word] for word in own if word in _STAGE]
        if len(values) == 1 and len(named) == 1:
            value = -abs(values[0]) if min(stages, default=0) < -1 else values[0]
            keys.append((0, value * DAYS_IN[named[0]]))
            kinds.add("time")
            units.update(word for word in own if word in _UNIT)
        elif stages and len(values) < 2:
            keys.append((stages[0], sum(values)))
        elif len(values) == 1:
            keys.append((0, values[0]))
            kinds.add(" ".join(own))
        else:
            return None
    if len(kinds) > 1 or len(set(keys)) < len(keys):
        return None
    stages = [stage for stage, _ in keys]
    is_early = any(stage == 0 and value < 0 for stage, value in keys) and any(stages)
    is_early |= any(_STAGE.get(word) == 0 for own in words for word in own) and max(keys) > (0, 0)
    is_open = is_early or bool(kinds and {-1, 1, 2} & set(stages)) or {2, 3} <= set(stages)
    found = Reading(_order(keys), None, "the labels do not say which came first" * is_open, True)
    days = np.array([value for _, value in keys])  # a baseline is at zero
    # A lone letter, as in "w2", may stand for a wave.
    is_timed = min(map(len, units), default=0) > 1 and len(set(days)) == len(days)
    if is_open or not is_timed or any(key[0] and key != (-2, 0) for key in keys):
        return found
    return found._replace(days=days, unit=min((_UNIT[u] for u in units), key=DAYS_IN.__getitem__))


def _parts(labels: Sequence[str]) -> tuple[list[list[str]], list[list[float]]]:
    """Split each label into its words, in the singular, and its numbers."""
    words, numbers = [], []
    is_signed = not all(re.search(r"\w-\d", label) for label in labels)  # as in t-1, t0, t+1
    for label in labels:
        text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", label.casefold())
        text = re.sub(r"(?<=\b[a-z])-(?=\d)", " -", text) if is_signed else text
        tokens = _TOKENS.findall(text)
        has_unit = any(token.rstrip("s") in _UNIT for token in tokens)
        if has_unit and (decimal := re.search(r"\d+\.\d+", text)):
            tokens = [decimal[0], *_TOKENS.findall(text.replace(decimal[0], " "))]
        if not any(token[-1].isdecimal() for token in tokens):
            tokens = [str(_COUNT.get(token, token)) for token in tokens]
        own = [float(token) for token in tokens if token[-1].isdecimal()]
        is_back = _BACK & set(tokens) or (has_unit and _BACK_WITH_UNIT & set(tokens))
        numbers.append([-abs(own[0])] if is_back and len(own) == 1 else own)
        words.append([re.sub(r"(?<=\w\w)s$", "", t) for t in tokens if not t[-1].isdecimal()])
    return words, numbers


def _readings(labels: Sequence[str]) -> Iterator[Reading | None]:
    yield _as_dates(labels)
    words, numbers = _parts(labels)
    yield _as_names_in_a_year(words, numbers)
    if len({(*own, *values) for own, values in zip(words, numbers)}) == len(labels):
        yield _as_numbered(words, numbers)
        yield _as_visits(words, numbers)
    order = _order([re.sub(r"\d+", lambda m: m[0].zfill(20), label) for label in labels])
    stems, letters = zip(*((labels[i][:-1], ord(labels[i][-1].lower()[0])) for i in order))
    is_lettered = len(set(stems)) == 1 and set(np.diff(letters)) <= {1}  # A, B, C
    yield Reading(order, None, "the labels say nothing of time" * (not is_lettered))


@lru_cache(maxsize=8)
def read_names(labels: tuple[str, ...]) -> Reading:
    """Return the order of some labels in time, or else by the alphabet and with a doubt."""
    return next(filter(None, _readings([label.strip() or "_" for label in labels])))


def _spelling(label: str) -> tuple[object, ...]:
    """Return what is left of a label without case, spaces and abbreviations."""
    tokens = re.findall(r"\d+|[^\W\d_]+|[^\w\s.,'/]", label.casefold())
    named = [(_MONTH.get(t, -1), _SEASONS.get(t, -1), _WEEKDAY.get(t, -1)) for t in tokens]
    is_date = max(map(max, named), default=-1) >= 0
    return tuple(n if max(n) >= 0 else t for n, t in zip(named, tokens) if t != "-" or not is_date)


def first_spellings(labels: Sequence[str]) -> Array:
    """Return, for each label, the position of the first that names the same time."""
    seen: dict[object, int] = {}
    first = np.array([seen.setdefault(_spelling(label), i) for i, label in enumerate(labels)])
    distinct, at = np.unique(first, return_inverse=True)
    reading = read_names(tuple(labels[i] for i in distinct))
    if reading.days is None:
        return first
    _, earliest, same = np.unique(reading.days, return_index=True, return_inverse=True)
    return distinct[earliest[same]][at]
