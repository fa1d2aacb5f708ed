"""Censored outcomes: y* is seen between known limits, and otherwise the limit that it passed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.variables import Variable, require_numbers
from .._distributions.base import Distribution
from .._messages import Notes
from .._types import Array, Label
from ..exceptions import DataWarning
from .base import Answers, Expectation, Stretch
from .continuous import Continuous, lacks_an_argument, refuse_rows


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
        refuse_rows(
            answers,
            ((low < lower) & ~at_lower) | ((low > upper) & ~at_upper),
            "a value beyond its censoring limit",
            "Correct the limit, or clip the values to it.",
        )
        if lacks_an_argument(answers):
            notes.warn(
                DataWarning,
                f"A censoring limit of '{answers.name}' is missing in some rows, which count as "
                "not censored on that side. Use np.inf to say so, or drop those rows.",
            )
        low[at_lower], high[at_upper] = -np.inf, np.inf

    def expect(
        self,
        distribution: Distribution,
        own: Array,
        eta: Array,
        limits: Array | None,
        cumulative: bool = False,
    ) -> Expectation:
        mean, sigma = own[0] + eta, own[1]
        derivative, by_sigma = np.ones_like(eta), np.zeros_like(eta)
        # Each limit pulls in the tail beyond it: E(t - z)+ = cdf(t) * (t + tail_mean(t)).
        distances = np.maximum((limits - mean) * [[1], [-1]] / sigma, -distribution.limit)
        for sign, t in zip((1, -1), distances):
            share, tail = distribution.cdf(t), distribution.tail_mean(t)
            mean = mean + sign * sigma * share * (t + tail)
            derivative, by_sigma = derivative - share, by_sigma + sign * share * tail
        return Expectation(
            mean[None], derivative[None], np.stack([derivative, by_sigma]), np.ones((1, 2))
        )

    def stretches(
        self, answer: Any, name: str, levels: Sequence[Label], own: Array, limits: Array | None
    ) -> list[Stretch]:
        assert limits is not None
        ((low, high),) = super().stretches(answer, name, levels, own, limits)
        low, high = (
            np.where(low <= limits[0], -np.inf, low),
            np.where(high >= limits[1], np.inf, high),
        )
        return [(low, high)]

    def has_probability(self, answer: object) -> bool:
        return True  # a single value may be a limit

    def coarsen(self, latent: Array, own: Array, levels: Array, limits: Array | None) -> Array:
        assert limits is not None
        return np.clip(latent, limits[0], limits[1])
