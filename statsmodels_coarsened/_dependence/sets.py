"""One correlation within each set of like columns, for a W that few units can afford."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._special.pairs import all_pairs
from .._types import Array
from .base import SMALLEST_EIGENVALUE, Dependence


@dataclass(frozen=True)
class ExchangeableSets(Dependence):
    """Exchangeable within each set of columns, and independent across the sets.

    A set of m columns has one parameter if m > 1. It lies between -1 / (m - 1) and 1, and its
    free coordinate is the logit of its place in that range.
    """

    sets: tuple[int, ...]  # of each column

    @cached_property
    def _members(self) -> list[Array]:
        """The columns of each set that has a parameter."""
        found = (np.flatnonzero(np.equal(self.sets, label)) for label in dict.fromkeys(self.sets))
        return [columns for columns in found if len(columns) > 1]

    @cached_property
    def _lowest(self) -> Array:
        return np.array([-1 / (len(columns) - 1) for columns in self._members])

    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        return [(columns[members[0]], columns[members[-1]]) for members in self._members]

    def correlations(self, params: Array) -> Array:
        return self.jacobian(params) @ params

    def jacobian(self, params: Array) -> Array:
        return self._pairs

    @cached_property
    def _pairs(self) -> Array:
        """(pairs, D) ones for the pairs within each set."""
        pairs = all_pairs(self.n_columns)
        within = [np.isin(pairs, members).all(axis=0) for members in self._members]
        return np.array(within, dtype=float).reshape(-1, pairs.shape[1]).T

    def approximate(self, corr: Array, weight: Array | None = None) -> Array:
        upper = np.triu_indices(self.n_columns, 1)
        shares = self._pairs.T * np.isfinite(corr[upper]) * (1 if weight is None else weight[upper])
        return shares @ np.nan_to_num(corr[upper]) / np.maximum(shares.sum(axis=1), 1e-300)

    def to_free(self, params: Array) -> Array:
        return special.logit(
            (params / (1 - SMALLEST_EIGENVALUE) - self._lowest) / (1 - self._lowest)
        )

    def from_free(self, position: Array) -> tuple[Array, Array]:
        place, width = special.expit(position), (1 - SMALLEST_EIGENVALUE) * (1 - self._lowest)
        params = (1 - SMALLEST_EIGENVALUE) * self._lowest + width * place
        return params, np.diag(width * place * (1 - place))
