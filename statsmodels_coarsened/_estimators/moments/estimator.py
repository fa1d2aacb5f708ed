"""The moment estimator: solve the conditions, audit the root, and then find the correlations."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ..._description.specification import Specification
from ..._engine.problem import Problem
from ..._engine.running.threads import Runner
from ..._engine.system import System
from ..._expressions.habits import translation
from ..._messages import Notes, check_choice, remedy_for
from ..._types import Array
from ..._variance.base import VarianceDesign
from ...exceptions import ConvergenceWarning, CorrelationWarning, SpecificationError
from ..base import Estimates, Estimator, Fit
from ..fitting import check_stopping
from .correlations.base import CorrelationMethod
from .crossed import CrossedSolution
from .slopes.sandwich import Sandwich
from .slopes.solver import Root, solve
from .slopes.steps import StepMetric
from .slopes.working import choose_weighting
from .solution import MomentDetails, MomentSolution
from .structured import StructuredSolution


@dataclass(frozen=True)
class MomentEstimator(Estimator):
    """The options of ``SUOP.fit`` and ``FMOP.fit``."""

    has_likelihood, allows_recursion, allows_two_ways = False, False, True
    gaps_may_depend_on = "the regressors only"

    weighting: str = "auto"
    corr_method: str = "moments"
    maxiter: int = 100
    tol: float = 1e-8
    correct: float = 0.0  # as ``polychoric`` takes it

    def __post_init__(self) -> None:
        check_choice("weighting", self.weighting, ("auto", "between", "exchangeable", "identity"))
        check_choice("corr_method", self.corr_method, ("moments", "pairwise"))
        check_stopping(self.maxiter, self.tol)

    @property
    def _second_step(self) -> CorrelationMethod:
        return CorrelationMethod(self.corr_method, self.correct)

    @classmethod
    def check(cls, problem: Problem) -> None:
        if (random := problem.spec.random) is not None:
            raise SpecificationError(translation(f"(1 | {random.group})"))
        super().check(problem)

    def estimate(
        self,
        problem: Problem,
        runner: Runner,
        variance: VarianceDesign,
        start: Array | None,
        notes: Notes,
    ) -> tuple[Estimates, MomentSolution]:
        system = problem.system.using(runner)
        theta = None if start is None else system.conversion.from_user(start)
        weighting = choose_weighting(system, self.weighting, notes)
        root = solve(system, theta, weighting, self.maxiter, self.tol)
        details = MomentDetails(weighting, root.covariance)
        solution = moment_solution(system, variance, root.theta, details, self._second_step)
        remedy = remedy_for(problem.spec.interface, "convergence")
        converged = _audit(system, root, solution.sandwich, self.tol, remedy, notes)
        _note_weighting(root, notes)
        cov = system.conversion.cov_to_user(root.theta, variance.covariance(solution, notes))
        params = system.conversion.to_user(root.theta)
        estimates = Estimates(
            params, (cov + cov.T) / 2, converged, root.iterations, tuple(notes), details
        )
        return estimates, solution

    def resume(
        self, system: System, variance: VarianceDesign, estimates: Estimates
    ) -> MomentSolution:
        theta = system.conversion.from_user(estimates.params)
        return moment_solution(system, variance, theta, estimates.details, self._second_step)

    def uses_correlations(self, estimates: Estimates) -> bool:
        return estimates.details.covariance is not None

    def correlation_cov(self, fit: Fit) -> Array:
        return fit.derive("rho_cov", lambda _: cast(MomentSolution, fit.solution).correlation_cov())

    def cov_with_correlations(self, fit: Fit, pairs: Array) -> Array:
        cov, own = (
            cast(MomentSolution, fit.solution).cov_with_correlations(pairs),
            fit.estimates.cov,
        )
        # A jackknife has widened the parameters' block. The correlations follow, by their
        # regression on the parameters.
        head, sd = slice(len(own)), np.sqrt(np.diag(cov)[: len(own)])
        if np.isfinite(own).all() and not np.allclose(
            own / np.outer(sd, sd), cov[head, head] / np.outer(sd, sd)
        ):
            slopes = (
                cov[:, head] / sd @ np.linalg.pinv(cov[head, head] / np.outer(sd, sd), 1e-10) / sd
            )
            slopes[head] = np.eye(len(own))
            cov = cov + slopes @ (own - cov[head, head]) @ slopes.T
        return cov

    def title(self, spec: Specification) -> str:
        stem = "Seemingly Unrelated" if not spec.is_panel else "Feasible Multivariate"
        laws = {e.distribution.name if e.family.has_levels else "" for e in spec.layout.equations}
        is_plain = len(laws) == 1 and all(laws)
        model = f"Ordered {laws.pop().title()}" if is_plain else "Coarsened Regression"
        return f"{stem} {model} Results"

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        return [
            ("Weighting:", fit.estimates.details.weighting),
            ("Correlations:", self.corr_method),
        ]


def moment_solution(
    system: System,
    variance: VarianceDesign,
    theta: Array,
    details: MomentDetails,
    corr_method: CorrelationMethod,
) -> MomentSolution:
    """Return the solution at a root, of the kind that suits the model's dependence."""
    dependence = system.layout.dependence
    kind = StructuredSolution if dependence.is_structured else MomentSolution
    kind = CrossedSolution if dependence.ways else kind
    return kind(system, variance, theta, details, corr_method)


def _audit(
    system: System, root: Root, final: Sandwich, tol: float, remedy: str, notes: Notes
) -> bool:
    """Judge convergence afresh, from the moments at the estimates and the step they ask for."""
    step = final.bread @ final.moments
    if root.converged and StepMetric(system).is_small(step, root.theta, max(100 * tol, 1e-7)):
        return True
    if np.isnan(step).any():
        detail = "the Jacobian is singular, so there are no standard errors"
    else:
        worst = system.layout.names[int(np.abs(step).argmax())]
        detail = f"the next step is {np.abs(step).max():.2g} in standard units, for '{worst}'"
    notes.warn(
        ConvergenceWarning,
        f"The fit did not converge after {root.iterations} steps: {detail}. Do not report these "
        f"estimates. {remedy}",
    )
    return False


def _note_weighting(root: Root, notes: Notes) -> None:
    """Warn of any way in which W is not the iterated in-between covariance."""
    if root.shrinkage:
        notes.warn(
            CorrelationWarning,
            "The in-between covariance is indefinite or nearly singular; for weighting only, its "
            f"off-diagonal was shrunk by {root.shrinkage:.1%}. The estimates remain consistent.",
        )
    if root.fallback:
        held = "its first estimate" if root.fallback == "two-step" else "the identity"
        notes.warn(
            CorrelationWarning,
            "Iterating on the in-between covariance did not settle, so the weighting was held at "
            f"{held}. The estimates remain consistent.",
        )
