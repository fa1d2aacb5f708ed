"""The Appendix's f(rho) for all pairs at once, by Mehler's series.

One matrix product per block gives the cross moments of the columns' Chebyshev polynomials;
the series of every pair, to any number of terms, follows from them without the data.
"""

from collections.abc import Sequence

import numpy as np

from .._description import Array
from .blocks import Block, Sums
from .hermite import chebyshev_basis, expand
from .pairs import EDGE, PairConditions, find_roots, snap_to_boundary
from .system import System

MAX_REACH = 0.98
RHO_TOLERANCE = 1e-6  # bound on the error in rho; the error itself is far smaller
_ROUGHNESS = 1e3  # standard errors need three digits fewer
_MOST_BASIS_ROWS = 5000


def _stack(arrays: Sequence[Array], shape: Sequence[int] | None = None) -> Array:
    """Stack arrays of unequal shape, cut or padded with zeros."""
    shape = shape or tuple(np.max([array.shape for array in arrays], axis=0))
    stacked = np.zeros((len(arrays), *shape))
    for target, array in zip(stacked, arrays):
        common = tuple(slice(min(a, b)) for a, b in zip(shape, array.shape))
        target[common] = array[common]
    return stacked


def _powers(rho: Array, terms: int) -> Array:
    return np.cumprod(np.broadcast_to(rho[..., None], (*rho.shape, terms)), axis=-1)


