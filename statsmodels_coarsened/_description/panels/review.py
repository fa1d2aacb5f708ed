"""Settle what the panel functions of a model mean, and say where that may surprise."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._data.panel.index import Cells, Panel
from ..._data.panel.times import as_times, earlier_rows
from ..._data.variables import Variable, joined
from ..._formula.panel_columns import PanelColumn, PanelColumns
from ..._formula.requests import Request
from ..._messages import Notes, listing
from ...exceptions import CoarsenedError, DataError, DataWarning, SpecificationError
from ..specification import Specification, levels_behind

_UNEVEN = 1.75  # the longest step between dates over the usual one, where a wave seems skipped


def settle_initial_values(columns: PanelColumns, requests: Sequence[Request], notes: Notes) -> None:
    """Keep the first answer from being a regressor of itself."""
    answers = {name for request in requests for e in request.measured for name in e.columns}
    terms = [{name for e in term for name in e.columns} for r in requests for term in r.terms]
    lagged = {
        name for c in columns.found.values() if c.function == "lag" for name in c.argument.columns
    }
    for name, column in columns.found.items():
        if column.function != "initial" or not answers & set(column.argument.columns):
            continue
        if lagged & answers and len(requests) == 1:
            continue  # the first answer has no lag, so it is left out already
        if {name} in terms:
            columns.found[name] = replace(column, skips_own_row=True)
            notes.inform(
                f"The row that gives a unit its {name} is left out, since there the answer would "
                "be its own regressor."
            )
        else:  # the user may have switched it off in the first wave
            notes.warn(
                DataWarning,
                f"In a unit's first wave {name} is the answer itself. Unless its terms are zero "
                f"there, add {name} as a term of its own, which leaves those rows out.",
            )


def _spacing(column: PanelColumn, panel: Panel) -> str:
    """Say why a lag is missing in rows that have earlier ones, if their times are the cause."""
    if column.function != "lag" or (time := panel.wave) is None:
        return ""
    index, unit, distance = panel.index, panel.unit.values.astype(int), column.distance
    wave = index.wave_numbers(time)
    known = (unit >= 0) & (wave >= 0)
    visit = pd.Series(wave).where(known).groupby(unit).rank().to_numpy()
    follows = visit > distance
    lost = follows & (earlier_rows(unit, wave, distance) < 0)
    if 2 * lost.sum() <= follows.sum() and np.isin(wave[lost] - distance, wave).all():
        return ""
    name = index.time or "time"
    still_lost = follows & (earlier_rows(unit, time.values.astype(int), distance) < 0)
    numbers = f"data['{name}']"
    if index.step and panel.reader.per_row(panel.time, "time").kind == "text":
        numbers += ".astype(float)"  # text is ranked by the alphabet
    remedy = f"number the waves, as in {numbers}.rank(method='dense')"
    if 2 * still_lost.sum() > follows.sum():
        dates = ", after pd.to_datetime with their format" * (time.kind == "text")
        by = list(index.unit_columns or ["id"])
        remedy = f"number each unit's visits{dates}, as in data.groupby({by})['{name}'].rank()"
    rule = f"one step of {index.step:g}" if index.step else "one distinct value"
    return (
        f"{column.name} is missing in {lost.sum()} of the {follows.sum()} rows that follow earlier "
        f"ones, because a wave is {rule} in time ('{name}'), whose values are "
        f"{listing(map(str, index.waves), 6, quote=False)}. If each visit follows the one before, "
        f"{'settle their order, ' * bool(index.doubt)}{remedy}, and pass that as time=."
    )


def _spans_skipped_wave(panel: Panel) -> bool:
    """Return whether dates, which count as following one another, are far from evenly spaced."""
    if panel.index.step or panel.wave is None or len(panel.wave.labels) < 3:
        return False
    times = as_times(replace(panel.wave, values=np.arange(len(panel.wave.labels))))
    return times is not None and np.diff(times).max() > _UNEVEN * np.median(np.diff(times))


def _count_differences(one: Variable, other: Variable) -> int:
    first, second = np.split(joined(one, other).coded().values, 2)
    return int(np.count_nonzero(first != second))


def _subset_cause(column: PanelColumn, panel: Panel) -> str:
    """Say in how many rows a column would be another, had it been made before the subset."""
    reader = panel.reader
    if reader.positions is None:
        return ""
    whole = replace(panel, reader=reader.whole())
    with contextlib.suppress(CoarsenedError):  # as when an array covers only the subset
        values = column.argument.evaluate(whole.reader, whole.reader.n_rows)
        before = column.derive(values, Cells(whole.unit, whole.wave), whole.index)
        kept = before.take(reader.positions)
        if kept.values.ndim == 1 and (count := _count_differences(kept, reader[column.name])):
            return (
                f"subset changes {column.name} in {count} rows, because that is computed from the "
                "rows that are kept. To use all rows, make it a column before the fit; to silence "
                "this, select the rows in the frame."
            )
    return ""


def review(columns: PanelColumns, notes: Notes) -> None:
    """Warn of lags and initial values that are not what the user may think."""
    panel = columns.panel
    ordered = [column for column in columns.found.values() if column.function != "unit_mean"]
    if ordered and panel.index.doubt:
        notes.warn(DataWarning, panel.index.doubt_of(ordered[0].name))
    for column in ordered:
        if text := _spacing(column, panel):
            notes.warn(DataWarning, text)
        elif column.function == "lag" and _spans_skipped_wave(panel):
            notes.inform(
                f"The dates are unevenly spaced, and {column.name} counts each as one wave. To "
                "mark a wave as missing, give numbers as time."
            )
        if text := _subset_cause(column, panel):
            notes.warn(DataWarning, text)


def warn_of_references(spec: Specification, notes: Notes) -> None:
    """Warn of dummies of an earlier answer whose reference is not the outcome's lowest level."""
    factors = {f.expression.code: f for outcome in spec.outcomes for f in outcome.design.factors}
    for code, factor in factors.items():
        if factor.levels and (own := levels_behind(spec, factor)) and own[0] != factor.levels[0]:
            notes.warn(
                DataWarning,
                f"The dummies of '{code}' are measured against {factor.levels[0]!r}, and not "
                f"against the outcome's lowest level, {own[0]!r}. For that write "
                f"C({factor.expression.columns[0]}, levels={own}).",
            )


@contextlib.contextmanager
def blaming_lags(columns: PanelColumns | None) -> Iterator[None]:
    """If missing lags or initial values leave too little to fit, give that as the cause."""
    try:
        yield
    except DataError as error:
        if columns is None or not hasattr(columns, "panel"):
            raise
        symptom = str(error).partition(". ")[0]
        for column in columns.found.values():
            if column.skips_own_row and (cause := _subset_cause(column, columns.panel)):
                raise SpecificationError(f"{symptom}. {cause}") from error
            with contextlib.suppress(CoarsenedError):
                if cause := _spacing(column, columns.panel):
                    error.args = (f"{symptom}. {cause}",)
                    break
        raise
