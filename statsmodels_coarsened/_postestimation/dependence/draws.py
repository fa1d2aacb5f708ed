"""The unseen parts of a model in long form: their posterior given the answers, and new draws."""

from typing import cast

import numpy as np
import pandas as pd

from ..._description.rows import PredictionRows
from ..._estimators.base import Fit
from ..._estimators.likelihood.solution import LikelihoodSolution
from ..._likelihoods.quadrature.criterion import QuadratureCriterion
from ..._types import Array
from ...exceptions import NotApplicableError
from .parameters import structure_params


def posterior_effects(fit: Fit) -> pd.DataFrame:
    """Return the posterior mean and standard deviation of the effects, by innermost group."""
    if (random := fit.spec.random) is None:
        raise NotApplicableError(
            "The model has no random effects. Add a term such as (1 | id) in smf.mvoprobit."
        )
    equations = cast(LikelihoodSolution, fit.solution).equations
    values = cast(QuadratureCriterion, equations.criterion).effects(equations.params)
    found, second = fit.problem.data.unit_labels, random.subgroup or random.slope
    index = pd.Index(found, name=random.group, tupleize_cols=False)
    if random.subgroup is not None:
        index = pd.MultiIndex.from_tuples(found, names=[random.group, random.subgroup])
    return pd.DataFrame(
        values, index, ["mean", "sd", f"{second}.mean", f"{second}.sd"][: values.shape[1]]
    )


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
