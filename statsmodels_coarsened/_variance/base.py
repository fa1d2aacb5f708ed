"""Sums of squares of per-unit scores, by unit or by cluster, and a safe inverse."""

from collections.abc import Callable

import numpy as np

from .._engine.blocks import Block, Sums, add_up
from .._engine.source import BlockSource
from .._types import Array

Scores = Callable[[Block], tuple[Array, Sums]]


def sum_of_squares(
    source: BlockSource,
    scores: Scores,
    clusters: Array | None,
    diagonal: bool = False,
    size: int | None = None,
) -> tuple[Array, Sums]:
    """The middle of a sandwich, and the totals of whatever else `scores` returns.

    `clusters` numbers each unit's cluster from zero; the result then carries G / (G - 1).
    """

    def square(rows: Array) -> Array:
        return np.einsum("pn,pn->p", rows, rows) if diagonal else rows @ rows.T

    def by_unit(block: Block) -> Sums:
        rows, extras = scores(block)
        return square(rows if block.meat_weight is None else rows * block.meat_weight), *extras

    if clusters is None:
        total, *others = source.total(by_unit, size)
        return total, tuple(others)

    # With units sorted by cluster, only the first and last cluster of a block can be partial.
    order = np.argsort(clusters, kind="stable")

    def by_cluster(part: slice) -> tuple[Sums, list[tuple[int, Array]]]:
        block = source.block(order[part])
        rows, extras = scores(block)
        labels, starts = np.unique(clusters[block.units], return_index=True)
        sums = np.add.reduceat(block.weigh(rows), starts, axis=1)
        ends = [(labels[end], sums[:, [end]]) for end in sorted({0, len(labels) - 1})]
        return (square(sums[:, 1:-1]), *extras), ends

    totals: list[Sums] = []
    closed, open_label, open_sum = np.zeros(1), -1, np.zeros((1, 1))
    for sums, ends in source.runner.map(by_cluster, source.slices(size)):
        totals = [add_up([*totals, sums])]
        for label, partial in ends:
            if label == open_label:
                open_sum = open_sum + partial
            else:
                closed, open_label, open_sum = closed + square(open_sum), label, partial
    n_clusters = open_label + 1
    total = totals[0][0] + closed + square(open_sum)
    return total * n_clusters / (n_clusters - 1), totals[0][1:]
