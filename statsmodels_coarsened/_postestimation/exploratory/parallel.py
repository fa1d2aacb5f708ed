"""Horn's parallel analysis: the eigenvalues that unrelated items would give by chance."""

from dataclasses import replace

import numpy as np

from ..._description.model_data import ModelArrays
from ..._engine.problem import Problem
from ..._estimators.base import Fit
from ..._messages import Notes
from ..._special.pairs import to_matrix
from ..._types import Array
from ..._variance.robust import Robust
from ..derived import error_correlation_errors

_MOST_COPIES = 20_000  # of rows with frequency weights; beyond it the noise is scaled down instead


def eigenvalues(corr: Array) -> Array:
    """Return those of a symmetric matrix, from the largest down."""
    return np.linalg.eigvalsh(corr)[::-1]


def _one_row_each(arrays: ModelArrays) -> ModelArrays:
    """Repeat each unit as its frequency says, so that the copies can be shuffled apart."""
    copies = arrays.weights_of(slice(None))[1] * min(_MOST_COPIES / arrays.nobs, 1)
    units = np.repeat(np.arange(arrays.n_units), np.ceil(copies).astype(int))
    responses = tuple(response[..., arrays.unit_rows()[0, units]] for response in arrays.responses)
    sampling = None if arrays.sampling is None else arrays.sampling[units]
    return replace(
        arrays,
        n_units=len(units),
        rows=None,
        responses=responses,
        frequency=None,
        sampling=sampling,
    )


def _shuffled(fit: Fit, arrays: ModelArrays, rng: np.random.Generator) -> Array:
    """Return the correlations after shuffling each item among the units that answered it."""
    responses = tuple(response.copy() for response in arrays.responses)
    for equation in fit.spec.layout.equations:
        rows, response = arrays.answered(equation)[0], responses[equation.outcome]
        response[..., rows] = response[..., rng.permutation(rows)]
    data = replace(fit.problem.data, arrays=replace(arrays, responses=responses))
    runner, unheard = fit.solution.system.runner, Notes()
    solution = fit.estimator.estimate(Problem(fit.spec, data), runner, Robust(), None, unheard)[1]
    assert solution is not None
    return np.nan_to_num(solution.correlations(unheard))


def _design_effect(fit: Fit) -> float:
    """Return the factor by which clusters and strata change the correlations' variances."""
    if fit.variance.is_simple:
        return 1.0
    plain = fit.estimator.resume(fit.solution.system, Robust(), fit.estimates)
    ratios = error_correlation_errors(fit) ** 2 / plain.correlation_variance()
    return float(np.nanmean(ratios)) if np.isfinite(ratios).any() else 1.0


def chance_eigenvalues(fit: Fit, n_samples: int, rng: np.random.Generator) -> Array:
    """Return the 95th percentile of each eigenvalue over shuffled data.

    Each sample is estimated as the data were, with their margins, weights and missing answers:
    polychoric correlations of skewed items vary far more than Pearson's of normal draws.
    """
    arrays, runner = _one_row_each(fit.problem.data.arrays), fit.solution.system.runner
    size, found = len(fit.spec.outcomes), []
    with runner.working():
        scale = np.sqrt(_design_effect(fit) * arrays.n_units / fit.problem.data.arrays.nobs)
        for _ in runner.rounds("Parallel analysis", n_samples):
            found.append(eigenvalues(to_matrix(scale * _shuffled(fit, arrays, rng), size, 1.0)))
    return np.quantile(found, 0.95, axis=0, method="weibull")


def count_above(observed: Array, chance: Array) -> int:
    """Return the number of eigenvalues before the first that chance reaches."""
    return int(np.cumprod(observed > chance).sum())
