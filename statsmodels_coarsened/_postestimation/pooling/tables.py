"""Pool tidy frames of estimates, and lay them out with their degrees of freedom."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._report.eform import (
    COEF,
    in_columns,
    remarks_on,
)
from ..._report.layouts import estimates_table
from ..._report.report import Report
from ..._report.side_by_side import Section, Style, side_by_side
from ..._report.table import Table
from ..._types import Array
from ..._variance.intervals import positive_table, z_table
from ..comparison import FitColumn
from ..dependence.parameters import bounded_numbers
from ..summaries import NUMBERS
from .agreement import merged_notes
from .rules import combine

OF_POOLING = ["df", "fmi"]


def pool_frames(
    frames: Sequence[pd.DataFrame], complete_df: float, alpha: float, powers: Array | None
) -> pd.DataFrame:
    """Return the first of some tidy frames, with pooled NUMBERS, df and fmi.

    `powers` are those of a structure's parameters, which are the frame's correlations and sd.
    """
    values, errors = (np.array([frame[c].to_numpy() for frame in frames]) for c in NUMBERS[:2])
    found, kinds = combine(values, errors**2, complete_df), frames[0]["kind"].to_numpy()
    numbers = z_table(found.values, found.errors, alpha, found.df)
    if (at := (kinds == "sigma") & (numbers[:, 4] <= 0)).any():
        numbers[at, 4:] = positive_table(found.values, found.errors, alpha, found.df)[at, 4:]
    if (at := np.isin(kinds, ["corr", "sd"])).any():
        powers = np.ones(at.sum()) if powers is None else powers
        is_sd = kinds[at] == "sd"
        numbers[at] = bounded_numbers(numbers[at, :2], powers, is_sd, alpha, found.df[at], True)
    numbers[np.isnan([frame["pvalue"] for frame in frames]).all(axis=0), 3] = np.nan  # no test
    return frames[0].assign(**dict(zip(NUMBERS, numbers.T)), df=found.df, fmi=found.fmi)


def pooled_table(
    names: Sequence[str], numbers: Array, alpha: float, caption: Sequence[str], heading: str
) -> Table:
    """Lay out rows of NUMBERS, df and fmi."""
    table = estimates_table(names, numbers[:, :6], alpha, 1, caption, heading=heading)
    rows = [
        [*row, ">9999" if df > 9999 else f"{df:.{int(df < 100)}f}", f"{fmi:.2f}"]
        for row, (df, fmi) in zip(table.rows, numbers[:, 6:].tolist())
    ]
    return replace(table, rows=rows, header=[*table.header, *OF_POOLING])


def block_tables(frame: pd.DataFrame, alpha: float) -> list[Table]:
    """Return a table for each value of the column block, and within it for each measure."""
    tables, numbers = [], frame[NUMBERS + OF_POOLING].to_numpy()
    blocks, measures = frame["block"].to_numpy(), frame["measure"].to_numpy()
    for block in dict.fromkeys(blocks):
        caption = [block] * bool(block)
        for measure in sorted(dict.fromkeys(measures[blocks == block]), key=lambda m: m == COEF):
            at = (blocks == block) & (measures == measure)
            tables.append(pooled_table(list(frame.index[at]), numbers[at], alpha, caption, measure))
            caption = []
    return tables


def count_range(counts: Sequence[Any]) -> object:
    """Return a count of the fits, or its range if they differ."""
    low, high = min(counts), max(counts)
    return counts[0] if low == high else f"{low} to {high}"


def pool_columns(
    columns: Sequence[FitColumn], complete_df: float, powers: Array | None, warnings: Sequence[str]
) -> FitColumn:
    """Return what a comparison shows of pooled fits. Measures of fit have no pooled value."""
    first = columns[0]
    estimates = pool_frames([column.estimates for column in columns], complete_df, 0.05, powers)
    facts = {
        name: value if isinstance(value, str) else count_range([c.facts[name] for c in columns])
        for name, value in first.facts.items()
        if not isinstance(value, float)
    }
    return FitColumn(
        estimates,
        sum(column.rsquared for column in columns) / len(columns),
        pd.concat([column.nobs for column in columns], axis=1).min(axis=1),
        facts | {"Imputations": len(columns)},
        (*warnings, *merged_notes([column.warnings for column in columns])),
    )


def wide_table(
    column: FitColumn, title: str, notes: Sequence[str], style: Style, eform: bool
) -> Report:
    """Return the equations side by side, with all other estimates and the facts below them."""
    estimates = {name: column.estimates.xs(name) for name in column.estimates.index.unique(0)}
    shared = {name: estimates.pop(name) for name in list(estimates) if name not in column.nobs}
    names = list(estimates) or ["Estimate"]
    facts: dict[str, Mapping[str, object]] = {
        "N": column.nobs.to_dict(),
        "R-squared (McK-Z)": column.rsquared.to_dict(),
        **{name: dict.fromkeys(names, value) for name, value in column.facts.items()},
    }
    if eform:
        notes = [*remarks_on(estimates.values()), *notes]
        estimates, measures = in_columns(estimates)
        facts = measures | facts
    below = [Section(heading, {names[0]: frame}, {}) for heading, frame in shared.items()]
    sections = [Section("", estimates, {}), *below, Section("", {}, facts)]
    return side_by_side(title, {tuple(names): sections}, notes, style)
