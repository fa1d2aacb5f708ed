"""Starting values, and the natural unit of each parameter."""

import numpy as np

from .._special.matrices import leading_loadings
from .._special.pairs import all_pairs
from .._types import Array
from .implied import COVARIANCE, CUT, PATH, SLOPE, Structure
from .statistics.moments import Moments
from .text.table import by_group


def _standard_loadings(structure: Structure, corr: Array, own: list[Array]) -> Array:
    """Return (R,) rough standardized loadings, and extend `corr` to the factors, in place."""
    row, found = structure.cells.row, np.zeros(len(structure.cells.row))
    shared = np.bincount(row[np.concatenate([[], *own]).astype(int)], minlength=len(corr))
    for factor, rows in enumerate(own, len(structure.variables.outcomes)):
        items, (first, second) = row[rows], all_pairs(len(rows))
        loadings = leading_loadings(first, second, corr[items[first], items[second]], len(rows))
        least = 0.15 if len(rows) > 1 else 0.9
        loadings = np.copysign(np.abs(loadings).clip(least, 0.9), loadings)
        found[rows] = loadings / np.sqrt(shared[items])
        with_factor = loadings @ corr[items] / max(loadings @ loadings, 0.1)
        corr[factor] = corr[:, factor] = with_factor.clip(-0.8, 0.8)
        corr[factor, factor] = 1.0
    return found


def starting_point(structure: Structure, moments: Moments) -> tuple[Array, Array]:
    """Return a start for the free parameters, and the size of a large change in each.

    Each factor is first found in standard units from its own indicators, in the pooled groups.
    """
    table, variables, (kind, row, column) = structure.table, structure.variables, structure.cells
    size, n_outcomes, parts = len(structure.names), len(variables.outcomes), variables.parts
    pooled = np.average(moments.values, 0, moments.nobs)
    cov, corr, sd = variables.covariance(pooled), np.eye(size), np.ones(size)
    sd[:n_outcomes] = np.sqrt(np.diag(cov))
    corr[:n_outcomes, :n_outcomes] = cov / np.outer(sd[:n_outcomes], sd[:n_outcomes])
    is_loading, fixed = (table.ops == "=~") & structure.present, table.fixed[0]
    own = [np.flatnonzero(is_loading & (column == f)) for f in range(n_outcomes, size)]
    standard = _standard_loadings(structure, corr, own)
    unique = (1 - np.bincount(row, standard**2, size)).clip(0.15)

    # A fixed variance or loading sets a variable's unit, and a loading may turn a factor around.
    is_variance = (kind == COVARIANCE) & (row == column)
    for r in np.flatnonzero(is_variance & (fixed > 0) & ~np.isin(row, variables.continuous)):
        sd[row[r]] = np.sqrt(fixed[r] / unique[row[r]])
    for factor, rows in enumerate(own, n_outcomes):
        if len(markers := rows[np.abs(fixed[rows]) > 0]):
            sd[factor] = (standard * sd[row])[markers[0]] / fixed[markers[0]]
        elif len(rows):
            sd[factor] *= np.sign((standard * sd[row])[rows[0]])

    is_path, is_slope, is_covariance, is_cut = (kind == k for k in (PATH, SLOPE, COVARIANCE, CUT))
    other = np.where(is_path | is_covariance, column, 0)
    spread = np.sqrt(np.append(1.0, np.diag(moments.covariate_cov.mean(axis=0))))
    units = np.select(
        [is_path, is_covariance, is_slope, is_cut],
        [sd[row] / sd[other], sd[row] * sd[other], sd[row] / spread[column * is_slope], sd[row]],
        1.0,
    )
    is_exogenous = np.arange(size) >= n_outcomes
    is_exogenous[row[is_path]] = False
    start = (
        standard + is_covariance * is_exogenous[row] * is_exogenous[other] * corr[row, other] / 2
    )
    start = np.where(is_variance, unique[row], np.where(table.ops == "~*~", 1.0, start)) * units
    reduced = np.zeros((size, len(spread)))
    reduced[:n_outcomes, 1:] = pooled[parts.slopes].reshape(n_outcomes, -1)
    reduced[variables.ordinal] *= sd[variables.ordinal, None]
    reduced[variables.continuous, 0] = pooled[parts.intercepts]
    start[is_slope] = reduced[row[is_slope], column[is_slope]]
    start[is_cut] = pooled[column[is_cut]] * sd[row[is_cut]]
    given = by_group(table.rows, "starts", variables.n_groups, np.nan)
    return table.average(np.where(np.isnan(given), start, given)), table.average(np.abs(units))