class SeriesMatching(PairConditions):
    """m_i = r_ik r_il - E[r_ik r_il].

    Of the pairs offered it keeps those it can solve to RHO_TOLERANCE within their `reach`.
    `solved` marks them, and `estimates` has a rough value for all.
    """

    def __init__(
        self,
        system: System,
        theta: Array,
        pairs: Array,
        between: Array,
        between_slopes: Array,
        reach: Array,
        tolerance: float,
    ) -> None:
        super().__init__(system, theta, pairs)
        self._between_slopes = between_slopes
        self._columns, local = np.unique(pairs, return_inverse=True)
        self._local = local.reshape(pairs.shape)
        tabulated = self._tabulate(reach, tolerance)[self._local].all(0)
        self._cross = self._cross_moments()
        series = self._series() / system.joint[0][pairs[0], pairs[1], None]
        target, order = between[pairs[0], pairs[1]], np.arange(1, series.shape[1] + 1)

        def shortfall(which: Array, rho: Array) -> tuple[Array, Array]:
            powers = _powers(rho, len(order))
            slope = series[which, 0] + (series[which, 1:] * order[1:] * powers[:, :-1]).sum(1)
            return target[which] - (series[which] * powers).sum(1), -slope

        ordinal = np.array([equation.ordinal for equation, _ in system.columns])
        linear = ~ordinal[pairs].all(0)  # one term is the whole series
        edge = np.where(linear, EDGE, self._reach[self._local].min(0))
        rho = find_roots(shortfall, np.nan_to_num(target / series[:, 0]), edge)
        gap, slope = shortfall(np.arange(len(rho)), rho)
        self.estimates = np.nan_to_num(rho - gap / slope, nan=1.0)
        sd = system.error_sd(theta)
        self.sensitivity = -slope / (sd[pairs[0]] * sd[pairs[1]])
        accurate = (np.abs(rho) < edge) & (4 * tolerance < RHO_TOLERANCE * self.sensitivity)
        self.solved = tabulated & (linear | accurate)
        self.pairs, self._local = pairs[:, self.solved], self._local[:, self.solved]
        self.rho, self._slope = snap_to_boundary(rho[self.solved]), slope[self.solved]
        self._prepare_standard_errors()

    def _tabulate(self, reach: Array, tolerance: float) -> Array:
        system = self.system

        def extremes(block: Block) -> Array:
            eta = self.evaluator.eta(block)
            if block.observed is not None:
                eta = np.where(block.observed > 0, eta, np.nan)
            return np.stack([np.fmin.reduce(eta, axis=1), np.fmax.reduce(eta, axis=1)])

        ends = np.concatenate(list(system.source.map(extremes)))
        spans = np.stack([np.nanmin(ends, axis=0), np.nanmax(ends, axis=0)], axis=1)
        self._reach = np.full(len(self._columns), 0.2)
        np.maximum.at(self._reach, self._local.ravel(), np.tile(np.minimum(reach, MAX_REACH), 2))
        most_degrees = min(max(_MOST_BASIS_ROWS // len(self._columns), 16), 400)
        tolerances = tolerance, tolerance * _ROUGHNESS
        expansions = []
        for column, at in zip(self._columns, self._reach):
            equation = system.columns[column][0]
            own = self.theta[equation.own]
            expansions.append(expand(equation, own, spans[column], at, tolerances, most_degrees))
        nothing = np.zeros((1, 1))
        self._coefficients = _stack([e.coefficients if e else nothing for e in expansions])
        self._d_eta = _stack([e.d_eta if e else nothing for e in expansions])
        self._d_own = [e.d_own if e else None for e in expansions]
        self._middle = np.array([[e.middle if e else 0.0] for e in expansions])
        self._stretch = np.array([[1 / e.radius if e and e.radius else 0.0] for e in expansions])
        return np.array([e is not None for e in expansions])

    def _basis(self, block: Block, degrees: int) -> Array:
        position = (self.evaluator.eta(block)[self._columns] - self._middle) * self._stretch
        seen = None if block.observed is None else block.observed[self._columns]
        return chebyshev_basis(np.clip(position, -1, 1), degrees, seen)

    def _cross_moments(self) -> Array:
        """(K, degrees, K, degrees)"""
        n_columns, _, degrees = self._coefficients.shape

        def work(block: Block) -> Sums:
            basis = self._basis(block, degrees).reshape(-1, block.size)
            if block.weight is not None:
                basis *= np.sqrt(block.weight)
            return (basis @ basis.T,)

        # A large product is dearer to hand over and add than to make, unless blocks are long.
        size = 2048 if n_columns * degrees > 600 else None
        return self.system.source.total(work, size)[0].reshape((n_columns, degrees) * 2)

    def _series(self) -> Array:
        """(m, terms) the sums over units of a_kn a_ln."""
        coefficients, (first, second) = self._coefficients, self._local
        series = np.empty((len(first), coefficients.shape[1]))
        for column in np.unique(first):
            mine = first == column
            moments = self._cross[column][:, second[mine]].transpose(1, 0, 2)
            series[mine] = ((coefficients[column] @ moments) * coefficients[second[mine]]).sum(2)
        return series

    def _prepare_standard_errors(self) -> None:
        """Each pair's E[r_k r_l] as a Chebyshev series in two indices, with its derivatives."""
        system, (first, second) = self.system, self._local
        n_columns, terms, degrees = self._d_eta.shape
        degrees = min(degrees, self._coefficients.shape[2])
        rough = _stack(list(self._coefficients), (terms, degrees))
        rho = np.zeros((n_columns, n_columns))
        rho[first, second] = rho[second, first] = self.rho
        self._surface = np.empty((n_columns, n_columns * degrees, degrees))
        self._surface_slope = np.empty_like(self._surface)
        self._own_gradient = self._empty_gradient()
        for k, (column, d_own) in enumerate(zip(self._columns, self._d_own)):
            partners = (_powers(rho[k], terms)[..., None] * rough).transpose(0, 2, 1)
            self._surface[k] = partners.reshape(-1, terms) @ rough[k]
            self._surface_slope[k] = partners.reshape(-1, terms) @ self._d_eta[k, :, :degrees]
            if d_own is not None:
                moments = self._cross[k, :degrees, :, :degrees].transpose(1, 0, 2) @ partners
                d_own = _stack(list(d_own), (terms, degrees)).transpose(0, 2, 1)
                at = np.ix_(system.locals_of[column][-len(d_own) :], self._columns)
                self._own_gradient[at] = np.tensordot(d_own, moments, ([1, 2], [1, 2]))
        del self._cross

    @staticmethod
    def _on_surface(surface: Array, own: Array, partners: Array) -> Array:
        return np.einsum("ldn,ldn->ln", (surface @ own).reshape(partners.shape), partners)

    def derivatives(self) -> tuple[Array, Array]:
        system = self.system

        def work(block: Block) -> Sums:
            basis = self._basis(block, self._surface.shape[2])
            design, gradient = block.weigh(system.design(block)), self._empty_gradient()
            for k, column in enumerate(self._columns):
                span = system.slope_spans[column]
                slopes = self._on_surface(self._surface_slope[k], basis[k], basis)
                gradient[span, self._columns] = design[span] @ slopes.T
            return (gradient,)

        by_slope = system.source.total(work)[0] if system.n_slopes else 0.0
        slope = self._slope * system.joint[0][self.pairs[0], self.pairs[1]]
        return slope, self._between_slopes - self._own_gradient - by_slope

    def values(self, block: Block, r: Array) -> Array:
        degrees, (first, second) = self._surface.shape[2], self._local
        basis = self._basis(block, degrees)
        values = np.empty((len(first), block.size))
        starts = np.searchsorted(first, np.arange(len(self._columns) + 1))
        for k in np.unique(first):
            mine = slice(starts[k], starts[k + 1])
            surface = self._surface[k, (k + 1) * degrees :]
            expected = self._on_surface(surface, basis[k], basis[k + 1 :])
            np.multiply(r[self.pairs[1, mine]], r[self._columns[k]], out=values[mine])
            values[mine] -= expected[second[mine] - k - 1]
        return values
