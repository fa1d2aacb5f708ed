"""Unrotated factors that minimize the squared residual correlations (minres)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._types import Array

LEAST_UNIQUENESS = 0.005  # the usual bound; an item that reaches it is a Heywood case
_TOLERANCE = 1e-6  # of a communality plus its uniqueness


class Extracted(NamedTuple):
    """Factors on their principal axes."""

    loadings: Array  # (items, factors)
    converged: bool


def most_factors(n_items: int) -> int:
    """Return the most factors that have no more parameters than there are correlations."""
    return int(n_items - (math.sqrt(8 * n_items + 1) - 1) / 2)


def _axes(corr: Array, uniqueness: Array, n_factors: int) -> tuple[Array, Array]:
    """Return the best loadings at given uniquenesses, and the matrix that they leave over."""
    reduced = corr - np.diag(uniqueness)
    values, vectors = np.linalg.eigh(reduced)
    loadings = (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, :n_factors]
    return loadings, reduced - loadings @ loadings.T


def extract(corr: Array, n_factors: int, maxiter: int) -> Extracted:
    """Fit by unweighted least squares, which needs no positive definite matrix.

    The search is over the uniquenesses alone. It starts from one less each of two usual guesses at
    the communalities, since a model with too many factors has local minima.
    """

    def loss(uniqueness: Array) -> tuple[float, Array]:
        residuals = _axes(corr, uniqueness, n_factors)[1]
        return float((residuals**2).sum() / 2), -np.diag(residuals)

    unexplained = 1 / np.diag(np.linalg.pinv(corr, hermitian=True)).clip(1)
    largest = np.abs(corr - np.eye(len(corr))).max(axis=1)
    bounds = [(LEAST_UNIQUENESS, 1.0)] * len(corr)
    options = {"ftol": 0.0, "gtol": _TOLERANCE / 100, "maxiter": maxiter}
    searches = (
        optimize.minimize(loss, start.clip(0.05, 0.95), jac=True, bounds=bounds, options=options)
        for start in (unexplained, 1 - largest)
    )
    uniqueness = min(searches, key=lambda found: found.fun).x
    loadings, residuals = _axes(corr, uniqueness, n_factors)
    step = (uniqueness + np.diag(residuals)).clip(LEAST_UNIQUENESS, 1) - uniqueness
    return Extracted(loadings, bool(np.abs(step).max() < _TOLERANCE))
