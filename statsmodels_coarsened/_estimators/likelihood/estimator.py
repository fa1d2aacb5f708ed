"""The full-likelihood estimator: start from the moments, maximize, and report the draws."""

import numbers
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ..._description.parameters import refuse_clashes
from ..._description.specification import Specification
from ..._engine.problem import Problem
from ..._engine.system import System
from ..._engine.threads import Runner
from ..._limits import MAX_LIKELIHOOD_COLUMNS
from ..._messages import Notes, listing
from ..._special.matrices import smallest_eigenvalue
from ..._special.pairs import to_matrix
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..._variance.intervals import standard_errors
from ..._variance.robust import Robust
from ...exceptions import (
    ConvergenceWarning,
    CorrelationWarning,
    DataError,
    InferenceWarning,
    SpecificationError,
)
from ..base import Estimates, Estimator, Fit
from ..fitting import check_stopping
from ..moments.solution import MomentDetails, MomentSolution
from ..moments.solver import solve
from .equations import MaximumEquations
from .independence import independent_loglike
from .links import check_identification, find_links
from .maximize import SIMULATION_ERROR_TARGET, Maximum, maximize, usable_start
from .restarts import look_for_higher_maximum
from .solution import (
    LikelihoodDetails,
    LikelihoodSolution,
    first_likelihood,
    resumed_likelihood,
    structure_cov,
    to_internal,
    with_structure,
)


def moment_start(system: System) -> tuple[Array, Array]:
    """Return the unweighted moment estimates: `theta`, and a valid correlation matrix."""
    root = solve(system, None, "identity", 100, 1e-8)
    details = MomentDetails("identity", None)
    rho = MomentSolution(system, Robust(), root.theta, details, "moments").second_step.rho
    return root.theta, usable_start(to_matrix(np.clip(rho, -0.95, 0.95), system.n_columns, 1.0))


def _note_problems(found: Maximum, notes: Notes) -> None:
    """Warn of a failure to converge, of a maximum on the boundary, and of too few draws."""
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


def restricted_loglike(fit: Fit) -> float:
    """Return the maximum under independent errors; NaN where a likelihood ratio is no test."""
    if (
        "sampling" in fit.spec.weights
        or not fit.variance.is_simple
        or len(fit.spec.layout.columns) == 1
    ):
        return np.nan

    def compute(notes: Notes) -> float:
        assert isinstance(fit.solution, LikelihoodSolution)
        return independent_loglike(fit.solution.likelihood, fit.solution.theta)

    return fit.derive("llf_independent", compute)


def independence_ratio(fit: Fit) -> tuple[float, int]:
    """Return the likelihood-ratio statistic for independent errors, or NaN, and its df."""
    statistic = np.maximum(2 * (fit.estimates.details.llf - restricted_loglike(fit)), 0.0)
    return float(statistic), len(fit.estimates.params) - len(fit.spec.layout.names)


def information_criteria(fit: Fit) -> tuple[float, float]:
    """Return AIC and BIC, the second with the number of units as the sample size."""
    deviance, n_params = -2 * fit.estimates.details.llf, len(fit.estimates.params)
    return deviance + 2 * n_params, float(deviance + np.log(fit.spec.nobs) * n_params)


