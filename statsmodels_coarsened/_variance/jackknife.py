"""Few units or clusters: leave out one at a time, by one Newton step from the estimates."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._description.model_data import ModelArrays
from .._engine.blocks import Sums
from .._engine.source import BlockSource
from .._messages import Notes
from .._types import Array
from .base import Contributions, EstimatingEquations, Scores, VarianceDesign

_SINGULAR = 1e-7  # relative to the Jacobian of the whole sample


def _leave_out(bread: Array, parts: Contributions) -> Array:
    """Return the (g, P) steps that take out each unit or cluster, up to their sign.

    A step puts the scores through the Jacobian of all the others. If those leave a direction
    undetermined, the step has no part in it.
    """
    size = len(bread)
    remaining = np.eye(size) + bread @ parts.jacobians
    moves = parts.scores @ bread.T
    probe = np.broadcast_to(np.cos(np.arange(size)), moves.shape)  # any generic vector
    solved = np.linalg.solve(remaining + 1e-13 * np.eye(size), np.stack([moves, probe], axis=2))
    steps = solved[..., 0]
    for i in np.flatnonzero(np.abs(solved[..., 1]).max(axis=1) > 1 / _SINGULAR):
        steps[i] = np.linalg.lstsq(remaining[i], moves[i], rcond=10 * _SINGULAR)[0]
    return steps


@dataclass(frozen=True)
class Jackknife(VarianceDesign):
    """``cov_type="jackknife"``, with t on G - 1 degrees of freedom for G units or clusters.

    It is the sum of the squared steps, like HC3. With the factor (G - 1) / G it covers too little.
    """

    cov_type: ClassVar[str] = "jackknife"
    handful: ClassVar[tuple[int, float]] = 3, 0.8

    count: int
    plain: VarianceDesign  # the sandwich for the same units or clusters

    def meat(
        self, source: BlockSource, scores: Scores, diagonal: bool = False, size: int | None = None
    ) -> tuple[Array, Sums]:
        total, others = self.plain.meat(source, scores, diagonal, size)
        return total if self.n_clusters else total * self.count / self.df, others

    def covariance(self, equations: EstimatingEquations, notes: Notes) -> Array:
        bread = equations.bread[:]
        if not np.isfinite(bread).all():
            return bread
        total = np.zeros_like(bread)
        for parts in equations.contributions(self.cluster_of_unit):
            steps = _leave_out(bread, parts)
            total += (steps.T * parts.copies) @ steps
        return total

    def resample(self, arrays: ModelArrays, rng: np.random.Generator) -> Array:
        return self.plain.resample(arrays, rng)

    def for_pooled_rows(self, unit: Array, has_sampling_weights: bool) -> VarianceDesign:
        return self.plain.for_pooled_rows(unit, has_sampling_weights)

    @property
    def n_clusters(self) -> int | None:
        return self.plain.n_clusters

    @property
    def cluster_of_unit(self) -> Array | None:
        return self.plain.cluster_of_unit

    @property
    def df(self) -> float:
        return max(self.count - 1, 1)

    def without_data(self) -> VarianceDesign:
        return replace(self, plain=self.plain.without_data())
