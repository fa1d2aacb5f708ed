"""Chi-square statistics for the correlations' structure, the weighting and parallel lines."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._description.layout import Equation
from .._engine.blocks import Block, Sums
from .._engine.system import System
from .._estimators.moments.conditions import UnitConditions, sandwich
from .._estimators.moments.grouped import Covariance
from .._types import Array
from .._variance.base import VarianceDesign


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
    stretch = 1 / (1 - rho**2)
    whitener = np.linalg.inv(np.linalg.cholesky(cov * np.outer(stretch, stretch)))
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


def parallel_lines_statistic(
    system: System, theta: Array, equation: Equation, variance: VarianceDesign
) -> tuple[float, int]:
    """Test that one slope vector makes every cut point's binarized residual orthogonal to x.

    Return the overidentification statistic of those conditions, linearized at `theta`, and its df.
    """
    columns = [k for k, (other, _) in enumerate(system.columns) if other is equation]
    evaluator, p, n_cuts = system.at(theta), len(equation.slopes), len(equation.own)

    def scores(block: Block) -> tuple[Array, Sums]:
        (_, binarized), derivatives = evaluator.residuals_and_derivatives(block)
        design = system.standardizer.design(block)
        rows, curvature = np.zeros((n_cuts, p + 1, block.size)), np.zeros((n_cuts, p + 1, p + 1))
        for column in columns:
            x, cuts = (
                np.vstack([design[system.parameters.slope_spans[column]], block.pool[-1]]),
                system.parameters.own_column == column,
            )
            rows += binarized[cuts][:, None] * x
            curvature += (block.weigh(derivatives.moments_eta[cuts])[:, None] * x) @ x.T
        flat = rows.reshape(-1, block.size)
        return flat, (block.weigh(flat).sum(1), curvature)

    cov, (total, curvature) = variance.meat(system.source, scores)
    by_cut = -curvature[..., -1:] * np.eye(n_cuts)[:, None]
    jacobian = np.concatenate([curvature[..., :-1], by_cut], axis=2).reshape(len(total), -1)
    left, singular, _ = np.linalg.svd(jacobian / np.abs(jacobian).max(0).clip(1e-300))
    beyond = left[:, np.count_nonzero(singular > 1e-10 * singular[0]) :].T
    reference = np.full(len(beyond), np.diag(cov).mean())
    return quadratic_form(beyond @ total, beyond @ cov @ beyond.T, reference)
