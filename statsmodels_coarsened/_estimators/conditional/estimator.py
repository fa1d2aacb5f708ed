"""The estimator of Baetschmann, Staub and Winkelmann, and what a variance design asks of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._description.specification import Specification
from ..._engine.problem import Problem
from ..._engine.running.threads import Runner
from ..._engine.screening.identification import refuse_extremes
from ..._engine.system import System
from ..._formula.requests import Request
from ..._likelihoods.notes import note_failure
from ..._messages import Notes
from ..._special.maximizer import Point, inverse_information
from ..._types import Array
from ..._variance.base import Contributions, Scored, VarianceDesign
from ...exceptions import NotApplicableError
from ..base import Estimates, Estimator, Fit, Solution
from ..fitting import check_stopping
from . import sample
from .likelihood import ConditionalLikelihood
from .separation import check_separation_within


class ConditionalEquations:
    """The units' scores at a maximum, as the equations that a variance design asks."""

    refittable = None

    def __init__(
        self, likelihood: ConditionalLikelihood, theta: Array, at: Point, variance: VarianceDesign
    ) -> None:
        assert at.by_unit is not None
        self._likelihood, self._variance = likelihood, variance
        self.params, self.scores = theta, at.by_unit[1:]
        self.bread = inverse_information(at.hessian, np.ones(len(theta), bool))
        self._arrays = likelihood.problem.data.arrays

    @property
    def scored(self) -> Scored:
        owner, source = self._arrays.owner, self._likelihood.problem.system.source
        shares = self.scores / np.bincount(owner)  # in long form a unit's rows are added up again
        return Scored(source, lambda block: (shares[:, owner[block.units]], ()))

    @cached_property
    def meat(self) -> Array:
        return self._variance.meat(*self.scored[:2])[0]

    def contributions(self, clusters: Array | None) -> Iterator[Contributions]:
        likelihood, size = self._likelihood, len(self.params)
        scores, copies = (self.scores * likelihood.sampling).T, likelihood.frequency
        if clusters is None:
            for units, hessians in likelihood.hessians(self.params):
                yield Contributions(scores[units], hessians, copies[units])
            return
        clusters, count = clusters[self._arrays.heads], int(clusters.max()) + 1
        sums = Contributions(np.zeros((count, size)), np.zeros((count, size, size)), np.ones(count))
        np.add.at(sums.scores, clusters, scores * copies[:, None])
        for units, hessians in likelihood.hessians(self.params):
            np.add.at(sums.jacobians, clusters[units], hessians * copies[units, None, None])
        yield sums

    def resolve(self, sampling: Array) -> Array | None:
        top = self._likelihood.search(self.params, 50, 1e-6, sampling[self._arrays.heads])
        return top.params if top.converged and self._likelihood.proves_maximum(top.point) else None


@dataclass(frozen=True)
class ConditionalEstimator(Estimator):
    """The options of ``FEOrderedLogit.fit``. The layout's cut points are not estimated.

    The terms of a unit's cut points depend on each other, so their sum needs a sandwich.
    """

    has_likelihood, allows_recursion = False, False
    gaps_may_depend_on = "the regressors and the units' effects only"

    maxiter: int = 100
    tol: float = 1e-6

    def __post_init__(self) -> None:
        check_stopping(self.maxiter, self.tol)

    @classmethod
    def param_names(cls, spec: Specification) -> list[str]:
        return list(spec.layout.names[: len(spec.layout.slopes)])

    @classmethod
    def check_requests(cls, requests: Sequence[Request]) -> None:
        sample.check_requests(requests)

    @classmethod
    def adapt(cls, problem: Problem) -> Problem:
        sample.refuse_unit_dummies(problem)
        sample.refuse_lagged_outcome(problem)
        return sample.varying_regressors(sample.changing_units(problem))

    @classmethod
    def check(cls, problem: Problem) -> None:
        refuse_extremes(problem.system, problem.spec.layout.slopes)
        sample.check_rank_within(problem)

    def estimate(
        self,
        problem: Problem,
        runner: Runner,
        variance: VarianceDesign,
        start: Array | None,
        notes: Notes,
    ) -> tuple[Estimates, None]:
        likelihood = ConditionalLikelihood(problem)
        to_user = likelihood.to_user
        theta = np.zeros(len(to_user)) if start is None else likelihood.from_user @ start
        top = likelihood.search(theta, self.maxiter, self.tol)
        if not likelihood.proves_maximum(top.point):
            check_separation_within(likelihood)
        note_failure(top, notes)
        equations = ConditionalEquations(likelihood, top.params, top.point, variance)
        cov = to_user @ variance.covariance(equations, notes) @ to_user.T
        params, llf = to_user @ top.params, top.point.value
        cov = (cov + cov.T) / 2
        return Estimates(params, cov, top.converged, top.iterations, tuple(notes), llf), None

    def resume(self, system: System, variance: VarianceDesign, estimates: Estimates) -> Solution:
        raise NotApplicableError("A fit with fixed effects has no residuals or correlations.")

    def correlation_cov(self, fit: Fit) -> Array:
        return np.zeros((0, 0))

    def cov_with_correlations(self, fit: Fit, pairs: Array) -> Array:
        return fit.estimates.cov

    def title(self, spec: Specification) -> str:
        return "Fixed-Effects Ordered Logit Results"

    def facts(self, fit: Fit) -> list[tuple[str, str]]:
        return [
            ("Method:", "blow-up and cluster"),
            ("Log-Pseudolikelihood:", f"{fit.estimates.details:.2f}"),
            ("Units Without Change:", str(fit.spec.n_left_out)),
        ]
