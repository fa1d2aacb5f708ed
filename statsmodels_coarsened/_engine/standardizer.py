"""The map between the user's parameters and `theta`, which is for centred, scaled regressors.

Each regressor is centred on the rows that its equation uses. That is part of the moment
estimator, whose root would otherwise depend on the origin of x.
"""

from collections.abc import Sequence

import numpy as np

from .._description.layout import EVERY_WAVE
from .._types import Array
from .blocks import Block, Sums
from .source import BlockSource


def _lower(gram: Array, amount: Array) -> Array:
    """Return the Gram matrix of (x - amount, 1), given that of (x, 1)."""
    change = np.eye(len(gram))
    change[:-1, -1] = -amount
    return change @ gram @ change.T


def _column_grams(source: BlockSource, rows: Sequence[Array]) -> Sequence[Array]:
    """Return, for each column, the Gram matrix of its pool rows over the units that have it."""

    def products(block: Block) -> Sums:
        if block.observed is None:
            return (block.weigh(block.pool) @ block.pool.T,)
        weights = block.weigh(block.observed)
        return tuple((x * w) @ x.T for w, x in zip(weights, (block.pool[r] for r in rows)))

    grams = source.total(products)
    return grams if source.has_gaps else [grams[0][np.ix_(row, row)] for row in rows]


class Standardizer:
    """Centres the regressors of every local slope, and converts parameters to match."""

    def __init__(self, source: BlockSource) -> None:
        self._parameters = parameters = source.parameters
        self._n_pool_rows, n_waves, scaling = source.n_pool_rows, source.n_waves, source.scaling
        zero_row = source.n_pool_rows - 2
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
        self.centre = np.zeros(parameters.n_slopes)  # what is taken from that row
        self.covariances: list[Array] = []  # per equation, of its centred regressors
        self.reach = np.ones(parameters.n_params)  # how far a unit step can move any one index
        self.to_user, self.from_user = np.eye(parameters.n_params), np.eye(parameters.n_params)

        rows = [np.append(self.pool_row[span], -1) for span in parameters.slope_spans]
        grams, first = _column_grams(source, rows), 0
        for equation in parameters.layout.equations:
            columns = range(first, first := first + len(equation.waves))
            scale = scaling.scale[equation.regressors]
            origin = scaling.shift[equation.regressors] / scale
            # Where a slope does not act its regressor is a true zero, not a shifted one.
            lifts = [origin * (rows[k][:-1] == zero_row) for k in columns]
            gram = np.asarray(sum(_lower(grams[k], lift) for k, lift in zip(columns, lifts)))
            gram = gram / gram[-1, -1]
            mean, slopes = gram[-1, :-1], equation.slopes
            self.covariances.append(gram[:-1, :-1] - np.outer(mean, mean))
            for k, lift in zip(columns, lifts):
                self.centre[parameters.slope_spans[k]] = mean + lift
            self.reach[slopes] = scaling.largest[equation.regressors] + np.abs(mean)
            self.to_user[slopes, slopes], self.from_user[slopes, slopes] = 1 / scale, scale
            for predictor, span in equation.indices:
                compensation = predictor.compensation(equation.family, len(equation.own))
                at, moved = np.ix_(equation.own, slopes[span]), (mean + origin)[span]
                self.to_user[at] = -np.outer(compensation, moved)
                self.from_user[at] = np.outer(compensation, moved * scale[span])

    def index_matrix(self, theta: Array) -> Array:
        """Return the (indices, pool rows) matrix that takes a block's pool to every x'b."""
        parameters = self._parameters
        slopes, n_indices = theta[parameters.slope_param], len(parameters.indices)
        matrix = np.zeros((n_indices, self._n_pool_rows))
        np.add.at(matrix, (parameters.slope_index, self.pool_row), slopes)
        matrix[:, -1] = -np.bincount(parameters.slope_index, slopes * self.centre, n_indices)
        return matrix

    def design(self, block: Block) -> Array:
        """Return the (S, n) centred regressor of each local slope; unmasked, and read-only."""

        def make() -> Array:
            if len(block.pool) < 24:  # a small product beats gathering and subtracting
                return self.from_pool(np.eye(len(block.pool))) @ block.pool
            return self.from_pool(block.pool)

        return block.recall("design", self.centre, make)

    def from_pool(self, products: Array) -> Array:
        """Turn pool @ Z.T into design @ Z.T."""
        return products[self.pool_row] - self.centre[:, None] * products[-1]
