"""What the answers to one column look like on the units that also answered another."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..blocks import Block, Sums
from ..system import System

_FEWEST_DECIDING = 10  # units that chance would have followed up at the levels where none is


def constant_beside(system: System) -> Array:
    """Return (K, K): whether column k has one answer on all the units that also have column l."""
    source, n_columns = system.source, system.n_columns
    if not source.has_gaps and source.n_waves == 1:  # a constant outcome was refused
        return np.zeros((n_columns, n_columns), dtype=bool)

    def totals(block: Block) -> Sums:
        seen = block.seen(n_columns)
        return (block.cross(source.numbers(block) * seen, seen, "frequency"),)

    count = source.overlap.units
    mean = (np.diag(system.total_by_pair(totals)[0]) / np.diag(count))[:, None]

    def moments(block: Block) -> Sums:
        seen = block.seen(n_columns)
        values = (source.numbers(block) - mean) * seen
        return tuple(block.cross(part, seen, "frequency") for part in (values, values**2))

    first, second = system.total_by_pair(moments)
    return (count > 0) & (count * second - first**2 <= 1e-11 * count * second)


class Selection(NamedTuple):
    """A column that is seen only at some levels of another."""

    deciding: int
    decided: int
    levels: tuple[int, ...]  # positions among those of the deciding column's equation


def decided_gaps(system: System) -> list[Selection]:
    """Return the pairs (k, l) where the answer to column k decides whether l is seen.

    That is, l is never seen at some levels of k, and those levels make most of its gaps.
    """
    source, n_columns = system.source, system.n_columns
    sizes = [len(e.own) + 1 if e.family.has_levels else 0 for e, _ in system.columns]
    if not source.has_gaps or not any(sizes):
        return []
    column, level = np.repeat(range(n_columns), sizes), np.concatenate(list(map(np.arange, sizes)))

    def count(block: Block) -> Sums:
        seen = block.seen(n_columns)
        at_level = (source.numbers(block)[column] == level[:, None]) * seen[column]
        return (block.cross(at_level, seen, "frequency", column),)

    (followed,) = system.total_by_pair(count)
    answers, units = followed[np.arange(len(column)), column], source.overlap.units
    barred = np.zeros((n_columns, n_columns))
    np.add.at(barred, column, (followed == 0) * answers[:, None])
    # By chance alone, so many units would have had l.
    expected = barred * units / np.diag(units)[:, None]
    is_decided = (expected >= _FEWEST_DECIDING) & (2 * barred > np.diag(units)[:, None] - units)
    return [
        Selection(k, m, tuple(np.flatnonzero(followed[column == k, m]).tolist()))
        for k, m in np.argwhere(is_decided).tolist()
    ]
