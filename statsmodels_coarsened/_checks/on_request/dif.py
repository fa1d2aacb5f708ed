"""Differential item functioning: does a term act on the items other than through their factor?

With y*_k = loading_k (g x + exp(h x) u) + noise, the slopes of x are g times the loadings. That
model is fitted by full likelihood with free slopes, so the trait's variance may differ with x, and
units may have any set of items. The test is by minimum distance, with the loadings' error.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._dependence.loadings import Loaded
from ..._dependence.one_factor import OneFactor
from ..._dependence.patterned import FactorLoadings
from ..._dependence.unstructured import Unstructured
from ..._description.layout import Layout
from ..._description.specification import Specification
from ..._engine.screening.identification import check_rank
from ..._engine.system import System
from ..._estimators.base import Fit
from ..._estimators.likelihood.equations import LikelihoodEquations
from ..._estimators.likelihood.start import moment_start, start_correlations
from ..._likelihoods.criterion import Settings
from ..._likelihoods.quadrature.criterion import QuadratureCriterion
from ..._messages import Notes, suggestion
from ..._postestimation.items.ability import factor_loadings
from ..._postestimation.items.factor import fit_loadings
from ..._special.matrices import central_differences, invert
from ..._types import Array
from ..._variance.intervals import STATISTICS, z_table
from ...exceptions import DataError, NotApplicableError, SpecificationError
from .hypotheses import MOST_TESTED_PAIRS, ChiSquareTest
from .validity import check_enough_units, design_pvalue, warn_of_no_test

_ROUNDS = 5  # of weighting; the weights depend on g
_NODES = 11


class _TraitLoadings(FactorLoadings):
    """One loading for each item, and then the slopes h of the trait's log standard deviation."""

    def __init__(self, system: System, regressors: Array) -> None:
        """`regressors` are the positions of the term's columns, (columns, items)."""
        super().__init__(OneFactor(system.n_columns), np.arange(system.n_columns))
        self.size += len(regressors)
        arrays, scaling, first = system.source.arrays, system.source.scaling, regressors[:, 0]
        values = np.array([arrays.regressors[i][arrays.unit_rows()[0]] for i in first], float)
        self._x = (values - scaling.shift[first, None]) / scaling.scale[first, None]

    def at(self, answers: Loaded, design: Array, params: Array) -> tuple[Array, Array]:
        x = self._x[:, answers.numbers]
        sd = np.exp(params[-len(x) :] @ x)
        loadings, design = design @ params * sd, design * sd[:, None]
        design[0, :, -len(x) :] = (loadings * x).T
        return loadings, design


def _untied(layout: Layout) -> Layout:
    """Return a layout in which every equation has its own parameters."""
    equations, names = [], list[str]()
    for equation in layout.equations:
        slopes, own = np.split(len(names) + np.arange(len(equation.params)), [len(equation.slopes)])
        names += [layout.names[param] for param in equation.params]
        equations.append(replace(equation, slopes=slopes, own=own))
    return Layout(tuple(equations), tuple(names), Unstructured(len(equations)))


def _slopes_of(spec: Specification, layout: Layout, term: str) -> tuple[list[str], Array]:
    """Return the columns of a term, and the (columns, items) positions of their slopes."""
    found: list[dict[str, int]] = []
    for equation in layout.equations:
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
        known = dict.fromkeys(c.term for o in spec.outcomes for c in o.design.columns)
        remedy = suggestion(term, known)
        if known.keys() & {term, f"C({term})"}:
            remedy = "Fit again with it in each formula, and not in nonparallel=."
        raise SpecificationError(
            f"'{term}' must be a term of every item's formula, with one slope at all cut points. "
            f"{remedy}"
        )
    return list(found[0]), np.array([list(each.values()) for each in found]).T


def _slopes_in_offsets(fit: Fit, layout: Layout, slopes: Array) -> Array:
    """Return what offsets add to some slopes, where an offset is a sum of an item's regressors."""
    arrays, added = fit.problem.data.arrays, np.zeros(len(layout.names))
    for equation in layout.equations:
        if (offset := arrays.offsets[equation.outcome]) is not None:
            rows, own = arrays.answered(equation)[0], equation.is_location
            x = np.column_stack([arrays.regressors[i][rows] for i in equation.regressors[own]])
            x, offset = x - x.mean(axis=0), offset[rows] - offset[rows].mean()
            fitted = np.linalg.lstsq(x, offset, rcond=None)[0]
            if np.abs(offset - x @ fitted).max() <= 1e-6 * np.abs(offset).max():
                added[equation.slopes[own]] = fitted
    return added[slopes.ravel()]


def _direct_effects(residual: Array, design: Array, weight: Array) -> tuple[Array, Array]:
    """Return the effect that each residual would get on its own beside `design`, and its error."""
    net = weight - weight @ design @ np.linalg.solve(design.T @ weight @ design, design.T @ weight)
    return net @ residual / np.diag(net), np.diag(net) ** -0.5


