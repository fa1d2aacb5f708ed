"""Few units or clusters: leave out one at a time, by one Newton step or by fitting again."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._description.model_data import ModelArrays
from .._engine.blocks import Sums
from .._engine.source import BlockSource
from .._messages import Notes
from .._types import Array
from .base import Contributions, EstimatingEquations, Scores, VarianceDesign
from .intervals import standard_errors

_SINGULAR = 1e-7  # relative to the Jacobian of the whole sample
_MOST_REFITS = 50  # units or clusters, up to which a likelihood is maximized again without each
_RUNAWAY = 5.0  # times the step, or the standard error, beyond which a maximum is taken to be none


def step_units(bread: Array, equations: EstimatingEquations) -> Array:
    """Return the units in which `leave_out` should judge the parameters."""
    errors = standard_errors(np.diag(bread))
    # A likelihood's parameters can be of any size, as is a correlation per unit of time.
    return np.where((errors > 0) & (equations.refittable is not None), errors, 1.0)


def leave_out(bread: Array, parts: Contributions, units: Array) -> Array:
    """Return the (g, P) steps that take out each unit or cluster, up to their sign.

    A step puts the scores through the Jacobian of all the others. If those leave a direction
    undetermined, the step has no part in it. That is judged with the parameters in some `units`.
    """
    size = len(bread)
    remaining = np.eye(size) + bread @ parts.jacobians * (units / units[:, None])
    moves = parts.scores @ bread.T / units
    probe = np.broadcast_to(np.cos(np.arange(size)), moves.shape)  # any generic vector
    solved = np.linalg.solve(remaining + 1e-13 * np.eye(size), np.stack([moves, probe], axis=2))
    steps = solved[..., 0]
    for i in np.flatnonzero(np.abs(solved[..., 1]).max(axis=1) > 1 / _SINGULAR):
        steps[i] = np.linalg.lstsq(remaining[i], moves[i], rcond=10 * _SINGULAR)[0]
    return steps * units


@dataclass(frozen=True)
class Jackknife(VarianceDesign):
    """``cov_type="jackknife"``, with t on G - 1 degrees of freedom for G units or clusters.

    It is the sum of the squared steps, like HC3. With the factor (G - 1) / G it covers too little.
    """

    cov_type: ClassVar[str] = "jackknife"
    handful: ClassVar[tuple[int, float]] = 3, 0.8
    largest_size: ClassVar[float] = 0.1  # its errors lean to the large side
    leaves_out: ClassVar[bool] = True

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
        units, arrays = step_units(bread, equations), equations.refittable
        moves: Iterable[tuple[Array, Array]] = (
            (leave_out(bread, parts, units), parts.copies)
            for parts in equations.contributions(self.cluster_of_unit)
        )
        if arrays is not None and self.count <= _MOST_REFITS:
            steps, copies = (np.concatenate(part) for part in zip(*moves))
            # A rest that is separated has no maximum, but its likelihood flattens far away.
            limits = _RUNAWAY * np.maximum(np.abs(steps), units)
            for i, sampling in enumerate(self._without_each(arrays, copies)):
                found = equations.resolve(sampling)
                if found is not None and (np.abs(found - equations.params) <= limits[i]).all():
                    steps[i] = equations.params - found
            moves = [(steps, copies)]
        return sum(((steps.T * copies) @ steps for steps, copies in moves), np.zeros_like(bread))

    def _without_each(self, arrays: ModelArrays, copies: Array) -> Iterator[Array]:
        """Yield the sampling weights that leave out one copy of each unit or cluster."""
        owner = arrays.owner if self.cluster_of_unit is None else self.cluster_of_unit
        sampling = arrays.weights_of(slice(None))[0]
        return (sampling * (1 - (owner == i) / count) for i, count in enumerate(copies))

    def pvalue(self, statistic: float, size: int, is_score: bool) -> float:
        if is_score:
            return self.plain.pvalue(statistic, size, is_score)
        return super().pvalue(statistic, size, is_score)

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
