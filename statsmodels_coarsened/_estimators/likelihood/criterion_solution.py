"""A criterion at its maximum: the equations that a variance design asks, and the fit's solution."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._dependence.random_effects import RandomEffects
from ..._engine.blocks import Block
from ..._engine.system import System
from ..._likelihoods.criterion import Criterion
from ..._likelihoods.pairwise import PairwiseCriterion
from ..._likelihoods.quadrature.criterion import QuadratureCriterion
from ..._likelihoods.quadrature.loadings import loadings_for
from ..._special.matrices import central_differences
from ..._types import Array
from ..._variance.base import Contributions, VarianceDesign
from ..._variance.clustered import members_of
from ...exceptions import SpecificationError
from ..base import Derivatives, Estimates
from ..likelihood.solution import MaximumSolution
from ..moments.slopes.solver import solve


@dataclass(frozen=True)
class CriterionDetails:
    """What such a fit must keep to be resumed, and what it reports beyond the estimates."""

    params: Array  # `theta` for the user's regressors, then the criterion's own parameters
    inverse: Array  # of the information, in those
    nodes: int  # zero for the pairwise likelihood, and where there is no integral
    is_pairwise: bool
    llf: float
    llf_error: float
    n_effective: float  # the parameters that the information criteria charge for
    bread: Array  # the inverse information, for the reported parameters

    draws = 0

    @property
    def simulation_error(self) -> Array:
        return np.zeros(len(self.params))


def criterion_for(system: System, theta: Array, is_pairwise: bool, nodes: int) -> Criterion:
    """Return the pairwise likelihood, or the full one with some nodes."""
    if is_pairwise:
        return PairwiseCriterion(system, theta)
    loadings = loadings_for(system)
    assert loadings is not None
    return QuadratureCriterion(system, theta, loadings, nodes)


def reporting_jacobian(criterion: Criterion, params: Array) -> Array:
    """Return the derivatives of the reported parameters, for the user's regressors."""
    system, jacobian = criterion.system, np.eye(len(params))
    if isinstance(criterion, QuadratureCriterion):
        first, n_head = system.layout.equations[0], system.n_params
        used = np.append(first.own[-1:], np.arange(n_head, len(params)))

        def report(values: Array) -> Array:
            moved = params.copy()
            moved[used] = values
            return criterion.reported(moved)[n_head:]

        steps = 1e-6 * np.where(used < n_head, first.error_scale(params), 1.0)
        jacobian[n_head:, used] = central_differences(report, params[used], steps)
    return system.conversion.jacobian(params) @ jacobian


