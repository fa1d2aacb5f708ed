"""A block's scaled regressors, which all equations read."""

import numpy as np
from scipy import sparse

from .._types import Array


class Pool:
    """A row for each regressor and wave; then, if slopes differ by wave, zeros; and then ones.

    The rows of a factor with many levels are held apart, as a sparse matrix.
    """

    def __init__(
        self, dense: Array, dummies: sparse.csr_array | None = None, is_sparse: Array | None = None
    ) -> None:
        self.dense, self.dummies, self.size = dense, dummies, dense.shape[1]
        self._is_sparse = np.zeros(len(dense), dtype=bool) if is_sparse is None else is_sparse

    def __len__(self) -> int:
        return len(self._is_sparse)

    def _merged(self, dense: Array, of_dummies: Array) -> Array:
        merged = np.empty((len(self), dense.shape[1]))
        merged[~self._is_sparse], merged[self._is_sparse] = dense, of_dummies
        return merged

    def array(self) -> Array:
        """Return all rows."""
        return (
            self.dense if self.dummies is None else self._merged(self.dense, self.dummies.toarray())
        )

    def combine(self, matrix: Array) -> Array:
        """Return matrix @ rows."""
        if self.dummies is None:
            return matrix.astype(self.dense.dtype, copy=False) @ self.dense
        return matrix[:, ~self._is_sparse] @ self.dense + matrix[:, self._is_sparse] @ self.dummies

    def products(self, values: Array) -> Array:
        """Return rows @ values.T."""
        dense = (values @ self.dense.T).T  # BLAS is faster with the longer side first
        return dense if self.dummies is None else self._merged(dense, self.dummies @ values.T)

    def gram(self, weight: Array | None) -> Array:
        """Return the weighted sums of the products of all rows."""
        products = self.products(self.dense if weight is None else self.dense * weight)
        if self.dummies is None:
            return products
        weighted = self.dummies if weight is None else self.dummies.multiply(weight)
        return self._merged(
            products.T,
            self._merged(products[self._is_sparse].T, (weighted @ self.dummies.T).toarray()).T,
        )
