"""Normal random effects, which add to an error that keeps its own variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .base import Null, bounded_null
from .independent import Independent

# The shares of chi-squares on 3, 2, 1 and 0 degrees of freedom for a 2 x 2 covariance matrix.
_OUTER, _INNER = 0.5 - 8**-0.5, 8**-0.5


@dataclass(frozen=True)
class RandomEffects(Independent):
    """An intercept by `group`, and perhaps one by `subgroup` or a correlated `slope`.

    The parameters are the standard deviations, and for a slope then the correlation. The model has
    one column, so there are no pairs of columns.
    """

    outcome: str
    prefix: str  # of the parameters' names
    group: str  # columns of the data
    subgroup: str | None
    slope: str | None
    labels: tuple[str, ...]  # of the one or two effects, as the formula wrote them

    @property
    def name(self) -> str:
        return "random effects"

    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        words = [f"sd[{label}]" for label in self.labels]
        words += [] if self.slope is None else [f"corr[{self.labels[1]}]"]
        return [(self.outcome, word) for word in words]

    def names(self, columns: Sequence[str]) -> list[str]:
        return [self.prefix + word for _, word in self.terms(columns)]

    def kinds(self) -> list[str]:
        return ["sd"] * len(self.labels) + ["corr"] * (self.slope is not None)

    def null(self, n_params: int, overlap: float) -> Null:
        if self.slope is None:
            return bounded_null(n_params, n_params, overlap)
        return Null(n_params, (_OUTER, _INNER, _INNER, _OUTER))

    def jacobian(self, params: Array) -> Array:
        return np.zeros((0, len(params)))

    def root(self, params: Array) -> Array:
        """Return the lower triangle L for which L L' is the covariance of the effects."""
        if self.slope is None:
            return np.diag(params)
        level, slope, corr = params
        return np.array([[level, 0.0], [slope * corr, slope * np.sqrt(1 - corr**2)]])

    def variance(self, params: Array, z: Array) -> tuple[Array, Array]:
        """Return what the effects add to the variance of rows, and its (D, rows) derivatives.

        `z` is the variable with the random slope, or zeros.
        """
        if self.slope is None:
            return np.full(len(z), params @ params), np.outer(2 * params, np.ones(len(z)))
        level, slope, corr = params
        by_level, by_slope = level + corr * slope * z, (slope * z + corr * level) * z
        derivatives = 2 * np.stack([by_level, by_slope, level * slope * z])
        return np.maximum(level * by_level + slope * by_slope, 0.0), derivatives
