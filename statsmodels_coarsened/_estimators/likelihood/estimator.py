"""The full-likelihood estimator: start from the moments, maximize, and report the draws."""

import itertools
import numbers
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._dependence.base import Null
from ..._dependence.exchangeable import Uncorrelated
from ..._dependence.incomplete import Incomplete, elimination_order
from ..._description.parameters import refuse_clashes
from ..._description.specification import Specification
from ..._engine.problem import Problem
from ..._engine.running.threads import Runner
from ..._engine.system import System
from ..._likelihoods.ghk.search import SIMULATION_ERROR_TARGET, Maximum, maximize, usable_start
from ..._likelihoods.independent import independent_loglike
from ..._likelihoods.notes import note_no_maximum, note_singular_maximum, note_structure_at_edge
from ..._likelihoods.quadrature.criterion import QuadratureCriterion
from ..._likelihoods.quadrature.loadings import FactorLoadings, Loadings, NoLoadings, loadings_for
from ..._limits import MAX_LIKELIHOOD_COLUMNS
from ..._messages import Note, Notes, listing
from ..._special.matrices import blanked, smallest_eigenvalue
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..._variance.intervals import mixture_pvalue, standard_errors
from ...exceptions import DataError, InferenceWarning, SpecificationError
from ..base import Estimates, Estimator, Fit, Solution
from ..fitting import check_stopping
from ..moments.correlations.pooled import rough_structure
from ..moments.slopes.solver import solve
from .criterion_solution import CriterionDetails, CriterionSolution, criterion_for
from .equations import MaximumEquations
from .fitting import Search, fit_criterion
from .links import check_identification, find_links, note_selection
from .restarts import look_for_higher_maximum
from .solution import (
    LikelihoodDetails,
    LikelihoodSolution,
    first_likelihood,
    resumed_likelihood,
    structure_cov,
    to_internal,
)
from .start import moment_start, start_correlations


def _note_problems(found: Maximum, notes: Notes) -> None:
    """Warn of a failure to converge, of a maximum on the boundary, and of too few draws."""
    if not found.converged:
        note_no_maximum(found.iterations, notes)
    dependence, n_head = found.likelihood.dependence, found.likelihood.system.n_params
    if dependence.is_structured and (edge := dependence.at_edge(found.params[n_head:])).any():
        note_structure_at_edge(itertools.compress(dependence.names([]), edge), notes)
    elif found.at_boundary:
        note_singular_maximum(notes)
    if found.error.ratio > SIMULATION_ERROR_TARGET:
        notes.warn(
            InferenceWarning,
            f"The simulation error reaches {found.error.ratio:.2f} standard errors with "
            f"{found.likelihood.simulation.draws} draws. Raise draws.",
        )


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


def is_simulated(problem: Problem) -> bool:
    """Return whether the full likelihood is GHK's and not quadrature's; refuse if it is neither."""
    spec, system = problem.spec, problem.system
    is_small = not spec.is_long and system.n_columns <= MAX_LIKELIHOOD_COLUMNS
    if loadings_for(system) is not None:
        if not is_small or spec.layout.dependence.name == "independent":
            return False
        # Only GHK has negative exchangeable correlations, and the checks of a recursive system.
        is_negative = False
        if spec.layout.dependence.name == "exchangeable":
            is_negative = (
                rough_structure(system, solve(system, None, "identity", 100, 1e-5).theta)[0] < 0.005
            )
        return bool(is_negative or find_links(spec, system))
    if not is_small:
        size = (
            "is in long form" if spec.is_long else f"has {system.n_columns} outcomes (times waves)"
        )
        raise SpecificationError(
            f"The model {size}; the limit for full likelihood is {MAX_LIKELIHOOD_COLUMNS} outcomes "
            "times waves, unless one outcome is exchangeable or has one factor. Use "
            "fit(method='pairwise'), smf.suop or smf.fmop."
        )
    return True


def restricted_loglike(fit: Fit) -> float:
    """Return the maximum under independent errors; NaN where a likelihood ratio is no test."""
    if (
        "sampling" in fit.spec.weights
        or not fit.variance.is_simple
        or len(fit.estimates.params) == len(fit.spec.layout.names)
        or fit.estimates.details.is_pairwise
    ):
        return np.nan

    def compute(notes: Notes) -> float:
        solution = fit.solution
        if isinstance(solution, LikelihoodSolution):
            return independent_loglike(solution.likelihood, solution.theta)
        loadings: Loadings = NoLoadings()
        if fit.spec.random is None:  # the outcomes may have different error laws
            loadings = FactorLoadings(Uncorrelated(), np.full(solution.system.n_columns, -1))
        pooled = QuadratureCriterion(fit.problem.system, solution.theta, loadings, 1)
        top = pooled.maximize(solution.theta, 100, 1e-4)
        return top.point.value if top.converged else np.nan

    return fit.derive("llf_independent", compute)


class Ratio(NamedTuple):
    """A likelihood-ratio statistic, with its distribution under the null."""

    statistic: float
    null: Null

    @property
    def pvalue(self) -> float:
        return mixture_pvalue(self.statistic - self.null.shift, self.null.df, self.null.mixture)


