"""Each equation on its own by maximum likelihood, pooled over waves: the usual practice."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime

from .._dependence.independent import Independent
from .._description.layout import EVERY_WAVE, Equation, Layout
from .._description.model_data import ModelArrays, ModelData
from .._description.rows import PredictionRows, regressor_matrix
from .._description.specification import Specification
from .._engine.identification import check_rank
from .._engine.system import System
from .._estimators.likelihood.function import Likelihood, Simulation
from .._estimators.likelihood.maximize import maximize
from .._messages import warn
from .._types import Array
from ..exceptions import ConvergenceWarning


class SingleFit(NamedTuple):
    params: Array  # slopes, then own parameters
    cov: Array
    rsquared: float
    results: Any  # statsmodels' own, for an ordinal outcome


class _WeightedOrderedModel(OrderedModel):
    """OrderedModel takes no weights itself."""

    weights: Array

    def loglike(self, params: Array) -> float:
        return float(self.weights @ self.loglikeobs(params))


class _Maximum(NamedTuple):
    """In the coordinates of the optimiser."""

    params: Array
    to_user: Array  # Jacobian
    bread: Array
    scores: Array  # (n, params), unweighted
    converged: bool
    results: Any = None


def _ordered_model(
    equation: Equation, x: Array, y: Array, offset: Array, weight: Array, start: Array
) -> _Maximum:
    # Whitened regressors, because OrderedModel differentiates numerically.
    p, mean = len(x), x @ weight / weight.sum()
    centred = x - mean[:, None]
    whitener = (
        np.linalg.inv(np.linalg.qr(centred.T / np.sqrt(len(y)), mode="r")) if p else np.eye(0)
    )
    is_weighted = bool((weight != 1).any())
    model = (_WeightedOrderedModel if is_weighted else OrderedModel)(
        y, centred.T @ whitener if p else None, offset=offset, distr=equation.distribution.scipy
    )
    model.weights = weight
    if not p:
        model.exog = np.zeros((len(y), 0))

    def to_user(fitted: Array) -> Array:
        slopes = whitener @ fitted[:p]
        return np.append(slopes, model.transform_threshold_params(fitted)[1:-1] + mean @ slopes)

    cuts = np.append(start[p:] - mean @ start[:p], np.inf)
    start = np.append(
        np.linalg.solve(whitener, start[:p]),
        model.transform_reverse_threshold_params(cuts)[: len(cuts) - 1],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # convergence is judged below
        results = model.fit(start, method="bfgs", gtol=1e-8, maxiter=500, disp=False)
    fitted, bread = np.asarray(results.params), np.linalg.pinv(-model.hessian(results.params))
    scores = model.score_obs(fitted).reshape(len(y), -1)
    gradient = weight @ scores
    jacobian = approx_fprime(fitted, to_user, centered=True).reshape(len(fitted), -1)
    return _Maximum(
        to_user(fitted), jacobian, bread, scores, gradient @ bread @ gradient < 1e-4, results
    )


def _continuous_model(system: System, start: Array) -> _Maximum:
    theta = system.standardizer.from_user @ start
    likelihood = Likelihood(system, Simulation(theta, 1, 0))
    found = maximize(likelihood, theta, False, 200, 1e-6)
    scores = np.hstack(
        list(system.source.map(lambda block: likelihood.units(found.params, block)[1]))
    )
    return _Maximum(
        system.standardizer.to_user @ found.params,
        system.standardizer.to_user,
        found.bread,
        scores.T,
        found.converged,
    )


def fit_alone(
    spec: Specification,
    model_data: ModelData,
    equation: Equation,
    params: Array,
    clusters: Array | None,
) -> SingleFit:
    """Errors are the usual ones, unless there are sampling weights or clusters."""
    arrays, rows = model_data.arrays, PredictionRows.of_fit(spec, model_data)
    at, unit = arrays.answered(equation)
    x = regressor_matrix(equation, rows.design(equation.outcome), rows.wave, at)
    y, offset = arrays.responses[equation.outcome][..., at], rows.offset(equation.outcome, at)
    frequency, sampling = (
        np.ones(len(at)) if w is None else w[unit] for w in (arrays.frequency, arrays.sampling)
    )
    weight, places = frequency * sampling, equation.params
    order = np.arange(len(x))
    alone = replace(
        equation,
        outcome=0,
        waves=(0,),
        regressors=order,
        slopes=order,
        slope_waves=np.full(len(x), EVERY_WAVE),
        own=np.arange(len(x), len(places)),
    )
    layout = Layout((alone,), tuple(spec.layout.names[place] for place in places), Independent(1))
    system = System.of(
        layout, ModelArrays(len(at), None, tuple(x), (y,), (offset,), frequency, sampling)
    )
    check_rank(system)
    with np.errstate(all="ignore"):
        if equation.family.has_levels:
            found = _ordered_model(equation, x, y, offset, weight, params[places])
        else:
            found = _continuous_model(system, params[places])
    if not found.converged:
        warn(ConvergenceWarning, f"The single-equation fit of '{equation.name}' did not converge.")
    cov = found.bread
    if clusters is not None:
        sums = sparse.csr_array((weight, (clusters[unit], np.arange(len(at))))) @ found.scores
        n_clusters = len(np.unique(clusters[unit]))
        cov = cov @ (sums.T @ sums) @ cov * n_clusters / max(n_clusters - 1, 1)
    elif arrays.sampling is not None:
        cov = cov @ (found.scores.T * (frequency * sampling**2)) @ found.scores @ cov
    explained = float(np.cov(found.params[: len(x)] @ x, aweights=weight, ddof=0))
    noise = equation.distribution.variance * (
        equation.family.intercept_and_scale(found.params[len(x) :])[1] ** 2
    )
    cov = found.to_user @ cov @ found.to_user.T
    return SingleFit(found.params, cov, explained / (explained + noise), found.results)
