"""Arrange the rows of a panel or of groups, and make the structure of their errors.

In *wide form* each wave of an outcome is a column. In *long form* each row stands alone, and knows
its group; that takes groups of any size and any number of times.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.causes import require_numbers
from .._data.panel.index import Panel
from .._data.panel.times import as_times, doubt_of_dates, gaps_within, unit_of_time
from .._data.reader import FrameReader
from .._data.units import Units, arrange_panel, used_levels
from .._data.variables import Variable, refuse_infinite
from .._dependence import PATTERNS
from .._dependence.base import Dependence
from .._dependence.nesting import Nesting
from .._dependence.patterned import Patterned
from .._dependence.random_effects import RandomEffects
from .._dependence.unstructured import Unstructured
from .._formula.random_terms import RandomTerms
from .._formula.requests import Request
from .._limits import MAX_COLUMNS, MAX_WAVES
from .._messages import Notes, listing
from .._special.chunks import run_numbers, run_starts
from .._types import Array, Label
from ..exceptions import DataError, DataWarning, SpecificationError
from .options import Options

# Beyond so many waves, so thinly filled, long form is faster.
_SPARSE_WAVES, _SPARSE_SHARE = 20, 0.25


class Grouping(NamedTuple):
    """The arrangement of a model's rows. Without a panel it has neither form."""

    wide: Units | None = None
    rows: Array | None = None  # in long form the rows in use, in the order of the nesting
    nesting: Nesting | None = None
    labels: tuple[Label, ...] | None = None  # of the units, or of the innermost groups
    random: RandomTerms | None = None  # with the outer group first
    times: Array | None = None  # of the waves, if the structure needs them
    time_unit: str = ""

    @property
    def waves(self) -> tuple[Label, ...] | None:
        """The labels of the waves, in wide form."""
        return self.wide.waves if self.wide else None


def nest_rows(
    rows: Array, groups: Sequence[Variable], times: Array | None, slope: Array | None
) -> tuple[Array, Nesting, tuple[Label, ...]]:
    """Sort the rows of a mask by one or two groups, and then by time or else at random.

    The random order is for methods that pair only neighbours, since a file may be sorted by the
    answers. Return the rows, their nesting, and the labels of the innermost groups.
    """
    coded = [used_levels(group, rows) for group in groups]
    at: Array = np.arange(len(rows), dtype=np.int32 if len(rows) < 2**31 else np.int64)[rows]
    if times is None:
        np.random.default_rng(0).shuffle(at)
    else:
        at = at[np.argsort(times[at])]
    for variable in reversed(coded):
        at = at[np.argsort(variable.values[at], kind="stable")]
    group, subgroup, found = coded[0].values[at].astype(np.int32), None, coded[0].labels
    if len(coded) > 1:
        inner = coded[1].values[at]
        subgroup = run_numbers(group.astype(np.int64) * len(coded[1].labels) + inner)
        found = tuple((found[group[i]], coded[1].labels[inner[i]]) for i in run_starts(subgroup))
    time, slope = (None if values is None else values[at] for values in (times, slope))
    return at, Nesting(group, subgroup, time, slope), found


def random_terms_of(requests: Sequence[Request], options: Options) -> RandomTerms | None:
    """Return the model's random effects; refuse what does not go with them."""
    if not any(request.random for request in requests):
        return None
    if (
        (pattern := PATTERNS.get(options.corr))
        and pattern.is_like_intercept
        and options.groups is not None
    ):
        raise SpecificationError(
            "Random effects do not go with corr=, which here does the work of a random intercept "
            "already. Take them out of the formula."
        )
    if len(requests) > 1:
        raise SpecificationError(
            "Random effects are for one outcome. For several, pass groups= and "
            "corr='exchangeable' in their place."
        )
    if pattern or options.wave_cuts or options.wave_slopes:
        raise SpecificationError(
            "Random effects do not go with corr=, wave_cuts= or wave_slopes=. Put the wave into "
            "the formula, or write corr='exchangeable' in place of the random intercept."
        )
    return requests[0].random


def _lies_within(inner: Variable, outer: Variable, rows: Array) -> bool:
    pairs = pd.DataFrame({"inner": inner.coded().values, "outer": outer.coded().values})[rows]
    return pairs.drop_duplicates()["inner"].is_unique


def _for_random_effects(
    random: RandomTerms, reader: FrameReader, rows: Array, times: Array | None
) -> Grouping:
    """Nest the rows in the groups of the random effects, and refuse groups that show nothing."""
    groups = [reader[name] for name in random.groups]
    if len(groups) > 1 and not random.is_nested and not _lies_within(groups[1], groups[0], rows):
        if not _lies_within(groups[0], groups[1], rows):
            first, second = random.groups
            raise SpecificationError(
                f"'{first}' and '{second}' are crossed, and crossed random effects are not "
                f"available. Give the one with fewer levels dummies, as in C({second}) + "
                f"(1 | {first}); or if its labels repeat across groups, write "
                f"(1 | {first}/{second})."
            )
        random, groups = replace(random, groups=random.groups[::-1]), groups[::-1]
    slope = None
    if random.slope is not None:
        slope = require_numbers(reader[random.slope], f"The random slope '{random.slope}'")
        refuse_infinite(slope, rows, f"The random slope '{random.slope}'")
    at, nesting, found = nest_rows(rows, groups, times, slope)
    n_outer = int(nesting.group[-1]) + 1
    for is_wrong, problem in (
        (n_outer == 1, f"'{random.groups[0]}' has a single group"),
        (len(found) == len(at), f"every group of '{random.groups[-1]}' has a single row"),
        (
            len(groups) > 1 and len(found) == n_outer,
            f"{listing(random.groups)} are the same groups",
        ),
        (
            nesting.slope is not None and not gaps_within(nesting.group, nesting.slope).any(),
            f"'{random.slope}' does not vary within '{random.groups[0]}'",
        ),
    ):
        if is_wrong:
            raise DataError(f"A random effect cannot be estimated: {problem}. Remove it.")
    return Grouping(None, at, nesting, found, random)