class CriterionEquations:
    """A maximum in the criterion's parameters. Those that it leaves undetermined are held fixed."""

    def __init__(
        self, criterion: Criterion, params: Array, bread: Array, variance: VarianceDesign
    ) -> None:
        self.criterion, self._variance = criterion, variance
        self.params, self.bread = params, np.nan_to_num(bread)
        self.refittable = criterion.system.source.arrays

    def scores(self, block: Block) -> Array:
        """Return the (P + D, n) scores of a block, without weights."""
        source, criterion = self.criterion.system.source, self.criterion
        units = np.arange(source.arrays.n_units)[block.units]
        if len(parts := source.cut(units, 2 * criterion.block_size)) == 1:
            return criterion.terms(self.params, source.block(units), False).scores
        blocks = (source.block(units[part]) for part in parts)
        return np.hstack([criterion.terms(self.params, each, False).scores for each in blocks])

    @cached_property
    def meat(self) -> Array:
        source, size = self.criterion.system.source, self.criterion.block_size
        return self._variance.meat(source, lambda block: (self.scores(block), ()), size=size)[0]

    def contributions(self, clusters: Array | None) -> Iterator[Contributions]:
        system, arrays = self.criterion.system, self.criterion.system.source.arrays
        owners = np.arange(arrays.n_units) if arrays.nesting is None else arrays.nesting.group

        def work(units: Array) -> Contributions:
            point = self.criterion.evaluate(self.params, True, units)
            copies = arrays.weights_of(units[:1])[1] if clusters is None else np.ones(1)
            scores, hessians = point.gradient[None] / copies, point.hessian[None] / copies
            hessians = system.layout.dependence.straightened(self.params, scores, hessians)
            return Contributions(scores, hessians, copies)

        return system.runner.map(work, members_of(owners if clusters is None else clusters))

    def resolve(self, sampling: Array) -> Array | None:
        """Return a point that `reporting_jacobian` carries over to the new reported estimates."""
        if (found := self.maximum(sampling)) is None:
            return None
        criterion, n_head = self.criterion, self.criterion.system.n_params
        old, new = (criterion.reported(each)[n_head:] for each in (self.params, found))
        by_head, by_own = np.hsplit(reporting_jacobian(criterion, self.params)[n_head:], [n_head])
        change = criterion.system.layout.dependence.on_tangent(old, new) - old
        change -= by_head @ (found - self.params)[:n_head]
        own = self.params[n_head:] + np.linalg.lstsq(by_own, change, rcond=None)[0]
        return np.append(found[:n_head], own)

    def maximum(self, sampling: Array) -> Array | None:
        """Return the maximum under other sampling weights; None if there is none."""
        if not sampling.any():
            return None
        start = self.params.copy()
        if isinstance(self.criterion, QuadratureCriterion):  # zero is a stationary point
            own = start[self.criterion.system.n_params :]
            own[np.abs(own) < 0.01] = 0.1
        top = self.criterion.reweighted(sampling).maximize(start, 100, 1e-4)
        return top.params if top.converged else None


class CriterionSolution(MaximumSolution):
    """A criterion with the estimates that maximize it."""

    def __init__(
        self, criterion: Criterion, variance: VarianceDesign, estimates: Estimates
    ) -> None:
        super().__init__(criterion.system, variance, estimates)
        details, system = estimates.details, criterion.system
        params = system.conversion.from_user(details.params)
        bread = system.conversion.cov_from_user(params, np.nan_to_num(details.inverse))
        self.equations = CriterionEquations(criterion, params, bread, variance)
        if isinstance(system.layout.dependence, RandomEffects):
            # Residuals have mean zero only at the parameters of the model averaged over effects.
            self.theta = solve(system, None, "identity", 100, 1e-8).theta

    def derivatives_in(self, system: System, theta: Array) -> Derivatives:
        details = self._estimates.details
        criterion = criterion_for(system, theta, details.is_pairwise, details.nodes)
        params = np.append(theta, self.equations.params[self.system.n_params :])
        _, score, hessian = criterion.evaluate(params, True)
        equations = CriterionEquations(criterion, params, hessian, self._variance)
        return Derivatives(score, hessian, equations.meat)

    def refit(self, sampling: Array) -> Array | None:
        if (params := self.equations.maximum(sampling)) is None:
            return None
        return self.system.conversion.to_user(self.equations.criterion.reported(params))

    def _reporting_jacobian(self) -> Array:
        return reporting_jacobian(self.equations.criterion, self.equations.params)

    def influence(self, block: Block, positions: Array) -> Array:
        return self.equations.bread[positions] @ self.equations.scores(block)


def read_structure(criterion: Criterion, params: Array, role: str) -> Array:
    """Convert the user's parameters to a criterion's, and refuse those outside their ranges."""
    system, n_head = criterion.system, criterion.system.n_params
    with np.errstate(all="ignore"):
        found = criterion.internal(system.conversion.from_user(params))
        try:
            is_valid = bool(np.isfinite(criterion.coordinates.to_free(found[n_head:])).all())
        except np.linalg.LinAlgError:
            is_valid = False
    if not is_valid:
        raise SpecificationError(
            f"The last {len(params) - n_head} of {role} must be valid: correlations that make a "
            "positive definite matrix, and by quadrature no negative variance or exchangeable rho."
        )
    return found
