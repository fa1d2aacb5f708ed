"""Which criterion a model's likelihood is, and how a saved fit finds it again."""

from dataclasses import dataclass

from ..._engine.problem import Problem
from ..._engine.system import System
from ..._likelihoods.criterion import Criterion, Settings
from ..._likelihoods.ghk.criterion import GHKCriterion
from ..._likelihoods.laplace.criterion import LaplaceCriterion
from ..._likelihoods.loaded import loadings_of
from ..._likelihoods.pairwise import PairwiseCriterion
from ..._likelihoods.quadrature.criterion import QuadratureCriterion
from ..._limits import MAX_LIKELIHOOD_COLUMNS
from ..._types import Array
from ...exceptions import SpecificationError
from ..moments.correlations.pooled import rough_structure
from .links import find_links

CRITERIA: dict[str, type[Criterion]] = {
    kind.name: kind
    for kind in (GHKCriterion, QuadratureCriterion, LaplaceCriterion, PairwiseCriterion)
}


@dataclass(frozen=True)
class LikelihoodDetails:
    """What a likelihood fit must keep to be resumed, and what it reports beyond the estimates.

    Each `theta` in it is for the user's regressors.
    """

    criterion: str
    settings: Settings
    params: Array  # `theta`, then the criterion's own parameters
    inverse: Array  # of the information, in those
    bread: Array  # the same for the reported parameters
    llf: float
    llf_error: float
    simulation_error: Array
    n_effective: float  # the parameters that the information criteria charge for

    def resumed(self, system: System) -> Criterion:
        """Return the very function that the fit maximized."""
        reference = system.conversion.from_user(self.settings.reference[: system.n_params])
        return CRITERIA[self.criterion](system, self.settings._replace(reference=reference))


def full_likelihood(problem: Problem, theta: Array, nodes: int | None) -> type[Criterion]:
    """Return the best way to a model's full likelihood, given its moment estimates; or refuse."""
    spec, system = problem.spec, problem.system
    is_small = not spec.is_long and system.n_columns <= MAX_LIKELIHOOD_COLUMNS
    if (loadings := loadings_of(system)) is not None:
        is_large = loadings.dimensions > 2 or spec.layout.dependence.is_crossed
        if is_large and nodes not in (None, 1):
            raise SpecificationError(
                f"nodes={nodes} needs quadrature, which is for one or two random effects that are "
                "not crossed. Leave it out, for the Laplace approximation."
            )
        if spec.random and (is_large or nodes == 1):
            return LaplaceCriterion
        # Only GHK has negative exchangeable correlations, and the checks of a recursive system.
        needs_ghk = (is_small and loadings.dimensions) and (
            (loadings.misses_negatives and rough_structure(system, theta)[0] < 0.005)
            or find_links(spec, system)
        )
        return GHKCriterion if needs_ghk else QuadratureCriterion
    if is_small:
        return GHKCriterion
    size = "is in long form" if spec.is_long else f"has {system.n_columns} outcomes (times waves)"
    raise SpecificationError(
        f"The model {size}; the limit for full likelihood is {MAX_LIKELIHOOD_COLUMNS} outcomes "
        "times waves, unless one outcome is exchangeable or has one factor. Use "
        "fit(method='pairwise'), smf.suop or smf.fmop."
    )
