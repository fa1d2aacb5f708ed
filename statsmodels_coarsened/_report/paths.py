"""Path diagrams. Causes stand to the left of their effects, and the items in one column.

Lengths are in inches at the diagram's natural size, and heights grow downward.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from .._types import Array, Axes, Figure, Label
from .plots import GREY, colours, figure_of, panels, plain

_POINTS, _LETTER = 9.0, 0.078  # the size of the type, and the width of one of its letters
_ROW, _BETWEEN_COLUMNS, _BETWEEN_NODES = 0.32, 1.15, 1.0
_NUMBER = np.array([0.4, 0.17])  # the width and height that a path's value takes
_ALONG = np.linspace(0, 1, 201)[:, None]


@dataclass(frozen=True)
class _Node:
    """A variable's box or ellipse: its centre, and half its width and height."""

    centre: Array
    half: Array
    is_latent: bool

    def covers(self, points: Array, margin: float | Array = 0.0) -> Array:
        offsets = (points - self.centre) / (self.half + margin)
        return np.linalg.norm(offsets, 2 if self.is_latent else np.inf, axis=-1) <= 1


def _depths(names: list[Label], arrows: pd.DataFrame) -> dict[Label, int]:
    """Return each variable's longest chain of causes. Those of a feedback loop share one."""
    links = np.zeros((len(names), len(names)), dtype=bool)
    for source, target in zip(arrows["source"], arrows["target"]):
        if source in names and target in names:
            links[names.index(source), names.index(target)] = True
    loop = connected_components(links, connection="strong")[1]
    together = loop[:, None] == loop
    links &= ~together
    depth = np.zeros(len(names), dtype=int)
    for _ in names:
        depth = (together * (links * (depth[:, None] + 1)).max(axis=0)).max(axis=1)
    return dict(zip(names, depth.tolist()))


def _general_factors(loadings: pd.DataFrame, arrows: pd.DataFrame) -> list[Label]:
    """Return the factors that stand beyond the items, because others share most of theirs."""
    items = {f: set(rows["target"]) for f, rows in loadings.groupby("source", sort=False)}
    general = []
    for factor, own in items.items():
        shared = set().union(*(other for other in items.values() if len(other) < len(own)))
        n_arrows = ((arrows["source"] == factor) | (arrows["target"] == factor)).sum()
        if 2 * len(own & shared) > len(own) and n_arrows == len(own):
            general.append(factor)
    return general


def _spread(wanted: Array) -> Array:
    """Return heights near the wanted ones, and in their order, that leave room between nodes."""
    order, steps = np.argsort(wanted, kind="stable"), _BETWEEN_NODES * np.arange(len(wanted))
    packed = wanted[order] - steps
    down, up = np.maximum.accumulate(packed), np.minimum.accumulate(packed[::-1])[::-1]
    return ((down + up) / 2 + steps)[np.argsort(order)]


def _heights(
    column: dict[Label, int], items_of: dict[Label, list[Label]], arrows: pd.DataFrame
) -> dict[Label, float]:
    """Put each factor beside its items, and every other variable amid its neighbours."""
    height: dict[Label, float] = {}
    top = 0.0
    for owner, items in items_of.items():
        band = max(_ROW * (len(items) + 0.6), _BETWEEN_NODES)
        rows = top + band / 2 + _ROW * (np.arange(len(items)) - (len(items) - 1) / 2)
        height |= {owner: top + band / 2, **dict(zip(items, rows))}
        top += band
    free = [name for name in column if name not in height]
    ends = list(zip(arrows["source"], arrows["target"]))
    near = {n: [a if b == n else b for a, b in ends if n in (a, b)] or [n] for n in free}
    height |= dict.fromkeys(free, top / 2)
    for _ in range(4):
        for place in sorted({column[name] for name in free}, reverse=True):
            names = [name for name in column if column[name] == place]
            wanted = [np.mean([height[other] for other in near.get(n, [n])]) for n in names]
            height |= zip(names, _spread(np.array(wanted)))
    return height


