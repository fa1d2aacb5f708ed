"""The Appendix's f(rho) for all pairs at once, by Mehler's series.

One pass of matrix products gives every pair's series; solving for rho then needs no data.
docs/derivations.md derives the series and its standard errors.
"""

from collections.abc import Sequence

import numpy as np

from ...._engine.blocks import Block, Sums
from ...._engine.system import System
from ...._special.roots import find_roots
from ...._types import Array
from .base import EDGE, PairConditions, location_spans, snap_to_boundary
from .hermite import chebyshev_basis, count_to_keep, expand

MAX_REACH = 0.98
RHO_TOLERANCE = 1e-6  # bound on the error in rho; the error itself is far smaller
_OWN_ROUGHNESS = 2e-3  # in the derivatives for cut points, whose errors do not average out
_MOST_BASIS_ROWS, _NUMBERS = 5000, 2**21


def _stack(arrays: Sequence[Array]) -> Array:
    """Stack matrices of unequal shape, padded with zeros."""
    stacked = np.zeros((len(arrays), *np.max([array.shape for array in arrays], axis=0)))
    for target, array in zip(stacked, arrays):
        target[: len(array), : array.shape[1]] = array
    return stacked


def _powers(rho: Array, terms: int) -> Array:
    """Return rho, rho^2, ..., rho^terms along a new last axis."""
    return np.cumprod(np.broadcast_to(rho[..., None], (*rho.shape, terms)), axis=-1)


def _signed(block: Block, rows: Array) -> Array:
    """Give the units the signs of their weights, which a replicate can make negative."""
    return rows if block.weight is None or block.weight.min() >= 0 else rows * np.sign(block.weight)


