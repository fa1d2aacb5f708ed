"""What a pattern must supply: the correlation of two different places, from a few parameters.

A *place* is a wave or a row of a panel, and otherwise an outcome.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from .._messages import Notes
from .._types import Array
from .base import Null, bounded_null

FREE_BOUND = 12.0  # the logit that stands for the end of a range


class Places(NamedTuple):
    """Pairs of different places. Their numbers mean nothing in long form."""

    first: Array
    second: Array
    lag: Array


class Series(NamedTuple):
    """The places of several units, sorted by unit and then by time."""

    unit: Array  # numbered from zero
    time: Array


@dataclass(frozen=True)
class Pattern(ABC):
    """A family of correlations over the places of one unit. Each parameter has a range."""

    name: ClassVar[str]
    needs_time: ClassVar[bool] = True
    needs_waves: ClassVar[bool] = False  # whether a place has parameters of its own
    is_like_intercept: ClassVar[bool] = False  # whether a random intercept makes the same

    @classmethod
    @abstractmethod
    def of(cls, n_places: int, gaps: Array) -> "Pattern":
        """Return the pattern for units of up to `n_places`, which follow at such gaps in time."""

    @abstractmethod
    def names(self, places: Sequence[str]) -> list[str]:
        """Return the names of the parameters."""

    @property
    @abstractmethod
    def lowest(self) -> Array:
        """The lower end of each parameter's range. The upper end is one."""

    @abstractmethod
    def correlate(self, params: Array, places: Places) -> tuple[Array, Array]:
        """Return the correlations of some pairs, and their (pairs, D) derivatives."""

    @abstractmethod
    def start(self, places: Places, rho: Array) -> Array:
        """Return parameters inside their ranges, given rough correlations."""

    @property
    def powers(self) -> Array:
        """The power of each parameter that does not depend on the unit of time."""
        return np.ones(len(self.lowest))

    def explain(self, time_unit: str, notes: Notes) -> None:
        """Say what a reader must know of the parameters; `time_unit` is that of dates."""
        return

    def null(self, df: int, is_large: bool) -> Null:
        """Return the null of a likelihood ratio on `df` parameters, the pattern's among them.

        A large model has too many places for a likelihood that takes any correlation matrix.
        """
        return bounded_null(df, int((self.lowest == 0).sum()), 0.5)

    def draw(self, params: Array, series: Series, rng: np.random.Generator) -> Array:
        """Draw standard normal scores for places in long form."""
        raise NotImplementedError("A pattern with parameters by place is never in long form.")

    def loading_of(self, n_places: int) -> Array | None:
        """If one factor makes the pattern, return the parameter of each place's loading."""
        return None

    def from_loadings(self, loadings: Array) -> Array:
        """Return the parameters, given the loadings of that factor."""
        return loadings

    def to_loadings(self, params: Array) -> Array:
        """Undo `from_loadings`; NaN where no factor gives such correlations."""
        return params

    def oriented(self, params: Array) -> Array:
        """Return the parameters in the usual one of their equivalent forms."""
        return params

    def to_free(self, params: Array) -> Array:
        """Return the logit of each parameter's place in its range."""
        return special.logit((params - self.lowest) / (1 - self.lowest))

    def from_free(self, position: Array) -> tuple[Array, Array]:
        """Return the parameters at free coordinates, and the derivative of each."""
        place, width = special.expit(position), 1 - self.lowest
        return self.lowest + width * place, width * place * (1 - place)
