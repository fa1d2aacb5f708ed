"""Chi-square statistics for the correlations' structure and for the weighting."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._estimators.moments.slopes.conditions import UnitConditions
from ..._estimators.moments.slopes.grouped import Covariance
from ..._estimators.moments.slopes.sandwich import sandwich
from ..._types import Array
from ..._variance.base import VarianceDesign


def quadratic_form(values: Array, cov: Array, reference: Array) -> tuple[float, int]:
    """Return values' inv(cov) values and its rank. A variance far below `reference` is none."""
    sd = np.sqrt(np.maximum(reference, np.finfo(float).tiny))
    eigenvalues, vectors = np.linalg.eigh(cov / np.outer(sd, sd))
    kept = eigenvalues > 1e-9
    projected = (values / sd) @ vectors[:, kept]
    return float(projected**2 @ (1 / eigenvalues[kept])), int(kept.sum())


class FittedStructure(NamedTuple):
    """The outcome of `fit_structure`."""

    statistic: float
    params: Array
    std_err: Array


def fit_structure(rho: Array, cov: Array, group: Array, power: Array) -> FittedStructure:
    """Fit rho = params[group] ** power by minimum distance; group -1 means zero.

    Distances are taken after Fisher's transformation, on which estimates are nearer normal.
    """
    fisher_slope = 1 / (1 - rho**2)
    whitener = np.linalg.inv(np.linalg.cholesky(cov * np.outer(fisher_slope, fisher_slope)))
    n_groups = group.max() + 1

    def distance(params: Array) -> Array:
        fitted = np.append(params, 0.0)[group] ** power
        return whitener @ (np.arctanh(rho) - np.arctanh(fitted))

    if n_groups == 0:
        return FittedStructure(float((distance(np.zeros(0)) ** 2).sum()), np.zeros(0), np.zeros(0))
    lowest = -1 + 1e-9 if (power % 1 == 0).all() else 1e-9
    grid = np.linspace(lowest, 1 - 1e-9, 101)[1:-1]
    start = [
        grid[((rho[group == g] - grid[:, None] ** power[group == g]) ** 2).sum(1).argmin()]
        for g in range(n_groups)
    ]
    found = optimize.least_squares(
        distance, start, "3-point", (lowest, 1 - 1e-9), xtol=1e-12, ftol=1e-12, gtol=1e-12
    )
    return FittedStructure(
        2 * found.cost, found.x, np.sqrt(np.diag(np.linalg.pinv(found.jac.T @ found.jac)))
    )


def weighting_statistic(
    system: System, identity_root: Array, covariance: Covariance, variance: VarianceDesign
) -> tuple[float, int]:
    """Test the weighted conditions at the unweighted root. Return the statistic and its df.

    This is Hausman's test in score form. Conditions that the two fits share vanish exactly here,
    whereas the difference of the estimates has a covariance of no clear rank.
    """
    plain, weighted = (UnitConditions(system, identity_root, w) for w in (None, covariance))
    at_plain, at_weighted = sandwich(plain, variance), sandwich(weighted, variance)
    slopes = np.unique(system.parameters.slope_param)
    through_root = at_weighted.jacobian[slopes] @ at_plain.bread

    def scores(block: Block) -> tuple[Array, Sums]:
        residuals = plain.evaluator.residuals(block)
        return weighted(block, residuals)[slopes] + through_root @ plain(block, residuals), ()

    cov, _ = variance.meat(system.source, scores)
    total = at_weighted.moments[slopes] + through_root @ at_plain.moments
    return quadratic_form(total, cov, np.diag(at_weighted.meat)[slopes])
