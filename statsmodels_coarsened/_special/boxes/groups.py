"""Order each unit's columns, group the units by shape, and condition on their exact points."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..chunks import chunks
from ..normal import log_normal_interval

FAR_BOUND = 1e3  # stands in for infinity
_MATRIX_NUMBERS = 2**18  # in the Cholesky factors of one group
_DRAW_NUMBERS = 2**16  # units x draws at a time; with fewer, threads mostly wait for the GIL


class Boxes(NamedTuple):
    """The answers of n units, as bounds on normal scores."""

    low: Array  # (K, n); equal to high for a point, -inf with high = inf for a gap
    high: Array
    order: Array  # (K, n) columns in the order of integration
    shifts: Array  # (K, n) random bits


def integration_order(low: Array, high: Array) -> Array:
    """Order each unit's columns: points, then intervals from the least likely, then gaps."""
    key = np.where(low == high, -np.inf, np.round(log_normal_interval(low, high), 6))
    key[np.isinf(low) & np.isinf(high)] = np.inf
    return np.argsort(key, axis=0, kind="stable").astype(np.int8)


@dataclass(frozen=True)
class BoxGroup:
    """n units with the same numbers of points and intervals, conditioned on their points."""

    units: Array  # (n,)
    columns: Array  # (m, n)
    cholesky: Array  # (m, m, n)
    errors: Array  # (points, n) whitened
    low: Array  # (intervals, n) less the conditional mean
    high: Array
    shifts: Array  # (intervals, n)

    @property
    def spread(self) -> Array:
        """The Cholesky factor of the intervals' errors, given the points."""
        return self.cholesky[len(self.errors) :, len(self.errors) :]

    @cached_property
    def whitener(self) -> Array:
        """The inverse of `cholesky`."""
        lower, inverse = self.cholesky, np.zeros(self.cholesky.shape)
        for k in range(len(lower)):
            inverse[k, k] = 1 / lower[k, k]
            inverse[k, :k] = -np.einsum("jn,jin->in", lower[k, :k], inverse[:k, :k]) * inverse[k, k]
        return inverse

    def parts(self, draws: int) -> Iterator["BoxGroup"]:
        """Yield parts that are small enough to simulate at once."""
        for part in chunks(len(self.units), _DRAW_NUMBERS // draws):
            yield BoxGroup(*(getattr(self, field.name)[..., part] for field in fields(self)))


def _cholesky(matrices: Array) -> Array:
    """Factor many small matrices, (m, m, n), several times as fast as LAPACK does one by one."""
    lower = np.zeros(matrices.shape)
    for k in range(len(lower)):
        column = matrices[k:, k] - np.einsum("ijn,jn->in", lower[k:, :k], lower[k, :k])
        np.divide(column, np.sqrt(column[0]), out=lower[k:, k])
    if not (lower[-1, -1] > 0).all():
        raise np.linalg.LinAlgError("The correlation matrix is not positive definite.")
    return lower


def box_groups(boxes: Boxes, corr: Array) -> Iterator[BoxGroup]:
    """Yield the boxes in groups of one shape. A unit without any answer is in none."""
    n_points = (boxes.low == boxes.high).sum(0)
    n_seen = (np.isfinite(boxes.low) | np.isfinite(boxes.high)).sum(0)
    kinds = n_points * (len(corr) + 1) + n_seen
    for kind in np.unique(kinds[n_seen > 0]):
        points, seen = divmod(int(kind), len(corr) + 1)
        members = np.flatnonzero(kinds == kind)
        for part in chunks(len(members), _MATRIX_NUMBERS // seen**2):
            units = members[part]
            columns = boxes.order[:seen].take(units, axis=1).astype(np.intp)
            cholesky = _cholesky(corr.take(len(corr) * columns[:, None] + columns))
            low, high = (side[columns, units].clip(-FAR_BOUND, FAR_BOUND) for side in boxes[:2])
            errors = np.empty((points, len(units)))
            for k in range(points):
                errors[k] = low[k] / cholesky[k, k]
                low[k + 1 :] -= (mean := cholesky[k + 1 :, k] * errors[k])
                high[k + 1 :] -= mean
            shifts = boxes.shifts[: seen - points].take(units, axis=1)
            yield BoxGroup(units, columns, cholesky, errors, low[points:], high[points:], shifts)
