"""The scale: an index whose exponential multiplies the error."""

import numpy as np

from .._families.base import Family
from .._types import Array
from .base import Predictor


class Scale(Predictor):
    """The terms of ``scale=``. The error has its standard scale where they are zero."""

    name, kind, prefix, is_scale = "scale", "scale", "scale.", True

    def input(self, n_own: int) -> int:
        return 1 + n_own

    def compensation(self, family: Family, n_own: int) -> Array:
        return np.zeros(n_own)  # only a factor can make up for it: see `Family.scale_powers`

    def shifts(self, n_own: int) -> Array:
        return np.zeros(n_own)


SCALE = Scale()
