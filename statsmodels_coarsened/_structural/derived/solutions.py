"""The parameters with their errors: as they are, standardized, and added up along paths."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._special.matrices import central_differences
from ..._types import Array
from ..._variance.intervals import STATISTICS, z_table
from ...exceptions import NotApplicableError
from ..fit import StructuralFit
from ..implied import COVARIANCE, CUT, PATH, SCALE, SLOPE, Implied, Structure
from ..text.table import DERIVED, FIXED

_KINDS = {"=~": "loading", "~": "slope", "~~": "covariance", "~1": "intercept", "|": "cut"}


def _with_defined(fit: StructuralFit, values: Array, gradient: Array) -> tuple[Array, Array]:
    """Flatten (G, R) values and their (G, R, P) gradient, and append the quantities of ``:=``."""
    table, places = fit.table, list(fit.table.labels.values())
    flat, gradient = values.ravel(), gradient.reshape(values.size, -1)
    if not table.definitions:
        return flat, gradient

    def defined(labelled: Array) -> Array:
        moved = flat.copy()
        moved[places] = labelled
        return table.defined(moved)

    steps = 1e-5 * (np.abs(flat[places]) + np.nan_to_num(fit.errors(gradient[places]))) + 1e-100
    chain = central_differences(defined, flat[places], steps)
    return np.append(flat, table.defined(flat)), np.vstack([gradient, chain @ gradient[places]])


def plain_solution(fit: StructuralFit) -> tuple[Array, Array]:
    """Return all G R parameters and then the defined ones, and their gradient in the free ones."""
    free, structure = fit.table.free, fit.structure
    gradient = 1.0 * (free[..., None] == np.arange(len(fit.params)))
    for group, own in zip(fit.groups, gradient) if len(structure.derived) else ():
        own[structure.derived] = group.derived_derivatives(structure.cells).T @ own
    return _with_defined(fit, np.array([group.values for group in fit.groups]), gradient)


def _spreads(implied: Implied, covariate_cov: Array, covariates: bool) -> tuple[Array, Array]:
    """Return the standard deviations of the variables, and of the constant and the covariates."""
    of_covariates = np.sqrt(np.append(1.0, np.diag(covariate_cov))) ** covariates
    return np.sqrt(np.diag(implied.total_cov(covariate_cov))), of_covariates


def standardize(implied: Implied, covariate_cov: Array, covariates: bool = True) -> Array:
    """Return the (R,) parameters for variables of unit variance, covariances as correlations."""
    kind, row, column = implied.structure.cells
    (sd, of_covariates), residual = (
        _spreads(implied, covariate_cov, covariates),
        np.diag(implied.psi),
    )
    other = np.where((kind == PATH) | (kind == COVARIANCE), column, 0)
    of_pair = np.where(row == column, sd[row] ** 2, np.sqrt(residual[row] * residual[other]))
    factor = np.select(
        [kind == PATH, kind == SLOPE, kind == COVARIANCE, kind == CUT],
        [sd[other], of_covariates[column * (kind == SLOPE)], sd[row] / of_pair, 1.0],
        sd[row] / implied.values,
    )
    return np.where(implied.values == 0, 0.0, implied.values * factor / sd[row])


def standardized_solution(fit: StructuralFit, covariates: bool) -> tuple[Array, Array]:
    """Return `plain_solution` for standardized variables."""
    found = [
        fit.gradient(g, partial(standardize, covariate_cov=cov, covariates=covariates))
        for g, cov in enumerate(fit.moments.covariate_cov)
    ]
    values, gradient = map(np.array, zip(*found))
    gradient[np.abs(gradient * fit.units) < 1e-9] = 0.0  # what is one by definition has no error
    return _with_defined(fit, values, gradient)


def all_names(fit: StructuralFit) -> list[str]:
    """Return the names of the entries of `plain_solution`."""
    names = [name + end for end in fit.moments.variables.suffixes for name in fit.table.names]
    return names + [definition.name for definition in fit.table.definitions]


def is_estimated(fit: StructuralFit) -> Array:
    """Return the mask of the entries of `plain_solution` that ``params`` has."""
    return np.append(fit.table.free >= 0, np.ones(len(fit.table.definitions), dtype=bool))


def statistics_of(fit: StructuralFit, values: Array, gradient: Array, alpha: float) -> Array:
    """Return `z_table`, with NaN beside what is fixed."""
    errors = np.where(gradient.any(axis=1), fit.errors(gradient), np.nan)
    return z_table(values, errors, alpha, fit.df)


def solution_frame(fit: StructuralFit, solution: tuple[Array, Array], alpha: float) -> pd.DataFrame:
    """Return a line for each parameter, but for intercepts and scales that are as by default."""
    table, groups = fit.table, fit.moments.variables.groups or (None,)
    kinds = [
        "variance" if row.op == "~~" and row.lhs == row.rhs else _KINDS.get(row.op, "scale")
        for row in table.rows
    ]
    status = {FIXED: "fixed", DERIVED: "derived"}
    lines: list[tuple[Any, ...]] = [
        (row.lhs, row.op, row.rhs, group, kind, status.get(position, "free"))
        for group, free in zip(groups, table.free.tolist())
        for row, kind, position in zip(table.rows, kinds, free)
    ]
    lines += [(d.name, ":=", d.expression, None, "defined", "derived") for d in table.definitions]
    columns: dict[str, Any] = dict(
        zip(["lhs", "op", "rhs", "group", "kind", "status"], zip(*lines))
    )
    columns["group"] = np.fromiter(columns["group"], object)
    columns |= zip(["coef", *STATISTICS], statistics_of(fit, *solution, alpha).T)
    columns["status"] = np.where(solution[1].any(axis=1), columns["status"], "fixed")
    frame = pd.DataFrame(columns, all_names(fit))
    is_idle = np.isin(table.ops, ["~1", "~*~"]) & (table.free == FIXED).all(axis=0)
    is_idle &= [not row.line for row in table.rows]
    frame = frame[~np.pad(np.tile(is_idle, len(groups)), (0, len(table.definitions)))]
    return frame if fit.moments.variables.groups else frame.drop(columns="group")


def explained_shares(fit: StructuralFit) -> pd.Series:
    """Return the R-squared of each variable that has a path into it."""
    structure, (kind, row, column) = fit.structure, fit.structure.cells
    into = np.unique(row[structure.present & ((kind == PATH) | ((kind == SLOPE) & (column > 0)))])
    shares, suffixes = dict[str, float](), fit.moments.variables.suffixes
    for group, cov, end in zip(fit.groups, fit.moments.covariate_cov, suffixes):
        with np.errstate(all="ignore"):
            found = 1 - np.diag(group.psi) / np.diag(group.total_cov(cov))
        shares |= {structure.names[v] + end: found[v] for v in into}
    return pd.Series(shares, dtype=float)


def links_of(structure: Structure, chosen: Array | bool = True) -> tuple[Array, Array]:
    """Return where the `chosen` paths lead directly, and in any number of steps.

    Both are (V, V + Q) masks, by target and then by source; the covariates come last.
    """
    (kind, row, column), size = structure.cells, len(structure.names)
    direct = np.zeros((size, size + len(structure.variables.covariates)), dtype=bool)
    present = structure.present & chosen
    paths, slopes = present & (kind == PATH), present & (kind == SLOPE) & (column > 0)
    direct[row[paths], column[paths]] = direct[row[slopes], size - 1 + column[slopes]] = True
    reach = direct
    while ((further := reach | (1.0 * reach[:, :size] @ reach > 0)) != reach).any():
        reach = further
    return direct, reach


def by_group(
    fit: StructuralFit,
    keys: pd.DataFrame,
    function: Callable[..., Array],
    table: Callable[[Array, Array], Array],
    chosen: Array | None = None,
) -> pd.DataFrame:
    """Return `table` of the values and errors of a function, for each group.

    The function takes a group's model and the covariance of its covariates.
    """
    frames, groups = [], fit.moments.variables.groups
    for g, cov in enumerate(fit.moments.covariate_cov):
        values, gradient = fit.gradient(g, partial(function, covariate_cov=cov), chosen)
        errors = np.where(gradient.any(axis=1), fit.errors(gradient), np.nan)
        index = pd.MultiIndex.from_frame(keys)
        frames.append(pd.DataFrame(table(values, errors), index, ["coef", *STATISTICS]))
    return pd.concat(frames, keys=list(groups), names=["group"]) if groups else frames[0]


def effects(fit: StructuralFit, standardized: bool, alpha: float) -> pd.DataFrame:
    """Return the direct, indirect and total effect of each regressor on what it reaches."""
    structure, size = fit.structure, len(fit.structure.names)
    names, (direct, reach) = (
        [*structure.names, *structure.variables.covariates],
        links_of(structure),
    )
    regressions = [row for row in fit.table.rows if row.op == "~"]
    is_indirect = 1.0 * direct[:, :size] @ reach > 0
    lines = [
        (kind, target, source)
        for target in map(names.index, dict.fromkeys(row.lhs for row in regressions))
        for source in map(names.index, dict.fromkeys(row.rhs for row in regressions))
        for kind, has in enumerate([direct, is_indirect, reach])
        if has[target, source] and target != source
    ]
    if not lines:
        raise NotApplicableError("The model has no regression (~), so there are no effects.")

    def values(implied: Implied, covariate_cov: Array) -> Array:
        own = np.hstack([implied.paths, implied.slopes[:, 1:]])
        total = implied.total @ own
        found = np.stack([own, total - own, total])
        if standardized:
            sd, of_covariates = _spreads(implied, covariate_cov, True)
            found *= np.append(sd, of_covariates[1:]) / sd[:, None]
        return found[tuple(np.transpose(lines))]

    keys = [(names[t], names[s], ("direct", "indirect", "total")[k]) for k, t, s in lines]
    return by_group(
        fit,
        pd.DataFrame(keys, columns=["outcome", "cause", "effect"]),
        values,
        partial(z_table, alpha=alpha, df=fit.df),
        ~np.isin(structure.cells.kind, [CUT] if standardized else [CUT, SCALE, COVARIANCE]),
    )
