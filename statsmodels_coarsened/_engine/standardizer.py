"""Centre and scale the regressors, for which the internal parameters `theta` stand.

Each regressor is centred on the rows that its equation uses. That is part of the moment
estimator, whose root would otherwise depend on the origin of x.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._description.layout import EVERY_WAVE, Equation
from .._types import Array, Positions
from .blocks import Block, Sums
from .conversion import Conversion
from .source import BlockSource
from .split import Split


def _lower(gram: Array, amount: Array) -> Array:
    """Return the Gram matrix of (x - amount, 1), given that of (x, 1)."""
    if not amount.any():
        return gram
    amount = np.append(amount, 0.0)
    gram = gram - np.outer(amount, gram[-1])
    return gram - np.outer(gram[:, -1], amount)


def _column_grams(source: BlockSource, rows: Sequence[Array]) -> Sequence[Array]:
    """Return, for each column, the Gram matrix of its pool rows over the units that have it."""

    def products(block: Block) -> Sums:
        if block.observed is None:
            return (block.pool.gram(block.weight),)
        weights = block.weigh(block.observed)
        if block.pool.dummies is not None:
            return tuple(block.pool.gram(w)[np.ix_(r, r)] for w, r in zip(weights, rows))
        return tuple((x * w) @ x.T for w, x in zip(weights, (block.pool.dense[r] for r in rows)))

    grams = source.total(products, source.sparse_size)
    return grams if source.has_gaps else [grams[0][row][:, row] for row in rows]


def _can_centre_scale(equation: Equation, source: BlockSource) -> bool:
    """Return whether a factor on some of `theta` makes up for another origin of the scale."""
    is_rescaled = equation.family.scale_powers(len(equation.own))[0]
    return not (
        (equation.slope_waves[equation.is_scale] != EVERY_WAVE).any()
        or (is_rescaled and source.parameters.layout.dependence.effects)
        or origin_matters(equation, source)
    )


def origin_matters(equation: Equation, source: BlockSource) -> bool:
    """Return whether another origin of the scale equation makes another model.

    With levels it puts a factor on the whole location, which an offset or a slope that is shared
    with a differently scaled equation would not follow.
    """
    layout, own = source.parameters.layout, equation.is_scale
    if len(equation.waves) > 1 and (equation.slope_waves[own] != EVERY_WAVE).any():
        return True
    if not equation.family.scale_powers(len(equation.own))[0]:
        return False
    linked, count = [equation], 0
    while len(linked) > count:
        slopes, count = np.concatenate([e.slopes[~e.is_scale] for e in linked]), len(linked)
        linked = [e for e in layout.equations if e is equation or np.isin(e.slopes, slopes).any()]
    return not all(
        e.family is equation.family
        and source.arrays.offsets[e.outcome] is None
        and np.array_equal(e.slopes[e.is_scale], equation.slopes[own])
        and np.array_equal(e.regressors[e.is_scale], equation.regressors[own])
        for e in linked
    )


class _Entries:
    """A sparse (P, P) matrix in the making. An entry that is set again is replaced."""

    def __init__(self, size: int) -> None:
        self._size, self._parts = size, [(np.zeros(0, dtype=int), np.zeros(0))]

    def set(self, rows: Array, columns: Array, values: Array) -> None:
        """Set entries; the arguments broadcast."""
        places = rows * self._size + columns
        self._parts.insert(0, (places.ravel(), np.full(places.shape, values).ravel()))

    def matrix(self) -> sparse.csr_array:
        places, values = map(np.concatenate, zip(*self._parts))
        places, latest = np.unique(places, return_index=True)
        return sparse.csr_array((values[latest], divmod(places, self._size)), (self._size,) * 2)


class Standardizer:
    """Centres the regressors of every local slope, and converts parameters to match."""

    def __init__(self, source: BlockSource) -> None:
        """Find each equation's mean regressors in one pass, and the `conversion` that follows.

        The pool holds u = (x - shift) / scale, and an index is theta'(u - mean). So for the user

            slope = theta / scale
            own   = its theta - compensation * theta'(mean + shift / scale)

        where `compensation` is how an own parameter makes up for a constant in the index. That is
        the matrix `forward`, and `backward` is its inverse. Centring a scale equation also puts a
        factor exp(growth @ theta) on the parameters that have the error's unit.
        """
        self._parameters = parameters = source.parameters
        self._n_pool_rows, n_waves, scaling = source.n_pool_rows, source.n_waves, source.scaling
        zero_row = len(source.arrays.regressors) * n_waves
        # (S,) where each local slope finds its regressor in a block's pool.
        self.pool_row = np.concatenate(
            [
                np.where(
                    (e.slope_waves == EVERY_WAVE) | (e.slope_waves == wave),
                    e.regressors * n_waves + wave,
                    zero_row,
                )
                for e, wave in parameters.columns
            ]
        )
        self.centre = np.zeros(parameters.n_slopes)  # that row's mean, taken off in the conditions
        # What is taken off in the index. It differs from `centre` only in a scale equation.
        self._origin = np.zeros(parameters.n_slopes) if parameters.scaled else self.centre
        self.covariances: list[Array] = []  # per equation, of its centred regressors
        self.extent = np.ones(parameters.n_params)  # how far a unit step can move any one index
        forward, backward, growth = (_Entries(parameters.n_params) for _ in range(3))

        for entries in (forward, backward):
            entries.set(parameters.own_param, parameters.own_param, np.ones(1))
        rows = [np.append(self.pool_row[span], -1) for span in parameters.slope_spans]
        grams, first = _column_grams(source, rows) if parameters.n_slopes else [], 0
        for equation in parameters.layout.equations:
            columns = range(first, first := first + len(equation.waves))
            if not len(equation.slopes):
                self.covariances.append(np.zeros((0, 0)))
                continue
            scale = scaling.scale[equation.regressors]
            origin = scaling.shift[equation.regressors] / scale
            # Where a slope does not act its regressor is a true zero, not a shifted one.
            lifts = [origin * (rows[k][:-1] == zero_row) for k in columns]
            gram = np.asarray(sum(_lower(grams[k], lift) for k, lift in zip(columns, lifts)))
            gram = gram / gram[-1, -1]
            mean, slopes = gram[-1, :-1], equation.slopes
            self.covariances.append(gram[:-1, :-1] - np.outer(mean, mean))
            is_scale, own = equation.is_scale, equation.own
            is_centred = is_scale.any() and _can_centre_scale(equation, source)
            powers = equation.family.scale_powers(len(own))[:, None]
            # Equations that share a rescaled slope must agree on the middle, so it is the pool's.
            middle = mean * (powers[0] == 0)
            for k, lift in zip(columns, lifts):
                zero = middle if is_centred else lift - origin
                self._origin[parameters.slope_spans[k]] = np.where(is_scale, zero, mean + lift)
                self.centre[parameters.slope_spans[k]] = mean + lift
            self.extent[slopes] = scaling.largest[equation.regressors] + np.abs(mean)

            forward.set(slopes, slopes, 1 / scale)
            backward.set(slopes, slopes, scale)
            for predictor, span in equation.indices:
                compensation = predictor.compensation(equation.family, len(own))[:, None]
                moved = (mean + origin)[span]
                forward.set(own[:, None], slopes[span], -compensation * moved)
                backward.set(own[:, None], slopes[span], compensation * (moved * scale[span]))
            if is_centred:
                for params, power in ((slopes[~is_scale], powers[0]), (own, powers[1:])):
                    growth.set(
                        params[:, None], slopes[is_scale], -power * (origin + middle)[is_scale]
                    )
        self.split = Split(source, self.pool_row, self.centre) if source.is_sparse.any() else None
        self.conversion = Conversion(
            forward.matrix(), backward.matrix(), growth.matrix() if parameters.scaled else None
        )

    def index_matrix(self, theta: Array) -> Array:
        """Return the (indices, pool rows) matrix that takes a block's pool to every x'b."""
        parameters = self._parameters
        slopes, n_indices = theta[parameters.slope_param], len(parameters.indices)
        matrix = np.zeros((n_indices, self._n_pool_rows))
        np.add.at(matrix, (parameters.slope_index, self.pool_row), slopes)
        matrix[:, -1] = -np.bincount(parameters.slope_index, slopes * self._origin, n_indices)
        return matrix

    def _shifted(self, block: Block, name: str, amounts: Array) -> Array:
        def make() -> Array:
            if len(block.pool) >= 24:
                rows = block.pool.array()[self.pool_row]
                return np.subtract(rows, amounts[:, None].astype(rows.dtype), out=rows)
            matrix = np.eye(len(block.pool))[self.pool_row]  # beats gathering and subtracting
            matrix[:, -1] = -amounts
            return block.pool.combine(matrix)

        return block.recall(name, amounts, make)

    def design(self, block: Block) -> Array:
        """Return the (S, n) regressor of each local slope in its index; unmasked, and read-only."""
        return self._shifted(block, "design", self._origin)

    def instruments(self, block: Block) -> Array:
        """Return `design` as the conditions use it: centred also in a scale equation."""
        if self._origin is self.centre:
            return self.design(block)
        return self._shifted(block, "instruments", self.centre)

    def from_pool(self, products: Array, slopes: Positions = slice(None)) -> Array:
        """Turn pool @ Z.T into instruments @ Z.T, for all local slopes or for some."""
        return products[self.pool_row[slopes]] - self.centre[slopes, None] * products[-1]

    def onto_pool(self, matrix: Array, slopes: Positions) -> Array:
        """Return the matrix that does to a pool what `matrix` does to some slopes' instruments."""
        on_pool = np.zeros((self._n_pool_rows, len(matrix)))
        # Only the row of zeros can come twice.
        on_pool[self.pool_row[slopes]], on_pool[-1] = matrix.T, -matrix @ self.centre[slopes]
        return on_pool.T
