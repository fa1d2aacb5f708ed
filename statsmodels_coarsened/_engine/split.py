"""Derivatives by local parameter with many dummies, which are never spelt out or centred.

A centred dummy times v is the sparse dummy times v, less its mean times v itself. So the rows are
held as a sparse part, and a dense part that ends with each column's v.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._special.low_rank import LowRankUpdate
from .._types import Array
from .blocks import Block
from .source import BlockSource


class Split:
    """Which local parameters of a system are slopes on sparse dummies, and how they are centred."""

    def __init__(self, source: BlockSource, pool_row: Array, centre: Array) -> None:
        self.parameters = parameters = source.parameters
        is_sparse = np.pad(source.is_sparse[pool_row], (0, len(parameters.own_param)))
        self.sparse, self.dense = np.flatnonzero(is_sparse), np.flatnonzero(~is_sparse)
        self._slopes = self.dense[: -len(parameters.own_param)]
        self._centre = centre[self._slopes, None]
        place = (
            np.where(source.is_sparse, np.cumsum(source.is_sparse), np.cumsum(~source.is_sparse))
            - 1
        )
        self._dense_rows = place[pool_row[self._slopes]]
        self._sparse_rows = place[pool_row[self.sparse]]
        # The column of each row of the two parts.
        self.dense_column = np.append(
            parameters.local_column[self.dense], range(parameters.n_columns)
        )
        self.sparse_column = parameters.local_column[self.sparse]

        # (L, K) what each column's v adds to the local rows.
        self.centring = np.zeros((parameters.n_local, parameters.n_columns))
        self.centring[self.sparse, self.sparse_column] = -centre[self.sparse]

    def rows(self, block: Block, d_eta: Array, d_own: Array) -> "SplitRows":
        """Return what `ParameterMap.per_local` would."""
        assert block.pool.dummies is not None
        design = block.pool.dense[self._dense_rows] - self._centre
        design *= d_eta[self.dense_column[: len(design)]]
        dummies = block.pool.dummies[self._sparse_rows]
        dummies.data *= d_eta[self.sparse_column.repeat(np.diff(dummies.indptr)), dummies.indices]
        return SplitRows(self, np.vstack([design, d_own, d_eta]), dummies)

    def join(self, dense: Array, of_dummies: Array) -> Array:
        """Turn sums over the rows of the two parts into those over the L local rows."""
        joined = self.centring @ dense[len(self.dense) :]
        joined[self.dense] += dense[: len(self.dense)]
        joined[self.sparse] += of_dummies
        return joined


@dataclass(frozen=True)
class SplitRows:
    """Stands for an (L, n) array."""

    split: Split
    dense: Array
    dummies: sparse.csr_array

    def times(self, values: Array) -> Array:
        """Return rows @ values, for values with units along their first axis."""
        return self.split.join(self.dense @ values, self.dummies @ values)

    def combine(self, matrix: Array) -> Array:
        """Return matrix @ rows."""
        split = self.split
        on_dense = np.hstack([matrix[:, split.dense], matrix @ split.centring])
        return on_dense @ self.dense + matrix[:, split.sparse] @ self.dummies

    def cross(self, other: "SplitRows") -> "SplitProducts":
        """Return rows @ other.T."""
        return SplitProducts(
            self.split,
            self.dense @ other.dense.T,
            (other.dummies @ self.dense.T).T,
            self.dummies @ other.dense.T,
            sparse.coo_array(self.dummies @ other.dummies.T),
        )


@dataclass(frozen=True)
class SplitProducts:
    """Stands for an (L, L) array: the products of the two parts of two sets of rows."""

    split: Split
    dense_dense: Array
    dense_sparse: Array
    sparse_dense: Array
    sparse_sparse: sparse.coo_array

    def _parts(self) -> tuple[Any, ...]:
        return self.dense_dense, self.dense_sparse, self.sparse_dense, self.sparse_sparse

    def __add__(self, other: "SplitProducts") -> "SplitProducts":
        *parts, last = (a + b for a, b in zip(self._parts(), other._parts()))
        return SplitProducts(self.split, parts[0], parts[1], parts[2], sparse.coo_array(last))

    def scaled(self, factors: Array) -> "SplitProducts":
        """Multiply each entry by the (K, K) factor of its two columns."""
        dense, dummies, last = self.split.dense_column, self.split.sparse_column, self.sparse_sparse
        values = last.data * factors[dummies[last.row], dummies[last.col]]
        kept = values != 0
        return SplitProducts(
            self.split,
            self.dense_dense * factors[dense][:, dense],
            self.dense_sparse * factors[dense][:, dummies],
            self.sparse_dense * factors[dummies][:, dense],
            sparse.coo_array((values[kept], (last.row[kept], last.col[kept])), last.shape),
        )

    def by_parameter(self) -> LowRankUpdate:
        """Return the (P, P) matrix, with the rows and columns of shared parameters added up."""
        split, collapse = self.split, self.split.parameters.collapse
        to_dense = np.hstack([collapse[:, split.dense].toarray(), collapse @ split.centring])
        to_sparse = collapse[:, split.sparse]
        left = np.hstack([to_dense, to_sparse @ self.sparse_dense])
        right = np.vstack(
            [self.dense_dense @ to_dense.T + self.dense_sparse @ to_sparse.T, to_dense.T]
        )

        # The sparse term gets the diagonal of the dense parameters, so that it can be inverted.
        dense = np.unique(split.parameters.local_param[split.dense])
        unit = 1.0 * (np.arange(len(left))[:, None] == dense)
        diagonal = np.einsum("ij,ji->i", left[dense], right[:, dense])
        base = to_sparse @ self.sparse_sparse @ to_sparse.T + sparse.coo_array(
            (diagonal, (dense, dense)), (len(left),) * 2
        )
        return LowRankUpdate(
            sparse.csr_array(base), np.hstack([left, -unit * diagonal]), np.vstack([right, unit.T])
        )
