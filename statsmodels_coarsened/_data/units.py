"""Which rows make a unit, and what belongs to units: waves, weights and clusters."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import Array, Label, PerRow
from ..exceptions import DataError
from . import labels
from .causes import require_numbers
from .variables import Variable, collected, is_polars


@dataclass(frozen=True)
class Units:
    """The rows of a panel, arranged by wave and unit."""

    rows: Array  # (waves, units), -1 where absent
    labels: tuple[Label, ...]
    waves: tuple[Label, ...]
    wave_of_row: Array  # (rows,), -1 for a wave that is not in the fit


def used_levels(variable: Variable, rows: Array) -> Variable:
    """Code a variable by the labels that occur in the rows of a mask."""
    variable = variable.coded()
    return labels.keep_levels(
        variable, labels.counts(variable.values, len(variable.labels), rows) > 0
    )


def arrange_panel(groups: Variable, time: Variable, rows: Array) -> Units:
    """Place the rows of a mask by wave and unit; `time` is coded by wave. Refuse repeats."""
    groups, positions = used_levels(groups, rows), np.flatnonzero(rows)
    cells = time.values[positions], groups.values[positions]
    table = np.full((len(time.labels), len(groups.labels)), -1)
    table[cells] = positions
    if len(repeated := positions[table[cells] != positions]):
        unit = groups.labels[groups.values[repeated[0]]]
        wave = time.labels[time.values[repeated[0]]]
        raise DataError(
            f"{len(repeated)} rows repeat an id and time, the first for id {unit!r} at time "
            f"{wave!r}. Keep one row per id and time."
        )
    return Units(table, groups.labels, time.labels, time.values)


def per_unit(values: Array, unit_rows: Array | None, role: str, remedy: str) -> Array:
    """Return one value for each unit, from values by row that must agree within units."""
    if unit_rows is None:
        return values
    chosen = values[unit_rows.max(axis=0)]
    if count := np.count_nonzero(((values[unit_rows] != chosen) & (unit_rows >= 0)).any(axis=0)):
        raise DataError(f"{role} varies within {count} units of the panel. {remedy}")
    return chosen


def check_weights(variable: Variable, role: str, whole: bool, signed: bool = False) -> Array:
    """Return weights as floats. Refuse infinite ones, fractions if `whole`, and negative ones.

    Replicate weights are `signed`: they may be negative.
    """
    weights = require_numbers(variable, role)
    rule = "finite" if signed else "finite and at least zero"
    for wrong, problem in (
        ((weights < 0) & (not signed), "negative"),
        (np.isinf(weights), "infinite"),
    ):
        if wrong.any():
            raise DataError(
                f"{role} is {problem} in {wrong.sum()} rows. Weights must be {rule}; use zero to "
                "leave a row out, and na_values= for a code that means no weight."
            )
    if whole and (fractional := weights % 1 > 0).any():
        raise DataError(
            f"{role} must be whole numbers, but holds {listing(weights[fractional], 3)}. Use "
            "sample_weights for survey weights."
        )
    return weights


def cluster_columns(groups: Any, names: Container[str]) -> list[PerRow]:
    """Split ``cov_kwds["groups"]`` into a name or the values by row for each way of clustering.

    A list longer than two holds a label for each row, unless it holds distinct `names` of columns,
    or columns that are longer than itself.
    """
    groups = groups.to_frame(index=False) if isinstance(groups, pd.MultiIndex) else groups
    is_listed = isinstance(groups, list | tuple | pd.Index)
    if (is_listed or (isinstance(groups, np.ndarray) and groups.ndim)) and len(groups):
        is_text = isinstance(groups[0], str)
        are_names = is_text and all(isinstance(each, str) and each in names for each in groups)
        if len(groups) <= 2 or (are_names and len(set(groups)) == len(groups)):
            return list(groups)
        if is_listed and np.size(groups[0]) > len(groups):
            return list(groups)
    groups = collected(groups)
    if np.ndim(groups) != 2 or np.shape(groups)[1] < 2:
        return [groups]
    if is_polars(groups):
        return groups.get_columns()
    return (
        [column for _, column in groups.items()]
        if hasattr(groups, "items")
        else list(np.asanyarray(groups).T)
    )


def number_clusters(clusters: Variable, unit_rows: Array | None, role: str, remedy: str) -> Array:
    """Return each unit's cluster, numbered from zero. Refuse gaps, and a single cluster.

    The `remedy` is for a unit that lies in several.
    """
    if clusters.values.ndim > 1:
        raise DataError(f"{role} has several columns. Give one for each way of clustering.")
    codes = clusters.coded().values
    used = codes if unit_rows is None else codes[unit_rows[unit_rows >= 0]]
    if (used < 0).any():
        raise DataError(
            f"{role} is missing in {(used < 0).sum()} rows. Fill it, or drop those rows."
        )
    codes = per_unit(codes, unit_rows, role, remedy)
    present = np.bincount(codes) > 0
    if present.sum() < 2:
        raise DataError(f"{role} has a single cluster. Clustered errors need many.")
    return (np.cumsum(present) - 1)[codes]


def refuse_varying(values: Array, group: Array, role: str, remedy: str) -> None:
    """Refuse values, with rows along the last axis, that differ within a run of `group`."""
    changes = np.atleast_2d(np.diff(values) != 0).any(axis=0) & (np.diff(group) == 0)
    if count := len(np.unique(group[1:][changes])):
        raise DataError(f"{role} varies within {count} units of the panel. {remedy}")


def lies_within(inner: Array, outer: Array) -> bool:
    """Return whether rows with the same `inner` code have the same `outer` one."""
    of_inner = np.zeros(inner.max() + 1, outer.dtype)
    of_inner[inner] = outer
    return bool((of_inner[inner] == outer).all())
