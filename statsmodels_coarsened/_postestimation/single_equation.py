"""Each equation on its own by maximum likelihood, pooled over waves: the usual practice."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from statsmodels.miscmodels.ordinal_model import OrderedModel, OrderedResults

from .._dependence.effects.loadings import EffectLoadings
from .._dependence.unstructured import Unstructured
from .._description.layout import EVERY_WAVE, Equation, Layout
from .._description.model_data import ModelArrays
from .._description.rows import regressor_matrix
from .._distributions.base import Distribution
from .._engine.screening.identification import check_rank
from .._engine.source import BlockSource
from .._engine.system import System
from .._estimators.base import Fit
from .._estimators.latent import rsquared
from .._estimators.likelihood.start import possible_start
from .._families.cut_patterns import FLEXIBLE
from .._likelihoods.criterion import Settings
from .._likelihoods.quadrature.criterion import QuadratureCriterion
from .._messages import Notes, warn
from .._special.maximizer import inverse_information
from .._storage.public import Public
from .._types import Array
from .._variance.base import Contributions, Scored, VarianceDesign
from ..exceptions import ConvergenceWarning


class WeightedOrderedModel(OrderedModel, metaclass=Public):
    """statsmodels' ``OrderedModel``, which takes no weights itself, with a weight for each row."""

    weights: Array

    def loglike(self, params: Array) -> float:
        """Return the weighted log likelihood."""
        return float(self.weights @ self.loglikeobs(params))


class OrderedFit(NamedTuple):
    """What statsmodels' OrderedModel needs to fit an equation with levels, from our maximum."""

    distribution: Distribution
    x: Array  # (regressors, rows)
    y: Array
    offset: Array
    weight: Array
    start: Array

    def results(self) -> OrderedResults:
        """Fit on whitened regressors, because OrderedModel differentiates numerically."""
        distribution, x, y, offset, weight, start = self
        p, mean = len(x), x @ weight / weight.sum()
        centred = x - mean[:, None]
        whitener = (
            np.linalg.inv(np.linalg.qr(centred.T / np.sqrt(len(y)), mode="r")) if p else np.eye(0)
        )
        is_weighted = bool((weight != 1).any())
        model = (WeightedOrderedModel if is_weighted else OrderedModel)(
            y, centred.T @ whitener if p else None, offset=offset, distr=distribution.scipy
        )
        model.weights = weight
        if not p:
            model.exog = np.zeros((len(y), 0))
        cuts = np.append(start[p:] - mean @ start[:p], np.inf)
        start = np.append(
            np.linalg.solve(whitener, start[:p]),
            model.transform_reverse_threshold_params(cuts)[: len(cuts) - 1],
        )
        with np.errstate(all="ignore"):  # convergence has been judged already
            return model.fit(
                start, method="bfgs", gtol=1e-6, maxiter=500, disp=False, warn_convergence=False
            )


class SingleFit(NamedTuple):
    """One equation, fitted on its own."""

    params: Array  # slopes, then own parameters
    cov: Array
    df: float  # of its t statistics
    rsquared: float
    llf: float
    cov_type: str
    ordered: OrderedFit | None  # for an equation that OrderedModel can fit


class _PooledEquations:
    """The scores of a pooled fit, as steps from its estimates, for a variance design."""

    refittable = None

    def __init__(
        self, bread: Array, scores: Array, source: BlockSource, variance: VarianceDesign
    ) -> None:
        self._scores, self._source, self._variance = scores, source, variance
        self.params, self.bread = np.zeros(len(bread)), bread

    @property
    def scored(self) -> Scored:
        return Scored(self._source, lambda block: (self._scores[block.units].T, ()))

    @property
    def meat(self) -> Array:
        return self._variance.meat(self._source, self.scored.scores)[0]

    def contributions(self, clusters: Array | None) -> Iterator[Contributions]:
        raise NotImplementedError("The usual errors of a pooled fit are never a jackknife's.")

    def resolve(self, sampling: Array) -> Array:
        """Take one Newton step under other weights."""
        frequency = self._source.arrays.weights_of(slice(None))[1]
        return self.bread @ (frequency * sampling @ self._scores)


def fit_alone(fit: Fit, equation: Equation) -> SingleFit:
    """Fit one equation by likelihood, with the usual errors unless the design calls for more."""
    spec = fit.spec
    params = fit.estimates.params
    arrays = fit.problem.data.arrays
    rows = fit.problem.rows()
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
        cut_pattern=FLEXIBLE,
    )
    layout = Layout((alone,), tuple(spec.layout.names[place] for place in places), Unstructured(1))
    system = System.of(
        layout, ModelArrays(len(at), None, tuple(x), (y,), (offset,), frequency, sampling)
    )
    check_rank(system)
    with system.runner.working():
        theta = possible_start(system, system.conversion.from_user(params[places]))
        criterion = QuadratureCriterion(
            system, Settings(theta), EffectLoadings((), np.zeros((0, 0)), 1.0)
        )
        top = criterion.maximize(theta, 100, 1e-6)
        if not top.converged:
            warn(
                ConvergenceWarning,
                f"The single-equation fit of '{equation.name}' did not converge.",
            )
        bread = inverse_information(top.point.hessian, np.ones(len(theta), dtype=bool))
        scores = criterion.by_unit(top.params)[1].T / weight[:, None]
        variance = fit.variance.for_pooled_rows(unit, arrays.sampling is not None)
        cov = variance.covariance(_PooledEquations(bread, scores, system.source, variance), Notes())

    found, ordered = system.conversion.to_user(top.params), None
    if equation.family.has_levels and not equation.varies:
        ordered = OrderedFit(equation.distribution, x, y, offset, weight, found)
    cov, (share,) = system.conversion.cov_to_user(top.params, cov), rsquared(system, top.params)
    return SingleFit(found, cov, variance.df, share, top.point.value, variance.cov_type, ordered)
