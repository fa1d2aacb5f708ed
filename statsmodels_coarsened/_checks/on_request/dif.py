"""Differential item functioning: does a term act on the items other than through their factor?

With y*_k = loading_k (g x + u) + noise, the slopes of x are g times the loadings. The test is by
minimum distance, and allows for the loadings being estimated from the error correlations.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._dependence.unstructured import Unstructured
from ..._description.layout import Layout
from ..._description.specification import Specification
from ..._estimators.base import Fit
from ..._messages import suggestion
from ..._postestimation.derived import error_correlation_errors, error_correlations, units_together
from ..._postestimation.items.ability import factor_loadings
from ..._postestimation.items.factor import loading_jacobian
from ..._special.matrices import central_differences, invert
from ..._types import Array
from ..._variance.intervals import STATISTICS, z_table
from ...exceptions import NotApplicableError, SpecificationError
from .hypotheses import MOST_TESTED_PAIRS, ChiSquareTest, check_enough_units, refit_by_moments

_ROUNDS = 5  # of weighting; the weights depend on g


def _untied(fit: Fit) -> Fit:
    """Return the fit, or one by moments in which every equation has its own parameters."""
    layout, equations, names = fit.spec.layout, [], list[str]()
    if sum(len(e.slopes) for e in layout.equations) == len(layout.slopes):
        return fit
    for equation in layout.equations:
        slopes, own = np.split(len(names) + np.arange(len(equation.params)), [len(equation.slopes)])
        names += [layout.names[param] for param in equation.params]
        equations.append(replace(equation, slopes=slopes, own=own))
    return refit_by_moments(
        fit, Layout(tuple(equations), tuple(names), Unstructured(len(equations)))
    )


def _slopes_of(spec: Specification, term: str) -> tuple[list[str], Array]:
    """Return the columns of a term, and the (columns, items) positions of their slopes."""
    found: list[dict[str, int]] = []
    for equation in spec.layout.equations:
        columns = spec.outcomes[equation.outcome].design.columns
        pairs = np.c_[equation.design_columns, equation.slopes][equation.is_location]
        found.append(
            {
                columns[i].name: param
                for i, param in pairs
                if columns[i].term in (term, f"C({term})")
            }
        )
    if not found[0] or any(list(each) != list(found[0]) for each in found):
        known = dict.fromkeys(c.term for c in spec.outcomes[0].design.columns)
        raise SpecificationError(
            f"'{term}' must be a term of every item's formula, with one slope at all cut points. "
            f"{suggestion(term, known)}"
        )
    return list(found[0]), np.array([list(each.values()) for each in found]).T


def _direct_effects(residual: Array, design: Array, weight: Array) -> tuple[Array, Array]:
    """Return the effect that each residual would get on its own beside `design`, and its error."""
    net = weight - weight @ design @ np.linalg.solve(design.T @ weight @ design, design.T @ weight)
    return net @ residual / np.diag(net), np.diag(net) ** -0.5


def dif_test(fit: Fit, term: str) -> ChiSquareTest:
    """Test that the slopes of a term are proportional to the items' loadings."""
    spec, n_items = fit.spec, len(fit.spec.outcomes)
    if (
        spec.is_panel
        or n_items < 3
        or math.comb(n_items, 2) > MOST_TESTED_PAIRS
        or any(o.parents for o in spec.outcomes)
    ):
        raise NotApplicableError(
            "The test needs 3 to 100 items, in one row for each unit, and none as a regressor."
        )
    fit = _untied(fit)
    (columns, slopes), params = _slopes_of(fit.spec, term), fit.estimates.params
    check_enough_units(df := len(columns) * (n_items - 1), fit.n_independent, "item functioning")
    rho, loadings = error_correlations(fit), factor_loadings(fit)
    pairs = np.flatnonzero(np.isfinite(error_correlation_errors(fit)))
    weight = units_together(fit)[np.triu_indices(n_items, 1)]
    cov = fit.estimator.cov_with_correlations(fit, pairs)

    # The loadings in each item's own units, and their gradient in the parameters and correlations.
    def error_sd(at: Array) -> Array:
        return np.array([e.error_sd(at) for e in fit.spec.layout.equations])

    sd = error_sd(params)
    by_rho = sd[:, None] * loading_jacobian(rho, weight, loadings)[:, pairs]
    gradient = np.hstack([loadings[:, None] * central_differences(error_sd, params, 1.0), by_rho])
    values, design = params[slopes.ravel()], np.kron(np.eye(len(columns)), (sd * loadings)[:, None])
    common = np.zeros(len(columns))
    for _ in range(_ROUNDS):
        through = np.eye(len(cov))[slopes.ravel()] - np.kron(common[:, None], gradient)
        inverse = invert(through @ np.nan_to_num(cov) @ through.T)
        if inverse is None:
            raise NotApplicableError(
                "The slopes have no covariance. See the warnings under the summary."
            )
        common = np.linalg.solve(design.T @ inverse @ design, design.T @ inverse @ values)

    residual = values - design @ common
    assert inverse is not None
    numbers = z_table(*_direct_effects(residual, design, inverse), 0.05, fit.variance.df)
    index = pd.MultiIndex.from_product([columns, spec.column_names], names=["term", "item"])
    table = pd.DataFrame(numbers[:, :4], index, ["dif", *STATISTICS[:3]])
    table.insert(0, "loading", np.tile(loadings, len(columns)))
    table.insert(0, "slope", values)
    statistic = float(residual @ inverse @ residual)
    return ChiSquareTest(
        f"'{term}' acts on the items only through their factor", statistic, df, table
    )
