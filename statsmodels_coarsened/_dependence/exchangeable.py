"""The patterns in which all places are alike: no correlation, or the same for all pairs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .base import Null, bounded_null
from .pattern import Pattern, Places, Series


@dataclass(frozen=True)
class Uncorrelated(Pattern):
    """``corr="independent"``."""

    name, needs_time = "independent", False

    @classmethod
    def of(cls, n_places: int, gaps: Array) -> Pattern:
        return cls()

    def names(self, places: Sequence[str]) -> list[str]:
        return []

    @property
    def lowest(self) -> Array:
        return np.zeros(0)

    def correlate(self, params: Array, places: Places) -> tuple[Array, Array]:
        return np.zeros(len(places.lag)), np.zeros((len(places.lag), 0))

    def start(self, places: Places, rho: Array) -> Array:
        return np.zeros(0)

    def draw(self, params: Array, series: Series, rng: np.random.Generator) -> Array:
        return rng.standard_normal(len(series.unit))

    def loading_of(self, n_places: int) -> Array:
        return np.full(n_places, -1)


@dataclass(frozen=True)
class Exchangeable(Pattern):
    """``corr="exchangeable"``. Among m places the correlation is above -1 / (m - 1)."""

    name, needs_time, is_like_intercept = "exchangeable", False, True

    n_places: int

    @classmethod
    def of(cls, n_places: int, gaps: Array) -> Pattern:
        return cls(n_places)

    def names(self, places: Sequence[str]) -> list[str]:
        return ["rho"]

    @property
    def lowest(self) -> Array:
        return np.array([-1 / max(self.n_places - 1, 1)])

    def correlate(self, params: Array, places: Places) -> tuple[Array, Array]:
        return np.full(len(places.lag), params[0]), np.ones((len(places.lag), 1))

    def start(self, places: Places, rho: Array) -> Array:
        return np.clip([np.mean(rho) if len(rho) else 0.0], self.lowest / 2, 0.9)

    def null(self, df: int, is_large: bool) -> Null:
        # The likelihood of a large model is that of a shared effect, whose variance rho is.
        return bounded_null(df, is_large, 0.0)

    def draw(self, params: Array, series: Series, rng: np.random.Generator) -> Array:
        # Stretching a unit's mean gives negative correlations too.
        scores, size = rng.standard_normal(len(series.unit)), np.bincount(series.unit)
        mean, variance = np.bincount(series.unit, scores) / size, 1 + (size - 1) * params[0]
        shared = mean * (np.sqrt(np.maximum(variance, 0)) - np.sqrt(1 - params[0]))
        return np.sqrt(1 - params[0]) * scores + shared[series.unit]

    def loading_of(self, n_places: int) -> Array:
        return np.zeros(n_places, dtype=int)

    def from_loadings(self, loadings: Array) -> Array:
        return loadings**2

    def to_loadings(self, params: Array) -> Array:
        return np.sqrt(np.where(params < 0, np.nan, params))