def _inner_overlap(fit: Fit) -> float:
    """Return the share of the pairs of rows in a group that are also in one inner group."""

    def compute(notes: Notes) -> float:
        nesting = fit.problem.data.arrays.nesting
        assert nesting is not None and nesting.subgroup is not None
        inner, outer = (np.bincount(labels) for labels in (nesting.subgroup, nesting.group))
        return float(inner @ (inner - 1) / (outer @ (outer - 1)))

    is_nested = fit.spec.random is not None and fit.spec.random.subgroup is not None
    if not is_nested or (fit.problem.kept_data is None and "overlap" not in fit.derived.values):
        return 0.0  # which errs on the safe side
    return fit.derive("overlap", compute)


def independence_ratio(fit: Fit) -> Ratio:
    """Return the likelihood ratio for independent errors; NaN where it is no test."""
    statistic = float(np.maximum(2 * (fit.estimates.details.llf - restricted_loglike(fit)), 0.0))
    n_params = len(fit.estimates.params) - len(fit.spec.layout.names)
    return Ratio(statistic, fit.spec.layout.dependence.null(n_params, _inner_overlap(fit)))


def information_criteria(fit: Fit) -> tuple[float, float]:
    """Return AIC and BIC.

    A full likelihood's sample size is the number of rows, whatever groups the model puts them in.
    That of the composite criterion is the number of units.
    """
    details = fit.estimates.details
    size = fit.spec.nobs if details.is_pairwise else fit.spec.n_rows
    deviance, n_params = -2 * details.llf, details.n_effective
    return deviance + 2 * n_params, float(deviance + np.log(size) * n_params)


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

    is_pairwise = False

    def __post_init__(self) -> None:
        if self.draws is not None and self.draws not in 2 ** np.arange(1, 17):
            raise SpecificationError(
                f"draws={self.draws!r} must be a power of two up to 65536, such as 128."
            )
        if not isinstance(self.seed, numbers.Integral) or self.seed < 0:
            raise SpecificationError(f"seed={self.seed!r} must be a whole number, at least 0.")
        if self.nodes is not None and self.nodes not in range(3, 301):
            raise SpecificationError(f"nodes={self.nodes!r} must be a whole number from 3 to 300.")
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
        system = problem.system.using(runner)
        _note_bounded_laws(problem.spec, notes)
        if self.is_pairwise or not is_simulated(problem):
            search = Search(self.is_pairwise, self.nodes, self.maxiter, self.tol)
            return fit_criterion(
                system, variance, start, self.param_names(problem.spec), search, notes
            )
        theta = moment_start(system, 1e-8)
        corr = start_correlations(system, theta)
        likelihood = first_likelihood(system, theta, self.draws, self.seed)
        links = find_links(problem.spec, system)
        note_selection(problem.spec, system, links, notes)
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

    def resume(self, system: System, variance: VarianceDesign, estimates: Estimates) -> Solution:
        if isinstance(details := estimates.details, CriterionDetails):
            theta = system.conversion.from_user(details.params[: system.n_params])
            criterion = criterion_for(system, theta, details.is_pairwise, details.nodes)
            return CriterionSolution(criterion, variance, estimates)
        likelihood = resumed_likelihood(system, estimates.details)
        return LikelihoodSolution(likelihood, variance, estimates)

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
        facts = [(label, f"{details.llf:.2f}"), ("AIC:", f"{aic:.2f}"), ("BIC:", f"{bic:.2f}")]
        if self.is_pairwise:
            facts = [
                ("Log-Pairwise Lik.:", facts[0][1]),
                ("CLAIC:", facts[1][1]),
                ("CLBIC:", facts[2][1]),
            ]
        if np.isfinite((ratio := independence_ratio(fit)).statistic):
            law = "chibar2" if ratio.null.mixture[1:] or ratio.null.shift else "chi2"
            null = "sd" if fit.spec.random else "rho"
            facts.append((f"LR {law}({ratio.null.df}), {null} = 0:", f"{ratio.statistic:.2f}"))
            facts.append(("LR p-value:", f"{ratio.pvalue:.4f}"))
        facts += [("Quadrature Nodes:", str(details.nodes))] if details.nodes else []
        if details.draws:
            errors = standard_errors(np.diag(fit.estimates.cov))
            with np.errstate(all="ignore"):
                worst = np.fmax.reduce(details.simulation_error / errors)
            facts.append(("GHK Draws:", str(details.draws)))
            facts.append(("Simulation Error:", f"{worst:.3f} SE at most"))
        return facts


@dataclass(frozen=True)
class PairwiseEstimator(LikelihoodEstimator):
    """``MVOrderedProbit.fit(method="pairwise")``. It is no likelihood, so it needs a sandwich."""

    has_likelihood, is_pairwise = False, True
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


def _estimates(found: Maximum, variance: VarianceDesign, notes: Notes) -> Estimates:
    """Convert a maximum to the user's parameters, with the covariance that the design gives."""
    likelihood = found.likelihood
    equations = MaximumEquations(likelihood, found.params, found.bread, variance)
    simulation, conversion = likelihood.simulation, likelihood.system.conversion
    bread, cov = (
        blanked(conversion.cov_to_user(found.params, matrix), np.isnan(np.diag(found.bread)))
        for matrix in (equations.bread, variance.covariance(equations, notes))
    )
    details = LikelihoodDetails(
        conversion.to_user(simulation.reference),
        simulation.draws if likelihood.distinct.is_simulated else 0,
        simulation.seed,
        found.loglike,
        found.error.loglike,
        found.error.params,
        bread,
    )
    params, cov = conversion.to_user(found.params), (cov + cov.T) / 2
    return Estimates(params, cov, found.converged, found.iterations, tuple(notes), details)