def _arrange(edges: pd.DataFrame, latent: Collection[str]) -> dict[Label, _Node]:
    """Give each variable its place and its size."""
    names = list(dict.fromkeys(edges[["source", "target"]].to_numpy().ravel()))
    arrows = edges[(edges["kind"] != "covariance") & (edges["source"] != edges["target"])]
    loadings = arrows[(arrows["kind"] == "loading") & ~arrows["target"].isin(list(latent))]
    items, general = list(dict.fromkeys(loadings["target"])), _general_factors(loadings, arrows)
    inner = [name for name in names if name not in items and name not in general]
    column = _depths(inner, arrows)
    last = max(column.values(), default=-1) + 1

    # An item stands with the specific factor on which it loads most.
    ranked = loadings.assign(
        general=loadings["source"].isin(general), size=-loadings["value"].abs()
    )
    home = ranked.sort_values(["general", "size"]).groupby("target", sort=False)["source"].first()
    first = min((column[factor] for factor in home if factor in column), default=last)
    # A variable between a factor and the items needs a band too, or loadings would cross it.
    owners = [n for n in inner + general if n in set(home) or column.get(n, first) > first]
    items_of = {owner: [item for item in items if home[item] == owner] for owner in owners}
    column |= dict.fromkeys(general, last + 1)
    height = _heights(column, items_of, arrows)
    if len(general) == 1:
        height[general[0]] = float(np.mean([height[item] for item in items]))
    column |= dict.fromkeys(items, last)

    nodes, left = {}, 0.0
    for place in sorted(set(column.values())):
        members = [name for name in names if column[name] == place]
        text = max(_LETTER * max(len(str(name)) for name in members), 0.3) / 2
        left += 0.35 * (place == last) + 2.2 * (place > last)  # fans of loadings need room
        for name in members:
            half = (1.1 * text + 0.2, 0.24) if name in latent else (text + 0.08, 0.115)
            centre = np.array([left + text, height[name]])
            nodes[name] = _Node(centre, np.array(half), name in latent)
        left += 2 * text + 0.3 + _BETWEEN_COLUMNS
    return nodes


