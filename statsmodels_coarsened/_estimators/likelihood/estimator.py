"""The likelihood estimators: start from the moments, maximize a criterion, and report it."""

import numbers
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._dependence.incomplete import Incomplete, elimination_order
from ..._description.parameters import refuse_clashes
from ..._description.specification import Specification
from ..._engine.problem import Problem
from ..._engine.running.threads import Runner
from ..._engine.system import System
from ..._likelihoods.criterion import Criterion, CriterionFit, Settings
from ..._likelihoods.notes import note_problems
from ..._likelihoods.pairwise import PairwiseCriterion
from ..._messages import Note, Notes, listing
from ..._special.matrices import blanked
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..._variance.intervals import standard_errors
from ...exceptions import DataError, InferenceWarning, SpecificationError
from ..base import Estimates, Estimator, Fit, Solution
from ..fitting import check_stopping
from .choice import LikelihoodDetails, full_likelihood
from .equations import LikelihoodEquations
from .links import check_identification, find_links, note_selection, review_instruments
from .restarts import look_for_higher_maximum
from .solution import LikelihoodSolution, structure_cov
from .start import moment_start, rough_dependence
from .statistics import independence_ratio, information_criteria


def _note_bounded_laws(spec: Specification, notes: Notes) -> None:
    for equation in spec.layout.equations:
        if (
            not equation.family.has_levels
            and np.isfinite(equation.distribution.scipy.support()).any()
        ):
            notes.warn(
                InferenceWarning,
                f"The error law of '{equation.name}' has a bounded range, so the likelihood may "
                "peak at an edge, where its standard errors do not hold. Use an unbounded "
                "distribution.",
            )


@dataclass(frozen=True)
class LikelihoodEstimator(Estimator):
    """The options of ``MVOrderedProbit.fit``."""

    has_likelihood, allows_recursion = True, True
    gaps_may_depend_on = "the regressors and the answers that are seen, and nothing else"
    way_to_likelihood = "fit(method='full')"

    draws: int | None = None
    seed: int = 0
    maxiter: int = 200
    tol: float = 1e-6
    nodes: int | None = None

    def __post_init__(self) -> None:
        if self.draws is not None and self.draws not in 2 ** np.arange(1, 17):
            raise SpecificationError(
                f"draws={self.draws!r} must be a power of two up to 65536, such as 128."
            )
        if not isinstance(self.seed, numbers.Integral) or self.seed < 0:
            raise SpecificationError(f"seed={self.seed!r} must be a whole number, at least 0.")
        if self.nodes is not None and self.nodes not in (1, *range(3, 301)):
            raise SpecificationError(
                f"nodes={self.nodes!r} must be a whole number from 3 to 300, or 1 for Laplace."
            )
        check_stopping(self.maxiter, self.tol)

    @classmethod
    def param_names(cls, spec: Specification) -> list[str]:
        return [*spec.layout.names, *spec.layout.dependence.names(spec.column_names)]

    @classmethod
    def check(cls, problem: Problem) -> None:
        refuse_clashes(cls.param_names(problem.spec))
        super().check(problem)

    @classmethod
    def adapt(cls, problem: Problem) -> Problem:
        """Leave out the free correlations of pairs that no unit has."""
        spec = problem.spec
        if (
            spec.layout.dependence.is_structured
            or (together := problem.system.source.overlap.units > 0).all()
        ):
            return problem
        names, apart = spec.column_names, np.argwhere(np.triu(~together))
        pairs = listing((f"'{names[k]}' and '{names[m]}'" for k, m in apart), 5, quote=False)
        if elimination_order(together) is None:
            raise DataError(
                f"{pairs} were never observed together, and the other pairs form a ring, whose "
                "correlations need not fit one valid matrix. Use smf.suop or smf.fmop, or state a "
                "structure with corr=."
            )
        note = Note(
            f"{pairs} were never observed together, so their correlation is not identified and is "
            "shown as NaN. It does not enter the likelihood."
        )
        layout = replace(spec.layout, dependence=Incomplete(len(names), together))
        return replace(problem, spec=replace(spec, layout=layout, notes=(*spec.notes, note)))

    def estimate(
        self,
        problem: Problem,
        runner: Runner,
        variance: VarianceDesign,
        start: Array | None,
        notes: Notes,
    ) -> tuple[Estimates, Solution]:
        spec, system = problem.spec, problem.system.using(runner)
        _note_bounded_laws(spec, notes)
        if self.nodes == 1 and spec.random is None:
            raise SpecificationError(
                "nodes=1, the Laplace approximation, is for random effects. Otherwise nodes "
                "must be a whole number from 3 to 300."
            )
        theta = moment_start(system)
        settings = Settings(theta, int(self.nodes or 0), int(self.draws or 0), self.seed)
        criterion = self._criterion(problem, theta)(system, settings)
        if start is None or criterion.allows_links:
            params = criterion.start(theta, rough_dependence(system, theta))
        findings, links = [], find_links(spec, system) if criterion.allows_links else None
        if links is not None:
            note_selection(spec, system, links, notes)
            findings.append(check_identification(spec, criterion, params, links, notes))
        params = params if start is None else criterion.read(start, "start_params")
        found = criterion.search(params, self.maxiter, self.tol, notes)
        note_problems(found, self.param_names(spec)[system.n_params :], notes)
        arrays = system.source.arrays
        own = found.criterion.reported(found.maximum.params)[system.n_params :]
        criterion.dependence.review(own, arrays.nesting, arrays.nobs, variance.leaves_out, notes)
        if links is not None:
            findings.append(look_for_higher_maximum(spec, found, links, self.maxiter))
            findings[-1].report(notes)
        estimates = _estimates(found, variance, notes)
        if links and estimates.converged:
            findings[0] = review_instruments(spec, links, estimates, findings[0], notes)
        estimates = replace(estimates, findings=tuple(findings), notes=tuple(notes))
        return estimates, LikelihoodSolution(found.criterion, variance, estimates)

    def _criterion(self, problem: Problem, theta: Array) -> type[Criterion]:
        return full_likelihood(problem, theta, self.nodes)

    def resume(self, system: System, variance: VarianceDesign, estimates: Estimates) -> Solution:
        return LikelihoodSolution(estimates.details.resumed(system), variance, estimates)

    def correlation_cov(self, fit: Fit) -> Array:
        return structure_cov(fit.spec.layout, fit.estimates)

    def cov_with_correlations(self, fit: Fit, pairs: Array) -> Array:
        params, n_head = fit.estimates.params, len(fit.spec.layout.names)
        by_structure = fit.spec.layout.dependence.jacobian(params[n_head:])[pairs]
        # Sparse, so that one unknown variance does not spread.
        jacobian = sparse.csr_array(
            np.vstack([np.eye(len(params)), np.pad(by_structure, [(0, 0), (n_head, 0)])])
        )
        return jacobian @ (jacobian @ fit.estimates.cov).T

    def title(self, spec: Specification) -> str:
        equations = spec.layout.equations
        is_plain = all(e.family.has_levels and e.distribution.is_own_score for e in equations)
        if spec.random is not None:
            model = f"Ordered {equations[0].distribution.name.title()}"
            model = model if spec.outcomes[0].levels else "Coarsened Regression"
            return f"Random-Effects {model} Results"
        return f"Multivariate {'Ordered Probit' if is_plain else 'Coarsened Regression'} Results"

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        details, (aic, bic) = fit.estimates.details, information_criteria(fit)
        label = "Log-Pseudolikelihood:" if "sampling" in fit.spec.weights else "Log-Likelihood:"
        labels = label, "AIC:", "BIC:"
        labels = labels if self.has_likelihood else ("Log-Pairwise Lik.:", "CLAIC:", "CLBIC:")
        facts = [(name, f"{value:.2f}") for name, value in zip(labels, (details.llf, aic, bic))]
        _, nodes, draws, _ = details.settings
        if np.isfinite((ratio := independence_ratio(fit)).statistic):
            law = "chibar2" if ratio.null.mixture[1:] or ratio.null.shift else "chi2"
            null = "sd" if fit.spec.random else "rho"
            facts.append((f"LR {law}({ratio.null.df}), {null} = 0:", f"{ratio.statistic:.2f}"))
            facts.append(("LR p-value:", f"{ratio.pvalue:.4f}"))
        facts += [("Quadrature Nodes:", str(nodes))] if nodes > 1 else []
        facts += [("GHK Draws:", str(draws))] if draws else []
        if draws or nodes == 1:
            errors = standard_errors(np.diag(fit.estimates.cov))
            with np.errstate(all="ignore"):
                worst = np.fmax.reduce(details.simulation_error / errors)
            error = "Simulation Error:", f"{worst:.3f} SE at most"
            facts.append(error if draws else ("Laplace Error:", f"about {worst:.2f} SE"))
        return facts


