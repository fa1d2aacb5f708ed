"""Where the search for a maximum starts."""

import numpy as np

from ..._engine.system import System
from ..._families.margin import IMPOSSIBLE
from ..._likelihoods.ghk.search import usable_start
from ..._special.pairs import to_matrix
from ..._types import Array
from ..._variance.robust import Robust
from ..moments.correlations.base import CorrelationMethod
from ..moments.correlations.pooled import rough_structure
from ..moments.slopes.solver import solve
from ..moments.solution import MomentDetails, MomentSolution


def possible_start(system: System, theta: Array) -> Array:
    """Shrink the slopes by cut point until no answer lies between two that cross."""
    parameters, theta = system.parameters, theta.copy()
    by_cut = parameters.slope_param[parameters.local_sign[: parameters.n_slopes] < 0]
    for _ in range(50 if len(by_cut) else 0):
        bounds = system.at(theta).bounds
        lowest = system.source.map(lambda block, at=bounds: at(block).log_jacobian.value.min())  # type: ignore[misc]
        if min(lowest) > IMPOSSIBLE / 2:
            break
        theta[by_cut] *= 0.8
    return theta


def moment_start(system: System) -> Array:
    """Return the unweighted moment estimate of `theta`, at which every answer is possible."""
    return possible_start(system, solve(system, None, "identity", 100, 1e-8).theta)


def start_correlations(system: System, theta: Array) -> Array:
    """Return a valid matrix of free correlations, by moments at `theta`."""
    details = MomentDetails("identity", None)
    rho = MomentSolution(system, Robust(), theta, details, CorrelationMethod()).second_step.rho
    return usable_start(to_matrix(np.clip(rho, -0.95, 0.95), system.n_columns, 1.0))


def rough_dependence(system: System, theta: Array) -> Array:
    """Return the parameters of `Dependence.for_moments`, well inside their ranges."""
    dependence = system.layout.dependence.for_moments(system.source.arrays.nesting)
    if not dependence.is_structured:
        return dependence.approximate(start_correlations(system, theta))
    return dependence.well_inside(rough_structure(system.under(dependence), theta))
