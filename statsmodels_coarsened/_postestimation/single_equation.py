"""Each equation on its own by maximum likelihood, pooled over waves: the usual practice."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from statsmodels.miscmodels.ordinal_model import OrderedModel, OrderedResults
from statsmodels.tools.numdiff import approx_fprime

from .._dependence.independent import Independent
from .._description.layout import EVERY_WAVE, Equation, Layout
from .._description.model_data import ModelArrays
from .._description.rows import regressor_matrix
from .._engine.screening.identification import check_rank
from .._engine.source import BlockSource
from .._engine.system import System
from .._estimators.base import Fit
from .._estimators.latent import rsquared
from .._estimators.likelihood.function import Likelihood, Simulation
from .._estimators.likelihood.maximize import maximize
from .._estimators.likelihood.start import possible_start
from .._messages import Notes, warn
from .._types import Array
from .._variance.base import Contributions, VarianceDesign
from ..exceptions import ConvergenceWarning


class SingleFit(NamedTuple):
    """One equation, fitted on its own."""

    params: Array  # slopes, then own parameters
    cov: Array
    df: float  # of its t statistics
    rsquared: float
    llf: float
    cov_type: str
    results: OrderedResults | None  # statsmodels' own, for an ordinal outcome


class _WeightedOrderedModel(OrderedModel):
    """OrderedModel takes no weights itself."""

    weights: Array

    def loglike(self, params: Array) -> float:
        return float(self.weights @ self.loglikeobs(params))


class _Maximum(NamedTuple):
    """A single equation's estimates, with its bread and scores in the optimiser's coordinates."""

    params: Array
    to_user: Array  # Jacobian
    bread: Array
    scores: Array  # (n, params), unweighted
    converged: bool
    llf: float
    results: OrderedResults | None = None


class _PooledEquations:
    """The scores of a pooled fit, as steps from its estimates, for a variance design."""

    def __init__(self, found: _Maximum, source: BlockSource, variance: VarianceDesign) -> None:
        self._scores, self._source, self._variance = found.scores, source, variance
        self.params, self.bread = np.zeros(len(found.bread)), found.bread

    @property
    def meat(self) -> Array:
        return self._variance.meat(self._source, lambda b: (self._scores[b.units].T, ()))[0]

    def contributions(self, clusters: Array | None) -> Iterator[Contributions]:
        raise NotImplementedError("The usual errors of a pooled fit are never a jackknife's.")

    def resolve(self, sampling: Array) -> Array:
        """Take one Newton step under other weights."""
        frequency = self._source.arrays.weights_of(slice(None))[1]
        return self.bread @ (frequency * sampling @ self._scores)


def _ordered_model(
    equation: Equation, x: Array, y: Array, offset: Array, weight: Array, start: Array
) -> _Maximum:
    """Fit an equation with levels by statsmodels' OrderedModel."""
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
        to_user(fitted),
        jacobian,
        bread,
        scores,
        gradient @ bread @ gradient < 1e-4,
        float(model.loglike(fitted)),
        results,
    )


def _own_likelihood(system: System, start: Array) -> _Maximum:
    """Fit a system of one column by our own likelihood."""
    theta = possible_start(system, system.conversion.from_user(start))
    likelihood = Likelihood(system, Simulation(theta, 1, 0))
    found = maximize(likelihood, theta, False, 200, 1e-6)
    scores = np.hstack(
        list(likelihood.system.source.map(lambda block: likelihood.units(found.params, block)[1]))
    )
    return _Maximum(
        system.conversion.to_user(found.params),
        system.conversion.jacobian(found.params).toarray(),
        found.bread,
        scores.T,
        found.converged,
        found.loglike,
    )


def fit_alone(fit: Fit, equation: Equation) -> SingleFit:
    """Fit one equation by likelihood, with the usual errors unless the design calls for more."""
    spec, params, arrays, rows = (
        fit.spec,
        fit.estimates.params,
        fit.problem.data.arrays,
        fit.problem.rows(),
    )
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
        if equation.family.has_levels and not equation.varies:
            found = _ordered_model(equation, x, y, offset, weight, params[places])
        else:
            found = _own_likelihood(system, params[places])
    if not found.converged:
        warn(ConvergenceWarning, f"The single-equation fit of '{equation.name}' did not converge.")
    variance = fit.variance.for_pooled_rows(unit, arrays.sampling is not None)
    cov = variance.covariance(_PooledEquations(found, system.source, variance), Notes())
    (share,) = rsquared(system, system.conversion.from_user(found.params))
    cov = found.to_user @ cov @ found.to_user.T
    return SingleFit(
        found.params, cov, variance.df, share, found.llf, variance.cov_type, found.results
    )
