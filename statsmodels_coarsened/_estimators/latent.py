"""The latent outcomes: R-squared (4.7), their correlations (4.4), and exact-data errors."""

import numpy as np

from .._engine.blocks import Block, Sums
from .._engine.system import System
from .._special.matrices import invert
from .._special.pairs import all_pairs, to_matrix
from .._types import Array
from .correlations.base import by_pair
from .moments.grouped import weighting_for
from .moments.working import working_covariance


def rsquared(system: System, theta: Array) -> Array:
    """Return McKelvey and Zavoina's R-squared for each equation."""
    equations = system.layout.equations
    first_columns = np.cumsum([0] + [len(equation.waves) for equation in equations[:-1]])
    explained = np.array(
        [
            theta[e.slopes] @ cov @ theta[e.slopes]
            for e, cov in zip(equations, system.standardizer.covariances)
        ]
    )
    return explained / (explained + system.parameters.error_sd(theta)[first_columns] ** 2)


class LatentCorrelations:
    """Correlations of x'b + e, each over the units that have both columns.

    A unit moves them by d_rho * (its influence on rho) + d_theta @ (its influence on theta)
    + influence(block), the last because the covariance of x is estimated too.
    """

    def __init__(self, system: System, theta: Array, rho: Array) -> None:
        self._system, self._evaluator = system, system.at(theta)
        self._pairs = all_pairs(system.n_columns)
        with system.runner.working("Polychoric correlations"):
            self._estimate(theta, rho)

    def _estimate(self, theta: Array, rho: Array) -> None:
        """Find the correlations and their derivatives, in one pass over the data."""
        system, (first, second) = self._system, self._pairs
        column = system.parameters.slope_column

        def work(block: Block) -> Sums:
            seen = block.seen(system.n_columns)
            index = self._evaluator.explained(block) * seen
            design = block.weigh(system.standardizer.design(block) * seen[column])
            weighted = block.weigh(index)
            by_index = weighted @ seen.T, (weighted * index) @ seen.T, weighted @ index.T
            return *by_index, design @ seen.T, (design * index[column]) @ seen.T, design @ index.T

        # Entry (k, l) describes column k on the units that also have l.
        sums, self._total = system.source.total(work), system.source.overlap.weight
        mean, square, product = (part / self._total for part in sums[:3])
        x_mean, x_own, x_other = (part / self._total[column] for part in sums[3:])
        sd = system.parameters.error_sd(theta)
        self._mean, self._explained, self._shared = mean, square - mean**2, product - mean * mean.T
        self._variance = self._explained + sd[:, None] ** 2
        self._norm = np.sqrt(self._variance * self._variance.T)
        error_corr = to_matrix(rho, system.n_columns, 1.0)
        self._matrix = matrix = (self._shared + error_corr * np.outer(sd, sd)) / self._norm
        self.values = matrix[first, second]
        self.d_rho = np.nan_to_num((np.outer(sd, sd) / self._norm)[first, second])

        by_variance = -matrix / (2 * self._variance)
        by_slope = (x_other - x_mean * mean.T[column]) / self._norm[column]
        by_slope += 2 * by_variance[column] * (x_own - x_mean * mean[column])
        by_sd = error_corr * sd / self._norm + 2 * by_variance * sd[:, None]
        sd_derivative = np.zeros(len(system.parameters.own_param))
        for position, param in enumerate(system.parameters.own_param):
            moved = theta.copy()
            moved[param] += 1  # the standard deviation is linear in the own parameters
            sd_derivative[position] = (system.parameters.error_sd(moved) - sd)[
                system.parameters.own_column[position]
            ]
        local = np.nan_to_num(
            np.vstack([by_slope, sd_derivative[:, None] * by_sd[system.parameters.own_column]])
        )
        self.d_theta = by_pair(system, local)

    def influence(self, block: Block) -> Array:
        """Return how each unit's regressors move the correlations, (pairs, n)."""
        first, second = at = tuple(self._pairs)
        back = second, first
        index, seen = self._evaluator.explained(block), block.seen(self._system.n_columns)
        one, other = (
            index[first] - self._mean[at][:, None],
            index[second] - self._mean[back][:, None],
        )
        rows = (one * other - self._shared[at][:, None]) / self._norm[at][:, None]
        for deviation, entry in ((one, at), (other, back)):
            slope = self._matrix[at] / (2 * self._variance[entry])
            rows -= slope[:, None] * (deviation**2 - self._explained[entry][:, None])
        return np.nan_to_num(rows * seen[first] * seen[second] / self._total[at][:, None])


def exact_variance(system: System, theta: Array, error_corr: Array) -> tuple[Array, float]:
    """Return the (P,) variances of GLS on the latent outcomes, and the shrinkage it needed."""
    sd, slopes = system.parameters.error_sd(theta), np.unique(system.parameters.slope_param)
    variance = np.full(system.n_params, np.nan)
    if len(slopes) == 0:
        return variance, 0.0

    def work(block: Block) -> Sums:
        design = system.standardizer.design(block)
        rows = system.parameters.per_local(
            design, block.seen(len(sd)), np.zeros((len(system.parameters.own_param), 1))
        )
        bread = weighting.products(block, design, block.weigh(rows))
        if system.source.arrays.sampling is None or block.meat_weight is None:
            return bread, bread
        return bread, weighting.products(block, design, rows * block.meat_weight**2)

    with system.runner.working("Exact-data errors"):
        working = working_covariance(system, error_corr * np.outer(sd, sd))
        weighting = weighting_for(system, working.covariance)
        below = [(0, len(system.parameters.own_param)), (0, 0)]
        information, meat = (
            system.parameters.collapse_both(np.pad(weighting.expand(total), below))[
                np.ix_(slopes, slopes)
            ]
            for total in system.source.total(work)
        )
        inverse = invert(information)
    if inverse is not None:
        variance[slopes] = np.diag(inverse @ meat @ inverse.T)
    return variance, working.shrinkage