class SeriesMatching(PairConditions):
    """Solves m_i = r_ik r_il - E[r_ik r_il], with the expectation from the series.

    Of the pairs offered it keeps those that it can solve to RHO_TOLERANCE within their `reach`.
    `solved` marks them, and `estimates` has a rough value for all. For standard errors each unit's
    E[r_k r_l] is needed only to `roughness`, on the scale of rho.
    """

    def __init__(
        self,
        system: System,
        theta: Array,
        pairs: Array,
        between: Array,
        between_derivatives: Array,
        reach: Array,
        tolerance: float,
        roughness: float,
    ) -> None:
        super().__init__(system, theta, pairs)
        self._between_derivatives = between_derivatives
        self._columns, local = np.unique(pairs, return_inverse=True)
        self._local = local.reshape(pairs.shape)
        tabulated = self._tabulate(reach, tolerance)[self._local].all(0)
        series = self._series() / system.source.overlap.weight[pairs[0], pairs[1], None]
        target, order = between[pairs[0], pairs[1]], np.arange(1, series.shape[1] + 1)

        def shortfall(which: Array, rho: Array) -> tuple[Array, Array]:
            powers = _powers(rho, len(order))
            derivative = series[which, 0] + (series[which, 1:] * order[1:] * powers[:, :-1]).sum(1)
            return target[which] - (series[which] * powers).sum(1), -derivative

        ordinal = np.array([equation.family.has_levels for equation, _ in system.columns])
        linear = ~ordinal[pairs].all(0)  # one term is the whole series
        edge = np.where(linear, EDGE, self._reach[self._local].min(0))
        rho = find_roots(shortfall, np.nan_to_num(target / series[:, 0]), edge)
        gap, derivative = shortfall(np.arange(len(rho)), rho)
        self.estimates = np.nan_to_num(rho - gap / derivative, nan=1.0)
        sd = system.parameters.error_sd(theta)
        self.sensitivity = -derivative / (sd[pairs[0]] * sd[pairs[1]])
        accurate = (np.abs(rho) < edge) & (4 * tolerance < RHO_TOLERANCE * self.sensitivity)
        self.solved = tabulated & (linear | accurate)
        self.pairs, self._local = pairs[:, self.solved], self._local[:, self.solved]
        self.rho, self._derivative = snap_to_boundary(rho[self.solved]), derivative[self.solved]
        self._coarsen(roughness)

    def _tabulate(self, reach: Array, tolerance: float) -> Array:
        """Expand each column over the range of its `eta`. Return the mask of those that can be."""
        system = self.system

        spans = location_spans(system, self.evaluator)
        self._reach = np.full(len(self._columns), 0.2)
        np.maximum.at(self._reach, self._local.ravel(), np.tile(np.minimum(reach, MAX_REACH), 2))
        most_degrees = min(max(_MOST_BASIS_ROWS // len(self._columns), 48), 400)
        expansions = []
        for column, at in zip(self._columns, self._reach):
            equation = system.columns[column][0]
            own = self.theta[equation.own]
            expansions.append(expand(equation, own, spans[column], at, tolerance, most_degrees))
        nothing = np.zeros((1, 1))
        self._coefficients = _stack([e.coefficients if e else nothing for e in expansions])
        self._derivatives = [e.derivatives if e else None for e in expansions]
        self._middle = np.array([[e.middle if e else 0.0] for e in expansions])
        self._per_radius = np.array([[1 / e.radius if e and e.radius else 0.0] for e in expansions])
        return np.array([e is not None for e in expansions])

    def _position(self, block: Block) -> Array:
        """Return each column's `eta` on the scale of its table, from -1 to 1."""
        return np.clip(
            (self.evaluator.eta(block)[self._columns] - self._middle) * self._per_radius, -1, 1
        )

    def _presence(self, block: Block) -> Array | None:
        return None if block.observed is None else block.observed[self._columns]

    def _basis(self, block: Block, degrees: int) -> Array:
        """Return a block's Chebyshev polynomials, (K, degrees, n), reusing an earlier pass's."""

        def make() -> Array:
            return chebyshev_basis(self._position(block), degrees, self._presence(block))

        basis = block.recall("basis", self._middle, make)
        return basis[:, :degrees] if basis.shape[1] >= degrees else make()

    def _weighted_basis(self, block: Block, degrees: int) -> Array:
        """Return `_basis` scaled so that products of two carry the sizes of the units' weights."""
        basis = self._basis(block, degrees)
        return basis if block.weight is None else basis * np.sqrt(np.abs(block.weight))

    def _ragged_basis(self, block: Block, order: Array, counts: Array) -> Array:
        """Return only the polynomials needed: for each degree, the first `counts` of `order`."""
        position, root = self._position(block)[order], self._presence(block)
        root = np.ones((1, block.size)) if root is None else root[order]
        rows, starts = np.empty((counts.sum(), block.size)), np.cumsum(counts) - counts
        by_degree, twice = np.split(rows, starts[1:]), 2 * position
        by_degree[0][:] = root if block.weight is None else root * np.sqrt(np.abs(block.weight))
        for degree, (count, target) in enumerate(zip(counts[1:], by_degree[1:]), 1):
            np.multiply(
                (twice if degree > 1 else position)[:count],
                by_degree[degree - 1][:count],
                out=target,
            )
            if degree > 1:
                target -= by_degree[degree - 2][:count]
        return rows

    def _series(self) -> Array:
        """Return the (m, terms) sums over units of a_kn a_ln."""
        coefficients, (first, second), source = self._coefficients, self._local, self.system.source
        n_columns, terms, degrees = coefficients.shape
        # Products of Chebyshev polynomials cost the same for any number of terms, and products
        # of the a_n themselves are fewer when there are many columns.
        if n_columns * degrees**2 > 3 * terms * (n_columns + 2 * degrees):

            def by_term(block: Block) -> Sums:
                rows = (coefficients @ self._weighted_basis(block, degrees)).transpose(1, 0, 2)
                return (_signed(block, rows) @ rows.swapaxes(-1, -2),)

            self._products = None
            size = max(_NUMBERS // (n_columns * terms), 64)
            return source.total(by_term, size)[0][:, first, second].T

        # The derivatives have one degree more.
        needed = np.array([1 if table is None else table.shape[2] for table in self._derivatives])
        order = np.argsort(-needed, kind="stable")
        degree, rank = np.nonzero(np.arange(degrees)[:, None] < needed[order])

        def by_degree(block: Block) -> Sums:
            rows = self._ragged_basis(block, order, np.bincount(degree))
            return (_signed(block, rows) @ rows.T,)

        products, at = np.zeros((n_columns * degrees,) * 2), order[rank] * degrees + degree
        products[at[:, None], at] = source.total(by_degree, source.sparse_size)[0]
        self._products = products.reshape((n_columns, degrees) * 2)
        series = np.empty((len(first), terms))
        for column in np.unique(first):
            mine = first == column
            moments = self._products[column][:, second[mine]].transpose(1, 0, 2)
            series[mine] = ((coefficients[column] @ moments) * coefficients[second[mine]]).sum(2)
        return series

    def _coarsen(self, roughness: float) -> None:
        """Cut the tables down to what standard errors need, by bounds on what is left out.

        A unit's f is the sum over n of rho^n a_kn a_ln, and each a_kn is a Chebyshev series with
        coefficients c_knd, so |a_kn| <= sum_d |c_knd|. Terms n, and then degrees d, are dropped
        from the end while those bounds, over f's derivative in rho, add up to under `roughness`.
        It sets `_weights`, (K, K, terms), to the powers of rho that are kept, and the `_degrees`.
        """
        first, second = self._local
        size = np.abs(self._coefficients)
        largest, powers = size.sum(2), _powers(self.rho, size.shape[1])
        share = np.abs(powers / self._derivative[:, None])
        beyond = np.cumsum((share * largest[first] * largest[second])[:, ::-1], axis=1)[:, ::-1]
        kept = (beyond > roughness) | (np.arange(size.shape[1]) < 2)
        n_terms = kept.sum(1).max(initial=1)
        self._weights = np.zeros((len(size), len(size), n_terms))
        self._weights[first, second] = self._weights[second, first] = (powers * kept)[:, :n_terms]
        self._terms = np.maximum(np.count_nonzero(self._weights, axis=2), 1)
        # So many are summed for all pairs at once, and any more pair by pair.
        self._usual_terms = int(np.sort(np.append(kept.sum(1), 1))[len(kept) * 4 // 5])
        # Each column against its most demanding partner.
        demand = np.zeros_like(largest)
        np.maximum.at(
            demand, self._local.ravel(), np.tile(share, (2, 1)) * largest[self._local[::-1].ravel()]
        )
        by_degree = np.cumsum(np.einsum("kt,ktd->kd", demand, size)[:, ::-1], axis=1).max(0)[::-1]
        self._degrees = count_to_keep(by_degree, roughness)
        self._own_degrees = min(
            count_to_keep(by_degree, min(roughness, _OWN_ROUGHNESS)) + 1, size.shape[2]
        )

    def _leading(self, basis: Array) -> Array:
        """Return the first few a_n of every column and unit, (K, terms, n); unset where unused."""
        leading = np.empty((len(basis), self._weights.shape[2], basis.shape[2]))
        for table, own, terms, target in zip(
            self._coefficients, basis, self._terms.max(1), leading
        ):
            terms = max(terms, self._usual_terms)
            np.matmul(table[:terms, : self._degrees], own[: self._degrees], out=target[:terms])
        return leading

    def _expected(self, k: int, own: Array, leading: Array, partners: slice | Array) -> Array:
        """Return the sums over n of rho^n own[n] a_mn, for some partners m of column k."""
        weights, usual = self._weights[k], min(self._usual_terms, len(own))
        sums = (weights[partners, None, :usual] @ (leading[partners, :usual] * own[:usual]))[:, 0]
        for total, m in zip(sums, np.arange(len(weights))[partners]):
            if (terms := min(self._terms[k, m], len(own))) > usual:
                total += weights[m, usual:terms] @ (leading[m, usual:terms] * own[usual:terms])
        return sums

    def derivatives(self) -> tuple[Array, Array]:
        system, degrees = self.system, self._own_degrees

        def work(block: Block) -> Sums:
            basis, gradient = self._weighted_basis(block, degrees), self._empty_gradient()
            partners = self._leading(basis)
            for k, (column, table) in enumerate(zip(self._columns, self._derivatives)):
                if table is not None and len(system.columns[column][0].slopes):
                    d_eta = table[0, : self._terms[k].max(), :degrees]
                    d_eta = d_eta @ basis[k, : d_eta.shape[1]]
                    by_partner = self._expected(k, d_eta, partners, slice(None))
                    span = system.parameters.slope_spans[column]
                    gradient[span, self._columns] = system.standardizer.from_pool(
                        block.pool.products(by_partner), span
                    )
            if self._products is not None:
                return gradient, 0.0
            flat = basis.reshape(-1, block.size)
            return gradient, flat @ flat.T

        gradient, products = system.source.total(work, system.source.sparse_size)
        if self._products is None:
            products = products.reshape((len(self._columns), degrees) * 2)
        else:
            products = self._products[:, :degrees, :, :degrees]
        rho = np.zeros((len(self._columns),) * 2)
        rho[tuple(self._local)] = self.rho
        for k, (column, table) in enumerate(zip(self._columns, self._derivatives)):
            if table is not None:  # cut points enter through eta alone, so they get every term
                d_own, terms = table[1:, :, :degrees], table.shape[1]
                partners = (
                    _powers(rho[k] + rho[:, k], terms)[..., None]
                    * self._coefficients[:, :terms, :degrees]
                )
                moments = partners @ products[k, : d_own.shape[2]].transpose(1, 2, 0)
                place = system.parameters.locals_of[column][-len(d_own) :, None], self._columns
                gradient[place] = np.tensordot(d_own, moments, ([1, 2], [1, 2]))
        derivative = self._derivative * system.source.overlap.weight[self.pairs[0], self.pairs[1]]
        return derivative, self._between_derivatives - gradient

    def values(self, block: Block, r: Array) -> Array:
        (first, second), r = self._local, r[self._columns]
        leading = self._leading(self._basis(block, self._degrees))
        values = np.empty((len(first), block.size))
        starts = np.searchsorted(first, np.arange(len(self._columns) + 1))
        for k in np.unique(first):
            mine, partners = values[starts[k] : starts[k + 1]], second[starts[k] : starts[k + 1]]
            later = slice(k + 1, None) if len(mine) == len(r) - k - 1 else partners
            np.multiply(r[later], r[k], out=mine)
            mine -= self._expected(k, leading[k], leading, later)
        return values
