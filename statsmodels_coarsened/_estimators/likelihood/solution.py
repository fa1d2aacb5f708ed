"""A criterion at its maximum, with the data at hand."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._description.layout import Layout
from ..._description.model_data import ModelArrays
from ..._engine.blocks import Block, BlockCache
from ..._engine.system import System
from ..._likelihoods.criterion import Criterion
from ..._messages import Notes
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..._variance.robust import Robust
from ..base import Derivatives, Estimates, ResidualSums, Solution
from ..latent import LatentCorrelations
from ..moments.slopes.conditions import UnitConditions
from ..moments.slopes.sandwich import Sandwich, sandwich
from ..moments.slopes.solver import solve
from .equations import LikelihoodEquations


def structure_cov(layout: Layout, estimates: Estimates) -> Array:
    """Return the covariance of the pairs' correlations, from that of the structure's parameters."""
    tail = slice(len(layout.names), None)
    # Sparse, so that one unknown variance does not spread to the other pairs.
    jacobian = sparse.csr_array(layout.dependence.jacobian(estimates.params[tail]))
    return jacobian @ (jacobian @ estimates.cov[tail, tail]).T


class LikelihoodSolution(Solution):
    """A criterion with the estimates that maximize it."""

    def __init__(
        self, criterion: Criterion, variance: VarianceDesign, estimates: Estimates
    ) -> None:
        self.system = system = criterion.system
        self._variance, self._estimates = variance, estimates
        params = system.conversion.from_user(estimates.details.params)
        bread = system.conversion.cov_from_user(params, np.nan_to_num(estimates.details.inverse))
        self.equations = LikelihoodEquations(criterion, params, bread, variance)
        self.theta, self._structure = params[: system.n_params], estimates.params[system.n_params :]
        if criterion.dependence.effects:
            # Residuals have mean zero only at the parameters of the model averaged over effects.
            self.theta = solve(system, None, "identity", 100, 1e-8).theta

    @cached_property
    def _unweighted(self) -> Sandwich:
        return sandwich(UnitConditions(self.system, self.theta, None), Robust())

    def refit(self, sampling: Array) -> Array | None:
        if (params := self.equations.maximum(sampling)) is None:
            return None
        return self.system.conversion.to_user(self.equations.criterion.reported(params))

    def refit_on(self, arrays: ModelArrays) -> Array | None:
        """Return the user's parameters for new answers to these rows; None if there are none."""
        own, equations = self.equations.criterion, self.equations
        source = replace(self.system.source, arrays=arrays, cache=BlockCache())
        criterion = type(own)(replace(self.system, source=source), own.settings)
        top = criterion.refit(equations.params, equations.bread)
        return (
            self.system.conversion.to_user(criterion.reported(top.params))
            if top.converged
            else None
        )

    def influence(self, block: Block, positions: Array) -> Array:
        return self.equations.bread[positions] @ self.equations.scores(block)

    def moves(self, pairs: Array) -> tuple[Callable[[Block], Array], int | None]:
        jacobian = self.equations.criterion.jacobian(self.equations.params)
        everything = np.arange(len(jacobian))
        if len(pairs):
            by_structure = self.system.layout.dependence.jacobian(self._structure)[pairs]
            jacobian = np.vstack([jacobian, by_structure @ jacobian[self.system.n_params :]])
        return lambda block: jacobian @ self.influence(block, everything), None

    def residual_sums(self) -> ResidualSums:
        return self._unweighted.unweighted()

    def derivatives_in(self, system: System, theta: Array) -> Derivatives:
        """Return the scores of another model of the same answers, with this fit's dependence."""
        own = self.equations.criterion
        criterion = type(own)(system, own.settings._replace(reference=theta))
        params = np.append(theta, self.equations.params[self.system.n_params :])
        hessian, score = criterion.hessian(params), criterion.evaluate(params, False).gradient
        equations = LikelihoodEquations(criterion, params, hessian, self._variance)
        return Derivatives(
            score, hessian, -hessian if own.dependence.is_crossed else equations.meat
        )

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
