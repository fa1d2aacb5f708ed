"""One common factor behind the errors: its loadings, and each unit's posterior."""

import numpy as np
from scipy import optimize, special

from ..._engine.blocks import Block
from ..._engine.system import System
from ..._special.normal import log_normal_interval, normal_logpdf
from ..._special.pairs import all_pairs
from ..._types import Array

LARGEST_LOADING = 0.99
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


def fit_loadings(rho: Array, weight: Array, n_columns: int) -> Array:
    """Fit rho[k, l] = loading[k] * loading[l] by least squares; two columns load equally."""
    known = np.isfinite(rho)
    first, second = all_pairs(n_columns)[:, known]
    rho, sqrt_weight = rho[known], np.sqrt(weight[known] / weight[known].mean())
    matrix = np.eye(n_columns) * np.abs(rho).mean()
    matrix[first, second] = matrix[second, first] = rho
    values, vectors = np.linalg.eigh(matrix)
    loadings = vectors[:, -1] * np.sqrt(values[-1])

    def loss(at: Array) -> tuple[float, Array]:
        misfit = sqrt_weight * (at[first] * at[second] - rho)
        gradient = np.bincount(first, sqrt_weight * misfit * at[second], n_columns)
        return misfit @ misfit / 2, gradient + np.bincount(
            second, sqrt_weight * misfit * at[first], n_columns
        )

    bounds = [(-LARGEST_LOADING, LARGEST_LOADING)] * n_columns
    options = {"ftol": 1e-15, "gtol": 1e-10}
    loadings = optimize.minimize(loss, loadings, jac=True, bounds=bounds, options=options).x
    return loadings if loadings.sum() >= 0 else -loadings


def posterior(system: System, theta: Array, loadings: Array) -> Array:
    """Return the (2, units) posterior mean and standard deviation of the normal factor.

    It uses Gauss-Hermite quadrature around the mode; the posterior is log-concave.
    """
    evaluator, loading = system.at(theta), loadings[:, None]
    unique = np.sqrt(1 - loading**2)

    def work(block: Block) -> Array:
        low, high = (side.value / unique for side in evaluator.bounds(block)[:2])
        is_point = low == high

        def log_density(u: Array) -> Array:
            a, b = low - loading / unique * u, high - loading / unique * u
            terms = np.where(is_point, normal_logpdf(a), log_normal_interval(a, b))
            return terms.sum(0) - u * u / 2

        mode, step = np.zeros(block.size), 1e-3
        for _ in range(30):
            below, here, above = (log_density(mode + shift) for shift in (-step, 0, step))
            precision = np.maximum((2 * here - below - above) / step**2, 1.0)
            move = np.clip((above - below) / (2 * step * precision), -1, 1)
            mode += move
            if (move**2 * precision).max() < 1e-2:
                break
        nodes = mode + _NODES[:, None] / np.sqrt(precision)
        log_mass = np.stack([log_density(u) for u in nodes])
        mass = special.softmax(log_mass + (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None], axis=0)
        mean = (mass * nodes).sum(0)
        return np.stack([mean, np.sqrt((mass * (nodes - mean) ** 2).sum(0))])

    return np.hstack(list(system.source.map(work)))
