"""The matrix H = I + C' W C of standard normal effects, by eliminating the largest grouping.

Row i of C holds an answer's loadings, which are zero but for the effects of its own groups. The
largest grouping's part of H is block diagonal, so only its Schur complement S is dense:

    H = [[L L', L M], [M' L', S + M' M]]
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, lapack

from ..._types import Array


class EffectPlaces(NamedTuple):
    """Where the E effects of each of n rows lie in the vector of all effects.

    The first q belong to the largest grouping, whose G groups fill the first G q places in turn.
    """

    of_row: Array  # (E, n)
    q: int
    n_groups: int
    size: int

    @property
    def group(self) -> Array:
        """Each row's group in the largest grouping."""
        return self.of_row[0] // self.q

    def total(self, values: Array) -> Array:
        """Add up (E, n) values by their places."""
        return np.bincount(self.of_row.ravel(), values.ravel(), self.size)


def _products(
    left: Array, rows: Array, right: Array, columns: Array, shape: tuple[int, int]
) -> Any:
    """Return the sum over n of the outer products of (k, n) values, put at their rows and columns.

    It is a sparse matrix, unless most of it may be filled, as in a small experiment.
    """
    values = (left[:, None] * right).ravel()
    if math.prod(shape) <= 8 * len(values):
        cells = (rows[:, None] * shape[1] + columns).ravel()
        return np.bincount(cells, values, math.prod(shape)).reshape(shape)
    places = tuple(each.ravel() for each in np.broadcast_arrays(rows[:, None], columns))
    return sparse.csr_array((values, places), shape)


class Precision:
    """H in factors, for (E, n) `loadings` and (n,) `weights`. It raises unless H is definite."""

    def __init__(self, places: EffectPlaces, loadings: Array, weights: Array) -> None:
        index, q, n_groups, size = self._places = places
        self._group, self._weights, self._head = places.group, weights, n_groups * q
        first, self._rest, self._rest_index = loadings[:q], loadings[q:], index[q:] - self._head
        roots = np.linalg.cholesky(self._by_group(first * weights, first) + np.eye(q))
        self._inverse_roots = np.linalg.inv(roots)
        self.whitened = self._per_row(self._inverse_roots, first)  # L^-1 times a row's loadings
        diagonal = [np.diagonal(roots, axis1=1, axis2=2).ravel()]
        if n_rest := size - self._head:
            weighted = np.vstack([self.whitened, self._rest]) * weights
            products = _products(weighted, index, self._rest, self._rest_index, (size, n_rest))
            self._cross = products[: self._head]
            schur = products[self._head :] - self._cross.T @ self._cross
            schur = schur.toarray() if sparse.issparse(schur) else schur
            schur[range(n_rest), range(n_rest)] += 1
            self._root = cholesky(schur, lower=True, overwrite_a=True, check_finite=False)
            diagonal.append(np.diag(self._root))
        self.log_diagonal = np.log(np.concatenate(diagonal))  # adds up to half of log det H

    def _by_group(self, left: Array, right: Array) -> Array:
        """Return the (G, q, q) sums of the outer products of two (q, n) arrays."""
        sums = [[np.bincount(self._group, a * b) for b in right] for a in left]
        return np.array(sums).transpose(2, 0, 1)

    def _per_row(self, blocks: Array, values: Array) -> Array:
        """Multiply each row's (q,) values by its group's block."""
        return np.einsum("nab,bn->an", blocks[self._group], values)

    def solve(self, right: Array) -> Array:
        """Return H^-1 times a vector, or times the columns of a matrix."""
        inverse, head, columns = self._inverse_roots, self._head, right.reshape(len(right), -1)
        shape = (*inverse.shape[:2], -1)
        first, rest = (inverse @ columns[:head].reshape(shape)).reshape(head, -1), columns[head:]
        if len(rest):
            rest = cho_solve((self._root, True), rest - self._cross.T @ first, check_finite=False)
            first = first - self._cross @ rest
        first = (inverse.transpose(0, 2, 1) @ first.reshape(shape)).reshape(head, -1)
        return np.vstack([first, rest]).reshape(right.shape)

    def _inverse_parts(self) -> tuple[Array, Array, Array]:
        """Return S^-1; N = M S^-1 at each row's places, (q, E - q, n); and the blocks of N M'."""
        q, n = self.whitened.shape
        if not len(self._rest):
            return np.zeros((0, 0)), np.zeros((q, 0, n)), np.zeros(self._inverse_roots.shape)
        inverse = lapack.dpotri(self._root, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        mixed = (self._cross @ inverse.T)[self._places.of_row[:q, None], self._rest_index]
        through = (mixed * self._rest).sum(1)
        return inverse, mixed, self._by_group(through, self.whitened * self._weights)

    def solved_loadings(self) -> Array:
        """Return H^-1 times each row's loadings, at that row's own places, (E, n)."""
        (inverse, mixed, blocks), at = self._inverse_parts(), self._rest_index
        first = self.whitened + self._per_row(blocks, self.whitened) - (mixed * self._rest).sum(1)
        rest = (inverse[at[:, None], at] * self._rest).sum(1)
        rest -= (mixed * self.whitened[:, None]).sum(0)
        return np.vstack([self._per_row(self._inverse_roots.transpose(0, 2, 1), first), rest])

    def variances(self, root: Array) -> Array:
        """Return by row, under H^-1, those of `root` times its effects; no mix of groupings."""
        (inverse, _, blocks), at, q = self._inverse_parts(), self._rest_index, self._places.q
        mapped = root[:, :q] @ self._inverse_roots.transpose(0, 2, 1)
        first = np.einsum("gea,gab,geb->eg", mapped, blocks + np.eye(q), mapped)[:, self._group]
        rest = np.einsum("ea,abn,eb->en", root[:, q:], inverse[at[:, None], at], root[:, q:])
        return first + rest
