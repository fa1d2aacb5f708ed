"""The one place that says which unit a row is in, and which wave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._messages import listing, warn
from ..._types import Array, Label, PerRow
from ...exceptions import DataWarning, SpecificationError
from .. import labels
from ..reader import FrameReader
from ..units import used_levels
from ..variables import Variable, as_whole_numbers, to_variable
from .times import as_times, regular_step, wave_names
from .wave_names import doubt_of_numbers, first_spellings, read_names


class Cells(NamedTuple):
    """The unit and the wave of each row, as codes."""

    unit: Variable
    time: Variable | None


def combined(groups: Sequence[Variable]) -> Variable:
    """Code the rows by the innermost of some groups, whose labels may repeat in the outer ones."""
    outer, *others = (group.coded() for group in groups)
    for inner in others:
        known, size = (outer.values >= 0) & (inner.values >= 0), len(inner.labels)
        pairs = outer.values.astype(np.int64) * size + inner.values
        found, codes = np.unique(pairs[known], return_inverse=True)
        names = tuple((outer.labels[pair // size], inner.labels[pair % size]) for pair in found)
        outer = Variable("ordered", codes, names).spread(np.flatnonzero(known), len(known))
    return outer


def order_waves(time: Variable) -> tuple[Variable, str]:
    """Code the time of each row by wave, from first to last. Also say why that is in doubt."""
    if time.kind == "text" and not wave_names(time):
        time = time.as_numbers() or time
    kind, time = time.kind, used_levels(time, np.ones(len(time.values), dtype=bool))
    names = wave_names(time)
    if kind == "unordered" and all(isinstance(label, str) for label in time.labels):
        names = tuple(map(str, time.labels))
    if kind == "ordered" or len(names) < 2:
        doubt = doubt_of_numbers(np.array(time.labels, float)) if kind == "number" else ""
        return replace(time, labels=as_whole_numbers(time.labels)), doubt
    order, _, doubt, is_usual, *_ = read_names(names)
    if doubt and time.kind == "unordered" and list(names) != sorted(names):
        return time, ""  # categories that someone has put in this order
    codes = labels.recode(time.values, np.argsort(order))
    # Rows that merely follow the alphabet confirm nothing.
    if is_usual and (np.diff(pd.unique(codes[codes >= 0])) > 0).all():
        doubt *= [names[i] for i in order] == sorted(names)
    return Variable("text", codes, tuple(time.labels[i] for i in order)), doubt


def match_waves(found: Sequence[Label], waves: Sequence[Label]) -> list[int]:
    """Return each label's position among some waves, however it is spelt, or -1."""
    positions = labels.match_labels(found, waves)
    both = Variable("text", np.zeros(0, int), (*waves, *found))
    if min(positions, default=0) >= 0 or not any(isinstance(w, str) for w in both.labels):
        return positions
    first = first_spellings(names)[len(waves) :] if (names := wave_names(both)) else positions
    return [
        int(at if at >= 0 or same >= len(waves) else same) for at, same in zip(positions, first)
    ]


@dataclass(frozen=True)
class PanelIndex:
    """What a fit keeps of its units and waves, so that new data are read in the same way."""

    groups: str | None = None  # the columns behind the two options
    time: str | None = None
    unit_columns: tuple[str, ...] = ()  # which together name the unit of a lag or a mean
    waves: tuple[Label, ...] = ()  # all of the frame, in order, if the model needs them
    step: float = 0.0  # the time between waves; zero if they follow one another
    doubt: str = ""  # about their order

    def doubt_of(self, user: str) -> str:
        """Return the warning for something that relies on an order that is in doubt."""
        return (
            f"The order of the waves in time ('{self.time or 'time'}') is in doubt: {self.doubt}. "
            f"{user} takes it to be {listing(self.waves, 12)}. State the order: give numbers, "
            "dates from pd.to_datetime, or an ordered pd.Categorical."
        )

    def _with_new_waves(self, found: Sequence[Label]) -> tuple[Label, ...]:
        """Return the waves in order, with those among `found` that the fit has not seen."""
        unseen = [w for w, at in zip(found, match_waves(found, self.waves)) if at < 0]
        if not unseen:
            return self.waves
        if all(isinstance(label, str) for label in unseen):
            unseen = [unseen[i] for i in np.unique(first_spellings(list(map(str, unseen))))]
        both = (*self.waves, *unseen)
        ordered, doubt = order_waves(to_variable(pd.Series(both, dtype=object), "time"))
        if not doubt and (np.diff(ordered.values[: len(self.waves)]) > 0).all():
            return ordered.labels
        warn(
            DataWarning,
            f"The new waves {listing(unseen)} are taken to follow {self.waves[-1]!r}, in that "
            "order. If they do not, give numbers or dates as time.",
        )
        return both

    def wave_numbers(self, time: Variable) -> Array:
        """Number the wave of each row, with -1 where it is missing."""
        if self.step and (times := as_times(time)) is not None:
            numbers = np.round((times - np.nanmin(times, initial=np.inf)) / self.step)
            return np.nan_to_num(numbers, nan=-1).astype(int)
        coded = used_levels(time, np.ones(len(time.values), dtype=bool))
        positions = match_waves(coded.labels, self._with_new_waves(coded.labels))
        return labels.recode(coded.values, positions).astype(int)


