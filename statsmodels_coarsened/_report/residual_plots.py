"""Plots of residuals, and of observed beside predicted shares. Each outcome has one panel."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._types import Array, Axes, Figure, Label
from .plots import GREY, colours, figure_of, legend, panels, plain, title_of

_POINTS: dict[str, Any] = {"ls": "", "marker": ".", "ms": 2.5, "color": "0.72", "zorder": 1}
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 2}
_MARKS: dict[str, Any] = {"ms": 4, "linewidth": 1.3, "zorder": 3}
_RESIDUAL = "Quantile residual"


class Marks(NamedTuple):
    """Estimates at some places, with the ends of their intervals."""

    place: Array
    value: Array
    lower: Array
    upper: Array

    @property
    def radii(self) -> Array:
        return np.array([self.value - self.lower, self.upper - self.value])


class Along(NamedTuple):
    """The variable on the horizontal axis."""

    name: str
    categories: Sequence[Label]  # at 0, 1, ...; none for a number

    def label(self, ax: Axes) -> None:
        ax.set_xlabel(plain(self.name))
        if self.categories:
            texts = list(map(plain, self.categories))
            turn, side = (45, "right") if sum(map(len, texts)) > 30 else (0, "center")
            ax.set_xticks(range(len(texts)), texts, rotation=turn, ha=side)


class View(Protocol):
    """What one panel shows."""

    def draw(self, ax: Axes, has_key: bool) -> None:
        """Draw it. Without `has_key`, leave out a legend that all panels share."""


class Scatter(NamedTuple):
    """Residuals against a variable."""

    along: Along
    points: Array  # (2, n)
    mean: Marks
    spread: Marks

    def draw(self, ax: Axes, has_key: bool) -> None:
        x, y = self.points
        if self.along.categories:
            x = x + np.random.default_rng(0).uniform(-0.3, 0.3, len(x))
        ax.plot(x, y, **_POINTS)
        ax.axhline(0, **_GUIDE)
        ax.axhline(1, linestyle="--", **_GUIDE)
        handles = [
            ax.errorbar(marks.place, marks.value, marks.radii, fmt=fmt, color=colour, **_MARKS)
            for marks, fmt, colour in zip((self.mean, self.spread), "os", colours(2, False))
        ]
        self.along.label(ax)
        ax.set_ylabel(_RESIDUAL)
        if has_key:
            ax.legend(handles, ["mean", "root mean square"], ncols=2, loc="lower center")


class Quantiles(NamedTuple):
    """Residuals against the normal distribution. The places of the marks are residuals."""

    points: Array  # (2, n)
    marks: Marks

    def draw(self, ax: Axes, has_key: bool) -> None:
        marks, colour = self.marks, colours(1, False)[0]
        ax.plot(*self.points, **_POINTS)
        ax.axline((0, 0), slope=1, **_GUIDE)
        ax.errorbar(marks.value, marks.place, xerr=marks.radii, fmt="o", color=colour, **_MARKS)
        ax.set(xlabel="Normal quantile", ylabel=_RESIDUAL)


class Shares(NamedTuple):
    """The shares of the levels: in all rows, or in the bins of a variable."""

    levels: Sequence[Label]
    along: Along | None
    places: Array
    observed: Array  # (J, bins)
    predicted: Array

    def draw(self, ax: Axes, has_key: bool) -> None:
        if self.along is None:
            at, (first, second) = np.arange(len(self.levels)), colours(2, False)
            ax.bar(at - 0.2, self.observed[:, 0], 0.4, color=first, label="observed")
            ax.bar(at + 0.2, self.predicted[:, 0], 0.4, color=second, label="predicted")
            Along("Level", self.levels).label(ax)
            ax.set_ylabel("Share")
            ax.margins(y=0.2)
            if has_key:
                ax.legend(frameon=False, ncols=2, loc="upper center")
            return
        handles, line = [], "_" if self.along.categories else "-"
        # Cumulative shares never cross, so each dot is near its own line.
        below = np.cumsum([self.observed, self.predicted], axis=1)[:, :-1]
        for seen, predicted, colour in zip(*below, colours(len(self.levels) - 1, True)):
            ax.plot(self.places, predicted, line, ms=18, color=colour)
            handles += ax.plot(self.places, seen, "o", ms=4, color=colour)
        self.along.label(ax)
        ax.set(ylabel="Share observed (dots) and predicted", ylim=(0, 1))
        legend(ax, handles[::-1], self.levels[-2::-1], "At most")


def draw(views: Mapping[str, View], ax: Axes | None) -> Figure:
    """Draw each outcome's view in a panel of a new figure, or the only one into `ax`."""
    size = (7.0, 4.5) if len(views) == 1 else (4.4, 3.5)
    axes = panels(len(views), size, 3 if len(views) < 10 else 5) if ax is None else [ax]
    for panel, (name, view) in zip(axes, views.items()):
        view.draw(panel, panel is axes[0])
        panel.set_title(title_of(name, 36), fontsize="medium")
    return figure_of(axes[0])
