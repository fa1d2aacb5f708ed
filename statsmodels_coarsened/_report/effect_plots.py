"""Plot averages with intervals: one label along the axis, one in colour, the rest in panels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._types import Axes, Figure
from ..exceptions import SpecificationError
from . import plots


def _roles(
    frame: pd.DataFrame, keys: Sequence[str], x: str | None, by: str | None
) -> tuple[str, str | None, list[str]]:
    """Return the columns for the axis, the colour and the panels."""
    by_outcome = (
        frame.groupby("outcome", sort=False)
        if "outcome" in keys
        else frame.groupby(np.zeros(len(frame)))
    )
    varying = [key for key in keys if key != "outcome" and (by_outcome[key].nunique() > 1).any()]
    free = sorted(varying, key=lambda key: {"term": 1, "level": 2}.get(key, 0))
    free = [key for key in free if key not in (x, by)]
    x = x or (free.pop(0) if free else "term" if "term" in keys else "outcome")
    if by is None and free:
        by = free.pop(0 if free[0] != "term" else -1)
    return x, by, [key for key in keys if key not in (x, by) and (key in free or key == "outcome")]


def _draw(
    ax: Axes, frame: pd.DataFrame, x: str, series: pd.Series, is_ordered: bool
) -> dict[str, Any]:
    """Draw one panel, and return what stands for each value of `series` in a legend."""
    handles: dict[str, Any] = {}
    names, places = list(dict.fromkeys(series)), list(dict.fromkeys(frame[x]))
    is_number = x not in ("level", "outcome") and frame[x].dtype.kind in "iuf" and len(places) > 2
    is_upright = x != "term"  # long names read better down the side
    for i, (name, colour) in enumerate(zip(names, plots.colours(len(names), is_ordered))):
        rows = frame[(series == name).to_numpy()]
        rows = rows.sort_values(x) if is_number else rows
        value, ends = rows["value_"].to_numpy(), rows[["ci_lower", "ci_upper"]].to_numpy().T
        style: dict[str, Any] = {"color": colour, "label": plots.plain(name), "ms": 4}
        if is_number:
            (handles[name],) = ax.plot(rows[x], value, "o-" if len(places) < 15 else "-", **style)
            ax.fill_between(rows[x], ends[0], ends[1], color=colour, alpha=0.2, linewidth=0)
            continue
        shift = (i - (len(names) - 1) / 2) * 0.6 / len(names)
        at = np.array([places.index(v) for v in rows[x]]) + shift
        if is_upright:
            handles[name] = ax.errorbar(at, value, yerr=np.abs(ends - value), fmt="o", **style)
        else:
            handles[name] = ax.errorbar(value, at, xerr=np.abs(ends - value), fmt="o", **style)

    labels = [plots.plain(place) for place in places]
    if not is_upright:
        ax.set_yticks(range(len(places)), labels)
        ax.set_ylim(len(places) - 0.5, -0.5)
    elif not is_number:
        ax.set_xticks(range(len(places)), labels, rotation=45 if sum(map(len, labels)) > 40 else 0)
        ax.set_xlim(-0.5, len(places) - 0.5)
    return handles


def _words(frame: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """Return each row's values of some columns as text."""
    columns = [
        [str(v) if key in ("outcome", "term") else f"{key} = {v}" for v in frame[key]]
        for key in keys
    ]
    return pd.Series([", ".join(row) for row in zip(*columns)] if keys else "", frame.index)


def plot_effects(
    frame: pd.DataFrame,
    keys: Sequence[str],
    x: str | None,
    by: str | None,
    symbol: str,
    marks_zero: bool,
    alpha: float,
    ax: Axes | None,
) -> Figure:
    """Plot a frame of the labels `keys`, with value_, caption_, ci_lower and ci_upper."""
    x, by, others = _roles(frame, keys, x, by)
    titles = _words(frame, others)
    series = frame[by].map(str) if by else pd.Series("", frame.index)
    if ax is not None and titles.nunique() > 1:
        series, titles, by = _words(frame, [*others, *filter(None, [by])]), _words(frame, []), " "
    if (count := titles.nunique()) > plots.MOST_PANELS:
        raise SpecificationError(
            f"The plot would have {count} panels; the limit is {plots.MOST_PANELS}. Choose with "
            "outcome= or level=."
        )

    height = (
        3.4 if x != "term" else min(1.4 + frame[x].nunique() * (0.2 + 0.07 * series.nunique()), 12)
    )
    panels = [ax] if ax is not None else plots.panels(count, (5.6 if count == 1 else 4.4, height))
    for panel, title in zip(panels, dict.fromkeys(titles)):
        mine = (titles == title).to_numpy()
        handles = _draw(panel, frame[mine], x, series[mine], by == "level")
        if frame["caption_"][mine].nunique() == 1:
            rest = _words(
                frame[mine], [key for key in others if key not in ("outcome", "level")]
            ).iloc[0]
            title = ", ".join(filter(None, [frame["caption_"][mine].iloc[0], rest]))
        label = plots.plain(f"{symbol}, with {100 * (1 - alpha):g}% interval")
        panel.set_title(plots.title_of(title, 48), fontsize="medium")
        panel.set(
            **({"xlabel": label} if x == "term" else {"xlabel": plots.plain(x), "ylabel": label})
        )
        if marks_zero:
            (panel.axvline if x == "term" else panel.axhline)(
                0, color=plots.GREY, linewidth=0.8, zorder=0
            )
        if by:
            plots.legend(panel, list(handles.values()), list(handles), by)
    return plots.figure_of(panels[0])
