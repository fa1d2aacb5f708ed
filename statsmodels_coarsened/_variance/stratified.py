"""Sampling units drawn within strata, perhaps without replacement: Taylor linearization."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._description.model_data import ModelArrays
from .._engine.blocks import Sums, add_up
from .._engine.source import BlockSource
from .._types import Array
from .base import Scores, VarianceDesign, square
from .clustered import cluster_sums


@dataclass(frozen=True)
class Stratified(VarianceDesign):
    """``cov_type="cluster"`` with strata or a finite-population correction.

    The sampling units include those with no row in the fit, whose sums are zero. A stratum with
    one sampling unit is centred at zero, the mean over all strata, and not at its own mean.
    """

    cov_type: ClassVar[str] = "cluster"

    sizes: Array  # (strata,) sampling units in the sample
    fractions: Array  # (strata,) their share of those in the population; zero with replacement
    # Both None once the data are removed.
    clusters: Array | None  # (units,) each unit's sampling unit
    strata: Array | None  # (sampling units,) in ascending order

    def meat(
        self, source: BlockSource, scores: Scores, diagonal: bool = False, size: int | None = None
    ) -> tuple[Array, Sums]:
        assert self.clusters is not None and self.strata is not None
        factor = (1 - self.fractions) * self.sizes / np.maximum(self.sizes - 1, 1)
        totals: list[Sums] = []
        by_stratum = None
        for numbers, sums, others in cluster_sums(source, self.clusters, scores, size):
            strata = self.strata[numbers]
            if by_stratum is None:
                by_stratum = np.zeros((len(self.sizes), len(sums)))
            np.add.at(by_stratum, strata, sums.T)
            totals = [
                add_up([*totals, (square(sums * np.sqrt(factor[strata]), diagonal), *others)])
            ]
        assert by_stratum is not None
        means = by_stratum.T * np.sqrt(factor / self.sizes * (self.sizes > 1))
        return totals[0][0] - square(means, diagonal), totals[0][1:]

    def resample(self, arrays: ModelArrays, rng: np.random.Generator) -> Array:
        """Rao and Wu's rescaled bootstrap. A lone sampling unit is doubled or dropped."""
        assert self.strata is not None
        sizes, starts = self.sizes, np.cumsum(self.sizes) - self.sizes
        stratum = np.repeat(np.arange(len(sizes)), sizes - 1)
        drawn = np.bincount(starts[stratum] + rng.integers(sizes[stratum]), None, sizes.sum())
        change = drawn * (sizes / np.maximum(sizes - 1, 1))[self.strata] - 1
        change[starts[sizes == 1]] = rng.choice([-1, 1], np.count_nonzero(sizes == 1))
        return (1 + np.sqrt(1 - self.fractions)[self.strata] * change)[self.clusters]

    def for_pooled_rows(self, unit: Array, has_sampling_weights: bool) -> VarianceDesign:
        assert self.clusters is not None
        return replace(self, clusters=self.clusters[unit])

    @property
    def n_clusters(self) -> int:
        return int(self.sizes.sum())

    @property
    def cluster_of_unit(self) -> Array | None:
        return self.clusters

    @property
    def df(self) -> float:
        return max(self.n_clusters - len(self.sizes), 1)

    def facts(self) -> list[tuple[str, str]]:
        corrected = [("Finite Population:", "corrected")] if self.fractions.any() else []
        return [("No. Strata:", str(len(self.sizes))), *super().facts(), *corrected]

    def without_data(self) -> VarianceDesign:
        return replace(self, clusters=None, strata=None)
