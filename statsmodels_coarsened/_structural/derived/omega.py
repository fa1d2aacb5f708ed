"""Omega: the share of the variance of a sum of items that is due to the factors."""

from functools import partial

import numpy as np
import pandas as pd

from ..._special.bivariate import excess_cdf
from ..._types import Array
from ..._variance.intervals import positive_table
from ...exceptions import NotApplicableError
from ..fit import StructuralFit
from ..implied import CUT, Implied
from .solutions import by_group, links_of


def _of_answers(implied: Implied, items: Array, signs: Array, corr: Array) -> float:
    """Return the variance of a sum of levels whose latent values have some correlations.

    This is Green and Yang's: each level is a sum of indicators, one for each cut point.
    """
    variables = implied.variables
    cuts = np.flatnonzero(np.isin(variables.cut_owner, items))
    at, owner = implied.statistics[cuts], np.searchsorted(items, variables.cut_owner[cuts])
    first, second = np.triu_indices(len(cuts))
    weights = signs[owner[first]] * signs[owner[second]] * np.where(first == second, 1, 2)
    rho = corr[owner[first], owner[second]].clip(-1 + 1e-15, 1 - 1e-15)
    return float(weights @ excess_cdf(at[first], at[second], rho))


def _omegas(
    implied: Implied, covariate_cov: Array, scales: list[tuple[int, Array, Array]], of_answers: bool
) -> Array:
    """Return omega total and omega hierarchical for each factor, its items and their signs."""
    cov, size, found = implied.total_cov(covariate_cov), len(implied.variables.outcomes), []
    for factor, items, signs in scales:
        loadings, own = implied.paths[items, size:], implied.total[items, factor]
        common = loadings @ cov[size:, size:] @ loadings.T
        parts = [common, np.outer(own, own) * cov[factor, factor], cov[np.ix_(items, items)]]
        sd = np.sqrt(np.diag(parts[2]))
        if not of_answers:
            sums = [signs / sd @ part @ (signs / sd) for part in parts]
        elif implied.variables.n_cuts[items[0]]:
            sums = [_of_answers(implied, items, signs, part / np.outer(sd, sd)) for part in parts]
        else:
            sums = [signs @ part @ signs for part in parts]
        found += [sums[0] / sums[2], sums[1] / sums[2]]
    return np.array(found)


def _keys(cov: Array) -> Array:
    """Return minus one for the fewer items that run against the others, and else one.

    One factor's loadings would not tell: in a bifactor model they can have any sign.
    """
    sd = np.sqrt(np.abs(np.diag(cov)))
    leading = np.linalg.eigh(cov / np.outer(sd, sd))[1][:, -1:].ravel()
    signs = np.where(leading * leading[:1] < 0, -1.0, 1.0)
    return -signs if signs.sum() < 0 else signs


def reliability(fit: StructuralFit, of_answers: bool, alpha: float) -> pd.DataFrame:
    """Return both omegas of each factor's items, with intervals from the logit."""
    structure, variables, size = (
        fit.structure,
        fit.moments.variables,
        len(fit.moments.variables.outcomes),
    )
    if not fit.table.factors:
        raise NotApplicableError("The model has no factor (=~), so there is no reliability.")
    reach, scales, turned = links_of(structure, fit.table.ops == "=~")[1], [], []
    cov = fit.groups[0].total_cov(fit.moments.covariate_cov[0])
    for factor in range(size, len(structure.names)):
        items = np.flatnonzero(reach[:size, factor])
        signs = _keys(cov[np.ix_(items, items)])
        n_ordinal = np.isin(items, variables.ordinal).sum()
        if of_answers and n_ordinal and (n_ordinal < len(items) or variables.covariates):
            raise NotApplicableError(
                "scale='answers' needs items that are all continuous, or all ordinal in a model "
                "without covariates. Use scale='latent'."
            )
        if len(items):
            scales.append((factor, items, signs))
            turned += [", ".join(variables.outcomes[k] for k in items[signs < 0])] * 2
    keys = [(structure.names[f], kind) for f, _, _ in scales for kind in ("total", "hierarchical")]
    frame = by_group(
        fit,
        pd.DataFrame(keys, columns=["factor", "omega"]),
        partial(_omegas, scales=scales, of_answers=of_answers),
        partial(positive_table, alpha=alpha, df=fit.df, is_share=True),
        None if of_answers else structure.cells.kind != CUT,
    )
    return frame.drop(columns=["z", "pvalue"]).assign(reversed=turned * variables.n_groups)
