"""Large matrices that are sparse but for a few rows and columns, or a term of low rank."""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._types import Array, Positions
from .matrices import invert


class LowRankUpdate:
    """The square matrix base + left @ right, which is never formed unless it is asked for."""

    __array_ufunc__ = None  # so that array @ this comes here

    def __init__(self, base: sparse.csr_array, left: Array, right: Array) -> None:
        self._base, self._left, self._right = base, left, right

    def __len__(self) -> int:
        return len(self._left)

    @property
    def T(self) -> "LowRankUpdate":
        return LowRankUpdate(sparse.csr_array(self._base.T), self._right.T, self._left.T)

    def __neg__(self) -> "LowRankUpdate":
        return LowRankUpdate(-self._base, -self._left, self._right)

    def __matmul__(self, other: Array) -> Array:
        product = self._left @ (self._right @ other)
        product += self._base @ other
        return product

    def __rmatmul__(self, other: Array) -> Array:
        return (self.T @ np.ascontiguousarray(other.T)).T

    def __getitem__(self, rows: Positions) -> Array:
        """Return some rows."""
        found, base = self._left[rows] @ self._right, self._base[rows].tocoo()
        found[base.row, base.col] += base.data
        return found

    def diagonal(self) -> Array:
        return self._base.diagonal() + np.einsum("ij,ji->i", self._left, self._right)

    def inverse(self) -> "LowRankUpdate | None":
        """Return the inverse by Woodbury's identity; None if there is none."""
        if (base := _invert_by_component(self._base)) is None:
            return None
        left, right = base @ self._left, self._right @ base
        middle = invert(np.eye(len(right)) + self._right @ left)
        return None if middle is None else LowRankUpdate(base, -left @ middle, right)


Matrix: TypeAlias = Array | LowRankUpdate


def _invert_by_component(matrix: sparse.csr_array) -> sparse.csr_array | None:
    """Invert a matrix that falls apart into small blocks, those of one size together."""
    label = csgraph.connected_components(matrix)[1]
    order, sizes, parts = np.argsort(label, kind="stable"), np.bincount(label), []
    for size in np.unique(sizes):
        members = order[sizes[label[order]] == size].reshape(-1, size)
        rows, columns = (
            at.ravel() for at in np.broadcast_arrays(members[:, :, None], members[:, None])
        )
        try:
            inverses = np.linalg.inv(np.asarray(matrix[rows, columns]).reshape(-1, size, size))
        except np.linalg.LinAlgError:
            return None
        parts.append((inverses.ravel(), rows, columns))
    values, rows, columns = map(np.concatenate, zip(*parts))
    return (
        sparse.csr_array((values, (rows, columns)), matrix.shape)
        if np.isfinite(values).all()
        else None
    )


def inverse_of(matrix: Matrix) -> Matrix | None:
    """Return the inverse, in the form of the matrix; None if there is none."""
    return matrix.inverse() if isinstance(matrix, LowRankUpdate) else invert(matrix)
