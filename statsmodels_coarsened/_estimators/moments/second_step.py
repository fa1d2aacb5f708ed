"""The error correlations of a moment fit, and their covariance with the first step included."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from ..._engine.blocks import Block
from ..._engine.system import System
from ..._special.pairs import all_pairs, to_matrix
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..latent import LatentCorrelations, by_pair
from .correlations.base import CorrelationMethod, PairConditions
from .correlations.direct import DirectMatching, has_root
from .correlations.near_one import REACHES, GridMatching
from .correlations.series import MAX_REACH, RHO_TOLERANCE, SeriesMatching
from .correlations.table_likelihood import TableLikelihood, alike_in_shape
from .correlations.unit_likelihood import UnitLikelihood
from .slopes.conditions import UnitConditions
from .slopes.sandwich import Sandwich

_PAIR_NUMBERS = 2**21
_WORTH_A_GRID = 3e5  # units times the cut points of one column and of the other


def can_match(system: System) -> Array:
    """Return, by column, whether f(rho) can be found.

    It needs every answer that was possible, and units that differ only in their location.
    """
    return np.array(
        [
            (e.family.has_levels or e.family.has_linear_residual(e.distribution)) and not e.varies
            for e, _ in system.columns
        ]
    )


class ErrorCorrelations:
    """Finds every pair's correlation by the fastest route that is accurate for it.

    `rho` is NaN for a pair never seen together, and -1 or 1 for one without a root.
    """

    def __init__(
        self,
        units: UnitConditions,
        sandwich: Sandwich,
        method: CorrelationMethod,
        variance: VarianceDesign,
    ) -> None:
        self._units, self._sandwich, self._variance = units, sandwich, variance
        self._system = system = units.system
        self._method, self._between = method, (sandwich.between, sandwich.between_derivatives)
        self._pairs = first, second = all_pairs(system.n_columns)
        self.rho = np.full(len(first), np.nan)
        self._routes: list[tuple[Array, PairConditions]] = []
        with system.runner.working("Correlations"):
            squares = np.diag(sandwich.between)
            start = sandwich.between[first, second] / np.sqrt(squares[first] * squares[second])
            # The share of each error's variance that its residual keeps sets how far rho exceeds
            # the residuals' own correlation, and how steep f is.
            self._kept = np.clip(squares / system.parameters.error_sd(units.theta) ** 2, 1e-3, 1.0)
            open_pairs = np.isfinite(start)
            if method.name == "moments":
                matched = open_pairs & can_match(system)[self._pairs].all(0)
                self._match(np.flatnonzero(matched), start)
                open_pairs &= ~matched
            self._maximize(open_pairs, start)

    def _record(self, which: Array, route: PairConditions) -> None:
        """Keep the correlations that a route found for the pairs `which`."""
        if len(which):
            self.rho[which] = route.rho
            self._routes.append((which, route))

    def _roughness(self) -> float:
        """Return the error allowed in each unit's E[r_k r_l], for standard errors right to 0.05%.

        An error d changes a variance by about d^2 + 2 d / sqrt(N), and a cluster adds up the errors
        of its units faster than their noise. See docs/derivations.md.
        """
        counts, frequency = self._system.source.overlap.units, self._system.source.arrays.frequency
        largest = self._variance.largest_cluster(frequency)
        independent = counts[counts > 0].min() / largest
        return min(2e-4 * np.sqrt(independent), 2e-2) / np.sqrt(largest)

    def _by_series(self, which: Array, start: Array) -> tuple[Array, Array]:
        """Solve f(rho) by the series, and by a longer one. Return the rest, with guesses."""
        system, theta = self._system, self._units.theta
        sensitivity, guess = self._kept[self._pairs[:, which]].prod(0), start[which]
        reach = np.abs(guess) / np.sqrt(sensitivity) + 0.02
        reach = np.minimum(reach, np.maximum(np.abs(guess) + 0.1, 0.85))
        roughness = self._roughness()
        for _ in range(2):
            if len(which) == 0:
                break
            series = SeriesMatching(
                system,
                theta,
                self._pairs[:, which],
                *self._between,
                reach,
                RHO_TOLERANCE * max(sensitivity.min(), 1e-5) / 8,
                roughness,
            )
            self._record(which[series.solved], series)
            left = ~series.solved
            which = which[left]
            sensitivity = series.sensitivity[left]
            guess = series.estimates[left]
            reach = np.minimum(np.abs(guess) + 0.03, MAX_REACH)
        return which, guess

    def _on_grid(self, pair: int, guess: float) -> bool:
        """Solve f(rho) for one pair on finer and finer grids, and return whether that worked."""
        for reach in REACHES:
            route = GridMatching(
                self._system, self._units.theta, self._pairs[:, pair], *self._between, guess, reach
            )
            if route.solved:
                self._record(np.array([pair]), route)
                return True
            guess = float(np.copysign(reach, guess))
            if (
                reach == REACHES[0]
                and not has_root(
                    self._system, self._units.theta, self._pairs[:, [pair]], self._sandwich.between
                )[0]
            ):
                break
        return False

    def _match(self, which: Array, start: Array) -> None:
        """Solve f(rho) for some pairs: by the series, else on a grid, and else directly."""
        if len(which) == 0:
            return
        system = self._system
        cuts = np.array([len(e.own) * e.family.has_levels for e, _ in system.columns])
        # What the direct route would cost; zero unless both columns are ordinal.
        work = cuts[self._pairs].prod(0) * system.n_units
        # Coarsening lowers a correlation, so these lie beyond the series already.
        is_beyond = (np.abs(start[which]) > MAX_REACH) & (work[which] > _WORTH_A_GRID)
        left, guesses = self._by_series(which[~is_beyond], start)
        rest = zip(
            [*left, *which[is_beyond]], [*np.clip(guesses, -0.99, 0.99), *start[which[is_beyond]]]
        )
        which = np.array(
            sorted(
                pair
                for pair, guess in rest
                if not (work[pair] > _WORTH_A_GRID and self._on_grid(pair, guess))
            ),
            dtype=int,
        )
        if (direct := work[which] > 0).any():
            pairs = self._pairs[:, which[direct]]
            self._record(
                which[direct], DirectMatching(system, self._units.theta, pairs, *self._between)
            )
        self._maximize(np.isin(np.arange(len(start)), which[~direct]), start)

    def _rough_matches(self, pairs: Array, guess: Array) -> Array:
        """Improve some guesses by a short series, which saves a large sample a costly pass."""
        system = self._system
        if system.n_units < 2000 or not can_match(system)[pairs].all():
            return guess
        reach = np.minimum(np.abs(guess) + 0.05, 0.9)
        series = SeriesMatching(system, self._units.theta, pairs, *self._between, reach, 1e-3, 1.0)
        return np.where(np.abs(series.estimates) < 0.95, series.estimates, guess)

    def _maximize(self, chosen: Array, start: Array) -> None:
        """Find the correlations of the pairs in a mask by bivariate likelihood."""
        system = self._system
        theta, pairs = self._units.theta, self._pairs
        guess = start / np.sqrt(np.maximum(self._kept[pairs].prod(0), 0.5))
        is_tabular = system.is_tabular[pairs].all(0)
        tabular = np.flatnonzero(chosen & is_tabular)
        for part in alike_in_shape(system, pairs[:, tabular]):
            which = tabular[part]
            self._record(
                which, TableLikelihood(system, theta, pairs[:, which], guess[which], self._method)
            )
        if len(which := np.flatnonzero(chosen & ~is_tabular)):
            better = self._rough_matches(pairs[:, which], guess[which])
            self._record(which, UnitLikelihood(system, theta, pairs[:, which], better))

    @cached_property
    def _linearization(self) -> tuple[Array, sparse.csr_array]:
        """The gain and gradient by which a unit moves rho: gain * m_i + gradient @ its d theta."""
        system, gain = self._system, np.zeros(len(self.rho))
        gradient = np.zeros((system.parameters.n_local, system.n_columns))
        for which, route in self._routes:
            derivative, by_partner = route.derivatives()
            gain[which] = np.where(np.abs(route.rho) < 1, -1 / derivative, 0.0)
            own = np.zeros(len(gain))
            own[which] = gain[which]
            factor = to_matrix(own, system.n_columns, 0.0)[system.parameters.local_column]
            gradient += np.where(factor != 0, factor * by_partner, 0.0)
        return gain, by_pair(system, gradient)

    @property
    def block_size(self) -> int | None:
        """The units at a time for `influence`, where the pairs are many."""
        return (
            _PAIR_NUMBERS // len(self.rho) + 16
            if len(self.rho) > 500
            else self._system.source.sparse_size
        )

    def influence(self, latent: LatentCorrelations | None = None) -> Callable[[Block], Array]:
        """Return what gives each unit's influence on the correlations, or on the `latent` ones."""
        gain, gradient = self._linearization
        if latent is not None:
            gain = gain * latent.d_rho
            gradient = sparse.csr_array(gradient.multiply(latent.d_rho[:, None]) + latent.d_theta)
        bread, local = self._sandwich.bread, self._system.parameters.local_param
        is_wide = len(gain) > 2 * len(bread)
        first = (bread[:] if is_wide else gradient.toarray() @ bread)[:, local]

        def of_block(block: Block) -> Array:
            rows, r = self._units.combine(first, block)
            rows = gradient @ rows if is_wide else rows
            for which, route in self._routes:
                values = route.values(block, r)
                values *= gain[which, None]
                rows[slice(None) if len(which) == len(rows) else which] += values
            return rows if latent is None else rows + latent.influence(block)

        return of_block

    def _squares_from_tables(self) -> Array | None:
        """Return the sums of squared influences, if each depends on its own pair's cell alone."""
        system, inflation = self._system, self._variance.inflation_of_squares
        by_table = [(at, cast(TableLikelihood, r)) for at, r in self._routes if r.is_by_table]
        is_untied = system.parameters.n_local == system.n_params
        if (
            inflation is None
            or len(by_table) < len(self._routes)
            or not is_untied
            or system.tables is None
        ):
            return None
        (gain, gradient), parameters = self._linearization, system.parameters
        first = (gradient @ self._sandwich.bread[:])[:, parameters.local_param]
        moments, total = self._units.local(system.tables)[0], np.zeros(len(gain))
        # How each level of a pair's first column, and of its second, moves rho through the cut
        # points.
        one, other = (
            (first * (parameters.local_column == k[:, None])) @ moments for k in self._pairs
        )
        for which, route in by_table:
            _, rows, columns = route.scores.shape
            influence = gain[which, None, None] * route.scores
            influence += one[which, :rows, None] + other[which, None, :columns]
            squares = system.tables.of_pairs(route.pairs, "square")[:rows, :columns]
            total[which] = np.einsum("abm,mab->m", squares, influence**2)
        return inflation * total

    def _sum_of_squares(self, latent: LatentCorrelations | None, diagonal: bool) -> Array:
        """Add up the units' influences on the correlations, as the variance design says."""
        total = self._squares_from_tables() if diagonal and latent is None else None
        if total is None:
            influence, source = self.influence(latent), self._system.source
            total, _ = self._variance.meat(
                source, lambda b: (influence(b), ()), diagonal, self.block_size
            )
        for which, route in self._routes if self._method.correct else ():
            total[(which,) * total.ndim] += (
                self._linearization[0][which] ** 2 * route.added_squares()
            )
        return total

    def variance(self, latent: LatentCorrelations | None = None) -> Array:
        """Return the variances of the error correlations, or of the `latent` ones."""
        if not self._routes:
            return np.full(len(self.rho), np.nan)
        with self._system.runner.working("Errors of the correlations"):
            return np.where(np.abs(self.rho) < 1, self._sum_of_squares(latent, True), np.nan)

    def covariance(self) -> Array:
        """Return the (pairs, pairs) covariance, meaningful where rho lies inside (-1, 1)."""
        with self._system.runner.working("Covariance of the correlations"):
            return self._sum_of_squares(None, False)
