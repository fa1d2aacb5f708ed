"""The pattern of one common factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._special.matrices import leading_loadings
from .._types import Array
from .base import Null
from .pattern import Pattern, Places

# Without correlations the loadings are not identified, and the likelihood ratio is the square of
# the best fit of one factor to pure noise. By simulation that is a chi-square on the number of
# places, shifted by this much.
_SHIFTS = {3: 0.0, 8: 5.1, 12: 8.1, 20: 14.6, 40: 32.0, 100: 85.5, 1000: 942.0}


@dataclass(frozen=True)
class OneFactor(Pattern):
    """``corr="factor"``: the product of the two places' loadings, whose sum is made positive."""

    name, needs_waves = "factor", True

    n_places: int

    @classmethod
    def of(cls, n_places: int, gaps: Array) -> Pattern:
        return cls(n_places)

    def names(self, places: Sequence[str]) -> list[str]:
        return [f"loading.{place}" for place in places]

    @property
    def lowest(self) -> Array:
        return -np.ones(self.n_places)

    def correlate(self, params: Array, places: Places) -> tuple[Array, Array]:
        first, second, _ = places
        jacobian, pair = np.zeros((len(first), self.n_places)), np.arange(len(first))
        jacobian[pair, first], jacobian[pair, second] = params[second], params[first]
        return params[first] * params[second], jacobian

    def start(self, places: Places, rho: Array) -> Array:
        loadings = self.oriented(leading_loadings(places.first, places.second, rho, self.n_places))
        return np.copysign(np.clip(np.abs(loadings), 0.05, 0.9), loadings)

    def null(self, df: int, is_large: bool) -> Null:
        return Null(df, shift=float(np.interp(self.n_places, *np.transpose([*_SHIFTS.items()]))))

    def loading_of(self, n_places: int) -> Array:
        return np.arange(n_places)

    def oriented(self, params: Array) -> Array:
        return params if params.sum() >= 0 else -params


PATTERN = OneFactor
