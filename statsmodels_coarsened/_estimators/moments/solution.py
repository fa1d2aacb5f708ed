"""The moment conditions at their root: the sandwich, and the correlations of the second step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._engine.blocks import Block, Sums
from ..._engine.screening.identification import check_rank
from ..._engine.screening.shared_answers import constant_beside
from ..._engine.system import System
from ..._messages import Notes, listing
from ..._special.low_rank import Matrix
from ..._special.matrices import blanked
from ..._types import Array
from ..._variance.base import Contributions, Scored, Statistic, VarianceDesign
from ..._variance.robust import Robust
from ...exceptions import DataError
from ..base import ResidualSums, Solution
from ..latent import LatentCorrelations
from .correlations.base import CorrelationMethod
from .second_step import ErrorCorrelations, can_match
from .slopes.conditions import UnitConditions
from .slopes.contributions import cluster_contributions, unit_contributions
from .slopes.grouped import Covariance
from .slopes.sandwich import Sandwich, sandwich
from .slopes.solver import solve

# In standard units. The noise of 999 samples is ten times that, even with ten million units.
_BOOTSTRAP_TOLERANCE = 1e-6


@dataclass(frozen=True)
class MomentDetails:
    """What a moment fit must keep to be resumed."""

    weighting: str  # as it was used, so never "auto"
    covariance: Covariance | None  # whose inverse is W; None for the identity


class MomentSolution(Solution):
    """A root `theta` of the conditions. It is also the equations that a variance design asks."""

    refittable = None

    def __init__(
        self,
        system: System,
        variance: VarianceDesign,
        theta: Array,
        details: MomentDetails,
        corr_method: CorrelationMethod,
    ) -> None:
        self.system, self.theta = system, theta
        self._variance = variance
        self._weighting = details.weighting
        self._corr_method = corr_method
        self.conditions = UnitConditions(system, theta, details.covariance)

    @cached_property
    def sandwich(self) -> Sandwich:
        """The sums of one pass at the root."""
        return sandwich(self.conditions, self._variance)

    @cached_property
    def second_step(self) -> ErrorCorrelations:
        """The correlations, each by the route that suits its pair."""
        return ErrorCorrelations(self.conditions, self.sandwich, self._corr_method, self._variance)

    @property
    def params(self) -> Array:
        return self.theta

    @property
    def bread(self) -> Matrix:
        return self.sandwich.bread

    @property
    def meat(self) -> Array:
        return self.sandwich.meat

    @property
    def scored(self) -> Scored:
        return Scored(self.system.source, lambda block: (self.conditions(block), ()))

    def contributions(self, clusters: Array | None) -> Iterator[Contributions]:
        if clusters is None:
            return unit_contributions(self.conditions)
        return cluster_contributions(self.conditions, clusters)

    def _reweighted(self, sampling: Array, tol: float = 1e-8) -> "MomentSolution | None":
        """Solve again under other weights, centring included. None if there is no root."""
        if not sampling.any():
            return None
        arrays = self.system.source.arrays.reweighted(sampling)
        if not all(len(arrays.answered(equation)[0]) for equation in self.system.layout.equations):
            return None
        system = System.of(self.system.layout, arrays).using(self.system.runner)
        start = system.conversion.from_user(self.system.conversion.to_user(self.theta))
        if not np.isfinite(system.start).all():  # the lowest or highest level is gone
            return None
        try:
            check_rank(system)
            root = solve(system, start, self._weighting, 100, tol)
        except DataError:
            return None
        details = MomentDetails(self._weighting, root.covariance)
        solution = type(self)(system, Robust(), root.theta, details, self._corr_method)
        return solution if root.converged else None

    def _params_under(self, sampling: Array, tol: float) -> Array | None:
        other = self._reweighted(sampling, tol)
        return None if other is None else other.system.conversion.to_user(other.theta)

    def refit(self, sampling: Array) -> Array | None:
        return self._params_under(sampling, _BOOTSTRAP_TOLERANCE)

    def resolve(self, sampling: Array) -> Array | None:
        params = self._params_under(sampling, 1e-8)
        return None if params is None else self.system.conversion.from_user(params)

    def influence(self, block: Block, positions: Array) -> Array:
        local = self.bread[positions][:, self.system.parameters.local_param]
        return self.conditions.combine(local, block)[0]

    def residual_sums(self) -> ResidualSums:
        return self.sandwich.unweighted()

    def between_cov(self) -> Array:
        return self.sandwich.between

    def correlations(self, notes: Notes) -> Array:
        columns = zip(self.system.columns, can_match(self.system))
        unmatched = dict.fromkeys(equation.name for (equation, _), ok in columns if not ok)
        if unmatched and self._corr_method.name == "moments" and self.system.n_columns > 1:
            notes.inform(f"Correlations with {listing(unmatched)} are by pairwise likelihood.")
        return np.where(self._is_unknown, np.nan, self.second_step.rho)

    @cached_property
    def _is_unknown(self) -> Array:
        """By pair, whether one answer is constant where both are seen, which shows no rho."""
        constant = constant_beside(self.system)
        return (constant | constant.T)[np.triu_indices(len(constant), 1)]

    def _varying(
        self, value: Callable[[Any], Array], linearized: Callable[[], Array], diagonal: bool
    ) -> Array:
        """Return how much some function of a solution varies under the design."""

        def recompute(sampling: Array) -> Array | None:
            other = self._reweighted(sampling)
            return None if other is None else value(other)

        with self.system.runner.working("Errors of the correlations"):
            statistic = Statistic(partial(value, self), linearized, recompute, diagonal)
            return self._variance.covariance_of(statistic)

    def _rho(self, is_latent: bool = False) -> Array:
        """Return the error correlations as the second step left them, or the latent ones."""
        rho = self.second_step.rho
        return LatentCorrelations(self.system, self.theta, rho).values if is_latent else rho

    def _rho_influence(self) -> tuple[Callable[[Block], Array], int | None, Array]:
        """Return what gives the influences on `_rho`, its block size, and the pairs without any."""
        step = self.second_step
        return step.influence(), step.block_size, ~(np.abs(step.rho) < 1) | self._is_unknown

    def _moves(self, pairs: Array) -> tuple[Callable[[Block], Array], int | None]:
        """Return what gives the influences on `theta` and on some pairs, and its block size."""
        everything = np.arange(len(self.theta))
        if not len(pairs):
            return partial(self.influence, positions=everything), None
        with self.system.runner.working():
            on_rho, size, _ = self._rho_influence()
        return lambda b: np.vstack([self.influence(b, everything), on_rho(b)[pairs]]), size

    def moves(self, pairs: Array) -> tuple[Callable[[Block], Array], int | None]:
        internal, size = self._moves(pairs)
        jacobian = self.system.conversion.jacobian(np.append(self.theta, np.zeros(len(pairs))))
        return lambda block: jacobian @ internal(block), size

    def cov_with_correlations(self, pairs: Array) -> Array:
        """Return the covariance of the user's parameters, and then of some pairs' correlations."""
        (moves, size), is_lost = self._moves(pairs), self._rho_influence()[2]

        def value(solution: MomentSolution) -> Array:
            params = solution.system.conversion.to_user(solution.theta)
            return np.append(self.system.conversion.from_user(params), solution._rho()[pairs])

        def scores(block: Block) -> tuple[Array, Sums]:
            return moves(block), ()

        cov = self._varying(
            value, lambda: self._variance.meat(self.system.source, scores, False, size)[0], False
        )
        cov = self.system.conversion.cov_to_user(value(self), cov)
        return blanked(cov, np.pad(is_lost[pairs], (len(self.theta), 0)))

    def correlation_variance(self, latent: LatentCorrelations | None = None) -> Array:
        linearized = partial(self.second_step.variance, latent)
        variance = self._varying(lambda s: s._rho(latent is not None), linearized, diagonal=True)
        return np.where((np.abs(self.second_step.rho) < 1) & ~self._is_unknown, variance, np.nan)

    def correlation_cov(self) -> Array:
        """Return the covariance of the error correlations."""
        return self._varying(lambda s: s._rho(), self.second_step.covariance, diagonal=False)