@dataclass(frozen=True)
class PairwiseEstimator(LikelihoodEstimator):
    """``MVOrderedProbit.fit(method="pairwise")``. It is no likelihood, so it needs a sandwich."""

    has_likelihood = False
    gaps_may_depend_on = "the regressors only"

    def estimate(
        self,
        problem: Problem,
        runner: Runner,
        variance: VarianceDesign,
        start: Array | None,
        notes: Notes,
    ) -> tuple[Estimates, Solution]:
        spec = problem.spec
        if spec.random is not None:
            raise SpecificationError(
                "Random effects need method='full'. For pairwise likelihood pass groups= and "
                "corr='exchangeable' in their place."
            )
        if any(outcome.parents for outcome in spec.outcomes):
            raise SpecificationError(
                "An outcome is a regressor of another, which pairs of outcomes do not allow for. "
                "Use method='full'."
            )
        return super().estimate(problem, runner, variance, start, notes)

    def _criterion(self, problem: Problem, theta: Array) -> type[Criterion]:
        return PairwiseCriterion


def _estimates(found: CriterionFit, variance: VarianceDesign, notes: Notes) -> Estimates:
    """Convert a maximum to the user's parameters, with the covariance that the design gives."""
    criterion, top, bread, error = found
    system, params, settings = criterion.system, top.params, criterion.settings
    equations = LikelihoodEquations(criterion, params, bread, variance)
    jacobian, unknown = criterion.jacobian(params), np.isnan(np.diag(bread))
    unknown[system.n_params :] |= criterion.at_edge(params)
    system.runner.announce("Standard errors")
    bread, cov = (
        blanked(jacobian @ matrix @ jacobian.T, unknown)
        for matrix in (equations.bread, variance.covariance(equations, notes))
    )
    details = LikelihoodDetails(
        criterion.name,
        settings._replace(reference=system.conversion.to_user(settings.reference)),
        system.conversion.to_user(params),
        system.conversion.cov_to_user(params, equations.bread),
        bread,
        top.point.value,
        error.loglike,
        np.zeros(len(params)) + error.params,
        len(params) - criterion.restriction.count
        if criterion.is_likelihood
        else float(np.sum(equations.bread * equations.meat)),
    )
    params = system.conversion.to_user(criterion.reported(params))
    return Estimates(
        params, (cov + cov.T) / 2, top.converged, top.iterations, tuple(notes), details
    )
