"""MVOrderedProbit: the same systems by full maximum likelihood."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from statsmodels.base.model import GenericLikelihoodModel

from .._engine.problem import Problem
from .._engine.system import System
from .._estimators.fitting import make_runner
from .._estimators.likelihood.criterion_solution import (
    CriterionDetails,
    criterion_for,
    read_structure,
    reporting_jacobian,
)
from .._estimators.likelihood.estimator import LikelihoodEstimator, PairwiseEstimator, is_simulated
from .._estimators.likelihood.solution import (
    LikelihoodDetails,
    first_likelihood,
    resumed_likelihood,
    to_internal,
)
from .._estimators.moments.slopes.solver import solve
from .._likelihoods.criterion import Criterion
from .._likelihoods.ghk.criterion import Likelihood
from .._likelihoods.ghk.hessian import loglike_hessian
from .._likelihoods.quadrature.criterion import QuadratureCriterion
from .._messages import refuse_unknown
from .._special.matrices import central_differences
from .._types import Array
from .._variance.choice import CovKeywords
from ..exceptions import SpecificationError
from .inherited import not_applicable
from .model import CoarsenedModel
from .results.likelihood_results import LikelihoodResults

_NODES_BEFORE_A_FIT = 21


def _bend(system: System, gradient: Callable[[Array], Array], at: Array) -> Array:
    """Return the curvature that a change of parameters adds, given its pull on the gradient."""
    steps = np.ones(len(at))
    steps[: system.n_params] = system.parameters.units(at)
    bend = central_differences(gradient, at, 1e-4 * steps)
    return (bend + bend.T) / 2


class _UserLikelihood:
    """The likelihood in the user's parameters, with the draws of a fit or the default ones."""

    def __init__(self, problem: Problem, details: LikelihoodDetails | None) -> None:
        self._problem, self._details = problem, details

    @cached_property
    def _likelihood(self) -> Likelihood:
        system = self._problem.system
        if self._details is not None:
            return resumed_likelihood(system, self._details)
        return first_likelihood(system, solve(system, None, "identity", 100, 1e-8).theta, None, 0)

    def _convert(self, params: Array) -> tuple[Array, sparse.csr_array]:
        """Return the internal parameters, and their Jacobian in the user's."""
        system = self._problem.system
        at = to_internal(system, params, "params")
        return at, system.conversion.inverse_jacobian(at)

    def total(self, params: Array) -> tuple[float, Array]:
        """Return the log likelihood and its gradient."""
        at, from_user = self._convert(params)
        sweep = self._likelihood.sweep(at)
        return float(sweep.loglike), sweep.score @ from_user

    def by_unit(self, params: Array) -> tuple[Array, Array]:
        """Return each unit's weighted log likelihood, and its gradient as a row."""
        (at, from_user), likelihood = self._convert(params), self._likelihood
        parts = likelihood.system.source.map(lambda b: b.weigh(np.vstack(likelihood.units(at, b))))
        rows = np.hstack(list(parts))
        return rows[0], rows[1:].T @ from_user

    def hessian(self, params: Array) -> Array:
        at, from_user = self._convert(params)
        system = self._problem.system
        with system.runner.working():
            hessian = loglike_hessian(self._likelihood, at)
            if system.parameters.scaled:
                pull = self._likelihood.sweep(at).score @ from_user
                hessian -= _bend(system, lambda moved: pull @ system.conversion.jacobian(moved), at)
        return from_user.T @ hessian @ from_user


class _UserCriterion:
    """The pairwise likelihood or one by quadrature, in the user's parameters."""

    def __init__(self, problem: Problem, details: CriterionDetails | None) -> None:
        self._problem, self._details = problem, details

    @cached_property
    def _criterion(self) -> Criterion:
        system, details = self._problem.system, self._details
        if details is None:
            return criterion_for(system, system.start, False, _NODES_BEFORE_A_FIT)
        theta = system.conversion.from_user(details.params[: system.n_params])
        return criterion_for(system, theta, details.is_pairwise, details.nodes)

    def by_unit(self, params: Array) -> tuple[Array, Array]:
        """Return each unit's weighted value, and its gradient as a row."""
        at = read_structure(self._criterion, params, "params")
        values, scores = self._criterion.by_unit(at)
        jacobian = reporting_jacobian(self._criterion, at)
        # A variance of zero does not move with its loading, and has a score of zero.
        stuck = np.flatnonzero(~jacobian.any(axis=1))
        jacobian[stuck, stuck] = 1.0
        return values, np.linalg.solve(jacobian.T, scores).T

    def total(self, params: Array) -> tuple[float, Array]:
        """Return the value and its gradient."""
        values, scores = self.by_unit(params)
        return float(values.sum()), scores.sum(0)

    def hessian(self, params: Array) -> Array:
        """Return the analytic Hessian, plus by differences the curvature of the reporting."""
        criterion = self._criterion
        at = read_structure(criterion, params, "params")
        _, gradient, hessian = criterion.evaluate(at, True)
        inverse = np.linalg.pinv(reporting_jacobian(criterion, at), 1e-300)
        if isinstance(criterion, QuadratureCriterion) or criterion.system.parameters.scaled:
            pull = gradient @ inverse
            hessian -= _bend(
                criterion.system, lambda moved: pull @ reporting_jacobian(criterion, moved), at
            )
        return inverse.T @ hessian @ inverse


