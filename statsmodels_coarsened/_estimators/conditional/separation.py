"""Separation within units: slopes under which no higher answer has a lower index."""

import numpy as np
from scipy import sparse

from ..._engine.screening.separation import SLACK, sparsest_direction
from ..._messages import listing
from ..._special.chunks import run_numbers, run_starts
from ..._types import Array
from ...exceptions import SeparationError
from .likelihood import ConditionalLikelihood

_PAIRS_PER_ROUND = 1000


def check_separation_within(likelihood: ConditionalLikelihood) -> None:
    """Raise if some regressors order the answers of every unit that they tell anything about."""
    found, spec = likelihood.found, likelihood.problem.spec
    x = found.within(found.regressors(likelihood.problem))
    x /= np.abs(x).max(1, keepdims=True)
    tie = run_numbers(found.unit * (found.level.max() + 1) + found.level)
    firsts, first_tie = run_starts(tie), tie[found.starts].repeat(found.sizes)
    upper = np.flatnonzero(tie > first_tie)  # the rows above their unit's lowest level

    def broken_by(direction: Array) -> list[sparse.csr_array]:
        """Pair each row with the one of the next lower level that has the highest index."""
        index = direction @ x / np.abs(direction).max()
        lower = np.lexsort([index, tie])[firsts[tie[upper]] - 1]
        change = index[upper] - index[lower]
        worst = np.argsort(change)[: np.count_nonzero(change < -SLACK)]
        worst = worst[:: len(worst) // _PAIRS_PER_ROUND + 1]
        return [sparse.csr_array((x[:, upper[worst]] - x[:, lower[worst]]).T)]

    # The score at zero, which rises along any separating direction.
    total = x @ found.level
    direction = sparsest_direction(total, float(len(upper)), np.ones(len(x)), broken_by)
    if direction is not None:
        involved = np.flatnonzero(np.abs(direction) > 1e-6 * np.abs(direction).max())
        raise SeparationError(
            f"Separation: within units, some or all changes in '{spec.outcomes[0].name}' are "
            f"predicted perfectly by {listing((spec.layout.names[i] for i in involved), 12)}, so "
            "no finite estimate exists. Remove the regressor, or merge its rare categories."
        )
