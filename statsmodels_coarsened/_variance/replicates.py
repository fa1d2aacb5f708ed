"""Replicate weights that come with a survey: fit again under each, and measure the spread."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._description.model_data import ModelArrays
from .._engine.blocks import Block, Sums
from .._engine.source import BlockSource
from .._messages import Notes, listing
from .._types import Array
from ..exceptions import InferenceWarning, NotApplicableError
from .base import EstimatingEquations, Scores, Statistic, VarianceDesign, square


@dataclass(frozen=True)
class Replicates(VarianceDesign):
    """``cov_type="replicate"``: the sum over replicates of scale * (estimate - centre)^2."""

    cov_type: ClassVar[str] = "replicate"

    weights: Array | None  # (replicates, units), each with mean one; None without the data
    scales: Array  # (replicates,)
    about_estimate: bool  # whether the centre is the full sample's estimate, or else the mean
    rank: float  # the degrees of freedom

    def _spread(self, value: Array, replicas: Sequence[Array | None], diagonal: bool) -> Array:
        """Return the scaled sum of squares. The others stand in for a replicate that failed."""
        good = np.array([replica is not None for replica in replicas])
        if good.sum() < 2:
            return square(np.full((len(value), 1), np.nan), diagonal)
        found = np.column_stack([replica for replica in replicas if replica is not None])
        scales = self.scales[good] * self.scales.sum() / self.scales[good].sum()
        centre = value if self.about_estimate else found[:, scales > 0].mean(axis=1)
        return square((found - centre[:, None]) * np.sqrt(scales), diagonal)

    def meat(
        self, source: BlockSource, scores: Scores, diagonal: bool = False, size: int | None = None
    ) -> tuple[Array, Sums]:
        weights, frequency = self.weights, source.arrays.frequency
        assert weights is not None

        def work(block: Block) -> Sums:
            rows, others = scores(block)
            copies = rows if frequency is None else rows * frequency[block.units]
            return block.weigh(rows).sum(axis=1), weights[:, block.units] @ copies.T, *others

        total, replicas, *others = source.total(work, size)
        return self._spread(total, list(replicas), diagonal), tuple(others)

    def covariance(self, equations: EstimatingEquations, notes: Notes) -> Array:
        assert self.weights is not None
        replicas = [equations.resolve(weights) for weights in self.weights]
        if failed := [number for number, found in enumerate(replicas, 1) if found is None]:
            notes.warn(
                InferenceWarning,
                f"The model could not be fitted under {len(failed)} of {len(replicas)} replicate "
                f"weights (number {listing(failed)}), so the standard errors rest on the others "
                "and may be too small. Merge rare levels and categories.",
            )
        return self._spread(equations.params, replicas, False)

    def covariance_of(self, statistic: Statistic) -> Array:
        assert self.weights is not None
        replicas = [statistic.recompute(weights) for weights in self.weights]
        return self._spread(statistic.value(), replicas, statistic.diagonal)

    def resample(self, arrays: ModelArrays, rng: np.random.Generator) -> Array:
        raise NotApplicableError(
            "Replicate weights do not say which units were drawn together, so the sample cannot "
            "be drawn again. The errors in bse already come from fitting again."
        )

    def for_pooled_rows(self, unit: Array, has_sampling_weights: bool) -> VarianceDesign:
        assert self.weights is not None
        return replace(self, weights=self.weights[:, unit])

    @property
    def df(self) -> float:
        return self.rank

    @property
    def is_simple(self) -> bool:
        return False

    def facts(self) -> list[tuple[str, str]]:
        return [("No. Replicates:", str(len(self.scales))), *super().facts()]

    def without_data(self) -> VarianceDesign:
        return replace(self, weights=None)
