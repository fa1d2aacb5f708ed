"""What groups share, and which scales and origins the later groups can then estimate."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._messages import listing, suggestion
from ..._types import Array
from ...exceptions import SpecificationError
from ..variables import Variables
from .syntax import Statement

# The values of lavaan's group.equal.
KINDS = (
    *("loadings", "thresholds", "intercepts", "residuals", "residual.covariances"),
    *("regressions", "means", "lv.variances", "lv.covariances"),
)


class Equalities(NamedTuple):
    """The options ``equal=`` and ``partial=``."""

    kinds: tuple[str, ...] = ()
    exempt: tuple[str, ...] = ()  # parameters or whole items
    # Wu and Estabrook's identification, in which equal thresholds free an item's intercept.
    in_steps: bool = False


def as_names(given: str | Iterable[str] | None) -> tuple[str, ...]:
    """Return an option that is one name or several."""
    if given is None:
        return ()
    return tuple(map(str, given if np.iterable(given) and not isinstance(given, str) else [given]))


def name_of(row: Statement) -> str:
    """Return a parameter's name in the results."""
    return f"{row.lhs}.cut{row.rhs[1:]}" if row.op == "|" else f"{row.lhs}{row.op}{row.rhs}"


def kind_of(row: Statement, outcomes: Sequence[str]) -> str:
    """Return which of KINDS a parameter is; a scale factor is none of them."""
    is_seen = row.lhs in outcomes or row.rhs in outcomes
    if row.op == "~~":
        names = ("lv.covariances", "residual.covariances"), ("lv.variances", "residuals")
        return names[row.lhs == row.rhs][is_seen]
    if row.op == "~1":
        return "intercepts" if is_seen else "means"
    return {"=~": "loadings", "~": "regressions", "|": "thresholds", "~*~": "scales"}[row.op]


def item_of(row: Statement) -> str:
    """Return the variable whose measurement a parameter describes, if any."""
    is_own = row.op in ("|", "~1") or row.lhs == row.rhs
    return row.rhs if row.op == "=~" else row.lhs if is_own else ""


def _exempt(rows: Sequence[Statement], variables: Variables, equalities: Equalities) -> Array:
    """Return the mask of the parameters that ``partial=`` names, or that a step cannot test."""
    words = [re.sub(r"\s*(=~|~~|~|\|)\s*", r"\1", word) for word in equalities.exempt]
    answers_to = [
        {name_of(row), item_of(row), f"{row.lhs}{row.op}{row.rhs}"}
        | ({f"{row.rhs}~~{row.lhs}"} if row.op == "~~" else set())
        for row in rows
    ]
    known = set().union(*answers_to) - {""}
    if unknown := [word for word in words if word not in known]:
        raise SpecificationError(
            f"partial names '{unknown[0]}', which is no item or parameter of the model. "
            f"{suggestion(unknown[0], sorted(known))}"
        )
    if equalities.in_steps:
        # A binary item has one threshold for both origin and scale, so its steps come at once.
        indicators = {row.rhs for row in rows if row.op == "=~"}
        is_early = "intercepts" not in equalities.kinds
        items = zip(variables.outcomes, variables.n_cuts)
        words += [k for k, count in items if k not in indicators or (count == 1 and is_early)]
    return np.array([not names.isdisjoint(words) for names in answers_to])


def _check(variables: Variables, equalities: Equalities, is_delta: bool) -> None:
    kinds = equalities.kinds
    if unknown := [kind for kind in kinds if kind not in KINDS]:
        raise SpecificationError(f"equal names '{unknown[0]}'. Choose from {listing(KINDS, 9)}.")
    if kinds and not variables.groups:
        raise SpecificationError("equal= ties parameters across groups. Name their column in by=.")
    if equalities.exempt and not (kinds or equalities.in_steps):
        raise SpecificationError("partial= makes exceptions to equal=. Pass both, or neither.")
    if len(variables.ordinal) and "residuals" in kinds and is_delta:
        raise SpecificationError(
            "Equal residuals of ordinal items need parameterization='theta'. Pass that."
        )
    if len(variables.ordinal) and "intercepts" in kinds and "thresholds" not in kinds:
        raise SpecificationError(
            "Ordinal items have thresholds in place of intercepts. Add 'thresholds' to equal=."
        )


def across_groups(
    rows: Sequence[Statement], variables: Variables, equalities: Equalities, is_delta: bool
) -> tuple[Array, Array]:
    """Return the masks of the parameters that groups share, and of those that later groups free."""
    _check(variables, equalities, is_delta)
    tied, freed = np.zeros((2, len(rows)), dtype=bool)
    if not (equalities.kinds or equalities.exempt):
        return tied, freed
    # As in lavaan, the continuous items' intercepts go with the others' thresholds.
    implied = ["intercepts"] * ("thresholds" in equalities.kinds and not equalities.in_steps)
    kinds = [kind_of(row, variables.outcomes) for row in rows]
    tied = np.isin(kinds, [*equalities.kinds, *implied])
    tied &= ~_exempt(rows, variables, equalities)
    place = {row.key: r for r, row in enumerate(rows)}
    has_origin = {k: tied[place[k, "~1", ""]] for k in variables.outcomes}
    for k in (variables.outcomes[k] for k in variables.ordinal):
        is_anchored = any(t for t, row in zip(tied, rows) if row.op == "|" and row.lhs == k)
        freed[place[k, "~*~" if is_delta else "~~", k]] = is_anchored
        freed[place[k, "~1", ""]] = is_anchored and equalities.in_steps
        has_origin[k] = is_anchored and (has_origin[k] or not equalities.in_steps)
    is_default = np.array([not row.line for row in rows])
    for factor in {row.lhs for row in rows if row.op == "=~"}:
        own = [r for r, row in enumerate(rows) if row.op == "=~" and row.lhs == factor]
        freed[place[factor, "~1", ""]] = any(has_origin.get(rows[r].rhs) for r in own)
        carries = [r for r in own if tied[r] and rows[r].values != (0.0,)]
        freed[[*own, variance := place[factor, "~~", factor]]] = bool(carries)
        is_default[variance] |= equalities.in_steps and rows[variance].values != (0.0,)
    return tied, freed & ~tied & is_default