def _route(
    source: _Node, target: _Node, kind: str, nodes: list[_Node], taken: list[Array]
) -> Array:
    """Return the points of the straightest curve that clears other nodes and its pair's curves."""
    start, end = source.centre, target.centre
    across = np.sign(end[0] - start[0])
    outward = (
        1.0 if start[0] == max(node.centre[0] for node in nodes) > nodes[0].centre[0] else -1.0
    )
    if kind == "loading" and not target.is_latent:
        end = end - [across * target.half[0], 0]
    elif kind == "covariance" and not across:
        start, end = (node.centre + node.half * [outward, 0] for node in (source, target))
    length = float(np.hypot(*(end - start)))
    normal = np.array([end[1] - start[1], start[0] - end[0]]) / length
    normal *= np.sign(outward * normal[0] or -normal[1])  # away from the loadings, or else upward
    least = 0.25 + 0.36 * length if kind == "covariance" else 0.0
    bends = least + np.arange(6) * 0.45
    others = [node for node in nodes if node is not source and node is not target]

    def curve(bend: float) -> Array:
        pull = (start + end) / 2 + bend * normal
        points = (1 - _ALONG) ** 2 * start + 2 * _ALONG * (1 - _ALONG) * pull + _ALONG**2 * end
        return points[~source.covers(points) & ~target.covers(points)]

    def clashes(points: Array) -> int:
        middle = points[len(points) // 2]
        twins = sum(np.hypot(*(middle - other[len(other) // 2])) < 0.4 for other in taken)
        return int(twins + sum(node.covers(points, 0.1).any() for node in others))

    if kind == "loading" and not target.is_latent:
        return curve(0.0)
    return min((curve(sign * bend) for bend in bends for sign in (1, -1)), key=clashes)


def _spots(curves: list[Array], kinds: list[str], nodes: list[_Node]) -> list[Array]:
    """Choose on each curve a place for its value, clear of nodes, values and other curves."""
    spots: list[Array] = []
    for index, (points, kind) in enumerate(zip(curves, kinds)):
        if kind == "loading":  # a fan is widest at its items
            beside_item = np.abs(np.abs(points[:, 0] - points[-1, 0]) - 0.42).argmin()
            wanted = max(beside_item / len(points), 0.5)
        else:
            wanted = 0.5
        shares = np.clip(wanted + 0.05 * np.arange(-8, 7), 0.15, 0.95)
        options = points[(shares * (len(points) - 1)).astype(int)]
        cost = np.abs(shares - wanted)
        cost += 20 * sum(node.covers(options, _NUMBER / 2 + 0.08) for node in nodes)
        if spots:
            cost += 10 * (np.abs(options[:, None] - spots) < _NUMBER).all(axis=2).sum(axis=1)
        if kind != "loading" and len(curves) > 1:
            others = np.vstack([other[::2] for i, other in enumerate(curves) if i != index])
            cost += (np.abs(options[:, None] - others) < _NUMBER / 2).all(axis=2).any(axis=1)
        spots.append(options[cost.argmin()])
    return spots


def plot_paths(edges: pd.DataFrame, latent: Collection[str], ax: Axes | None = None) -> Figure:
    """Draw a path diagram, with ellipses for the `latent` variables and boxes for the others.

    `edges` has a row for each path: its `source`, `target`, `kind` ("loading", "regression" or
    "covariance") and `value`. A loading's source is the factor, and a regression's the regressor.
    A variance, whose source is its target, adds its variable and no path.
    """
    if edges.empty:
        raise ValueError("The model has no path to draw.")
    nodes = _arrange(edges, latent)
    shapes = sorted(nodes.values(), key=lambda node: node.centre[0])
    # Arrows come first, since they have the first claim on a straight line.
    paths = edges[edges["source"] != edges["target"]]
    paths = paths.iloc[np.argsort(paths["kind"].to_numpy() == "covariance", kind="stable")]
    curves: list[Array] = []
    of_pair: dict[frozenset[Label], list[Array]] = {}
    for source, target, kind in zip(paths["source"], paths["target"], paths["kind"]):
        taken = of_pair.setdefault(frozenset((source, target)), [])
        taken.append(_route(nodes[source], nodes[target], kind, shapes, taken))
        curves.append(taken[-1])

    corners = [node.centre + sign * node.half for node in shapes for sign in (-1, 1)]
    extent = np.vstack(corners + curves)
    low, high = extent.min(axis=0) - 0.25, extent.max(axis=0) + 0.25
    is_new = ax is None
    ax = panels(1, tuple(high - low))[0] if ax is None else ax
    ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    ax.set_axis_off()
    # The type shrinks with the drawing, where the caller's axes are smaller than it.
    share = 1.0 if is_new else np.array(ax.get_position(original=True).size)
    room = share * np.array(ax.figure.bbox.size) / ax.figure.dpi
    _draw(ax, nodes, paths, curves, min(float((room / (high - low)).min()), 1.3))
    return figure_of(ax)


def _draw(
    ax: Axes, nodes: dict[Label, _Node], paths: pd.DataFrame, curves: list[Array], scale: float
) -> None:
    from matplotlib.patches import Ellipse, FancyArrowPatch, Rectangle
    from matplotlib.path import Path

    def write(at: Array, text: str, size: float, **options: Any) -> None:
        ax.text(at[0], at[1], text, ha="center", va="center", size=size * scale, **options)

    for name, node in nodes.items():
        shape, corner = (Ellipse, 0) if node.is_latent else (Rectangle, node.half)
        fill = "#e4eef7" if node.is_latent else "white"
        ax.add_patch(shape(tuple(node.centre - corner), *2 * node.half, fc=fill, ec="k", lw=scale))
        write(node.centre, plain(name), _POINTS)
    colour = {"loading": "black", "regression": colours(1, False)[0], "covariance": GREY}
    spots = _spots(curves, list(paths["kind"]), list(nodes.values()))
    for points, spot, kind, value in zip(curves, spots, paths["kind"], paths["value"]):
        arrow = FancyArrowPatch(
            path=Path(points[np.linspace(0, len(points) - 1, 25).astype(int)]),
            arrowstyle="<|-|>" if kind == "covariance" else "-|>",
            mutation_scale=9 * scale,
            color=colour[kind],
            linewidth=(1.2 if kind == "regression" else 0.7) * scale,
        )
        ax.add_patch(arrow)
        box = {"fc": "white", "ec": "none", "pad": 0.6 * scale}
        write(spot, f"{value:.2f}", _POINTS - 1, color=colour[kind], bbox=box)
