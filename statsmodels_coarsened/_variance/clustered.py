"""Units that may depend on each other within clusters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._engine.blocks import Sums, add_up
from .._engine.source import BlockSource
from .._types import Array
from .base import Scores, VarianceDesign, square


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
    for numbers, sums, others in source.runner.map(work, source.slices(size)):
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

    def meat(
        self, source: BlockSource, scores: Scores, diagonal: bool = False, size: int | None = None
    ) -> tuple[Array, Sums]:
        assert self.clusters is not None
        parts = cluster_sums(source, self.clusters, scores, size)
        total, *others = add_up((square(sums, diagonal), *others) for _, sums, others in parts)
        return total * self.count / max(self.count - 1, 1), tuple(others)

    def for_pooled_rows(self, unit: Array, has_sampling_weights: bool) -> VarianceDesign:
        assert self.clusters is not None
        present, numbers = np.unique(self.clusters[unit], return_inverse=True)
        return Clustered(len(present), numbers)

    @property
    def n_clusters(self) -> int:
        return self.count

    def largest_cluster(self, frequency: Array | None) -> float:
        assert self.clusters is not None
        return np.bincount(self.clusters, frequency).max()

    def facts(self) -> list[tuple[str, str]]:
        return [("No. Clusters:", str(self.count))]

    def without_data(self) -> VarianceDesign:
        return replace(self, clusters=None)
