"""The latent outcomes: R-squared (4.7) and their correlations (4.4)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._engine.blocks import Block, Sums
from .._engine.system import System
from .._special.pairs import all_pairs, pair_numbers, to_matrix
from .._types import Array


def by_pair(system: System, gradient: Array) -> sparse.csr_array:
    """Turn derivatives by local parameter and partner column, (L, K), into (pairs, P)."""
    n_pairs = system.n_columns * (system.n_columns - 1) // 2
    pair = pair_numbers(system.n_columns)[system.parameters.local_column]
    local, partner = np.nonzero((gradient != 0) & (pair >= 0))
    at = pair[local, partner], system.parameters.local_param[local]
    return sparse.csr_array((gradient[local, partner], at), (n_pairs, system.n_params))


def latent_variances(system: System, theta: Array) -> tuple[Array, Array]:
    """Return, by equation, the variance of x'b and the mean variance of the error."""
    equations = system.layout.equations
    first_columns = np.cumsum([0] + [len(equation.waves) for equation in equations[:-1]])
    slopes = [theta[e.slopes] * e.shifts.mean(axis=1) for e in equations]
    explained = np.array([b @ cov @ b for b, cov in zip(slopes, system.standardizer.covariances)])
    noise = system.parameters.error_sd(theta)[first_columns] ** 2
    if system.parameters.scaled:
        stretch = system.at(theta).stretch
        (squares,) = system.source.total(lambda b: (b.weigh(b.mask(stretch(b) ** 2)).sum(axis=1),))
        totals = np.add.reduceat([squares, np.diag(system.source.overlap.weight)], first_columns, 1)
        noise *= totals[0] / totals[1]
    return explained, noise


def rsquared(system: System, theta: Array) -> Array:
    """Return McKelvey and Zavoina's R-squared for each equation."""
    explained, noise = latent_variances(system, theta)
    return explained / (explained + noise)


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

    def _moments(
        self, values: Callable[[Block], Array], is_exponential: bool = False
    ) -> list[Array]:
        """Return the means of v, v^2 and v v', (K, K), and of x, x v and x v', (S, K).

        Entry (k, l) describes column k on the units that also have l. x is the derivative of v in
        each slope, so for an exponential it is the regressor times v.
        """
        system, column = self._system, self._system.parameters.slope_column

        def work(block: Block) -> Sums:
            seen = block.seen(system.n_columns)
            v = values(block) * seen
            design = block.weigh(system.standardizer.design(block) * seen[column])
            weighted = block.weigh(v)
            own = weighted @ seen.T, (weighted * v) @ seen.T, weighted @ v.T
            if is_exponential:
                design *= v[column]
            return *own, design @ seen.T, (design * v[column]) @ seen.T, design @ v.T

        sums = system.source.total(work)
        return [part / self._total for part in sums[:3]] + [
            part / self._total[column] for part in sums[3:]
        ]

    def _estimate(self, theta: Array, rho: Array) -> None:
        """Find the correlations and their derivatives."""
        system, (first, second) = self._system, self._pairs
        parameters, column = system.parameters, system.parameters.slope_column
        self._total = system.source.overlap.weight
        mean, square, product, x_mean, x_own, x_other = self._moments(self._evaluator.explained)
        self._mean, self._explained, self._shared = mean, square - mean**2, product - mean * mean.T
        self._stretch_square = self._stretch_product = np.ones_like(mean)
        if parameters.scaled:
            _, self._stretch_square, self._stretch_product, _, z_own, z_other = self._moments(
                self._evaluator.stretch, is_exponential=True
            )

        self._sd = sd = parameters.error_sd(theta)
        self._variance = self._explained + sd[:, None] ** 2 * self._stretch_square
        self._norm = np.sqrt(self._variance * self._variance.T)
        self._error_cov = to_matrix(rho, system.n_columns, 1.0) * np.outer(sd, sd)
        by_errors = self._error_cov * self._stretch_product / self._norm
        self._matrix = matrix = self._shared / self._norm + by_errors
        self.values = matrix[first, second]
        self.d_rho = np.nan_to_num(
            (np.outer(sd, sd) * self._stretch_product / self._norm)[first, second]
        )

        by_variance = -matrix / (2 * self._variance)
        by_slope = (x_other - x_mean * mean.T[column]) / self._norm[column]
        by_slope += 2 * by_variance[column] * (x_own - x_mean * mean[column])
        by_slope *= np.concatenate([e.shifts.mean(axis=1) for e, _ in system.columns])[:, None]
        if parameters.scaled:
            by_scale = (self._error_cov / self._norm)[column] * z_other
            by_scale += 2 * (by_variance * sd[:, None] ** 2)[column] * z_own
            by_slope += by_scale * np.concatenate([e.is_scale for e, _ in system.columns])[:, None]
        by_sd = by_errors / sd[:, None] + 2 * by_variance * sd[:, None] * self._stretch_square
        sd_derivative = np.zeros(len(parameters.own_param))
        for position, param in enumerate(parameters.own_param):
            moved = theta.copy()
            moved[param] += 1  # the standard deviation is linear in the own parameters
            sd_derivative[position] = (parameters.error_sd(moved) - sd)[
                parameters.own_column[position]
            ]
        by_own = sd_derivative[:, None] * by_sd[parameters.own_column]
        self.d_theta = by_pair(system, np.nan_to_num(np.vstack([by_slope, by_own])))

    def influence(self, block: Block) -> Array:
        """Return how each unit's regressors move the correlations, (pairs, n)."""
        first, second = at = tuple(self._pairs)
        back = second, first
        index, seen = self._evaluator.explained(block), block.seen(self._system.n_columns)
        one = index[first] - self._mean[at][:, None]
        other = index[second] - self._mean[back][:, None]
        rows = (one * other - self._shared[at][:, None]) / self._norm[at][:, None]
        for deviation, entry in ((one, at), (other, back)):
            slope = self._matrix[at] / (2 * self._variance[entry])
            rows -= slope[:, None] * (deviation**2 - self._explained[entry][:, None])
        if self._system.parameters.scaled:
            stretch = self._evaluator.stretch(block)
            products = stretch[first] * stretch[second] - self._stretch_product[at][:, None]
            rows += (self._error_cov / self._norm)[at][:, None] * products
            for entry in (at, back):
                slope = self._matrix[at] * self._sd[entry[0]] ** 2 / (2 * self._variance[entry])
                rows -= slope[:, None] * (
                    stretch[entry[0]] ** 2 - self._stretch_square[entry][:, None]
                )
        return np.nan_to_num(rows * seen[first] * seen[second] / self._total[at][:, None])