def name_of(given: object) -> str | None:
    """Return the column name behind an option with a value per row, if it has one."""
    name = given if isinstance(given, str) else getattr(given, "name", None)
    return name if isinstance(name, str) else None


@dataclass(frozen=True)
class Panel:
    """The units and waves of the frame that a model is made from. Each is read when first asked."""

    reader: FrameReader
    groups: PerRow | None
    time: PerRow | None
    random_groups: tuple[str, ...] = ()
    is_nested: bool = False  # whether the labels of the last of those may repeat

    @property
    def unit_columns(self) -> tuple[str, ...]:
        """Those of groups=, or else those of the innermost random effect."""
        name = name_of(self.groups)
        is_inner = self.is_nested and name == self.random_groups[-1]
        return self.random_groups if name is None or is_inner else (name,)

    @cached_property
    def unit(self) -> Variable:
        """The unit of each row."""
        if self.groups is None and not self.random_groups:
            raise SpecificationError(
                "A lag or a mean by unit needs one unit, and two columns in groups= leave it open. "
                "Make it a column of the data."
            )
        if self.groups is None or (name_of(self.groups) and len(self.unit_columns) > 1):
            return combined([self.reader[name] for name in self.unit_columns])
        return self.reader.per_row(self.groups, "groups").coded()

    @cached_property
    def _respelt(self) -> tuple[Variable | None, str]:
        """The time with one spelling for each wave, and the warning if it had several."""
        time = None if self.time is None else self.reader.per_row(self.time, "time")
        if time is None or time.is_number:
            return time, ""
        coded = used_levels(time, np.ones(len(time.values), dtype=bool))
        first = first_spellings(names) if (names := wave_names(coded)) else np.zeros(0, int)
        if not (twins := [f"'{names[j]}' and '{names[i]}'" for i, j in enumerate(first) if i != j]):
            return time, ""
        merged = replace(coded, values=labels.recode(coded.values, first))
        before, after = (len(combined([self.unit, t]).labels) for t in (coded, merged))
        result = "were read as one" if before == after else "stay apart, as some units have both"
        return merged if before == after else time, (
            f"Some labels in time ('{name_of(self.time) or 'time'}') spell the same wave, and "
            f"{result}: {listing(twins, 3, quote=False)}. Give each wave one label of its own."
        )

    @property
    def doubt_of_spellings(self) -> str:
        """The warning for a wave that is spelt in several ways."""
        return self._respelt[1]

    @cached_property
    def _ordered(self) -> tuple[Variable | None, str]:
        time = self._respelt[0]
        return (None, "") if time is None else order_waves(time)

    @property
    def wave(self) -> Variable | None:
        """The wave of each row, coded from first to last."""
        return self._ordered[0]

    @cached_property
    def index(self) -> PanelIndex:
        """What new data will need."""
        (wave, doubt), names = self._ordered, (name_of(self.groups), name_of(self.time))
        if wave is None or not wave.labels:
            return PanelIndex(*names, self.unit_columns)
        step = regular_step(replace(wave, values=np.arange(len(wave.labels))))
        return PanelIndex(*names, self.unit_columns, wave.labels, step, doubt)
