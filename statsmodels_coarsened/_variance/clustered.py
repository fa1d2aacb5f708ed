"""Units that may depend on each other within clusters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import stats

from .._description.model_data import ModelArrays
from .._engine.blocks import Sums, add_up
from .._engine.source import BlockSource
from .._types import Array
from .base import Scores, VarianceDesign, square
from .intervals import hotelling_pvalue


def cluster_sums(
    source: BlockSource, clusters: Array, scores: Scores, size: int | None
) -> Iterator[tuple[Array, Array, Sums]]:
    """Add up the weighted scores within clusters, each of which may span several blocks.

    For each block, yield the clusters that are now complete, their (m, clusters) sums, and the
    block's other totals.
    """
    order = np.argsort(clusters, kind="stable")

    def work(part: slice) -> tuple[Array, Array, Sums]:
        block = source.block(order[part])
        rows, others = scores(block)
        numbers, starts = np.unique(clusters[block.units], return_index=True)
        return numbers, np.add.reduceat(block.weigh(rows), starts, axis=1), others

    # With units sorted by cluster, only a block's last cluster can go on in the next block.
    waiting = None
    for numbers, sums, others in source.runner.map(work, source.slices(size, order)):
        if waiting is not None:
            if waiting[0][-1] == numbers[0]:
                sums[:, 0] += waiting[1][:, -1]
                waiting = waiting[0][:-1], waiting[1][:, :-1], waiting[2]
            yield waiting
        waiting = numbers, sums, others
    assert waiting is not None
    yield waiting


@dataclass(frozen=True)
class Clustered(VarianceDesign):
    """``cov_type="cluster"``: the sandwich of the G clusters' sums, times G / (G - 1)."""

    cov_type: ClassVar[str] = "cluster"

    count: int
    clusters: Array | None  # (units,) numbered from zero; None once the data are removed
    uses_t: bool

    def meat(
        self, source: BlockSource, scores: Scores, diagonal: bool = False, size: int | None = None
    ) -> tuple[Array, Sums]:
        assert self.clusters is not None
        parts = cluster_sums(source, self.clusters, scores, size)
        total, *others = add_up((square(sums, diagonal), *others) for _, sums, others in parts)
        return total * self.count / max(self.count - 1, 1), tuple(others)

    def pvalue(self, statistic: float, size: int, is_score: bool) -> float:
        if not is_score:
            return hotelling_pvalue(statistic, size, self.count - 1)
        # The meat holds the very sum that is tested, so the statistic is at most G - 1.
        return float(stats.beta.sf(statistic / (self.count - 1), size / 2, (self.count - size) / 2))

    def for_pooled_rows(self, unit: Array, has_sampling_weights: bool) -> VarianceDesign:
        assert self.clusters is not None
        present, numbers = np.unique(self.clusters[unit], return_inverse=True)
        return Clustered(len(present), numbers, self.uses_t)

    @property
    def n_clusters(self) -> int:
        return self.count

    @property
    def cluster_of_unit(self) -> Array | None:
        return self.clusters

    @property
    def df(self) -> float:
        return self.count - 1 if self.uses_t else np.inf

    def resample(self, arrays: ModelArrays, rng: np.random.Generator) -> Array:
        # One draw fewer than there are clusters gives the factor G / (G - 1), after Rao and Wu.
        drawn = rng.multinomial(self.count - 1, np.full(self.count, 1 / self.count))
        return drawn[self.clusters] * self.count / (self.count - 1)

    def without_data(self) -> VarianceDesign:
        return replace(self, clusters=None)


def members_of(clusters: Array) -> list[Array]:
    """Return the units of each cluster."""
    order = np.argsort(clusters, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1)
