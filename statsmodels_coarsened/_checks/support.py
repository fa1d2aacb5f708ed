"""Slopes that rest on a handful of units or clusters, such as that of a dummy for one person.

Such units are fitted almost exactly, so their residuals, and with them a robust standard error,
say little of how much the slope varies. A unit's share in a slope is its squared regressor, net
of the other regressors.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._engine.blocks import Block
from .._engine.system import System
from .._estimators.base import Fit
from .._estimators.conditional.sample import UnitRows
from .._estimators.findings import NOT_NEEDED, OK, VIOLATED, Finding
from .._messages import listing
from .._types import Array
from .._variance.clustered import cluster_sums

_ASSUMPTION, _TEST = "enough units for each slope", "share of the few units that matter most"


def _partialling(system: System) -> Iterator[tuple[Array, Array]]:
    """Yield sets of slopes, with the matrix that nets each regressor of the others at size one."""
    equations, totals = system.layout.equations, np.diag(system.source.overlap.weight)
    totals = np.bincount(system.layout.column_equation, totals)
    is_slope = np.bincount(system.parameters.slope_param, minlength=system.n_params) > 0
    for params in system.parameters.linked:
        slopes = params[is_slope[params]]
        gram = np.zeros((len(slopes), len(slopes)))
        for equation, covariance, total in zip(equations, system.standardizer.covariances, totals):
            if equation.own[0] in params:
                at, index = np.searchsorted(slopes, equation.slopes), equation.slope_predictor
                gram[at[:, None], at] += covariance * ((index[:, None] == index) * total)
        inverse = np.linalg.inv(gram)
        yield slopes, inverse / np.sqrt(np.abs(np.diag(inverse)))[:, None]


def _largest_values(system: System, slopes: Array, matrix: Array) -> Array:
    """Return a bound on the size of each netted regressor in any cell."""
    extent, split = system.standardizer.extent[slopes], system.standardizer.split
    if split is None:
        return np.abs(matrix) @ extent
    # A cell has one of the sparse dummies at most.
    is_sparse = np.isin(slopes, system.parameters.local_param[split.sparse])
    centring = system.parameters.collapse @ split.centring
    by_dummies = np.abs(matrix * (extent * is_sparse)).max(axis=1, initial=0.0)
    by_means = np.abs(matrix @ centring[slopes]).max(axis=1)
    return np.abs(matrix[:, ~is_sparse]) @ extent[~is_sparse] + by_dummies + by_means


def _largest(shares: Array, count: int) -> Array:
    """Keep the `count` largest entries of each row, in any order."""
    if shares.shape[1] <= count:
        return shares
    return np.partition(shares, -count, axis=1)[:, -count:].copy()  # a view would hold them all


def _top_shares(
    system: System, partialling: sparse.csr_array, clusters: Array | None, count: int
) -> Array:
    """Return, for each row of `partialling`, the total share of its `count` largest holders."""
    parameters, source = system.parameters, system.source
    local = partialling[:, parameters.slope_param]
    parts = [
        (column, rows, system.standardizer.onto_pool(local[rows][:, span].toarray(), span))
        for _, column, span, _ in parameters.indices
        if len(rows := np.flatnonzero(np.diff(local[:, span].indptr)))
    ]

    def shares(block: Block) -> Array:
        total = np.zeros((partialling.shape[0], block.size))
        for column, rows, matrix in parts:
            total[rows] += block.mask(block.pool.combine(matrix) ** 2, column)
        return total

    def by_unit(block: Block) -> Array:
        each, heads = source.by_group(block, shares(block))
        weight, copies = (values[heads] for values in source.arrays.weights_of(block.units))
        each = each * weight
        if source.arrays.frequency is not None:
            each = np.repeat(each, np.minimum(copies, count).astype(int), axis=1)
        return _largest(each, count)

    tops: Iterable[Array] = source.map(by_unit)
    if clusters is not None:
        sums = cluster_sums(source, clusters, lambda block: (shares(block), ()), None)
        tops = (_largest(part, count) for _, part, _ in sums)
    return _largest(np.hstack(list(tops)), count).sum(axis=1)


def _handful(fit: Fit) -> int:
    return int(np.clip(fit.n_independent // 6, 1, fit.variance.handful[0]))


def check_support(fit: Fit, thorough: bool) -> Finding:
    """Name the slopes that few units determine; unless `thorough`, skip those that cannot be."""
    system, (count, most) = fit.solution.system, fit.variance.handful
    slopes, arrays = system.layout.slopes, system.source.arrays
    if count == 0 or len(slopes) == 0:
        return Finding(_ASSUMPTION, _TEST, NOT_NEEDED)
    count = _handful(fit)
    cells = np.bincount(system.parameters.slope_param, minlength=system.n_params)
    size = fit.variance.largest_cluster(arrays.frequency) * arrays.weights_of(slice(None))[0].max()
    size *= np.bincount(arrays.owner).max()
    doubtful, rows = [], []
    for own, matrix in _partialling(system):
        bound = count * size * cells[own] * _largest_values(system, own, matrix) ** 2
        if (chosen := thorough | (bound > most)).any():
            doubtful.append(own[chosen])
            rows.append(sparse.csr_array(matrix[chosen]) @ sparse.eye(system.n_params).tocsr()[own])
    if not doubtful:
        return Finding(_ASSUMPTION, _TEST, OK)
    slopes, partialling = np.concatenate(doubtful), sparse.csr_array(sparse.vstack(rows))
    ways: Sequence[Array | None] = fit.variance.clusterings
    shares = np.max([_top_shares(system, partialling, way, count) for way in ways or [None]], 0)
    return _judge(fit, slopes, shares)


def check_support_within(fit: Fit) -> Finding:
    """Do the same for a fit with fixed effects, where only changes within units count."""
    found, arrays, count = UnitRows.of(fit.problem), fit.problem.data.arrays, _handful(fit)
    sampling, copies = arrays.weights_of(arrays.heads)
    x = found.within(found.regressors(fit.problem))
    x /= np.abs(x).max(1, keepdims=True)
    netted = np.linalg.solve((x * (sampling * copies)[found.unit]) @ x.T, x)
    shares = np.add.reduceat(netted**2, found.starts, 1) * sampling
    shares /= (shares @ copies)[:, None]
    holders = [
        np.array([np.bincount(way[arrays.heads], row * copies) for row in shares])
        for way in fit.variance.clusterings
    ] or [np.repeat(shares, np.minimum(copies, count).astype(int), axis=1)]
    tops = np.max([_largest(each, count).sum(1) for each in holders], 0)
    return _judge(fit, fit.spec.layout.slopes, tops)


def _judge(fit: Fit, slopes: Array, shares: Array) -> Finding:
    """Return the finding, from the share of each slope that a handful holds."""
    finding, count = Finding(_ASSUMPTION, _TEST, OK, float(shares.max())), _handful(fit)
    if not (thin := shares > fit.variance.handful[1]).any():
        return finding
    holder = "unit" if fit.variance.n_clusters is None else "cluster"
    holders = f"one {holder}" if count == 1 else f"{count} {holder}s or fewer"
    damage = (
        f"The slope {listing(fit.spec.layout.names[slope] for slope in slopes[thin])} rests on a "
        f"handful of cases: up to {shares.max():.0%} of what is known of it comes from {holders}. "
        "Its standard error and p-value can be far too small."
    )
    remedy = "Merge rare categories and check outliers, or do not test such a slope."
    return replace(finding, verdict=VIOLATED, damage=damage, remedy=remedy)
