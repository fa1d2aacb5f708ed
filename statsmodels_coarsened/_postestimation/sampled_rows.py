"""What the sampling of the rows adds to the variance of averages over them."""

import numpy as np

from .._description.model_data import ModelArrays
from .._engine.blocks import Block, Sums
from .._estimators.base import Fit
from .._types import Array


def as_scores(arrays: ModelArrays, deviations: Array) -> Array:
    """Turn each row's weighted deviation from m averages into (m, units) scores without weights."""
    by_unit = np.pad(deviations, [(0, 0), (0, 1)])[:, arrays.unit_rows()].sum(axis=1)
    return by_unit / np.multiply(*arrays.weights_of(slice(None)))


def added_variances(fit: Fit, scores: Array) -> Array:
    """Return the variances that the averages would have if the parameters were known."""
    source = fit.problem.system.source
    return fit.variance.meat(source, lambda block: (scores[:, block.units], ()), True)[0]


def joint_cov(fit: Fit, pairs: Array, cov: Array, scores: Array) -> Array:
    """Border `cov`, of the parameters and some correlations, with the averages at fixed parameters.

    The two covary where the rows were chosen by their answers, or where the model is wrong.
    """
    (moves, size), count = fit.solution.moves(pairs), len(cov)
    is_free = (np.diag(cov) > 0)[:, None]

    def both(block: Block) -> tuple[Array, Sums]:
        return np.vstack([np.where(is_free, moves(block), 0.0), scores[:, block.units]]), ()

    joint = fit.variance.meat(fit.solution.system.source, both, False, size)[0]
    joint[:count, :count] = cov
    return joint
