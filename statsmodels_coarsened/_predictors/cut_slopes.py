"""Slopes by cut point: an index that shifts y* against one cut point only."""

from dataclasses import dataclass

import numpy as np

from .._families.base import Family
from .._types import Array
from .base import Predictor


@dataclass(frozen=True)
class CutSlopes(Predictor):
    """The terms of ``nonparallel=`` at one cut point, which falls as their index rises."""

    name, sign = "cut slopes", -1.0

    cut: int  # its position among the equation's cut points
    number: int  # among those of the outcome, from one; a wave may lack some

    def input(self, n_own: int) -> int:
        return 1 + self.cut

    def label(self, column: str) -> str:
        return f"{column}[cut{self.number}]"

    def compensation(self, family: Family, n_own: int) -> Array:
        return -self.shifts(n_own)

    def shifts(self, n_own: int) -> Array:
        return 1.0 * (np.arange(n_own) == self.cut)