def _fit_trait(fit: Fit, layout: Layout, slopes: Array) -> tuple[Array, Array, Array] | None:
    """Return the slopes and then the loadings in each item's own units, with their covariance.

    The loadings as correlations come last. Return None if the likelihood has no single maximum.
    """
    arrays, runner = fit.problem.data.arrays, fit.solution.system.runner
    system, n_items = System.of(layout, arrays).using(runner), len(layout.equations)
    regressor_of = {p: i for e in layout.equations for p, i in zip(e.slopes, e.regressors)}
    trait = _TraitLoadings(system, np.vectorize(regressor_of.get)(slopes))
    with runner.working("Item functioning"):
        try:
            check_rank(system)
            theta = moment_start(system)
        except DataError:
            return None
        pairs = np.triu_indices(n_items, 1)
        together = system.source.overlap.units[pairs]
        rho = np.where(together > 0, start_correlations(system, theta)[pairs], np.nan)
        rough = fit_loadings(rho, together, n_items)
        rough = np.copysign(np.clip(np.abs(rough), 0.2, 0.9), rough)
        start = np.concatenate([theta, trait.internal(rough, 1.0), np.zeros(len(slopes))])
        criterion = QuadratureCriterion(system, Settings(theta, _NODES), trait)
        _, top, bread, _ = criterion.search(start, 50, 1e-3, Notes())
        if not top.converged:
            return None
        equations = LikelihoodEquations(criterion, top.params, bread, fit.variance)
        # HC1's factor: with so many parameters the plain sandwich rejects 6.4% for 5% in 600 units.
        inflation = fit.spec.nobs / max(fit.spec.nobs - len(top.params), fit.spec.nobs / 2)
        cov = inflation * equations.bread @ equations.meat @ equations.bread

    def loadings(params: Array) -> Array:
        return trait.reported(params[len(theta) :][:n_items], 1.0)

    def wanted(params: Array) -> Array:
        values = (params[: len(theta)] * system.conversion.forward.diagonal())[slopes.ravel()]
        return np.append(values, loadings(params) * [e.error_sd(params) for e in layout.equations])

    gradient = central_differences(wanted, top.params, 1e-6 * (1 + np.abs(top.params)))
    return wanted(top.params), gradient @ cov @ gradient.T, loadings(top.params)


def dif_test(fit: Fit, term: str) -> ChiSquareTest:
    """Test that the slopes of a term are proportional to the items' loadings."""
    spec, n_items = fit.spec, len(fit.spec.outcomes)
    if (
        spec.is_panel
        or n_items < 3
        or math.comb(n_items, 2) > MOST_TESTED_PAIRS
        or spec.is_recursive
    ):
        raise NotApplicableError(
            "The test needs 3 to 100 items, in one row for each unit, and none as a regressor."
        )
    layout = _untied(spec.layout)
    columns, slopes = _slopes_of(spec, layout, term)
    check_enough_units(df := len(columns) * (n_items - 1), fit, "item functioning")
    hypothesis = f"'{term}' acts on the items only through their factor"
    index = pd.MultiIndex.from_product([columns, spec.column_names], names=["term", "item"])
    table = pd.DataFrame(np.nan, index, ["slope", "loading", "dif", *STATISTICS[:3]])
    if (found := _fit_trait(fit, layout, slopes)) is None:
        reason = "has no slope in each item that a model of one factor determines"
        remedy = "Leave out items that only some of its groups have, and merge small groups."
        warn_of_no_test("item functioning", term, reason, remedy)
        return ChiSquareTest(hypothesis, np.nan, df, table)

    factor_loadings(fit)  # warns if one factor describes the items poorly
    (values, sizes), cov = np.split(found[0], [slopes.size]), found[1]
    values = values + _slopes_in_offsets(fit, layout, slopes)
    design, common = np.kron(np.eye(len(columns)), sizes[:, None]), np.zeros(len(columns))
    for _ in range(_ROUNDS):
        through = np.hstack([np.eye(len(values)), -np.kron(common[:, None], np.eye(n_items))])
        if (inverse := invert(through @ cov @ through.T)) is None:
            raise NotApplicableError(
                "The slopes have no covariance. See the warnings under the summary."
            )
        common = np.linalg.solve(design.T @ inverse @ design, design.T @ inverse @ values)

    residual = values - design @ common
    assert inverse is not None
    numbers = z_table(*_direct_effects(residual, design, inverse), 0.05, fit.variance.df)
    table[:] = np.column_stack([values, np.tile(found[2], len(columns)), numbers[:, :4]])
    statistic = float(residual @ inverse @ residual)
    pvalue = design_pvalue(fit, statistic, df, is_score=False)
    return ChiSquareTest(hypothesis, statistic, df, table, _pvalue=pvalue)
