"""What a predictor must supply: how one linear index x'b enters an equation.

A column's *inputs* are its location, its own parameters and the log of its error's scale, in that
order. Each predictor adds its index, with a sign, to one of them.
"""

from abc import ABC, abstractmethod

from .._families.base import Family
from .._types import Array


class Predictor(ABC):
    """One role for an index. An equation has one index for each of its predictors."""

    name: str  # what a saved fit holds
    sign = 1.0
    kind = "slope"  # of its parameters in ``summary_frame``
    prefix = ""  # before its terms, in names and in options such as ``common=``
    is_scale = False  # whether it multiplies the error, and so its slopes have no unit

    @abstractmethod
    def input(self, n_own: int) -> int:
        """Return the position of the input that the index is added to."""

    def label(self, column: str) -> str:
        """Return the name of the slope on a column of the design, without the outcome."""
        return self.prefix + column

    @abstractmethod
    def compensation(self, family: Family, n_own: int) -> Array:
        """Return the change in the own parameters that makes up for a unit fall in the index.

        It is what lets the engine centre the regressors.
        """

    @abstractmethod
    def shifts(self, n_own: int) -> Array:
        """Return one for each cut point, or intercept, whose distance from y* the index changes.

        A location changes all of those, a slope by cut point its own, and a scale none.
        """
