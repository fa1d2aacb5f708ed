"""MVOrderedProbit: the same systems by full maximum likelihood."""

import numbers
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from statsmodels.base.model import GenericLikelihoodModel

from .._description.model_data import ModelData
from .._description.parameters import refuse_clashes
from .._description.specification import Specification
from .._engine.system import System
from .._estimators.base import Estimates, LikelihoodSettings
from .._estimators.correlations.routes import ErrorCorrelations
from .._estimators.likelihood.function import Likelihood, Simulation
from .._estimators.likelihood.hessian import loglike_hessian
from .._estimators.likelihood.maximize import (
    SIMULATION_ERROR_TARGET,
    Maximum,
    first_draws,
    maximize,
    usable_start,
)
from .._estimators.moments.conditions import UnitMoments, sandwich
from .._estimators.moments.solver import solve
from .._limits import MAX_LIKELIHOOD_COLUMNS
from .._messages import Notes, listing, refuse_unknown
from .._special.matrices import smallest_eigenvalue
from .._special.pairs import all_pairs, to_matrix
from .._types import Array
from .._variance.base import sum_of_squares
from ..exceptions import (
    ConvergenceWarning,
    CorrelationWarning,
    DataError,
    InferenceWarning,
    SpecificationError,
)
from .likelihood_results import LikelihoodResults
from .model import CoarsenedModel, not_applicable


def _moment_start(system: System) -> tuple[Array, Array]:
    root = solve(system, None, False, 100, 1e-8)
    units = UnitMoments(system, root.theta, None)
    rho = ErrorCorrelations(units, sandwich(units, None), "moments", None).rho
    return root.theta, usable_start(to_matrix(np.clip(rho, -0.95, 0.95), system.n_columns, 1.0))


