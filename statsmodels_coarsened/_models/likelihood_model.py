"""MVOrderedProbit: the same systems by full maximum likelihood."""

from functools import cached_property

from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from .._engine.problem import Problem
from .._estimators.fitting import make_runner
from .._estimators.likelihood.choice import LikelihoodDetails
from .._estimators.likelihood.estimator import LikelihoodEstimator, PairwiseEstimator
from .._estimators.likelihood.function import UserLikelihood
from .._messages import refuse_unknown
from .._types import Array
from .._variance.choice import CovKeywords
from ..exceptions import SpecificationError
from .inherited import not_applicable
from .model import CoarsenedModel
from .results.likelihood_results import LikelihoodResults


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

    def _hold(self, problem: Problem, details: LikelihoodDetails | None) -> None:
        super()._hold(problem, details)
        self.nparams = self.k_params
        self.__dict__.pop("_function", None)

    @cached_property
    def _function(self) -> UserLikelihood:
        return UserLikelihood(self._problem, self._details)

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
            ``cov_kwds`` it is as for ``SUOP.fit``. Two-way clusters, as in
            ``cov_kwds={"groups": ["subject", "item"]}``, need each unit or group to lie in one
            cluster of each way.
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
