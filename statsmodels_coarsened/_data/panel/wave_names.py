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
_DAYS_IN = {"min minute": 1 / 1440, "h hr hour": 1 / 24, "d day": 1, "w wk week": 7}
_DAYS_IN |= {"m mo mth month": 365.25 / 12, "y yr year": 365.25}
# The stages of a study. Numbered visits come at zero.
_STAGES = {
    "screening screen": -3,
    "baseline base bl pre pretest before start intake entry initial admission enrolment": -2,
    "mid midline midpoint during": -1,
    "post posttest after discharge": 1,
    "follow followup fu": 2,
    "end endline final last exit": 3,
}
_CLOCK = re.compile(r"(?:^|[ T,]+)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? *([ap]m)?$", re.IGNORECASE)
_TOKENS = re.compile(r"(?:(?<![\w-])-)?\d+|[^\W\d_]+")


class Reading(NamedTuple):
    """What some labels say of time."""

    order: Array  # the positions of the labels, from first to last
    days: Array | None = None  # since 2000, if they are dates
    doubt: str = ""  # why the order may be another
    is_usual: bool = False  # whether rows that come in this order settle the doubt
    days_are_sure: bool = True


def _abbreviations(names: str) -> dict[str, int]:
    return {name[:n]: i for i, name in enumerate(names.split()) for n in (3, 4, 5, 9)}


def _by_word(table: dict[str, Any]) -> dict[str, Any]:
    return {word: value for words, value in table.items() for word in words.split()}


_MONTH, _WEEKDAY = _abbreviations(_MONTHS), _abbreviations(_WEEKDAYS)
_COUNT = {word: i for words in _COUNTS for i, word in enumerate(words.split(), 1)}
_LENGTH, _STAGE = _by_word(_DAYS_IN), _by_word(_STAGES)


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
                year = int(part["y"]) + is_short * (2000 if int(part["y"]) < 69 else 1900)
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
        readings = [years * length + places]
        if names is _SEASONS:  # a winter may begin its year or end it
            readings.append(readings[0] + length * (places == 0))
        if names is _SEASONS and (len(numbers[0]) > 1 or years.max() < 10):  # years of a school
            readings.append(years * length + (places + 1) % length)
        if names is _MONTH and years.max() < 32:  # or the number is the day
            readings += [(places - start) % length * 31 + years for start in (0, 7)]
        found = _most_even(readings, "the labels can be read in several ways", True)
        return found._replace(days=None)
    return None


def _as_numbered(words: list[list[str]], numbers: list[list[float]]) -> Reading | None:
    """Read labels that differ only in their numbers. A year counts first."""
    if len({tuple(own) for own in words}) > 1 or len({len(own) for own in numbers}) > 1:
        return None
    table = np.array(numbers).reshape(len(numbers), -1)
    is_year = table.min(axis=0) > (4 if "q" in words[0] else 1800)  # quarters end at four
    order = np.lexsort([np.arange(len(table)), *table.T[::-1], *table.T[is_year][::-1]])
    other = np.lexsort([np.arange(len(table)), *table.T[~is_year], *table.T[is_year][::-1]])
    is_open = bool((order != other).any() and not is_year[:1].any())
    return Reading(order, None, "the labels do not say which number counts first" * is_open, True)


def _as_visits(words: list[list[str]], numbers: list[list[float]]) -> Reading | None:
    """Read stages such as "baseline", among times such as "3 months" or numbered visits."""
    keys, kinds = [], set()
    for own, values in zip(words, numbers):
        lengths = [_LENGTH[word] for word in own if word in _LENGTH]
        stages = [_STAGE[word] for word in own if word in _STAGE]
        if len(values) == 1 and len(lengths) == 1:
            keys.append((0, values[0] * lengths[0] * (-1 if min(stages, default=0) < -1 else 1)))
            kinds.add("time")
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
    is_early = any(stage == 0 and value < 0 for stage, value in keys) and min(stages) < 0
    is_open = is_early or bool(kinds and {-1, 1, 2} & set(stages)) or {2, 3} <= set(stages)
    return Reading(_order(keys), None, "the labels do not say which came first" * is_open, True)


def _parts(labels: Sequence[str]) -> tuple[list[list[str]], list[list[float]]]:
    """Split each label into its words, in the singular, and its numbers."""
    words, numbers = [], []
    is_signed = not all(re.search(r"\w-\d", label) for label in labels)  # as in t-1, t0, t+1
    for label in labels:
        text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", label.casefold())
        text = re.sub(r"(?<=\b[a-z])-(?=\d)", " -", text) if is_signed else text
        tokens = _TOKENS.findall(text)
        if (decimal := re.search(r"\d+\.\d+", text)) and any(
            t.rstrip("s") in _LENGTH for t in tokens
        ):
            tokens = [decimal[0], *_TOKENS.findall(text.replace(decimal[0], " "))]
        if not any(token[-1].isdecimal() for token in tokens):
            tokens = [str(_COUNT.get(token, token)) for token in tokens]
        numbers.append([float(token) for token in tokens if token[-1].isdecimal()])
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
