"""Plots. Each takes an optional `ax` and returns the figure."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from .._messages import check_choice
from .._types import Array, Axes, Figure, Label
from .latex import escape

GREY, MOST_PANELS, _MOST_COLOURS = "0.35", 24, 6
# Each has a contrast of at least 3 to 1 against white.
_DISTINCT = "#1f77b4 #d95f02 #1b7837 #c2185b #6a3d9a #8c564b #007c80 #555555 #8a7a00 #08306b"


def panels(
    count: int, size: tuple[float, float], most_across: int = 3, **options: Any
) -> list[Axes]:
    """Return the axes of a new figure, each of about this size."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from error
    down = -(-count // most_across)
    across = -(-count // down)
    figsize = size[0] * across, size[1] * down
    grid = plt.subplots(
        down, across, figsize=figsize, layout="constrained", squeeze=False, **options
    )[1]
    for spare in grid.flat[count:]:
        spare.remove()
    return list(grid.flat[:count])


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the given axes, or those of a new figure of this size."""
    return panels(1, size)[0] if ax is None else ax


def figure_of(ax: Axes) -> Figure:
    return cast(Figure, ax.figure)


def plain(label: object) -> str:
    """Keep matplotlib from reading a name as mathematics or as TeX."""
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return escape(str(label))
    return str(label).replace("$", r"\$") if rcParams["text.parse_math"] else str(label)


def title_of(label: object, width: int) -> str:
    """Return a name as a title, in lines that break only at spaces."""
    return plain(textwrap.fill(str(label), width, break_long_words=False, break_on_hyphens=False))


def colours(count: int, ordered: bool) -> Array:
    """Return colours that run from dark to light if `ordered`, and else are distinct."""
    from matplotlib import colormaps, colors

    if ordered or count > 10:  # the light end would not show on white
        return colormaps["plasma"](np.linspace(0, 0.65, count))
    return colors.to_rgba_array(_DISTINCT.split()[:count])


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[Label], title: str) -> None:
    """Put the legend beside the axes."""
    made = ax.legend(
        handles,
        [""] * len(labels),  # matplotlib leaves out a label that starts with an underscore
        title=plain(title),
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + len(labels) // 16,
    )
    for text, label in zip(made.get_texts(), labels):
        text.set_text(plain(label))


def _radii(rows: pd.DataFrame) -> Array:
    """Return the (2, n) distances from the estimates to the ends of their intervals."""
    return np.array([rows["coef"] - rows["ci_lower"], rows["ci_upper"] - rows["coef"]])


def _mark_no_effect(ax: Axes, of_ratios: bool, most_ticks: int) -> None:
    """Draw the line of no effect. Ratios get a logarithmic axis, labelled with plain numbers."""
    from matplotlib import ticker

    ax.axvline(1.0 * of_ratios, color=GREY, linewidth=0.8, zorder=0)
    if not of_ratios:
        ax.locator_params(axis="x", nbins=most_ticks)
        return
    ax.set_xscale("log")
    decades = np.ptp(np.log10(ax.get_xlim()))
    steps = (1, 2, 5) if 3 * decades <= most_ticks else (1,)
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(most_ticks - 1) if decades < 1 else ticker.LogLocator(subs=steps)
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _panel_by_term(
    slopes: pd.DataFrame, terms: Sequence[str], outcomes: list[str], label: str
) -> Figure:
    """Plot the slopes of many outcomes, which run down the side."""
    axes = panels(len(terms), (2.6 + 2.5 / len(terms), 1.0 + 0.19 * len(outcomes)), 4, sharey=True)
    for ax, term in zip(axes, terms):
        rows = slopes[slopes["term"] == term]
        heights = list(map(outcomes.index, rows["outcome"]))
        radius = _radii(rows)
        ax.errorbar(rows["coef"], heights, xerr=radius, fmt="o", ms=3.5, color=colours(1, False)[0])
        _mark_no_effect(ax, "measure" in slopes, 4)
        ax.set_title(title_of(term, 28), fontsize="medium")
    axes[0].set_yticks(range(len(outcomes)), list(map(plain, outcomes)))
    axes[0].set_ylim(len(outcomes) - 0.5, -0.5)
    figure_of(axes[0]).supxlabel(label, fontsize="medium")
    return figure_of(axes[0])


def coefficients(
    slopes: pd.DataFrame, terms: Sequence[str], alpha: float, ax: Axes | None
) -> Figure:
    """Plot some terms of a tidy frame, with a colour for each outcome if those are few.

    A frame of ratios has their kinds in the column measure.
    """
    slopes = slopes[slopes["term"].isin(terms)]
    what = " or ".join(dict.fromkeys(slopes.get("measure", ["coefficient"]))).capitalize()
    label = plain(f"{what}, with {100 * (1 - alpha):g}% interval")
    outcomes = list(slopes["outcome"].unique())
    if ax is None and len(outcomes) > _MOST_COLOURS and len(terms) <= MOST_PANELS:
        return _panel_by_term(slopes, terms, outcomes, label)
    ax = _axes(ax, (7, min(1.5 + len(terms) * (0.25 + 0.12 * len(outcomes)), 14)))
    shifts = (np.arange(len(outcomes)) - (len(outcomes) - 1) / 2) * 0.7 / len(outcomes)
    handles = []
    for outcome, shift, colour in zip(outcomes, shifts, colours(len(outcomes), False)):
        rows = slopes[slopes["outcome"] == outcome]
        heights = np.array([terms.index(term) for term in rows["term"]]) + shift
        radius = _radii(rows)
        handles.append(ax.errorbar(rows["coef"], heights, xerr=radius, fmt="o", ms=4, color=colour))
    _mark_no_effect(ax, "measure" in slopes, 8)
    ax.set_yticks(range(len(terms)), [plain(term) for term in terms])
    ax.set(ylim=(len(terms) - 0.5, -0.5), xlabel=label)
    legend(ax, handles, outcomes, "Outcome")
    return figure_of(ax)


def _by_cluster(corr: Array) -> Array:
    """Order the variables by average linkage, on one less the size of their correlation."""
    from scipy.cluster import hierarchy

    distances = 1 - np.abs(np.nan_to_num(corr))[np.triu_indices(len(corr), 1)]
    return hierarchy.leaves_list(
        hierarchy.linkage(distances.clip(0), "average", optimal_ordering=True)
    )


def heat_map(corr: Array, names: Sequence[str], title: str, ax: Axes | None, order: str) -> Figure:
    """Plot a correlation matrix, with its values if it is small."""
    check_choice("order", order, ("model", "cluster"))
    if order != "model" and len(names) > 2:
        positions = _by_cluster(corr)
        corr, names = corr[np.ix_(positions, positions)], [names[i] for i in positions]
    side = float(np.clip(2.5 + 0.45 * len(names), 4, 9))
    ax = _axes(ax, (side + 1, side))
    image = ax.imshow(corr, cmap="RdBu_r", vmin=-1, vmax=1)
    ticks = range(0, len(names), 1 + len(names) // 50)
    labels = [plain(names[tick]) for tick in ticks]
    ax.set_xticks(ticks, labels, rotation=90 if len(names) > 12 else 45, ha="center")
    ax.set_yticks(ticks, labels)
    ax.set_title(title)
    if len(names) <= 12:
        for (row, column), value in np.ndenumerate(corr):
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size=9)
    ax.figure.colorbar(image, ax=ax, shrink=0.8)
    return figure_of(ax)


def predictions(
    curves: pd.DataFrame, variable: str, outcome: str, numeric: bool, ax: Axes | None
) -> Figure:
    """Plot a line for each level; `curves` has level, value, predicted and the interval."""
    ax = _axes(ax, (7, 4.2))
    levels, handles = list(dict.fromkeys(curves["level"])), []
    for level, colour in zip(levels, colours(len(levels), True)):
        curve = curves[curves["level"] == level]
        x = curve["value"].astype(float) if numeric else [plain(v) for v in curve["value"]]
        handles += ax.plot(x, curve["predicted"], "-" if numeric else "o:", color=colour)
        band = ax.fill_between if numeric else ax.vlines
        band(x, curve["ci_lower"], curve["ci_upper"], color=colour, alpha=0.2 if numeric else 1)
    if len(levels) == 1:
        ax.set(xlabel=plain(variable), ylabel=plain(f"Expected {outcome}"))
    else:
        ax.set(xlabel=plain(variable), ylabel="Average predicted probability", ylim=(0, None))
        legend(ax, handles, levels, outcome)
    return figure_of(ax)


def between_curve(
    rho: Array, curve: Array, found: tuple[float, float], title: str, ax: Axes | None
) -> Figure:
    """Plot f(rho), and mark the estimate where it meets the observed covariance."""
    ax = _axes(ax, (5.5, 4.2))
    ax.plot(rho, curve, label="f(rho)")
    ax.plot(rho, rho, ":", color=GREY, label="without coarsening")
    ax.plot([-1, found[0], found[0]], [found[1], found[1], -1], "--", color="C3", linewidth=0.8)
    ax.plot(*found, "o", color="C3", label=f"observed: rho = {found[0]:.3f}")
    ax.set(xlim=(-1, 1), xlabel="Error correlation rho", ylabel="In-between covariance")
    ax.set(ylim=(min(-1, curve.min()), max(1, curve.max())), title=plain(title))
    ax.legend(frameon=False, loc="upper left")
    return figure_of(ax)


def caterpillars(effects: Mapping[str, pd.DataFrame], alpha: float) -> Figure:
    """Plot each effect's groups in ascending order. A frame holds their means and their radii."""
    axes = panels(len(effects), (4.0, 4.5))
    for ax, (name, frame) in zip(axes, effects.items()):
        frame = frame.iloc[np.argsort(frame["mean"].to_numpy())]
        heights, (mean, radius) = np.arange(len(frame)), frame.to_numpy().T
        ax.hlines(heights, mean - radius, mean + radius, color=GREY, linewidth=0.8)
        ax.plot(mean, heights, "o", ms=3, color=colours(1, False)[0])
        ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
        named = slice(None if len(frame) <= 40 else 0)
        ax.set_yticks(heights[named], list(map(plain, frame.index[named])), fontsize="x-small")
        ax.set_title(title_of(name, 36), fontsize="medium")
    label = plain(f"Random effect, with {100 * (1 - alpha):g}% interval")
    figure_of(axes[0]).supxlabel(label, fontsize="medium")
    return figure_of(axes[0])