def _refuse_repeats(nesting: Nesting, found: Sequence[Label]) -> None:
    assert nesting.time is not None
    repeated = np.flatnonzero((np.diff(nesting.group) == 0) & (np.diff(nesting.time) == 0))
    if len(repeated):
        raise DataError(
            f"{len(repeated)} rows repeat an id and time, the first for id "
            f"{found[nesting.group[repeated[0]]]!r}. Keep one row per id and time."
        )


def arrange_rows(
    panel: Panel,
    random: RandomTerms | None,
    options: Options,
    n_outcomes: int,
    rows: Array,
    notes: Notes,
) -> Grouping:
    """Choose the form, and arrange the rows of a mask in it."""
    pattern = PATTERNS.get(options.corr)
    waves = None if panel.wave is None else used_levels(panel.wave, rows)
    ranks = None if waves is None else waves.values.astype(float)
    if random is not None:
        return _for_random_effects(random, panel.reader, rows, ranks)
    if panel.groups is None:
        return Grouping()
    by_wave = bool(
        options.wave_cuts or options.wave_slopes or pattern is None or pattern.needs_waves
    )
    if waves is None:
        if by_wave or (pattern is not None and pattern.needs_time):
            other = "corr='exchangeable'"
            if pattern and not pattern.needs_time:
                other = "leave out wave_cuts= and wave_slopes="
            raise SpecificationError(
                "A panel needs groups= (the unit of each row) and time= (its wave). Pass time=, or "
                f"for groups without waves {other}."
            )
        return Grouping(None, *nest_rows(rows, [panel.unit], None, None))
    name, n_waves = options.time if isinstance(options.time, str) else "time", len(waves.labels)
    if by_wave and n_waves > MAX_WAVES:
        raise DataError(
            f"time ('{name}') has {n_waves} distinct values; the limit is {MAX_WAVES} waves. Pass "
            "the wave number, or use corr='ar1' or 'exchangeable' with no parameters by wave."
        )
    groups, unit, by_label = used_levels(panel.unit, rows), "", np.arange(n_waves, dtype=float)
    if pattern is not None and pattern.needs_time and not pattern.needs_waves:
        assert panel.wave is not None
        unit = unit_of_time(panel.wave, groups.values, rows)
        if (real := as_times(panel.wave, unit)) is None:
            raise DataError(
                f"corr='{options.corr}' needs the distances between waves, but time ('{name}') "
                f"holds labels: {listing(waves.labels, 3)}. Give numbers or dates."
            )
        by_label[waves.values[rows]] = real[rows]
        if doubt := doubt_of_dates(panel.wave, panel.index.time):
            notes.warn(DataWarning, doubt)
        elif panel.index.doubt:
            notes.warn(DataWarning, panel.index.doubt_of(f"corr='{options.corr}'"))
    filled = rows.sum() / (n_waves * len(groups.labels))
    is_sparse = n_waves > _SPARSE_WAVES and filled < _SPARSE_SHARE
    if by_wave or not (is_sparse or n_waves > MAX_WAVES or n_waves * n_outcomes > MAX_COLUMNS):
        wide = arrange_panel(groups, waves, rows)
        return Grouping(wide, labels=wide.labels, times=by_label, time_unit=unit)
    at, nesting, found = nest_rows(rows, [groups], by_label[waves.values], None)
    _refuse_repeats(nesting, found)
    return Grouping(None, at, nesting, found, time_unit=unit)


def _random_effects(random: RandomTerms, outcome: str, is_panel: bool) -> RandomEffects:
    group, subgroup = (*random.groups, None)[:2]
    assert group is not None
    shown = [group]
    if subgroup is not None:
        shown.append(f"{group}/{subgroup}" if random.is_nested else subgroup)
    shown += [] if random.slope is None else [f"{group}:{random.slope}"]
    prefix = "" if is_panel else f"{outcome}."
    return RandomEffects(1, outcome, prefix, group, subgroup, random.slope, tuple(shown))


def make_dependence(
    grouping: Grouping, corr: str, outcomes: Sequence[str], columns: Array, is_panel: bool
) -> Dependence:
    """Return the structure of the errors; `columns` holds each one's outcome and wave, (2, K)."""
    (outcome_of, wave_of), wide, nesting = columns, grouping.wide, grouping.nesting
    if grouping.random is not None:
        return _random_effects(grouping.random, outcomes[0], is_panel)
    if corr not in PATTERNS:
        return Unstructured(len(outcome_of))
    places: tuple[str, ...]
    if nesting is not None:
        places, times, most = (), np.zeros(1), int(np.bincount(nesting.group).max())
        gaps = np.ones(1) if nesting.time is None else gaps_within(nesting.group, nesting.time)
    elif wide is not None and grouping.times is not None:
        places, times, most = tuple(map(str, wide.waves)), grouping.times, len(wide.waves)
        wave, unit = np.nonzero(wide.rows >= 0)
        gaps = gaps_within(unit, times[wave])
    else:  # the places are the outcomes, in their order
        places, times, most = tuple(outcomes), np.arange(len(outcomes), dtype=float), len(outcomes)
        outcomes, outcome_of, wave_of, gaps = [""], 0 * outcome_of, outcome_of, np.ones(1)
    pattern = PATTERNS[corr].of(most, gaps)
    return Patterned(len(outcome_of), pattern, tuple(outcomes), places, times, outcome_of, wave_of)
