"""Blocks of units: every statistic is a sum over them, taken in a fixed order."""

import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .._description.layout import Layout
from .._description.model_data import ModelArrays
from .._families.margin import Margin
from .._special.chunks import chunks
from .._types import Array
from .threads import Runner

Result = TypeVar("Result")
Sums = tuple[Any, ...]

# Per array of (local parameters x units). Smaller blocks suit the cache better, but make threads
# queue for the GIL between NumPy calls.
_BLOCK_NUMBERS = 2**20
_KEPT_NUMBERS = 2**22  # smaller samples keep their blocks between passes
_FILLED_SHELVES = 3


class MarginGroup(NamedTuple):
    """The columns that one margin object serves."""

    margin: Margin
    columns: Array  # (k,)
    own: slice  # among the system's local own parameters


@dataclass(frozen=True)
class Block:
    """The data of n units."""

    units: Any  # slice or positions
    pool: Array  # (regressors * waves + 2, n) standardized; then a row of zeros and one of ones
    responses: tuple[Array, ...]  # per family
    observed: Array | None  # (K, n) zeros and ones; None when the sample has no gaps
    offset: Array | None  # (K, n)
    weight: Array | None  # (n,) in sums of moments
    root: Array | None  # (n,) in sums of squares: sqrt(frequency) * sampling weight
    memo: dict[str, Any] = field(default_factory=dict)  # lives as long as the block is kept

    @property
    def size(self) -> int:
        return self.pool.shape[1]

    def weigh(self, values: Array) -> Array:
        return values if self.weight is None else values * self.weight

    def mask(self, values: Array, columns: Any = slice(None)) -> Array:
        """Zero the gaps, in place."""
        if self.observed is not None:
            values *= self.observed[columns]
        return values

    def recall(self, name: str, owner: Array, make: Callable[[], Result]) -> Result:
        """Keep the latest value of a name; `owner` is the very array that it was made from."""
        kept = self.memo.get(name)
        if kept is None or kept[0] is not owner:
            kept = self.memo[name] = owner, make()
        return kept[1]

    def seen(self, n_columns: int) -> Array:
        return np.ones((n_columns, self.size)) if self.observed is None else self.observed


def add_up(parts: Iterable[Sums]) -> Sums:
    totals: list[Any] = []
    for part in parts:
        totals = [a + b for a, b in zip(totals, part)] if totals else list(part)
    return tuple(totals)


class Shelf:
    """Keeps a sample's blocks between passes.

    Only the shelves used last stay filled, so a list of a thousand results holds no scratch.
    """

    _recent: ClassVar["deque[weakref.ref[Shelf]]"] = deque()
    _lock = threading.Lock()

    def __init__(self) -> None:
        self._blocks: dict[int, Block] = {}

    def open(self) -> dict[int, Block]:
        with self._lock:
            if (mine := weakref.ref(self)) not in self._recent:
                self._recent.append(mine)
            if len(self._recent) > _FILLED_SHELVES and (oldest := self._recent.popleft()()):
                oldest._blocks = {}
        return self._blocks


@dataclass(frozen=True)
class Source:
    """Cuts a sample into blocks, standardizing as it goes so that no second copy is held."""

    layout: Layout
    arrays: ModelArrays
    families: Sequence[MarginGroup]
    shift: Array  # (regressors,)
    scale: Array
    has_holes: Array  # (regressors,) whether any value is not finite
    has_gaps: bool
    weight: Array | None
    root: Array | None
    runner: Runner
    shelf: Shelf = field(default_factory=Shelf)

    @property
    def n_waves(self) -> int:
        return 1 if self.arrays.rows is None else len(self.arrays.rows)

    @cached_property
    def _columns(self) -> list[tuple[int, int]]:
        return [(equation.outcome, wave) for equation, wave in self.layout.columns]

    def _gather(self, values: Array, units: Any) -> Array:
        """(..., waves, n); absent waves get the last row's value."""
        if self.arrays.rows is None:
            return values[..., None, units]
        return values[..., self.arrays.rows[:, units]]

    def _by_column(self, per_outcome: Sequence[Array], columns: Iterable[int]) -> Array:
        cells = [self._columns[column] for column in columns]
        return np.stack([per_outcome[outcome][..., wave, :] for outcome, wave in cells], axis=-2)

    def responses(self, units: Any) -> list[Array]:
        """Per outcome (..., waves, n), with gaps where a wave is absent."""
        responses = [self._gather(response, units) for response in self.arrays.responses]
        if self.arrays.rows is not None and self.has_gaps:
            absent = self.arrays.rows[:, units] < 0
            for family, response in zip(self.layout.families, responses):
                response[..., absent] = family.gap
        return responses

    def observed(self, responses: Sequence[Array]) -> Array:
        return self._by_column(
            [f.is_observed(r) for f, r in zip(self.layout.families, responses)],
            range(len(self._columns)),
        )

    def block(self, units: Any) -> Block:
        sample, n_waves = self.arrays, self.n_waves
        responses = self.responses(units)
        n = responses[0].shape[-1]
        pool = np.empty((len(sample.regressors) * n_waves + 2, n))
        body = pool[:-2].reshape(-1, n_waves, n)
        for values, row in zip(sample.regressors, body):
            row[:] = self._gather(values, units)
        body -= self.shift[:, None, None]
        body *= 1 / self.scale[:, None, None]
        for position in np.flatnonzero(self.has_holes):
            np.nan_to_num(body[position], copy=False, posinf=0.0, neginf=0.0)
        pool[-2], pool[-1] = 0.0, 1.0
        offset = None
        if any(values is not None for values in sample.offsets):
            offsets = [
                np.zeros((n_waves, n)) if values is None else self._gather(values, units)
                for values in sample.offsets
            ]
            offset = np.nan_to_num(self._by_column(offsets, range(len(self._columns))))
        by_family = [self._by_column(responses, family.columns) for family in self.families]
        if self.has_gaps:
            by_family = [f.margin.fill_gaps(r) for f, r in zip(self.families, by_family)]
        return Block(
            units,
            pool,
            tuple(by_family),
            self.observed(responses).astype(float) if self.has_gaps else None,
            offset,
            None if self.weight is None else self.weight[units],
            None if self.root is None else self.root[units],
        )

    @cached_property
    def _width(self) -> int:
        return sum(len(e.slopes) + len(e.own) + 2 for e, _ in self.layout.columns)

    def slices(self, size: int | None = None) -> list[slice]:
        """Equal blocks, an even number of them, whatever the number of threads."""
        size = size or int(np.clip(_BLOCK_NUMBERS // self._width, 256, 16384))
        count = -(-self.arrays.n_units // size)
        count = max(count, 1 + (self.arrays.n_units * self._width > _BLOCK_NUMBERS // 4))
        count += count % 2 if count > 1 else 0
        return chunks(self.arrays.n_units, -(-self.arrays.n_units // count))

    def map(self, work: Callable[[Block], Result], size: int | None = None) -> Iterator[Result]:
        numbers = (len(self.arrays.regressors) * self.n_waves + self._width) * self.arrays.n_units
        kept = self.shelf.open() if size is None and numbers <= _KEPT_NUMBERS else None

        def on_slice(units: slice) -> Result:
            if kept is None:
                return work(self.block(units))
            return work(kept.get(units.start) or kept.setdefault(units.start, self.block(units)))

        return self.runner.map(on_slice, self.slices(size))

    def total(self, work: Callable[[Block], Sums], size: int | None = None) -> Sums:
        return add_up(self.map(work, size))
