"""The arithmetic of ordinal outcomes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._distributions.base import Distribution
from .._types import Array
from .margin import IMPOSSIBLE, Bounds, Margin, Quantity, ResidualDerivatives, Residuals


def with_open_ends(cuts: Array) -> Array:
    """Put minus and plus infinity around cut points, along the first axis."""
    end = np.full((1, *cuts.shape[1:]), np.inf)
    return np.concatenate([-end, cuts, end])


class OrdinalMargin(Margin):
    """Levels between unknown cut points, with one binarized condition (3.8a) per cut point."""

    location_sign, residual_power = -1.0, 0.0

    def __init__(self, distribution: Distribution, sizes: Sequence[int]) -> None:
        super().__init__(distribution, sizes)
        starts = np.cumsum(self.sizes) - self.sizes
        self._level = (np.arange(len(self.owner)) - starts[self.owner]).astype(np.int8)[:, None]
        self._first = (starts + 2 * np.arange(len(starts)))[:, None]
        self._slots = np.arange(len(self.owner)) + 2 * self.owner + 1
        self._edges = np.full(len(self.owner) + 2 * len(starts), np.inf)
        self._edges[self._first] = -np.inf
        self._cut_of_slot = np.full(len(self._edges), len(self.owner))
        self._cut_of_slot[self._slots] = np.arange(len(self.owner))

    def fill_gaps(self, response: Array) -> Array:
        return np.maximum(response, 0)

    @staticmethod
    def numbers(response: Array) -> Array:
        return response

    def _ends(self, eta: Array, own: Array, response: Array) -> tuple[Array, Array, Array | None]:
        """Return the two ends in order, and the mask of those that had crossed, if any can."""
        if own.ndim == 2:
            ends = np.take_along_axis(with_open_ends(own), response + np.array([[0], [1]]), 0) - eta
            return ends.min(axis=0)[None], ends.max(axis=0)[None], ends[:1] > ends[1:]
        edges = self._edges.astype(eta.dtype)
        edges[self._slots] = own
        slot = response + self._first
        return edges.take(slot, mode="clip") - eta, edges[1:].take(slot, mode="clip") - eta, None

    def _standardize(self, eta: Array, own: Array, response: Array) -> tuple[Array, Array]:
        return self._ends(eta, own, response)[:2]

    def residuals(
        self, eta: Array, own: Array, response: Array, derivatives: bool
    ) -> tuple[Residuals, ResidualDerivatives | None]:
        low, high, crossed = self._ends(eta, own, response)
        mean = self.distribution.truncate(low, high, derivatives=derivatives)
        above = response[self.owner] - self._level
        sign = (1 - 2 * (above > 0).view(np.int8)).astype(eta.dtype)
        t = eta[self.owner]
        np.subtract(own.reshape(len(own), -1).astype(t.dtype, copy=False), t, out=t)
        moments, moments_eta = self._binarized(t, sign, derivatives)
        residuals = Residuals(mean.value, moments)
        if not derivatives:
            return residuals, None
        # A residual depends on two cut points only; open ends write to a spare last row.
        n = eta.shape[1]
        r_own, slot = np.zeros((len(own) + 1, n), eta.dtype), response + self._first
        for side, derivative in enumerate(_exchanged(crossed, mean.d_low, mean.d_high)):
            place = (n * self._cut_of_slot[side:]).take(slot, mode="clip")
            place += np.arange(n)
            r_own.ravel()[place] = derivative
        return residuals, ResidualDerivatives(
            -(mean.d_low + mean.d_high), r_own[:-1], moments_eta, None
        )

    def _binarized(self, t: Array, sign: Array, derivatives: bool) -> tuple[Array, Array]:
        """Return minus the mean error on the side of each cut point t, and its derivative in `eta`.

        `sign` is 1 below the cut point and -1 above. Both arguments are overwritten.
        """
        law = self.distribution
        if not law.is_symmetric:
            mean = law.truncate(np.where(sign > 0, -np.inf, t), np.where(sign > 0, t, np.inf))
            return -mean.value, mean.d_low + mean.d_high
        t *= sign
        q = law.tail_mean(t)
        sign *= q
        if derivatives:
            hazard = law.hazard(t, q)
            t += q
            t *= hazard
        return sign, t

    def bounds(self, eta: Array, own: Array, response: Array) -> Bounds:
        above = response[self.owner] - self._level
        (low, high, crossed), sides = self._ends(eta, own, response), []
        for t, is_bound in zip((low, high), _exchanged(crossed, above == 1, above == 0)):
            score, derivative = self.distribution.normal_score(t)
            sides.append(
                Quantity(score, -derivative * np.isfinite(t), derivative[self.owner] * is_bound)
            )
        penalty = np.zeros_like(eta) if crossed is None else IMPOSSIBLE * crossed
        return Bounds(
            sides[0], sides[1], Quantity(penalty, np.zeros_like(eta), np.zeros(above.shape))
        )

    def scale(self, own: Array) -> Array:
        return np.ones(len(self.sizes))

    def constrain(self, own: Array, previous: Array) -> Array:
        return own[np.lexsort((own, self.owner))]


def _exchanged(where: Array | None, first: Array, second: Array) -> tuple[Array, Array]:
    if where is None:
        return first, second
    return np.where(where, second, first), np.where(where, first, second)


class Grid(NamedTuple):
    """An ordinal column at every level it could take, for n values of the index."""

    scores: Array  # (cuts, n) normal scores of the cut points
    score_derivatives: Array  # (cuts, n)
    r: Array  # (levels, n)
    r_low: Array  # (levels, n) derivative in the level's lower cut point
    r_high: Array


def ordinal_grid(distribution: Distribution, cuts: Array, eta: Array) -> Grid:
    """Evaluate an ordinal column at all its levels, for each location in `eta`."""
    t = with_open_ends(cuts)[:, None] - eta
    return Grid(*distribution.normal_score(t[1:-1]), *distribution.truncate(t[:-1], t[1:]))
