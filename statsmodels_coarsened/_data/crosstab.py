"""Read a two-way table of counts, with the totals, gaps and label order that pandas leaves in."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._messages import Notes, listing
from ..exceptions import DataError, DataWarning
from .wording import is_sorted_as_text, own_order, plain_words

_TOTALS = {"all", "total", "totals", "sum", "grand total", "gesamt", "summe", "totaal", "totale"}


def _read_counts(table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Return the cells as floats. An empty one counts zero, as `unstack` means it."""
    if n_empty := int(table.isna().to_numpy().sum()):
        notes.warn(
            DataWarning,
            f"The table has {n_empty} cells that are NaN, which were read as counts of zero. Use "
            "fillna(0) to confirm that.",
        )
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    values = np.where(table.isna(), 0.0, values)
    if not (np.isfinite(values) & (values >= 0) & (values == np.round(values))).all():
        raise DataError("counts must be whole numbers, at least zero. For weights use polychoric.")
    return pd.DataFrame(values, table.index, table.columns)


def _adds_up(table: pd.DataFrame, position: int) -> bool:
    """Return whether one row of a table is the sum of at least two others."""
    values = table.to_numpy()
    return len(values) > 2 and np.array_equal(2 * values[position], values.sum(axis=0))


def _without_totals(table: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    """Drop a row that is labelled as the totals, or holds them under a label unlike the rest."""
    for position, label in enumerate(table.index):
        others = table.index.delete(position)
        is_odd = isinstance(label, str) and own_order(list(others)) is not None
        is_odd = is_odd and own_order(list(table.index)) is None and _adds_up(table, position)
        is_named = isinstance(label, str) and plain_words(label) in _TOTALS
        # "All" may also be the top of a scale, which the rest cannot then fall short of.
        if is_odd or (is_named and (2 * table.iloc[position] >= table.sum()).all()):
            notes.warn(
                DataWarning,
                f"Level {label!r} of '{name}' holds the table's totals, and was dropped. Make the "
                "table without margins.",
            )
            return table[np.arange(len(table)) != position]
    return table


def _in_order(table: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    """Drop the row of those who gave no answer, and sort rows whose labels are shuffled."""
    if (unanswered := pd.isna(table.index.to_flat_index())).any():
        notes.warn(
            DataWarning,
            f"'{name}' has a level NaN, whose {table[unanswered].to_numpy().sum():.0f} units gave "
            "no answer and were dropped. Make the table with dropna=True.",
        )
        table = table[~unanswered]
    found = list(table.index)
    places = own_order(found)
    is_stated = isinstance(table.index, pd.CategoricalIndex) and table.index.ordered
    if is_stated and not is_sorted_as_text(list(table.index.categories)):
        places = table.index.codes.tolist()
    if places is None:
        if len(found) > 2 and all(isinstance(v, str) and len(v) > 1 for v in found):
            _warn_if_alphabetical(found, name, notes)
    elif places != sorted(places):
        text = "run from high to low, and were fitted as they stand, which turns the sign"
        if places != sorted(places)[::-1]:
            text, table = "are not in order, and were sorted", table.iloc[np.argsort(places)]
        notes.warn(
            DataWarning,
            f"The labels of '{name}' ({listing(found)}) {text}. Sort the table by its labels, or "
            "pass a plain array to keep its order.",
        )
    return table


def _warn_if_alphabetical(found: list[str], name: str, notes: Notes) -> None:
    if found == sorted(found):
        notes.warn(
            DataWarning,
            f"The labels of '{name}' are in alphabetical order, and were fitted so: "
            f"{listing(found)}. Put them from lowest to highest, or pass a plain array to confirm.",
        )


def read_crosstab(counts: pd.DataFrame | ArrayLike, notes: Notes) -> pd.DataFrame:
    """Return the counts with named axes, whose labels run from the lowest level to the highest."""
    if np.ndim(counts) != 2:
        raise DataError(
            "counts must be a table with two dimensions. For raw answers use polychoric."
        )
    table = _read_counts(pd.DataFrame(counts), notes)
    names = [str(table.index.name or "row"), str(table.columns.name or "column")]
    names = names if names[0] != names[1] else ["row", "column"]
    if not (table.index.is_unique and table.columns.is_unique):
        raise DataError("The table repeats a label. Add up those rows or columns, or rename them.")
    shape = table.shape
    table = _without_totals(_without_totals(table, names[0], notes).T, names[1], notes).T
    if table.shape == shape and _adds_up(table, -1) and _adds_up(table.T, -1):
        notes.warn(
            DataWarning,
            "The last row and column of the table are the sums of the others, and were fitted as "
            "levels. If they are totals, remove them.",
        )
    table = _in_order(_in_order(table, names[0], notes).T, names[1], notes).T
    table.index, table.columns = table.index.to_flat_index(), table.columns.to_flat_index()
    return table.rename_axis(index=names[0], columns=names[1])
