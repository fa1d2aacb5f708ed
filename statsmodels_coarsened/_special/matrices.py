"""Safe inverses, and the nearest valid correlation matrix."""

from collections.abc import Callable

import numpy as np

from .._types import Array


def smallest_eigenvalue(corr: Array) -> float:
    """Return the smallest eigenvalue of a symmetric matrix; NaN if any entry is unknown."""
    return float(np.linalg.eigvalsh(corr)[0]) if np.isfinite(corr).all() else np.nan


def _raise_eigenvalues(matrix: Array, floor: float) -> Array:
    """Return the nearest symmetric matrix with no eigenvalue below `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor)) @ vectors.T


def nearest_correlation(corr: Array, floor: float = 1e-6) -> Array:
    """Return the nearest correlation matrix with no eigenvalue below `floor`.

    It is nearest in the Frobenius norm, by alternating projections with Dykstra's correction.
    Unknown entries start at zero.
    """
    current = np.nan_to_num(corr)
    if smallest_eigenvalue(current) >= floor:
        return current
    correction = np.zeros_like(current)
    for _ in range(2000):
        shifted = current - correction
        current = _raise_eigenvalues(shifted, floor)
        correction = current - shifted
        off_target = np.abs(np.diag(current) - 1).max()
        np.fill_diagonal(current, 1.0)
        if off_target < 1e-10:
            break
    current = _raise_eigenvalues(current, floor)
    sd = np.sqrt(np.diag(current))
    current = (current + current.T) / (2 * np.outer(sd, sd))
    np.fill_diagonal(current, 1.0)
    return current


def invert(matrix: Array) -> Array | None:
    """Return the inverse, computed on equilibrated rows and columns; None if there is none."""
    rows = np.abs(matrix).max(axis=1, keepdims=True)
    scaled = matrix / rows
    columns = np.abs(scaled).max(axis=0, keepdims=True)
    scaled /= columns
    if not np.isfinite(scaled).all():
        return None
    try:
        inverse = np.linalg.inv(scaled) / columns.T / rows.T
    except np.linalg.LinAlgError:
        return None
    return inverse if np.isfinite(inverse).all() else None


def central_differences(
    function: Callable[[Array], Array], at: Array, steps: Array | float
) -> Array:
    """Return the (outputs, inputs) Jacobian of a smooth function."""
    moves = np.diag(np.broadcast_to(steps, at.shape))
    slopes = [(function(at + move) - function(at - move)) / (2 * move.sum()) for move in moves]
    return np.column_stack(slopes) if slopes else np.zeros((len(function(at)), 0))


def is_definite(matrix: Array, floor: float) -> bool:
    """Return whether all eigenvalues exceed `floor`, at a fraction of the cost of finding them."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix - floor * np.eye(len(matrix)))[-1, -1]))
    except np.linalg.LinAlgError:
        return False


def blanked(cov: Array, is_unknown: Array) -> Array:
    """Return a covariance with NaN in the rows and columns of a mask."""
    return np.where(is_unknown[:, None] | is_unknown, np.nan, cov)


def leading_loadings(first: Array, second: Array, rho: Array, size: int) -> Array:
    """Return rough loadings of one factor, given the correlations of some pairs."""
    matrix = np.eye(size) * (np.abs(rho).mean() if len(rho) else 0.0)
    matrix[first, second] = matrix[second, first] = rho
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, -1] * np.sqrt(max(values[-1], 0.0))
