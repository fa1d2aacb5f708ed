"""MVOrderedProbit: the same systems by full maximum likelihood."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from .._engine.problem import Problem
from .._estimators.fitting import make_runner
from .._estimators.likelihood.estimator import LikelihoodEstimator
from .._estimators.likelihood.function import Likelihood
from .._estimators.likelihood.hessian import loglike_hessian
from .._estimators.likelihood.solution import (
    LikelihoodDetails,
    first_likelihood,
    resumed_likelihood,
    to_internal,
    with_structure,
)
from .._estimators.moments.solver import solve
from .._messages import refuse_unknown
from .._types import Array
from .._variance.choice import CovKeywords
from .inherited import not_applicable
from .likelihood_results import LikelihoodResults
from .model import CoarsenedModel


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

    def _convert(self, params: Array) -> tuple[Array, Array]:
        """Return the internal parameters, and their Jacobian in the user's."""
        system = self._problem.system
        from_user = with_structure(system.standardizer.from_user, len(params))
        return to_internal(system, params, "params"), from_user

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
        with self._problem.system.runner.working():
            return from_user.T @ loglike_hessian(self._likelihood, at) @ from_user


class MVOrderedProbit(CoarsenedModel, GenericLikelihoodModel):
    """Multivariate ordered probit by full maximum likelihood.

    It takes the data, options and normalisation of `SUOP`, or with ``groups`` and ``time`` those
    of `FMOP`, for up to 20 outcomes times waves. An outcome may be a regressor of another, if
    that makes no cycle. The parameters end with the error correlations.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> results = smc.MVOrderedProbit(data[["selfLR", "PID"]], data[["age"]]).fit()
    >>> results.params.index[-1]
    'rho.selfLR.PID'
    """

    _estimator, _is_panel = LikelihoodEstimator, None

    def _hold(self, problem: Problem, details: LikelihoodDetails | None) -> None:
        super()._hold(problem, details)
        self.nparams, self._function = self.k_params, _UserLikelihood(problem, details)

    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        draws: int | None = None,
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
        estimator, runner = (
            LikelihoodEstimator(draws, seed, maxiter, tol),
            make_runner(n_jobs, disp),
        )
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
