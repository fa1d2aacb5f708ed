"""Where the search for a maximum starts."""

import numpy as np

from ..._engine.system import System
from ..._special.pairs import to_matrix
from ..._types import Array
from ..._variance.robust import Robust
from ..moments.matching import rough_structure
from ..moments.solution import MomentDetails, MomentSolution
from ..moments.solver import solve
from .maximize import usable_start


def moment_start(system: System) -> tuple[Array, Array]:
    """Return the unweighted moment estimates: `theta`, and a valid correlation matrix."""
    root = solve(system, None, "identity", 100, 1e-8)
    if (dependence := system.layout.dependence).is_structured:
        position = np.clip(dependence.to_free(rough_structure(system, root.theta)), -4, 3)
        return root.theta, dependence.matrix(dependence.from_free(position)[0])
    details = MomentDetails("identity", None)
    rho = MomentSolution(system, Robust(), root.theta, details, "moments").second_step.rho
    return root.theta, usable_start(to_matrix(np.clip(rho, -0.95, 0.95), system.n_columns, 1.0))
