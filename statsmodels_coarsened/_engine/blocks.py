"""Blocks of units: every statistic is a sum over them, taken in a fixed order."""

import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeAlias, TypeVar

import numpy as np

from .._types import Array, Positions
from .pool import Pool

Result = TypeVar("Result")
Sums: TypeAlias = tuple[Any, ...]  # arrays and numbers that add up over blocks
# What a unit counts for in a sum: its weight, the square of its meat weight, or its frequency.
Tally: TypeAlias = Literal["weight", "square", "frequency"]

_FILLED_CACHES = 3


@dataclass(frozen=True)
class Block:
    """The data of n units."""

    units: Positions
    pool: Pool
    responses: tuple[Array, ...]  # per margin group
    observed: Array | None  # (K, n) zeros and ones; None when the sample has no gaps
    offset: Array | None  # (K, n)
    weight: Array | None  # (n,) in sums of scores: frequency * sampling weight
    meat_weight: Array | None  # (n,) in sums of squares: sqrt(frequency) * sampling weight
    frequency: Array | None  # (n,)
    memo: dict[str, Any] = field(default_factory=dict)  # lives as long as the block is kept

    @property
    def size(self) -> int:
        return self.pool.size

    def total(self, values: Array) -> Array:
        """Add up values, with units along the last axis, with the units' weights."""
        return values @ (np.ones(self.size, values.dtype) if self.weight is None else self.weight)

    def weigh(self, values: Array) -> Array:
        """Multiply values, with units along the last axis, by the units' weights."""
        return values if self.weight is None else values * self.weight

    def tally(self, by: Tally) -> Array | None:
        """Return what each unit counts for; None if it is one for all."""
        if by == "square":
            return None if self.meat_weight is None else self.meat_weight**2
        return self.weight if by == "weight" else self.frequency

    def cross(
        self,
        left: Array,
        right: Array,
        by: Tally = "weight",
        left_columns: Positions = slice(None),
        right_columns: Positions = slice(None),
    ) -> Array:
        """Return the sums over units of the products of two sets of rows.

        Each row belongs to one column, by default in their order. Only `LevelTables` needs to know.
        """
        tally = self.tally(by)
        return left @ (right if tally is None else right * tally).T

    def mask(self, values: Array, columns: Positions | int = slice(None)) -> Array:
        """Zero the gaps in place. `columns` says which column each row of `values` belongs to."""
        if self.observed is not None:
            values *= self.observed[columns]
        return values

    def recall(self, name: str, owner: Array, make: Callable[[], Result]) -> Result:
        """Return `make()`, or its value from an earlier pass over this block.

        `owner` is the very array that the value depends on; one value is kept for each name.
        """
        kept = self.memo.get(name)
        if kept is None or kept[0] is not owner:
            kept = self.memo[name] = owner, make()
        return kept[1]

    def seen(self, n_columns: int) -> Array:
        """Return (K, n) ones for the answers and zeros for the gaps."""
        return np.ones((n_columns, self.size)) if self.observed is None else self.observed


def add_up(parts: Iterable[Sums]) -> Sums:
    """Add tuples entry by entry, in their order."""
    totals: list[Any] = []
    for part in parts:
        totals = [a + b for a, b in zip(totals, part)] if totals else list(part)
    return tuple(totals)


class BlockCache:
    """Keeps a source's blocks between passes.

    Only the caches used last stay filled, so a list of a thousand results holds no scratch.
    """

    _recent: ClassVar["deque[weakref.ref[BlockCache]]"] = deque()
    _lock = threading.Lock()

    def __init__(self) -> None:
        self._blocks: dict[int, Block] = {}

    def open(self) -> dict[int, Block]:
        """Return the blocks by their first unit; empty the oldest cache if too many are full."""
        with self._lock:
            if (mine := weakref.ref(self)) not in self._recent:
                self._recent.append(mine)
            if len(self._recent) > _FILLED_CACHES and (oldest := self._recent.popleft()()):
                oldest._blocks = {}
        return self._blocks
