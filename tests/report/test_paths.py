"""Path diagrams are legible: nothing overlaps, and each arrow joins its own variables."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import Ellipse, FancyArrowPatch

from statsmodels_coarsened._report.paths import plot_paths

TRAITS = ["agreeable", "conscientious", "extravert", "neurotic", "open"]
ITEMS = [(t, f"{t[0].upper()}{i}", "loading") for t in TRAITS for i in range(1, 6)]


def paths(kind, text):
    return [(*pair.split(">"), kind) for pair in text.split()]


MODELS = {
    "feedback": paths("loading", "mood>a mood>b mood>c")
    + paths("regression", "age>mood female>mood mood>health sleep>health age>health")
    + paths("regression", "health>sleep noise>sleep")
    + paths("covariance", "health>sleep mood>mood"),
    "five": ITEMS + [(a, b, "covariance") for a, b in combinations(TRAITS, 2)],
    "higher": [("g", t, "loading") for t in TRAITS] + ITEMS + paths("covariance", "A1>A2 C1>E3"),
    "bifactor": [("g", item, "loading") for _, item, _ in ITEMS] + ITEMS[:20],
    "mediation": paths("regression", "x>m1 x>m2 m1>y m2>y x>y") + paths("covariance", "m1>m2"),
    "chain": ITEMS[:15]
    + paths("regression", "agreeable>conscientious conscientious>extravert agreeable>extravert")
    + paths("regression", "$age$>agreeable $age$>extravert"),
    "one": ITEMS[:5],
}
LATENT = [*TRAITS, "g", "mood"]


def edges_of(model):
    edges = pd.DataFrame(MODELS[model], columns=["source", "target", "kind"])
    return edges.assign(value=np.linspace(-0.9, 0.9, len(edges)))


@pytest.mark.sampled(7)
@pytest.mark.parametrize("model", MODELS)
def test_a_diagram_is_legible(model):
    edges = edges_of(model)
    figure = plot_paths(edges, LATENT)
    figure.canvas.draw()
    ax = figure.axes[0]
    shapes = [patch for patch in ax.patches if not isinstance(patch, FancyArrowPatch)]
    names = [text.get_text().replace("\\", "") for text in ax.texts[: len(shapes)]]
    assert set(names) == {*edges["source"], *edges["target"]}
    assert [isinstance(shape, Ellipse) for shape in shapes] == [name in LATENT for name in names]
    boxes = [shape.get_window_extent() for shape in shapes]
    for box, text in zip(boxes, ax.texts):
        assert all(box.contains(*corner) for corner in text.get_window_extent().corners())
    values = [text.get_window_extent() for text in ax.texts[len(shapes) :]]
    assert not any(a.overlaps(b) for a, b in combinations(boxes + values, 2))

    def nearest(point):
        gaps = [np.hypot(*(point - np.clip(point, box.min, box.max))) for box in boxes]
        return names[np.argmin(gaps)]

    drawn = set()
    for arrow, text in zip(ax.patches[len(shapes) :], ax.texts[len(shapes) :]):
        path = arrow.get_path()
        starts = np.flatnonzero(path.codes == path.MOVETO)  # of the line, and of each head
        line = ax.transData.transform(path.vertices[: starts[1]])
        assert not any(shape.contains_points(line[2:-2], radius=0).any() for shape in shapes)
        drawn.add((nearest(line[0]), nearest(line[-1]), len(starts) == 3, text.get_text()))
    rows = edges[edges["source"] != edges["target"]].itertuples(index=False)
    assert drawn == {(a, b, kind == "covariance", f"{value:.2f}") for a, b, kind, value in rows}
    plt.close(figure)


def test_the_type_shrinks_to_fit_the_axes_given():
    figure, axes = plt.subplots(1, 2, figsize=(3, 2))
    assert plot_paths(edges_of("one"), LATENT, axes[1]) is figure
    assert not axes[0].texts and 0 < axes[1].texts[0].get_size() < 6
    plt.close(figure)
