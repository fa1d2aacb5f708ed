"""The moment conditions at their root: the sandwich, and the correlations of the second step."""

from functools import cached_property

from ..._engine.system import System
from ..._messages import Notes, listing
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..base import Solution
from ..correlations.routes import ErrorCorrelations, can_match
from ..latent import LatentCorrelations
from .conditions import UnitConditions, sandwich


class MomentSolution(Solution):
    """A root `theta`, with the `covariance` whose inverse was W."""

    def __init__(
        self,
        system: System,
        variance: VarianceDesign,
        theta: Array,
        covariance: Array | None,
        corr_method: str,
    ) -> None:
        self.system, self.theta = system, theta
        self._variance, self._corr_method = variance, corr_method
        self.conditions = UnitConditions(system, theta, covariance)
        self.sandwich = sandwich(self.conditions, variance)

    @property
    def bread(self) -> Array:
        return self.sandwich.bread

    @property
    def meat(self) -> Array:
        return self.sandwich.meat

    @cached_property
    def second_step(self) -> ErrorCorrelations:
        """The correlations, each by the route that suits its pair."""
        return ErrorCorrelations(self.conditions, self.sandwich, self._corr_method, self._variance)

    def between_cov(self) -> Array:
        return self.sandwich.between

    def correlations(self, notes: Notes) -> Array:
        columns = zip(self.system.columns, can_match(self.system))
        unmatched = dict.fromkeys(equation.name for (equation, _), ok in columns if not ok)
        if unmatched and self._corr_method == "moments" and self.system.n_columns > 1:
            notes.inform(f"Correlations with {listing(unmatched)} are by pairwise likelihood.")
        return self.second_step.rho

    def correlation_variance(self, latent: LatentCorrelations | None = None) -> Array:
        return self.second_step.variance(latent)
