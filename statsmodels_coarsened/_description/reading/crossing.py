"""Read ``groups=`` with two columns, such as subject and item, and number the groups of both."""

from collections.abc import Mapping

import numpy as np

from ..._data.panel.index import name_of
from ..._data.reader import FrameReader
from ..._data.units import cluster_columns, lies_within, used_levels
from ..._data.variables import Variable
from ..._dependence.exchangeable import Exchangeable
from ..._messages import Notes
from ..._types import Array
from ...exceptions import DataError, SpecificationError
from ..grouping import Grouping
from ..options import Options
from .random_effects import copies_of_rows


def read_ways(options: Options, reader: FrameReader) -> dict[str, Variable]:
    """Return two crossed groupings by name; none if ``groups=`` has one column."""
    given = cluster_columns(options.groups, reader)
    if len(given) < 2:
        return {}
    names = [name_of(way) or f"groups{place}" for place, way in enumerate(given, 1)]
    if len(given) > 2:
        raise SpecificationError(
            f"groups= has {len(given)} columns, but moments take two crossed ones at most. Enter "
            "the one with the fewest groups as a factor in the formula, or give smf.mvoprobit a "
            f"random effect for each, such as (1 | {names[0]})."
        )
    if options.time is not None or options.wave_cuts or options.wave_slopes:
        raise SpecificationError(
            "Crossed groups have no waves. Leave out time=, wave_cuts= and wave_slopes=; put the "
            "wave into the formula, and make any lag a column of the data."
        )
    if options.corr != Exchangeable.name:
        raise SpecificationError(
            f"Two columns in groups= need corr='exchangeable', not '{options.corr}'. Pass that; or "
            f"for two-way clusters alone, use smf.suop and fit(cov_kwds={{'groups': {names}}})."
        )
    if names[0] == names[1]:
        raise SpecificationError(f"groups= names '{names[0]}' twice. Give two different columns.")
    return {name: reader.per_row(way, "groups") for name, way in zip(names, given)}


def _refuse_uncrossed(names: list[str], crossing: Array) -> None:
    """Refuse groupings in which no two rows share one way without the other."""
    for inner, outer in ((0, 1), (1, 0)):
        remedy = f"Pass groups='{names[outer]}' alone"
        if not crossing[inner].any():
            raise DataError(f"'{names[inner]}' has a single group. {remedy}.")
        if crossing[inner].max() + 1 == crossing.shape[1]:
            raise DataError(f"Every group of '{names[inner]}' has a single row. {remedy}.")
    for inner, outer in ((0, 1), (1, 0)):
        if lies_within(crossing[inner], crossing[outer]):
            raise DataError(
                f"'{names[inner]}' is nested in '{names[outer]}', not crossed with it. Pass "
                f"groups='{names[outer]}' alone, or fit by smf.mvoprobit with "
                f"(1 | {names[outer]}/{names[inner]})."
            )


def cross_rows(
    ways: Mapping[str, Variable], rows: Array, frequency: Array | None, notes: Notes
) -> Grouping:
    """Number the groups of the rows of a mask. Frequencies count equal rows."""
    at = None if rows.all() and frequency is None else np.flatnonzero(rows)
    if at is not None and frequency is not None:
        at = at[copies_of_rows(frequency[at], notes)]
    codes = [used_levels(way, rows).values for way in ways.values()]
    crossing = np.array(codes if at is None else [each[at] for each in codes], np.int32)
    _refuse_uncrossed(list(ways), crossing)
    return Grouping(rows=at, counts_rows=frequency is not None, ways=tuple(ways), crossing=crossing)
