"""The sum over cut points of Chamberlain's conditional likelihood ("blow-up and cluster").

At each cut point a unit's rows above it are a subset, whose chance given its size is free of the
unit's effect. One recursion serves all sizes, so no row is copied for a cut point.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._dependence.unstructured import Unstructured
from ..._engine.problem import Problem
from ..._special.chunks import chunks
from ..._special.maximizer import Maximum, Objective, Point, maximize
from ..._special.subsets import ABSENT, Subsets, covariance_of_sums, draw_subsets
from ..._types import Array
from .sample import UnitRows

_BATCH_NUMBERS = 2**19
_SIZE_RATIO = 1.2  # units whose sizes are within it share a batch


class _Batch(NamedTuple):
    """n units, each filled up to T rows."""

    units: Array
    x: Array  # (p, T, n)
    filler: Array  # (T, n) zero, or ABSENT
    above: Array  # (T, n) how many of the cut points inside its unit's range a row is above
    counts: Array  # (T + 1, n) how many of those cut points have 0 to T rows above them

    def evaluate(self, params: Array) -> tuple[Array, Subsets]:
        """Return the units' (1 + p, n) values and scores, and their subsets."""
        eta = np.tensordot(params, self.x, 1)
        subsets = draw_subsets(eta + self.filler, self.counts)
        scores = np.einsum("ptn,tn->pn", self.x, self.above - subsets.included)
        return np.vstack([(self.above * eta).sum(0) - subsets.log_total, scores]), subsets


def _batches(found: UnitRows, x: Array) -> Iterator[_Batch]:
    """Gather units of similar size, in batches of bounded memory."""
    classes = np.ceil(np.log(found.sizes) / np.log(_SIZE_RATIO))
    for members in (np.flatnonzero(classes == each) for each in np.unique(classes)):
        most = int(found.sizes[members].max())
        for part in chunks(len(members), _BATCH_NUMBERS // (most + len(x)) ** 2 + 1):
            units, place = members[part], np.arange(most)[:, None]
            is_real, starts = place < found.sizes[units], found.starts[units]
            # From the highest answer down, so that the first s rows are those above a cut point.
            rows = starts + np.maximum(found.sizes[units] - 1 - place, 0)
            above = found.level[rows] - found.level[starts]
            counts = np.pad(above[:-1] - above[1:], [(1, 1), (0, 0)])
            yield _Batch(units, x.take(rows, 1), np.where(is_real, 0.0, ABSENT), above, counts)


class ConditionalLikelihood:
    """The criterion in `theta`, the slopes of regressors that are whitened within units."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.found, arrays = problem, UnitRows.of(problem), problem.data.arrays
        self.sampling, self.frequency = arrays.weights_of(arrays.heads)
        x = self.found.within(self.found.regressors(problem))
        self.from_user = linalg.cholesky(x @ x.T / x.shape[1])
        self.to_user = linalg.solve_triangular(self.from_user, np.eye(len(x)))
        x = self.to_user.T @ x
        self._batches = list(_batches(self.found, x))
        lengths = np.add.reduceat(np.linalg.norm(x, axis=0), self.found.starts)
        self._longest = lengths.max()  # bounds the distance between two subsets' sums of x

    def evaluate(self, theta: Array, sampling: Array | None = None) -> Point:
        """Return the weighted total and its derivatives, with the units' own values and scores."""
        weight = self.frequency * (self.sampling if sampling is None else sampling)
        by_unit, hessian = np.empty((1 + len(theta), len(weight))), np.zeros((len(theta),) * 2)
        for batch in self._batches:
            by_unit[:, batch.units], subsets = batch.evaluate(theta)
            hessian -= covariance_of_sums(subsets, batch.x, weight[batch.units])
        total = by_unit @ weight
        return Point(float(total[0]), total[1:], hessian, by_unit)

    def hessians(self, theta: Array) -> Iterator[tuple[Array, Array]]:
        """Yield a few units at a time, with their (n, p, p) Hessians times the sampling weights."""
        for batch in self._batches:
            subsets, weight = batch.evaluate(theta)[1], self.sampling[batch.units]
            yield batch.units, -covariance_of_sums(subsets, batch.x, weight, by_unit=True)

    def search(
        self, start: Array, maxiter: int, tol: float, sampling: Array | None = None
    ) -> Maximum:
        """Climb by Newton's steps. The criterion is concave."""
        # One column has no correlations, so the slopes are all the parameters.
        objective = Objective(
            lambda theta, _: self.evaluate(theta, sampling), len(start), Unstructured(1)
        )
        return maximize(objective, start, maxiter, tol)

    def proves_maximum(self, point: Point) -> bool:
        """Return whether a point shows that the data are not separated.

        Along a separating direction, Newton's gain is at least the curvature over the square of
        the longest distance between two subsets' sums.
        """
        if not np.isfinite(point.hessian).all():
            return False
        values, vectors = np.linalg.eigh(-point.hessian)
        if not values[0] > 1e-12 * max(values[-1], 1.0):
            return False
        return bool(
            2 * ((point.gradient @ vectors) ** 2 / values).sum() * self._longest**2 < values[0]
        )
