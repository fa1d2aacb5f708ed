"""New draws of the unseen parts of a model in long form."""

import numpy as np

from ..._description.rows import PredictionRows
from ..._estimators.base import Fit
from ..._types import Array
from .parameters import structure_params


def draw_in_long_form(
    fit: Fit, rows: PredictionRows, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return (K, rows) normal scores, and what the random effects add; NaN without a group."""
    dependence, (at, nesting) = fit.spec.layout.dependence, rows.nested()
    scores, added = np.zeros((dependence.n_columns, len(rows))), np.full(len(rows), np.nan)
    joint, added[at] = dependence.draw(structure_params(fit), nesting, rng)
    if joint is None:
        return rng.standard_normal(scores.shape), added
    scores[:, at] = joint
    return scores, added
