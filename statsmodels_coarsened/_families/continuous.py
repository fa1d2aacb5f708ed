"""What the families with known limits share: an intercept, a scale, and a range for each answer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.causes import require_numbers
from .._data.variables import Variable, refuse_infinite
from .._distributions.base import Distribution
from .._messages import Notes, listing
from .._types import Array, Label
from ..exceptions import DataError, SpecificationError
from .base import Answers, Expectation, Family, LatentRange, is_collection, refuse_constant
from .continuous_margin import ContinuousMargin


class Continuous(Family):
    """The response is the low and the high end, (2, rows): equal if exact, NaN for a gap."""

    margin, gap, has_levels = ContinuousMargin, np.nan, False

    def ends(self, arguments: Mapping[str, Variable], name: str) -> Array:
        """Return a new (2, rows) array of the ends as they were given."""
        return np.tile(require_numbers(arguments["value"], f"Outcome '{name}'", name), (2, 1))

    def check_ends(self, ends: Array, answers: Answers, notes: Notes) -> None:
        """Refuse impossible ends, and open those that stand for a whole tail, in place."""
        refuse_infinite(ends[0], answers.rows, f"Outcome '{answers.name}'")

    def gaps(self, arguments: Mapping[str, Variable], name: str) -> Array:
        return ~self.is_observed(self.ends(arguments, name))

    def _checked_ends(self, answers: Answers, notes: Notes) -> Array:
        """Return the ends on the latent scale, with gaps in the rows that are not used."""
        ends = self.ends(answers.arguments, answers.name)
        ends[:, ~answers.rows] = np.nan
        given = ends.copy()
        self.check_ends(ends, answers, notes)
        return _on_latent_scale(ends, given, answers) if answers.distribution.transforms else ends

    def read_new(self, answers: Answers) -> Array:
        return self._checked_ends(answers, Notes())

    def read(self, answers: Answers, notes: Notes) -> tuple[Array, tuple[Label, ...]]:
        name, rows, ends = answers.name, answers.rows, self._checked_ends(answers, notes)
        (low, high), finite = ends[:, rows], ends[np.isfinite(ends)]
        if finite.min() == finite.max():
            if len(np.unique(np.isinf(low))) > 1:
                raise DataError(
                    f"Outcome '{name}' only says on which side of {finite[0]} it lies, which "
                    "leaves its scale unknown. Fit it as an ordinal outcome."
                )
            refuse_constant(name, float(finite[0]))
        if (low == low[0]).all() and (high == high[0]).all():
            refuse_constant(name, (float(low[0]), float(high[0])))
        return ends, ()

    def read_wave(
        self, response: Array, levels: tuple[Label, ...], name: str, rows: Array, notes: Notes
    ) -> Array:
        if (response[:, rows] == response[:, rows][:, :1]).all():
            refuse_constant(name, float(response[0, rows][0]))
        return np.arange(0)

    def is_observed(self, response: Array) -> Array:
        return ~np.isnan(response[0])

    def values(self, response: Array) -> Array:
        return np.where(response[0] == response[1], response[0], np.nan)

    def own_parameters(self, n_levels: int) -> list[tuple[str, str]]:
        return [("Intercept", "intercept"), ("sigma", "sigma")]

    def is_valid(self, own: Array) -> bool:
        return bool(own[1] > 0)

    def start(
        self, distribution: Distribution, n_own: int, response: Array, weight: Array | None
    ) -> Array:
        low, high = response
        middle = (np.where(np.isinf(low), high, low) + np.where(np.isinf(high), low, high)) / 2
        mean = np.average(middle, weights=weight)
        variance = np.average((middle - mean) ** 2, weights=weight)
        sigma = np.sqrt(variance / distribution.variance)
        return np.array([mean - sigma * distribution.mean, sigma])

    def compensation(self, n_own: int) -> Array:
        return np.array([1.0, 0.0])

    def scale_powers(self, n_own: int) -> Array:
        return np.array([0.0, 0.0, 1.0])

    def intercept_and_scale(self, own: Array) -> tuple[float, float]:
        return own[0], own[1]

    def expect(
        self,
        distribution: Distribution,
        own: Array,
        eta: Array,
        limits: Array | None,
        cumulative: bool = False,
    ) -> Expectation:
        limits = np.full((2, len(eta)), [[-np.inf], [np.inf]]) if limits is None else limits
        mean, d_eta, d_sigma = distribution.clipped_mean(own[0] + eta, own[1], limits)
        return Expectation(mean[None], d_eta[None], np.stack([d_eta, d_sigma]), np.ones((1, 2)))

    def latent_mean(self, own: Array, eta: Array) -> Expectation:
        ones = np.ones_like(eta)
        d_own = np.stack([ones, np.zeros_like(eta)])
        return Expectation((own[0] + eta)[None], ones[None], d_own, np.ones((1, 2)))

    def latent_ranges(
        self, answer: Any, name: str, levels: Sequence[Label], own: Array, limits: Array | None
    ) -> list[LatentRange]:
        ends = list(answer) if is_collection(answer) else [answer, answer]
        if len(ends) != 2 or (is_collection(answer) and None not in ends and ends[0] >= ends[1]):
            raise SpecificationError(f"Give '{name}' as a range (low, high), with low < high.")
        low, high = (sign * np.inf if end is None else end for sign, end in zip((-1, 1), ends))
        return [(low, high)]

    def has_probability(self, answer: Any) -> bool:
        return np.ndim(answer) > 0

    def coarsen(self, latent: Array, own: Array, levels: Array, limits: Array | None) -> Array:
        return latent

    def label(self, values: Array, levels: tuple[Label, ...]) -> Array:
        return values


def _on_latent_scale(ends: Array, given: Array, answers: Answers) -> Array:
    """Transform the checked ends as the error law says. `given` holds them as the user did."""
    latent, law = answers.distribution.to_latent(ends), answers.distribution.name
    refuse_rows(
        answers,
        (latent[1] == -np.inf) | (np.isfinite(given[0]) & (given[0] < 0)),
        f"a value that the {law} distribution cannot give",
        "Only a bracket may start at zero. Set the zeros to missing; a binary outcome can say who "
        "has one.",
    )
    refuse_rows(
        answers,
        np.isinf(latent[0]) & np.isinf(latent[1]),
        "a bracket that holds every value",
        "Set it to missing.",
    )
    return latent


def refuse_rows(answers: Answers, wrong: Array, problem: str, remedy: str) -> None:
    """Raise an error that names the first of the rows in the mask `wrong`, if there are any."""
    if wrong.any():
        raise DataError(
            f"Outcome '{answers.name}' has {problem} in {wrong.sum()} rows, the first at index "
            f"{listing(answers.index[wrong][:1])}. {remedy}"
        )


def lacks_an_argument(answers: Answers) -> bool:
    """Return whether some row that is used has a gap in one of the outcome's arguments."""
    variables = answers.arguments.values()
    return any(v.gaps is not None and v.gaps[answers.rows].any() for v in variables)
