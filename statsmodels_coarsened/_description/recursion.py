"""Find outcomes that are regressors of other outcomes."""

import graphlib
from collections.abc import Sequence

from .._formula.requests import Request
from .._messages import listing
from ..exceptions import SpecificationError


def find_parents(requests: Sequence[Request], allowed: bool) -> list[tuple[int, ...]]:
    """Return, for each outcome, the outcomes that can be computed from its regressors.

    Refuse cycles, and any such outcome unless they are `allowed`.
    """
    sources = [(i, set(e.columns)) for i, r in enumerate(requests) for e in r.measured if e.columns]
    parents = []
    for request in requests:
        used = {name for factor in request.factors for name in factor.columns}
        found = tuple(dict.fromkeys(i for i, names in sources if names <= used))
        if found and (not allowed or requests[found[0]] is request):
            remedy = "Remove it from that equation"
            if requests[found[0]] is not request:
                remedy += (
                    ", or fit a recursive system by full likelihood with smf.mvoprobit. If it is "
                    "the latent value that acts, and not the answer, use smc.sem"
                )
            elif any("shift" in factor.code for factor in request.factors):
                remedy += ", or write lag() for its lag"
                remedy += "" if allowed else " and fit the panel with smf.mvoprobit"
            raise SpecificationError(
                f"Outcome '{requests[found[0]].name}' is used as a regressor of '{request.name}', "
                f"so it is not independent of the errors. {remedy}."
            )
        parents.append(found)
    try:
        causal_order(parents)
    except graphlib.CycleError as error:
        cycle = listing(requests[i].name for i in dict.fromkeys(error.args[1]))
        raise SpecificationError(
            f"Outcomes {cycle} are regressors of each other in a cycle. Only recursive systems "
            "can be fitted: remove one of these links. For feedback between the latent values, use "
            "smc.sem."
        ) from None
    return parents


def causal_order(parents: Sequence[Sequence[int]]) -> list[int]:
    """Order the outcomes so that each comes after its parents."""
    return list(graphlib.TopologicalSorter(dict(enumerate(parents))).static_order())