def _note_problems(found: Maximum, notes: Notes) -> None:
    if not found.converged:
        notes.warn(
            ConvergenceWarning,
            f"The fit did not converge to a maximum after {found.iterations} steps. Do not report "
            "these estimates. Raise maxiter, or simplify the model.",
        )
    if found.at_boundary:
        notes.warn(
            CorrelationWarning,
            "The likelihood is highest at the boundary, where the correlation matrix is singular. "
            "Standard errors are approximate there, and a correlation of -1 or 1 has none. Drop an "
            "outcome that the rest determine, or use more data.",
        )
    if found.error.ratio > SIMULATION_ERROR_TARGET:
        notes.warn(
            InferenceWarning,
            f"The simulation error reaches {found.error.ratio:.2f} standard errors with "
            f"{found.likelihood.simulation.draws} draws. Raise draws.",
        )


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

    __module__ = "statsmodels_coarsened"
    _panel, _recursive = None, True

    def _adopt(self, spec: Specification, model_data: ModelData | None) -> None:
        if (count := len(spec.layout.columns)) > MAX_LIKELIHOOD_COLUMNS:
            raise SpecificationError(
                f"The model has {count} outcomes (times waves); the limit for full likelihood is "
                f"{MAX_LIKELIHOOD_COLUMNS}. Use smf.suop or smf.fmop."
            )
        super()._adopt(spec, model_data)
        self.nparams = self.k_params

    def _param_names(self) -> list[str]:
        columns = self._spec.column_names
        names = super()._param_names() + [
            f"rho.{columns[k]}.{columns[m]}" for k, m in all_pairs(len(columns)).T
        ]
        refuse_clashes(names)
        return names

    def _check(self) -> None:
        super()._check()
        names, apart = (
            self._spec.column_names,
            np.argwhere(np.triu(self._system.source.overlap.units == 0)),
        )
        if len(apart):
            pairs = listing((f"'{names[k]}' and '{names[m]}'" for k, m in apart), 5, quote=False)
            raise DataError(
                f"{pairs} were never observed together, so the likelihood does not determine their "
                "correlation. Use smf.suop or smf.fmop, or drop one of them."
            )

    def fit(
        self,
        start_params: Any = None,
        *,
        draws: int | None = None,
        seed: int = 0,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        maxiter: int = 200,
        tol: float = 1e-6,
        disp: bool | None = None,
        n_jobs: int | None = None,
        **unknown: Any,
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
        cov_type : {"nonrobust", "robust", "cluster"}, optional
            The default is the inverse observed information, or "robust" with sampling weights.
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
        if draws is not None and draws not in 2 ** np.arange(1, 17):
            raise SpecificationError(
                f"draws={draws!r} must be a power of two up to 65536, such as 128."
            )
        if not isinstance(seed, numbers.Integral) or seed < 0:
            raise SpecificationError(f"seed={seed!r} must be a whole number, at least 0.")
        choices = (
            ("robust", "cluster")
            if "sampling" in self._spec.weights
            else ("nonrobust", "robust", "cluster")
        )
        notes, runner, cov_type = (
            Notes(),
            self._runner(maxiter, tol, disp, n_jobs),
            cov_type or choices[0],
        )
        clusters = self._clusters(cov_type, cov_kwds, choices, notes)
        system = self._system.using(runner)
        with runner.working():
            theta, corr = _moment_start(system)
            likelihood = Likelihood(system, Simulation(theta, 1, seed))
            likelihood = likelihood.redrawn(int(draws or first_draws(likelihood)), seed)
            if start_params is not None:
                theta, corr = likelihood.split(self._internal(start_params, "start_params"))
                corr = corr if smallest_eigenvalue(corr) > 1e-4 else usable_start(corr)
            found = maximize(likelihood, likelihood.join(theta, corr), draws is None, maxiter, tol)
            self._settings, cov = self._report(found, cov_type, clusters)
        _note_problems(found, notes)
        self._likelihood = found.likelihood
        estimates = Estimates(
            self._to_user @ found.params,
            cov,
            cov_type,
            None if clusters is None else int(clusters.max()) + 1,
            found.converged,
            found.iterations,
            tuple(notes),
            self._settings,
        )
        notes.emit()
        results = LikelihoodResults(self._twin(), estimates, clusters)
        results._system = system
        return results

    def _report(
        self, found: Maximum, cov_type: str, clusters: Array | None
    ) -> tuple[LikelihoodSettings, Array]:
        likelihood, to_user = found.likelihood, self._to_user
        unknown = np.isnan(np.diag(found.bread))
        blank = np.where(unknown[:, None] | unknown, np.nan, 0.0)
        influence = to_user @ np.nan_to_num(found.bread)
        cov = bread = influence @ to_user.T + blank
        if cov_type != "nonrobust":
            meat, _ = sum_of_squares(
                likelihood.system.source,
                lambda block: (likelihood.units(found.params, block)[1], ()),
                clusters,
            )
            cov = influence @ meat @ influence.T + blank
        simulation = likelihood.simulation
        settings = LikelihoodSettings(
            self._system.standardizer.to_user @ simulation.reference,
            simulation.draws if likelihood.distinct.is_simulated else 0,
            simulation.seed,
            found.loglike,
            found.error.loglike,
            found.error.params,
            bread,
        )
        return settings, (cov + cov.T) / 2

    @cached_property
    def _to_user(self) -> Array:
        return block_diag(
            self._system.standardizer.to_user, np.eye(self.k_params - self._system.n_params)
        )

    @cached_property
    def _from_user(self) -> Array:
        return block_diag(
            self._system.standardizer.from_user, np.eye(self.k_params - self._system.n_params)
        )

    @cached_property
    def _likelihood(self) -> Likelihood:
        """That of the last fit, or before any fit one with the default draws."""
        system, settings = self._system, self._settings
        if settings is not None:
            simulation = Simulation(
                system.standardizer.from_user @ settings.reference,
                max(settings.draws, 1),
                settings.seed,
            )
            return Likelihood(system, simulation)
        likelihood = Likelihood(
            system, Simulation(solve(system, None, False, 100, 1e-8).theta, 1, 0)
        )
        return likelihood.redrawn(first_draws(likelihood), 0)

    def _internal(self, params: Any, role: str = "params") -> Array:
        vector, system = self._vector(params, role), self._system
        if smallest_eigenvalue(to_matrix(vector[system.n_params :], system.n_columns, 1.0)) <= 0:
            raise SpecificationError(
                f"The correlations in {role} must make a positive definite matrix."
            )
        return self._from_user @ vector

    def _by_unit(self, params: Any, part: int) -> Array:
        at, likelihood = self._internal(params), self._likelihood
        return np.hstack(
            list(
                self._system.source.map(
                    lambda block: block.weigh(likelihood.units(at, block)[part])
                )
            )
        )

    def loglike(self, params: Any) -> float:
        """Return the log likelihood, with the draws of the last fit."""
        return float(self._likelihood.sweep(self._internal(params)).loglike)

    def loglikeobs(self, params: Any) -> Array:
        """Return each unit's log likelihood, times its weight."""
        return self._by_unit(params, 0)

    def nloglikeobs(self, params: Any) -> Array:
        """Return the negative of ``loglikeobs``."""
        return -self.loglikeobs(params)

    def score(self, params: Any) -> Array:
        """Return the analytic gradient of ``loglike``."""
        return self._likelihood.sweep(self._internal(params)).score @ self._from_user

    def score_obs(self, params: Any) -> Array:
        """Return the analytic gradients of ``loglikeobs``, a row per unit."""
        return self._by_unit(params, 1).T @ self._from_user

    def hessian(self, params: Any) -> Array:
        """Return the Hessian of the log likelihood; simulated where that is."""
        with self._system.runner.working():
            return (
                self._from_user.T
                @ loglike_hessian(self._likelihood, self._internal(params))
                @ self._from_user
            )

    def information(self, params: Any) -> Array:
        """Return the observed information."""
        return -self.hessian(params)

    expandparams = reduceparams = not_applicable(
        "no parameter is held fixed. Tie slopes with common=."
    )
    hessian_factor = not_applicable("the model has more than one linear index. Use hessian().")
    initialize = not_applicable("the model is complete once it is made.")
