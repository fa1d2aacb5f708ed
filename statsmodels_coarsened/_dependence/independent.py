"""No dependence: all correlations are zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .base import Dependence


@dataclass(frozen=True)
class Independent(Dependence):
    """The structure without parameters."""

    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        return []

    def correlations(self, params: Array) -> Array:
        return np.zeros(math.comb(self.n_columns, 2))

    def jacobian(self, params: Array) -> Array:
        return np.zeros((math.comb(self.n_columns, 2), 0))

    def approximate(self, corr: Array, weight: Array | None = None) -> Array:
        return np.zeros(0)

    def to_free(self, params: Array) -> Array:
        return params

    def from_free(self, position: Array) -> tuple[Array, Array]:
        return position, np.eye(0)
