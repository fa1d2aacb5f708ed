"""Arrange the rows of a panel or of groups, and make the structure of their errors.

In *wide form* each wave of an outcome is a column. In *long form* each row stands alone, and knows
its group; that takes groups of any size and any number of times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.panel.index import Panel
from .._data.panel.times import as_times, doubt_of_dates, gaps_within, unit_of_time
from .._data.units import Units, arrange_panel, used_levels
from .._data.variables import Variable
from .._dependence import PATTERNS
from .._dependence.base import Dependence
from .._dependence.crossed import Crossed
from .._dependence.effects.structure import RandomEffects
from .._dependence.effects.terms import EffectTerm
from .._dependence.nesting import Nesting
from .._dependence.patterned import Patterned
from .._dependence.unstructured import Unstructured
from .._formula.designs import Design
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
    random: tuple[EffectTerm, ...] = ()
    slope_design: Design | None = None
    counts_rows: bool = False  # whether `rows` repeats each as often as its frequency says
    times: Array | None = None  # of the waves, if the structure needs them
    time_unit: str = ""
    ways: tuple[str, ...] = ()  # the names of two crossed groupings
    crossing: Array | None = None  # (2, rows in use) the groups of both

    @property
    def waves(self) -> tuple[Label, ...] | None:
        """The labels of the waves, in wide form."""
        return self.wide.waves if self.wide else None


def nest_rows(
    rows: Array, groups: Sequence[Variable], times: Array | None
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
    return at, Nesting(group, subgroup, None if times is None else times[at]), found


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
    options: Options,
    n_outcomes: int,
    rows: Array,
    notes: Notes,
) -> Grouping:
    """Choose the form, and arrange the rows of a mask in it."""
    pattern = PATTERNS.get(options.corr)
    waves = None if panel.wave is None else used_levels(panel.wave, rows)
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
        return Grouping(None, *nest_rows(rows, [panel.unit], None))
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
    at, nesting, found = nest_rows(rows, [groups], by_label[waves.values])
    _refuse_repeats(nesting, found)
    return Grouping(None, at, nesting, found, time_unit=unit)


def make_dependence(
    grouping: Grouping, corr: str, outcomes: Sequence[str], columns: Array, is_panel: bool
) -> Dependence:
    """Return the structure of the errors; `columns` holds each one's outcome and wave, (2, K)."""
    (outcome_of, wave_of), wide, nesting = columns, grouping.wide, grouping.nesting
    if grouping.random:
        return RandomEffects(1, outcomes[0], "" if is_panel else f"{outcomes[0]}.", grouping.random)
    if grouping.ways:
        return Crossed(len(outcomes), grouping.ways, tuple(outcomes))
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
