"""One common factor behind the errors: its loadings, and each unit's posterior."""

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special
from scipy.sparse import csgraph

from ..._engine.running.threads import Runner
from ..._messages import listing, warn
from ..._special.chunks import chunks
from ..._special.matrices import leading_loadings
from ..._special.normal import log_normal_interval, normal_logpdf
from ..._special.pairs import all_pairs
from ..._types import Array
from ...exceptions import CorrelationWarning, NotApplicableError

LARGEST_LOADING = 0.99
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


def fit_loadings(rho: Array, weight: Array, n_columns: int) -> Array:
    """Fit rho[k, l] = loading[k] * loading[l] by least squares; two columns load equally."""
    known = np.isfinite(rho)
    first, second = all_pairs(n_columns)[:, known]
    rho, sqrt_weight = rho[known], np.sqrt(weight[known] / weight[known].mean())
    # Booklets that share no item each have a leading direction, and a sign, of their own.
    links = sparse.coo_array((np.ones(len(rho)), (first, second)), (n_columns, n_columns))
    count, booklet = csgraph.connected_components(links.toarray(), directed=False)
    loadings = sum(
        leading_loadings(first[mine], second[mine], rho[mine], n_columns)
        for mine in booklet[first] == np.arange(count)[:, None]
    )

    def loss(at: Array) -> tuple[float, Array]:
        misfit = sqrt_weight * (at[first] * at[second] - rho)
        gradient = np.bincount(first, sqrt_weight * misfit * at[second], n_columns)
        return misfit @ misfit / 2, gradient + np.bincount(
            second, sqrt_weight * misfit * at[first], n_columns
        )

    bounds = [(-LARGEST_LOADING, LARGEST_LOADING)] * n_columns
    options = {"ftol": 1e-15, "gtol": 1e-10}
    loadings = optimize.minimize(loss, loadings, jac=True, bounds=bounds, options=options).x
    return np.where(np.bincount(booklet, loadings)[booklet] >= 0, loadings, -loadings)


def posterior(bounds: Array, loadings: Array) -> Array:
    """Return the (2, n) posterior mean and standard deviation of the normal factor.

    `bounds` are (2, K, n) normal scores, the whole line for a gap. It uses Gauss-Hermite
    quadrature around the mode; the posterior is log-concave.
    """
    loading = loadings[:, None]
    unique = np.sqrt(1 - loading**2)

    def work(part: slice) -> Array:
        low, high = bounds[..., part] / unique
        is_point = low == high

        def log_density(u: Array) -> Array:
            a, b = low - loading / unique * u, high - loading / unique * u
            terms = np.where(is_point, normal_logpdf(a), log_normal_interval(a, b))
            return terms.sum(0) - u * u / 2

        mode, step = np.zeros(low.shape[1]), 1e-3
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

    return np.hstack(list(Runner().map(work, chunks(bounds.shape[2], 2**15 // len(loadings) + 1))))


def reliability(corr: pd.DataFrame) -> pd.Series:
    """Return alpha and omega of the sum of variables with unit variances and these correlations."""
    size, total = len(corr), corr.to_numpy().sum()
    if size < 2 or np.isnan(total):
        raise NotApplicableError(
            "Reliability needs at least two items, and a correlation for every pair of them."
        )
    rho = corr.to_numpy()[np.triu_indices(size, 1)]
    loadings = fit_loadings(rho, np.ones(len(rho)), size)
    if (loadings < 0).any():
        warn(
            CorrelationWarning,
            f"{listing(corr.index[loadings < 0])} load negatively, which lowers the reliability. "
            "Name them in reverse=, or choose one scale with items=.",
        )
    return pd.Series(
        {
            "alpha": size / (size - 1) * (1 - size / total),
            "omega": 1 - (1 - loadings**2).sum() / total,
        }
    )
