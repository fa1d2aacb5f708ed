"""Free correlations, but none for the pairs that no unit has, such as the regimes of a switch."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._special.matrices import central_differences
from .._special.pairs import to_matrix
from .._types import Array
from .base import SMALLEST_EIGENVALUE, Dependence


def elimination_order(together: Array) -> Array | None:
    """Order the columns so that the earlier partners of each are all partners of one another.

    Then any correlations that are valid where they are seen belong to one valid matrix. Return None
    if there is no such order, as when four columns are seen only in a ring.
    """
    order: list[int] = []
    while len(order) < len(together):
        links = together[:, order].sum(axis=1)
        links[order] = -1
        column = int(links.argmax())
        earlier = [other for other in order if together[column, other]]
        if not together[np.ix_(earlier, earlier)].all():
            return None
        order.append(column)
    return np.array(order)


@dataclass(frozen=True)
class Incomplete(Dependence):
    """The parameters are the correlations of the pairs that are seen.

    The matrix is completed as if each column were independent of the earlier ones, given its
    partners among them. The free coordinates are its regression on those, over what that leaves.
    """

    together: Array  # (K, K) whether some unit has both columns

    @cached_property
    def is_known(self) -> Array:
        """The mask of the pairs that are seen."""
        return self.together[np.triu_indices(self.n_columns, 1)]

    @cached_property
    def _steps(self) -> list[tuple[int, Array, Array, Array]]:
        """Each column with those before it, its partners among them, and their parameters."""
        order, number = elimination_order(self.together), np.cumsum(self.is_known) - 1
        assert order is not None
        parameter = to_matrix(number, self.n_columns, -1).astype(int)
        partners = [order[:i][self.together[k, order[:i]]] for i, k in enumerate(order)]
        return [(k, order[:i], partners[i], parameter[k, partners[i]]) for i, k in enumerate(order)]

    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        return list(itertools.compress(itertools.combinations(columns, 2), self.is_known))

    def correlations(self, params: Array) -> Array:
        corr = np.eye(self.n_columns)
        for column, earlier, partners, own in self._steps:
            slopes = np.linalg.solve(corr[np.ix_(partners, partners)], params[own])
            corr[column, earlier] = corr[earlier, column] = slopes @ corr[np.ix_(partners, earlier)]
        return corr[np.triu_indices(self.n_columns, 1)]

    def jacobian(self, params: Array) -> Array:
        return np.eye(len(self.is_known))[:, self.is_known]  # the rest are in no likelihood

    def approximate(self, corr: Array) -> Array:
        return corr[np.triu_indices(self.n_columns, 1)][self.is_known]

    def to_free(self, params: Array) -> Array:
        inner = params / (1 - SMALLEST_EIGENVALUE)
        corr, position = self.matrix(inner), np.zeros(len(params))
        for _, _, partners, own in self._steps:
            slopes = np.linalg.solve(corr[np.ix_(partners, partners)], inner[own])
            position[own] = slopes / np.sqrt(np.maximum(1 - slopes @ inner[own], 1e-12))
        return position

    def _params_at(self, position: Array) -> Array:
        corr = np.eye(self.n_columns)
        for column, earlier, partners, own in self._steps:
            shared = position[own] @ corr[partners]
            sd = np.sqrt(1 + shared[partners] @ position[own])
            corr[column, earlier] = corr[earlier, column] = shared[earlier] / sd
        return (1 - SMALLEST_EIGENVALUE) * self.approximate(corr)

    def from_free(self, position: Array) -> tuple[Array, Array]:
        steps = 1e-5 * (1 + np.abs(position))
        return self._params_at(position), central_differences(self._params_at, position, steps)

    def unknown(self) -> Array:
        return ~self.is_known
