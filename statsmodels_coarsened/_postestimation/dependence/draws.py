"""The unseen parts of a model in long form: their posterior given the answers, and new draws."""

import numpy as np
import pandas as pd

from ..._dependence.pattern import Series
from ..._dependence.patterned import Patterned
from ..._dependence.random_effects import RandomEffects
from ..._description.rows import PredictionRows
from ..._engine.blocks import Block
from ..._estimators.base import Fit
from ..._estimators.likelihood.criterion_solution import CriterionSolution
from ..._likelihoods.quadrature.criterion import QuadratureCriterion
from ..._likelihoods.quadrature.loadings import InterceptLoadings
from ..._types import Array
from ...exceptions import NotApplicableError
from .parameters import structure_params


def posterior_effects(fit: Fit) -> pd.DataFrame:
    """Return the posterior mean and standard deviation of the effects, by innermost group."""
    if (random := fit.spec.random) is None:
        raise NotApplicableError(
            "The model has no random effects. Add a term such as (1 | id) in smf.mvoprobit."
        )
    assert isinstance(fit.solution, CriterionSolution)
    criterion, params = fit.solution.equations.criterion, fit.solution.equations.params
    assert isinstance(criterion, QuadratureCriterion) and isinstance(
        criterion.loadings, InterceptLoadings
    )
    own = params[criterion.system.n_params :]
    root = criterion.loadings.root(np.where(criterion.loadings.is_zero(own), 0.0, own))
    root = root * fit.spec.layout.equations[0].error_scale(params)

    def work(block: Block) -> Array:
        posterior = criterion.integrand(params, block, False).posterior
        effects = np.tensordot(root, np.broadcast_arrays(*posterior.latent(len(root))), 1)
        mean = (effects * posterior.share).sum((1, 2))
        variance = ((effects - mean[:, None, None]) ** 2 * posterior.share).sum((1, 2))
        return np.stack([mean, np.sqrt(variance)], axis=1).reshape(-1, mean.shape[1])

    values = np.hstack(list(criterion.system.source.map(work, criterion.block_size))).T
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
    dependence = fit.spec.layout.dependence
    params = structure_params(fit)
    at, nesting = rows.nested()
    scores, added = np.zeros((dependence.n_columns, len(rows))), np.full(len(rows), np.nan)
    if isinstance(dependence, Patterned):
        time = np.zeros(len(at)) if nesting.time is None else nesting.time
        scores[:, at], added[at] = dependence.draw(params, Series(nesting.group, time), rng), 0.0
        return scores, added
    assert isinstance(dependence, RandomEffects)
    root, inner = dependence.root(params), nesting.subgroup
    owners = [nesting.group, nesting.group if inner is None else inner][: len(root)]
    effects = root @ [rng.standard_normal(len(at))[owner] for owner in owners]
    if dependence.slope is not None:
        effects[1] *= nesting.slope
    scores[0], added[at] = rng.standard_normal(len(rows)), effects.sum(0)
    return scores, added
