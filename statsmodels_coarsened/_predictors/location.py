"""The location: the index that shifts y*, which every equation has first."""

from .._families.base import Family
from .._types import Array
from .base import Predictor


class Location(Predictor):
    """The right side of a formula."""

    name = "location"

    def label(self, column: str) -> str:
        return column

    def place(self, index: Array, eta: Array | float) -> Array:
        return index + eta

    def chain(self, d_eta: Array, d_own: Array) -> Array:
        return d_eta

    def compensation(self, family: Family, n_own: int) -> Array:
        return family.compensation(n_own)


LOCATION = Location()