@dataclass(frozen=True)
class LikelihoodEstimator(Estimator):
    """The options of ``MVOrderedProbit.fit``."""

    has_likelihood, allows_recursion = True, True
    gaps_may_depend_on = "the regressors and the answers that are seen, and nothing else"

    draws: int | None = None
    seed: int = 0
    maxiter: int = 200
    tol: float = 1e-6

    def __post_init__(self) -> None:
        if self.draws is not None and self.draws not in 2 ** np.arange(1, 17):
            raise SpecificationError(
                f"draws={self.draws!r} must be a power of two up to 65536, such as 128."
            )
        if not isinstance(self.seed, numbers.Integral) or self.seed < 0:
            raise SpecificationError(f"seed={self.seed!r} must be a whole number, at least 0.")
        check_stopping(self.maxiter, self.tol)

    @classmethod
    def param_names(cls, spec: Specification) -> list[str]:
        return [*spec.layout.names, *spec.layout.dependence.names(spec.column_names)]

    @classmethod
    def check(cls, problem: Problem) -> None:
        names = problem.spec.column_names
        if len(names) > MAX_LIKELIHOOD_COLUMNS:
            raise SpecificationError(
                f"The model has {len(names)} outcomes (times waves); the limit for full likelihood "
                f"is {MAX_LIKELIHOOD_COLUMNS}. Use smf.suop or smf.fmop."
            )
        refuse_clashes(cls.param_names(problem.spec))
        super().check(problem)
        if len(apart := np.argwhere(np.triu(problem.system.source.overlap.units == 0))):
            pairs = listing((f"'{names[k]}' and '{names[m]}'" for k, m in apart), 5, quote=False)
            raise DataError(
                f"{pairs} were never observed together, so the likelihood does not determine their "
                "correlation. Use smf.suop or smf.fmop, or drop one of them."
            )

    def estimate(
        self,
        problem: Problem,
        runner: Runner,
        variance: VarianceDesign,
        start: Array | None,
        notes: Notes,
    ) -> tuple[Estimates, LikelihoodSolution]:
        system = problem.system.using(runner)
        theta, corr = moment_start(system)
        likelihood = first_likelihood(system, theta, self.draws, self.seed)
        links = find_links(problem.spec, system)
        findings = [check_identification(problem.spec, likelihood, corr, links, notes)]
        if start is not None:
            theta, corr = likelihood.split(to_internal(system, start, "start_params"))
            corr = corr if smallest_eigenvalue(corr) > 1e-4 else usable_start(corr)
        params = likelihood.join(theta, corr)
        found = maximize(likelihood, params, self.draws is None, self.maxiter, self.tol)
        _note_problems(found, notes)
        findings.append(look_for_higher_maximum(problem.spec, found, links, self.maxiter))
        findings[-1].report(notes)
        estimates = replace(_estimates(found, variance, notes), findings=tuple(findings))
        return estimates, LikelihoodSolution(found.likelihood, variance, estimates)

    def resume(
        self, system: System, variance: VarianceDesign, estimates: Estimates
    ) -> LikelihoodSolution:
        likelihood = resumed_likelihood(system, estimates.details)
        return LikelihoodSolution(likelihood, variance, estimates)

    def correlation_cov(self, fit: Fit) -> Array:
        return structure_cov(fit.spec.layout, fit.estimates)

    def title(self, spec: Specification) -> str:
        equations = spec.layout.equations
        is_plain = all(e.family.has_levels and e.distribution.is_own_score for e in equations)
        return f"Multivariate {'Ordered Probit' if is_plain else 'Coarsened Regression'} Results"

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        details, (aic, bic) = fit.estimates.details, information_criteria(fit)
        label = "Log-Pseudolikelihood:" if "sampling" in fit.spec.weights else "Log-Likelihood:"
        facts = [(label, f"{details.llf:.2f}"), ("AIC:", f"{aic:.2f}"), ("BIC:", f"{bic:.2f}")]
        statistic, df = independence_ratio(fit)
        if np.isfinite(statistic):
            facts.append((f"LR chi2({df}), rho = 0:", f"{statistic:.2f}"))
            facts.append(("LR p-value:", f"{stats.chi2.sf(statistic, df):.4f}"))
        if details.draws:
            errors = standard_errors(np.diag(fit.estimates.cov))
            with np.errstate(all="ignore"):
                worst = np.fmax.reduce(details.simulation_error / errors)
            facts.append(("GHK Draws:", str(details.draws)))
            facts.append(("Simulation Error:", f"{worst:.3f} SE at most"))
        return facts


def _estimates(found: Maximum, variance: VarianceDesign, notes: Notes) -> Estimates:
    """Convert a maximum to the user's parameters, with the covariance that the design gives."""
    likelihood = found.likelihood
    equations = MaximumEquations(likelihood, found.params, found.bread, variance)
    simulation, standardizer = likelihood.simulation, likelihood.system.standardizer
    to_user = with_structure(standardizer.to_user, len(found.params))
    unknown = np.isnan(np.diag(found.bread))
    blank = np.where(unknown[:, None] | unknown, np.nan, 0.0)
    bread, cov = (
        to_user @ matrix @ to_user.T + blank
        for matrix in (equations.bread, variance.covariance(equations, notes))
    )
    details = LikelihoodDetails(
        standardizer.to_user @ simulation.reference,
        simulation.draws if likelihood.distinct.is_simulated else 0,
        simulation.seed,
        found.loglike,
        found.error.loglike,
        found.error.params,
        bread,
    )
    params, cov = to_user @ found.params, (cov + cov.T) / 2
    return Estimates(params, cov, found.converged, found.iterations, tuple(notes), details)