class MVOrderedProbit(CoarsenedModel, GenericLikelihoodModel):
    """Multivariate ordered probit by full or pairwise likelihood.

    It takes the data, options and normalisation of `SUOP`, or with ``groups`` and ``time`` those
    of `FMOP`. With free correlations the full likelihood takes up to 20 outcomes times waves.
    A formula may have random effects, such as ``(1 | id)``. An outcome may be a regressor of
    another, if that makes no cycle. The parameters end with those of the errors' dependence.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> results = smc.MVOrderedProbit(data[["selfLR", "PID"]], data[["age"]]).fit()
    >>> results.params.index[-1]
    'rho.selfLR.PID'
    """

    _estimator, _is_panel = LikelihoodEstimator, None

    def _hold(self, problem: Problem, details: LikelihoodDetails | CriterionDetails | None) -> None:
        super()._hold(problem, details)
        self.nparams, self._chosen = self.k_params, list[_UserLikelihood | _UserCriterion]()

    @property
    def _function(self) -> _UserLikelihood | _UserCriterion:
        """What the last fit maximized, or else what a full one would."""
        problem, details = self._problem, self._details
        if not self._chosen:
            is_ghk = (
                is_simulated(problem) if details is None else isinstance(details, LikelihoodDetails)
            )
            self._chosen.append((_UserLikelihood if is_ghk else _UserCriterion)(problem, details))
        return self._chosen[0]

    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        method: str = "full",
        draws: int | None = None,
        nodes: int | None = None,
        seed: int = 0,
        cov_type: str | None = None,
        cov_kwds: CovKeywords | None = None,
        maxiter: int = 200,
        tol: float = 1e-6,
        disp: bool | None = None,
        n_jobs: int | None = None,
        **unknown: object,
    ) -> LikelihoodResults:
        """Maximize the likelihood, from the moment estimates.

        Parameters
        ----------
        start_params : array_like, optional
        method : {"full", "pairwise"}
            The full likelihood, or mvord's sum over pairs of answers, with Godambe's errors.
        nodes : int, optional
            Of the adaptive quadrature, in each dimension; used for random effects and for
            exchangeable or factor errors. By default they are raised until the estimates stand
            still.
        draws : int, optional
            GHK draws per unit, a power of two; used with three or more coarsened outcomes. By
            default they are raised until the simulation error is under 0.1 standard errors.
        seed : int
            Of the scrambled Sobol points.
        cov_type : {"nonrobust", "robust", "cluster", "jackknife", "replicate"}, optional
            The default is the inverse observed information. With sampling weights or
            ``cov_kwds`` it is as for ``SUOP.fit``.
        tol : float
            Stop when the remaining step is this many standard errors; at least 0.001 when the
            likelihood is simulated.
        cov_kwds, maxiter, disp, n_jobs
            As for ``SUOP.fit``.

        Returns
        -------
        LikelihoodResults

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.mvoprobit("selfLR + PID + ClinLR ~ age", data).fit(draws=128)
        >>> bool((results.simulation_error < 0.1 * results.bse).all())
        True
        """
        refuse_unknown(unknown, MVOrderedProbit.fit.__kwdefaults__ or {})
        if method not in ("full", "pairwise"):
            raise SpecificationError(
                f"method={method!r} is not a valid choice. Use 'full' or 'pairwise'; there is no "
                "optimizer to choose."
            )
        kind = PairwiseEstimator if method == "pairwise" else LikelihoodEstimator
        estimator, runner = kind(draws, seed, maxiter, tol, nodes), make_runner(n_jobs, disp)
        fit = self._run(estimator, start_params, cov_type or None, cov_kwds, runner)
        return LikelihoodResults(self._of_fit(fit), fit)

    def loglike(self, params: ArrayLike) -> float:
        """Return the log likelihood, with the draws of the last fit."""
        return self._function.total(self._vector(params))[0]

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Return each unit's log likelihood, times its weight."""
        return self._function.by_unit(self._vector(params))[0]

    def nloglikeobs(self, params: ArrayLike) -> Array:
        """Return the negative of ``loglikeobs``."""
        return -self.loglikeobs(params)

    def score(self, params: ArrayLike) -> Array:
        """Return the analytic gradient of ``loglike``."""
        return self._function.total(self._vector(params))[1]

    def score_obs(self, params: ArrayLike) -> Array:
        """Return the analytic gradients of ``loglikeobs``, a row per unit."""
        return self._function.by_unit(self._vector(params))[1]

    def hessian(self, params: ArrayLike) -> Array:
        """Return the Hessian of the log likelihood; simulated where that is."""
        return self._function.hessian(self._vector(params))

    def information(self, params: ArrayLike) -> Array:
        """Return the observed information."""
        return -self.hessian(params)

    expandparams = reduceparams = not_applicable(
        "no parameter is held fixed. Tie slopes with common=."
    )
    hessian_factor = not_applicable("the model has more than one linear index. Use hessian().")
    initialize = not_applicable("the model is complete once it is made.")
