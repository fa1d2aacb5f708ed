"""Linear constraints R b = 0 on the first entries of a parameter vector."""

import numpy as np
from scipy.linalg import orth, qr

from .._types import Array
from .low_rank import Matrix, inverse_of


class Restriction:
    """The subspace in which parameters may move. Without constraints it changes nothing.

    With B a basis of it, a restricted fit solves B'm = 0 for its conditions or scores m. So where a
    free fit takes the inverse of their Jacobian J, it takes B (B'JB)^-1 B'.
    """

    def __init__(self, constraints: Array) -> None:
        """`constraints` is R, whose rows may repeat each other."""
        self._at = np.flatnonzero(constraints.any(axis=0))
        self._normals = orth(constraints[:, self._at].T) if len(self._at) else np.zeros((0, 0))
        self.count = self._normals.shape[1]

    def project(self, values: Array) -> Array:
        """Return the nearest vector that meets the constraints; for a matrix, column by column."""
        if not self.count:
            return values
        values = values.copy()
        values[self._at] -= self._normals @ (self._normals.T @ values[self._at])
        return values

    def independent(self, rows: Array) -> Array:
        """Leave out of some hypotheses those that follow from the others and the constraints."""
        if not self.count:
            return rows
        triangle, order = qr(self.project(rows.T), mode="r", pivoting=True)
        return rows[np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-10)])]

    def _within(self, matrix: Array) -> Array:
        return self.project(self.project(matrix).T).T

    def regular(self, matrix: Array) -> Array:
        """Return a matrix that acts alike within the subspace, and is positive across it."""
        if not self.count:
            return matrix
        sizes = np.abs(np.diag(matrix)[self._at]) @ self._normals**2
        matrix = self._within(matrix)
        matrix[np.ix_(self._at, self._at)] += self._normals * sizes @ self._normals.T
        return matrix

    def inverse(self, matrix: Matrix) -> Matrix | None:
        """Return the inverse within the subspace; None if there is none."""
        if not self.count:
            return inverse_of(matrix)
        inverse = inverse_of(self.regular(matrix[:]))
        return None if inverse is None else self._within(inverse[:])

    def invert(self, matrix: Array) -> Array | None:
        """Return `inverse` as a plain array."""
        inverse = self.inverse(matrix)
        return None if inverse is None else inverse[:]

    def inverse_or_nan(self, matrix: Array) -> Array:
        """Return `invert`, or NaN where there is none."""
        inverse = self.invert(np.asarray(matrix, float))
        return np.full(np.shape(matrix), np.nan) if inverse is None else inverse


UNRESTRICTED = Restriction(np.zeros((0, 0)))
