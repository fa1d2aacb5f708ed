"""Items without regressors: the two-way tables of all columns take the place of the units."""

from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from .._types import Array, Positions
from .blocks import Block, Sums, Tally
from .pool import Pool
from .source import BlockSource

_MOST_ROWS = 1500  # columns times levels, which is the side of the tables


@dataclass(frozen=True)
class LevelTables(Block):
    """A block whose unit j has level j in every column, or a gap where there is no such level.

    It gives the sums over the real units of anything that depends on at most two answers. A
    column's first unit past its levels stands for its gaps.
    """

    # By tally, (K, n, K, n): the units with one level in one column and one in another.
    tables: dict[Tally, Array] = field(default_factory=dict)

    def cross(
        self,
        left: Array,
        right: Array,
        by: Tally = "weight",
        left_columns: Positions = slice(None),
        right_columns: Positions = slice(None),
    ) -> Array:
        by_level = np.einsum("blkj,bl->kjb", self.tables[by][right_columns], right)
        return np.einsum("aj,ajb->ab", left, by_level[left_columns])

    def of_pairs(self, pairs: Array, by: Tally = "weight") -> Array:
        """Return the (n, n, m) tables of some pairs of columns."""
        return self.tables[by][pairs[0], :, pairs[1]].transpose(1, 2, 0)


def level_codes(source: BlockSource, block: Block, n_levels: Array) -> Array:
    """Return the (K, n) position of each answer, and for a gap the column's number of levels."""
    codes = source.numbers(block)
    return (
        codes if block.observed is None else np.where(block.observed > 0, codes, n_levels[:, None])
    )


def tabulate_levels(source: BlockSource) -> LevelTables | None:
    """Count the units of columns that all have levels; None where that would not pay."""
    n_levels = np.array([len(equation.own) + 1 for equation, _ in source.parameters.columns])
    shape = len(n_levels), n_levels.max() + 1
    side, levels = shape[0] * shape[1], np.arange(shape[1])
    if side > min(_MOST_ROWS, 2 * (n_levels + 1).sum()):
        return None

    def work(block: Block) -> Sums:
        codes = level_codes(source, block, n_levels).astype(np.int8)
        has = (codes[:, None] == levels[:, None].astype(np.int8)).reshape(side, -1)
        tallies, plain = list(map(block.tally, get_args(Tally))), None
        if any(tally is None for tally in tallies):
            ones = has.astype(np.float32)  # which counts a block exactly, and twice as fast
            plain = (ones @ ones.T).astype(float)
        return tuple(plain if tally is None else (has * tally) @ has.T for tally in tallies)

    tables = (table.reshape(shape * 2) for table in source.total(work))
    observed = levels < n_levels[:, None]
    responses = tuple(
        (levels * observed)[g.columns].astype(np.int8) for g in source.parameters.groups
    )
    pool = Pool(np.ones((source.n_pool_rows, len(levels))))
    return LevelTables(
        slice(0),
        pool,
        responses,
        1.0 * observed,
        None,
        None,
        None,
        None,
        tables=dict(zip(get_args(Tally), tables)),
    )
