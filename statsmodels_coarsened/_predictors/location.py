"""The location: the index that shifts y*, which every equation has first."""

import numpy as np

from .._families.base import Family
from .._types import Array
from .base import Predictor


class Location(Predictor):
    """The right side of a formula."""

    name = "location"

    def input(self, n_own: int) -> int:
        return 0

    def compensation(self, family: Family, n_own: int) -> Array:
        return family.compensation(n_own)

    def shifts(self, n_own: int) -> Array:
        return np.ones(n_own)


LOCATION = Location()
