"""The likelihood at its maximum, and as a function of the user's own parameters."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._description.layout import Layout
from ..._engine.blocks import Block
from ..._engine.system import System
from ..._likelihoods.ghk.criterion import Likelihood, Simulation
from ..._likelihoods.ghk.hessian import loglike_hessian
from ..._likelihoods.ghk.search import first_draws
from ..._messages import Notes
from ..._special.matrices import smallest_eigenvalue
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..._variance.robust import Robust
from ...exceptions import SpecificationError
from ..base import Derivatives, Estimates, ResidualSums, Solution
from ..latent import LatentCorrelations
from ..moments.slopes.conditions import UnitConditions
from ..moments.slopes.sandwich import Sandwich, sandwich
from .equations import MaximumEquations


@dataclass(frozen=True)
class LikelihoodDetails:
    """What a likelihood fit must keep to be resumed, and what it reports beyond the estimates."""

    reference: Array  # the user's parameters at which the order of integration was chosen
    draws: int  # zero for an exact likelihood
    seed: int
    llf: float
    llf_error: float
    simulation_error: Array
    bread: Array  # the inverse information, for the user's parameters

    nodes, is_pairwise = 0, False

    @property
    def n_effective(self) -> float:
        return len(self.bread)


def to_internal(system: System, params: Array, role: str) -> Array:
    """Convert the user's parameters, and refuse correlations that make no valid matrix."""
    if not smallest_eigenvalue(system.layout.dependence.matrix(params[system.n_params :])) > 0:
        raise SpecificationError(
            f"The correlations in {role} must make a positive definite matrix."
        )
    return system.conversion.from_user(params)


def first_likelihood(system: System, theta: Array, draws: int | None, seed: int) -> Likelihood:
    """Return the likelihood that is ordered at `theta`, with the draws given or the usual."""
    likelihood = Likelihood(system, Simulation(theta, 1, seed))
    return likelihood.redrawn(int(draws or first_draws(likelihood)), seed)


def resumed_likelihood(system: System, details: LikelihoodDetails) -> Likelihood:
    """Return the very function that a fit maximized."""
    reference = system.conversion.from_user(details.reference)
    return Likelihood(system, Simulation(reference, max(details.draws, 1), details.seed))


def structure_cov(layout: Layout, estimates: Estimates) -> Array:
    """Return the covariance of the pairs' correlations, from that of the structure's parameters."""
    tail = slice(len(layout.names), None)
    # Sparse, so that one unknown variance does not spread to the other pairs.
    jacobian = sparse.csr_array(layout.dependence.jacobian(estimates.params[tail]))
    return jacobian @ (jacobian @ estimates.cov[tail, tail]).T


class MaximumSolution(Solution):
    """What all fits share whose parameters end with those of the dependence."""

    def __init__(self, system: System, variance: VarianceDesign, estimates: Estimates) -> None:
        self.system, self._variance, self._estimates = system, variance, estimates
        head, self._structure = np.split(estimates.params, [system.n_params])
        self.theta = system.conversion.from_user(head)

    @cached_property
    def _unweighted(self) -> Sandwich:
        return sandwich(UnitConditions(self.system, self.theta, None), Robust())

    def _reporting_jacobian(self) -> Array:
        """Return the derivatives of the user's parameters in those that were maximized over."""
        return self.system.conversion.jacobian(np.append(self.theta, self._structure)).toarray()

    def moves(self, pairs: Array) -> tuple[Callable[[Block], Array], int | None]:
        jacobian = self._reporting_jacobian()
        everything = np.arange(len(jacobian))
        if len(pairs):
            by_structure = self.system.layout.dependence.jacobian(self._structure)[pairs]
            jacobian = np.vstack([jacobian, by_structure @ jacobian[self.system.n_params :]])
        return lambda block: jacobian @ self.influence(block, everything), None

    def residual_sums(self) -> ResidualSums:
        return self._unweighted.unweighted()

    @abstractmethod
    def derivatives_in(self, system: System, theta: Array) -> Derivatives:
        """Return the scores of another model of the same answers, with this fit's dependence."""

    def between_cov(self) -> Array:
        return self._unweighted.between

    def correlations(self, notes: Notes) -> Array:
        dependence = self.system.layout.dependence
        return np.where(dependence.unknown(), np.nan, dependence.correlations(self._structure))

    def correlation_variance(self, latent: LatentCorrelations | None = None) -> Array:
        if latent is None:
            variance = np.diag(structure_cov(self.system.layout, self._estimates))
            return np.where(self.system.layout.dependence.unknown(), np.nan, variance)
        # The errors are independent of x, so the two sources of variance add.
        by_theta = (latent.d_theta @ self.system.conversion.inverse_jacobian(self.theta)).toarray()
        d_rho = self.system.layout.dependence.jacobian(self._structure)
        by_structure = latent.d_rho[:, None] * d_rho
        gradient = np.hstack([by_theta, by_structure])
        through_x, _ = self._variance.meat(
            self.system.source, lambda block: (latent.influence(block), ()), diagonal=True
        )
        variance = ((gradient @ self._estimates.cov) * gradient).sum(1) + through_x
        return np.where(np.isnan(latent.values), np.nan, variance)


class LikelihoodSolution(MaximumSolution):
    """A likelihood with the estimates that maximize it."""

    def __init__(
        self, likelihood: Likelihood, variance: VarianceDesign, estimates: Estimates
    ) -> None:
        super().__init__(likelihood.system, variance, estimates)
        self.likelihood = likelihood

    @cached_property
    def _equations(self) -> MaximumEquations:
        conversion, estimates = self.system.conversion, self._estimates
        params = conversion.from_user(estimates.params)
        bread = conversion.cov_from_user(params, np.nan_to_num(estimates.details.bread))
        return MaximumEquations(self.likelihood, params, bread, self._variance)

    def derivatives_in(self, system: System, theta: Array) -> Derivatives:
        likelihood = Likelihood(system, replace(self.likelihood.simulation, reference=theta))
        params = np.append(theta, self._structure)
        hessian = loglike_hessian(likelihood, params)
        equations = MaximumEquations(likelihood, params, hessian, self._variance)
        return Derivatives(likelihood.sweep(params).score, hessian, equations.meat)

    def refit(self, sampling: Array) -> Array | None:
        params = self._equations.maximum(sampling)
        return None if params is None else self.system.conversion.to_user(params)

    def influence(self, block: Block, positions: Array) -> Array:
        return self._equations.bread[positions] @ self._equations.scores(block)
