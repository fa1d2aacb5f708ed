"""Tables and plots of an exploratory factor analysis."""

import numpy as np
import pandas as pd

from .._types import Axes, Figure
from .plots import GREY, colours, figure_of, panels, plain
from .table import Table


def by_main_factor(loadings: pd.DataFrame) -> pd.DataFrame:
    """Group the items by the factor on which each loads most, the strongest first."""
    sizes = loadings.abs().to_numpy()
    return loadings.iloc[np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1)))]


def matrix_table(frame: pd.DataFrame, caption: str) -> Table:
    """Lay out a frame to three decimals, with NaN left blank."""
    rows = [
        [str(name), *("" if np.isnan(value) else f"{value:.3f}" for value in row)]
        for name, row in zip(frame.index, frame.to_numpy())
    ]
    return Table(rows, ["", *map(str, frame.columns)], [caption])


def plot_loadings(loadings: pd.DataFrame, cutoff: float, ax: Axes | None) -> Figure:
    """Plot a heat map, and write in the loadings whose size reaches `cutoff`."""
    n_items, n_factors = loadings.shape
    longest = max(len(str(name)) for name in loadings.index)
    if ax is None:
        (ax,) = panels(1, (2 + 0.08 * longest + 0.6 * n_factors, 1.5 + 0.21 * n_items))
    image = ax.imshow(loadings.to_numpy(), cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    ax.set_xticks(range(n_factors), list(map(plain, loadings.columns)))
    ax.set_yticks(range(n_items), list(map(plain, loadings.index)))
    ax.xaxis.tick_top()
    for (row, column), value in np.ndenumerate(loadings.to_numpy()):
        if abs(value) >= cutoff:
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size=9)
    ax.figure.colorbar(image, ax=ax, shrink=min(1, 12 / n_items), label="Loading")
    return figure_of(ax)


def plot_scree(eigenvalues: pd.DataFrame, ax: Axes | None) -> Figure:
    """Plot the observed eigenvalues, and those of chance if the frame has them."""
    ax = panels(1, (6, 4))[0] if ax is None else ax
    ax.plot(eigenvalues["observed"], "o-", ms=4, color=colours(1, False)[0], label="observed")
    if "chance" in eigenvalues:
        ax.plot(eigenvalues["chance"], "--", color=GREY, label="by chance (95th percentile)")
        ax.legend(frameon=False)
    ax.set(xlabel="Factor", ylabel="Eigenvalue")
    ax.locator_params(axis="x", integer=True)
    return figure_of(ax)
