"""No structure: every pair of columns has a correlation of its own."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._special.pairs import all_pairs, pair_numbers
from .._types import Array
from .base import SMALLEST_EIGENVALUE, Dependence, Kinds


@dataclass(frozen=True)
class Unstructured(Dependence):
    """The parameters are the correlations, by pair.

    The free coordinates are the entries below the diagonal of a unit lower triangle. Its rows,
    scaled to length one, are the Cholesky factor of the matrix.
    """

    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        return list(itertools.combinations(columns, 2))

    def correlations(self, params: Array) -> Array:
        return params

    def jacobian(self, params: Array) -> Array:
        return np.eye(len(params))

    def pull_back(self, params: Array, by_pair: Array) -> Array:
        return by_pair

    def to_free(self, params: Array) -> Array:
        floor, (first, second) = SMALLEST_EIGENVALUE, all_pairs(self.n_columns)
        inner = (self.matrix(params) - floor * np.eye(self.n_columns)) / (1 - floor)
        # A maximum on the boundary is singular but for rounding.
        cholesky = np.linalg.cholesky(inner + 1e-14 * np.eye(self.n_columns))
        return (cholesky / np.diag(cholesky)[:, None])[second, first]

    def from_free(self, position: Array) -> tuple[Array, Array]:
        (first, second), cholesky = all_pairs(self.n_columns), np.eye(self.n_columns)
        cholesky[second, first] = position
        length = np.linalg.norm(cholesky, axis=1)
        cholesky /= length[:, None]
        rho = (cholesky @ cholesky.T)[first, second]
        # A pair's correlation moves with the entries in the row of either of its columns.
        jacobian = sum(
            (own[:, None] == second)
            * (cholesky[other][:, first] - rho[:, None] * cholesky[second, first])
            / length[second]
            for own, other in ((first, second), (second, first))
        )
        return (1 - SMALLEST_EIGENVALUE) * rho, (1 - SMALLEST_EIGENVALUE) * np.asarray(jacobian)

    def between(self, params: Array, kinds: Kinds) -> tuple[Array, sparse.csr_array]:
        pair = pair_numbers(self.n_columns)[kinds.first, kinds.second]
        return params[pair], sparse.csr_array(sparse.identity(len(params), format="csr"))[pair]
