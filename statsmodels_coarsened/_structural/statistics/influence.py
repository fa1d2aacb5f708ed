"""One group's cut points, slopes and correlations, and how each unit moves them."""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from ..._engine.blocks import Block
from ..._estimators.base import Fit
from ..._estimators.moments.correlations.base import CorrelationMethod, has_empty_cell
from ..._estimators.moments.solution import MomentSolution
from ..._types import Array
from ..._variance.robust import Robust
from ..variables import Variables
from .products import ByProducts

EMPTY_CELL = 0.5  # the count that lavaan, too, puts into an empty cell of two binary items


class Linearized(NamedTuple):
    """The user's parameters of a moment fit and then its correlations, P + pairs in all."""

    values: Array
    influence: Callable[[Block], Array]  # of each unit, before its weight
    understated: Array  # how many times larger each error is with information="observed"
    least_variance: Array  # by pair; it is not zero where a cell was filled


def linearize(fit: Fit, information: str) -> Linearized:
    """Find the correlations of a fit, and the influence of its units."""
    observed, params = cast(MomentSolution, fit.solution), fit.estimates.params
    system, pairs = observed.system, np.arange(math.comb(len(fit.spec.outcomes), 2))
    understated, least = np.ones(len(params) + len(pairs)), np.zeros(len(pairs))
    if information == "outer" and not system.is_tabular.all():
        found = ByProducts(observed)
        return Linearized(np.append(params, found.rho), found.influence, found.understated, least)
    used = observed
    if information == "outer":
        method = CorrelationMethod("pairwise", EMPTY_CELL, by_products=True)
        used = MomentSolution(system, Robust(), observed.theta, fit.estimates.details, method)
        ratio = observed.correlation_variance() / used.correlation_variance()
        understated[len(params) :] = np.sqrt(ratio)
    if (is_filled := has_empty_cell(system) & system.is_tabular.all()).any():
        least[is_filled] = used.correlation_variance()[is_filled]
    return Linearized(
        np.append(params, used.second_step.rho), used.moves(pairs)[0], understated, least
    )


def to_statistics(fit: Fit, variables: Variables, values: Array) -> tuple[Array, sparse.csr_array]:
    """Return the statistics in the order of `Parts`, and their Jacobian in the `values`."""
    equations, parts = fit.spec.layout.equations, variables.parts
    exact, n_params = variables.continuous, len(fit.estimates.params)
    own = [equations[k].own for k in variables.ordinal]
    own += [equations[k].own[j : j + 1] for j in (0, 1) for k in exact]
    source = np.concatenate(
        [*own, *(e.slopes for e in equations), np.arange(n_params, len(values))]
    )
    sigma, sd = np.full(len(equations), -1), np.ones(len(equations))
    sigma[exact], sd[exact] = source[parts.variances], values[source[parts.variances]]
    factor, places = np.ones(len(source)), np.arange(len(source))
    factor[parts.variances], factor[parts.pairs] = sd[exact], sd[variables.pairs].prod(axis=0)
    statistics = values[source] * factor
    factor[parts.variances] *= 2
    entries = [(factor, places, source)]
    for side in variables.pairs:  # a covariance moves with the sigma of each of its outcomes
        at = places[parts.pairs][has := sigma[side] >= 0]
        entries.append((statistics[at] / sd[side[has]], at, sigma[side[has]]))
    entry, row, column = map(np.concatenate, zip(*entries))
    return statistics, sparse.csr_array((entry, (row, column)), (len(source),) * 2)
