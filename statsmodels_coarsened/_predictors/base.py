"""What a predictor must supply: how one linear index x'b enters an equation."""

from abc import ABC, abstractmethod

from .._families.base import Family
from .._types import Array


class Predictor(ABC):
    """One role for an index. An equation has one index for each of its predictors."""

    name: str  # what a saved fit holds

    @abstractmethod
    def label(self, column: str) -> str:
        """Return the name of the slope on a column of the design, without the outcome."""

    @abstractmethod
    def place(self, index: Array, eta: Array | float) -> Array:
        """Return the location of y* once this index has acted on the location so far."""

    @abstractmethod
    def chain(self, d_eta: Array, d_own: Array) -> Array:
        """Return a quantity's derivative in the index, (n,).

        `d_eta`, (n,), and `d_own`, (A, n), are those in the column's location and own parameters.
        """

    @abstractmethod
    def compensation(self, family: Family, n_own: int) -> Array:
        """Return the change in the own parameters that makes up for a unit fall in the index.

        It is what lets the engine centre the regressors.
        """
