"""One common factor behind the errors: its loadings, and each unit's posterior."""

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from scipy.sparse import csgraph

from ..._distributions import find_distribution
from ..._engine.running.threads import Runner
from ..._likelihoods.quadrature.posterior import Posterior, Shifted
from ..._messages import listing, warn
from ..._special.chunks import chunks
from ..._special.matrices import leading_loadings
from ..._special.pairs import all_pairs
from ..._types import Array
from ...exceptions import CorrelationWarning, NotApplicableError

LARGEST_LOADING = 0.99
# By the largest loading, the nodes that give the posterior's moments to 1e-6.
_NODES = {0.8: 21, 0.95: 55, 1.0: 144}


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

    `bounds` are (2, K, n) normal scores, the whole line for a missing answer.
    """
    unique, normal = np.sqrt(1 - loadings**2), find_distribution("probit")
    nodes = next(n for top, n in _NODES.items() if not np.abs(loadings).max() > top)

    def work(part: slice) -> Array:
        ends = (bounds[..., part].transpose(0, 2, 1) / unique).reshape(2, -1)
        unit, column = np.divmod(np.arange(ends.shape[1]), len(loadings))
        slopes = (loadings / unique)[None, column]
        answers = Shifted(normal, ends.clip(-1e4, 1e4), ends[0] == ends[1], slopes)
        return Posterior(answers, unit, unit, nodes, False).moments(np.eye(1))

    return np.hstack(
        list(Runner().map(work, chunks(bounds.shape[2], 2**17 // (nodes * len(loadings)) + 1)))
    )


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
