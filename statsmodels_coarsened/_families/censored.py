"""Censored outcomes: y* is seen between known limits, and otherwise the limit that it passed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.causes import require_numbers
from .._data.variables import Variable
from .._messages import Notes
from .._types import Array, Label
from ..exceptions import DataWarning
from .base import Answers, LatentRange
from .continuous import Continuous, lacks_an_argument, refuse_rows


def _remedy(values: Array, beyond: Array) -> str:
    """Say what to do about values beyond a limit, which may be a heap that it just misses."""
    found = np.unique(values[beyond])
    if len(found) != 1:
        return "Correct the limit, or clip the values to it."
    return (
        f"All of them are {found.item()!r}. If that is the limit, give it with all its digits; if "
        "it means no answer, list it in na_values=."
    )


def _heap_beside(values: Array, limits: Array, n_censored: int) -> tuple[int, float] | None:
    """Return the size and place of a heap of the values nearest to their limit, if there is one."""
    distance = np.abs(values - limits)
    if len(values) < 3 or not np.isfinite(nearest := distance.min()):
        return None
    hair = 1e-3 * values.std()
    is_a_hair = nearest < hair
    heap = distance <= (min(hair, 10 * nearest) if is_a_hair else nearest)
    rest = distance[~heap]
    following = np.count_nonzero(rest <= (10 * hair if is_a_hair else rest.min(initial=np.inf)))
    # A wider miss shows only as a limit that censors nothing beside a heap that dwarfs the rest.
    if heap.sum() < max(5, 3 * following) or (n_censored and not is_a_hair):
        return None
    return int(heap.sum()), float(values[distance.argmin()])


class Censored(Continuous):
    """``censored(y, lower=, upper=)`` in a formula. A row without a limit is open on that side."""

    name, roles, limit_roles = "censored", ("value", "lower", "upper"), ("lower", "upper")

    def limits(self, arguments: Mapping[str, Variable], name: str, n_rows: int) -> Array:
        limits = np.empty((2, n_rows))
        for side, role, open_end in zip(limits, self.limit_roles, (-np.inf, np.inf)):
            side[:] = open_end
            if role in arguments:
                given = require_numbers(arguments[role], f"The {role} limit of '{name}'")
                np.copyto(side, given, where=~np.isnan(given))
        return limits

    def check_ends(self, ends: Array, answers: Answers, notes: Notes) -> None:
        super().check_ends(ends, answers, notes)
        low, high = ends
        lower, upper = self.limits(answers.arguments, answers.name, len(low))
        refuse_rows(
            answers,
            answers.rows & (lower >= upper),
            "a lower limit that is not below its upper limit",
            "Correct the limits.",
        )
        # Stata stores 0.1 in single precision; such a value is still at its limit.
        at_lower, at_upper = (np.isclose(low, limit, rtol=1e-7, atol=0) for limit in (lower, upper))
        beyond = ((low < lower) & ~at_lower) | ((low > upper) & ~at_upper)
        refuse_rows(answers, beyond, "a value beyond its censoring limit", _remedy(low, beyond))
        free = answers.rows & ~at_lower & ~at_upper
        for role, limit, at in (("lower", lower, at_lower), ("upper", upper, at_upper)):
            if heap := _heap_beside(low[free], limit[free], int(at.sum())):
                notes.warn(
                    DataWarning,
                    f"{heap[0]} values of '{answers.name}' are heaped just inside its {role} "
                    f"limit, at {heap[1]!r}, and count as not censored; {at.sum()} are at the "
                    "limit. If the heap is the limit, give it with all its digits.",
                )
        if lacks_an_argument(answers):
            notes.warn(
                DataWarning,
                f"A censoring limit of '{answers.name}' is missing in some rows, which count as "
                "not censored on that side. Use np.inf to say so, or drop those rows.",
            )
        low[at_lower], high[at_upper] = -np.inf, np.inf

    def remark(self, response: Array) -> str:
        below, above = np.isinf(response).sum(axis=1)
        return f"Censored: {below} rows at the lower limit, {above} at the upper"

    def latent_ranges(
        self, answer: Any, name: str, levels: Sequence[Label], own: Array, limits: Array | None
    ) -> list[LatentRange]:
        assert limits is not None
        ((low, high),) = super().latent_ranges(answer, name, levels, own, limits)
        low = np.where(low <= limits[0], -np.inf, low)
        high = np.where(high >= limits[1], np.inf, high)
        return [(low, high)]

    def has_probability(self, answer: object) -> bool:
        return True  # a single value may be a limit

    def coarsen(self, latent: Array, own: Array, levels: Array, limits: Array | None) -> Array:
        assert limits is not None
        return np.clip(latent, limits[0], limits[1])
