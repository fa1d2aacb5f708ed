"""The pairs of K columns, in the one order that every vector of correlations has."""

import numpy as np

from .._types import Array


def all_pairs(n_columns: int) -> Array:
    """Return the (2, pairs) columns of every pair, the earlier one first."""
    return np.array(np.nonzero(np.arange(n_columns)[:, None] < np.arange(n_columns)))


def to_matrix(values: Array, n_columns: int, diagonal: float) -> Array:
    """Return the symmetric matrix that has a value for each pair."""
    first, second = all_pairs(n_columns)
    matrix = np.full((n_columns, n_columns), diagonal, dtype=float)
    matrix[first, second] = matrix[second, first] = values
    return matrix


def pair_numbers(n_columns: int) -> Array:
    """Return the (K, K) position of each pair in that order, and -1 on the diagonal."""
    return to_matrix(np.arange(n_columns * (n_columns - 1) // 2), n_columns, -1).astype(int)
