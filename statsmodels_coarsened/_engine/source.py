"""The data source: cuts a model's arrays into blocks of units, and runs work over them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from .._description.layout import EVERY_WAVE
from .._description.model_data import ModelArrays
from .._special.chunks import chunks, run_starts, whole_runs
from .._types import Array, Positions
from .blocks import Block, BlockCache, Sums, add_up
from .parameter_map import ParameterMap
from .pool import Pool
from .running.threads import Runner
from .scaling import Scaling, measure_regressors

Result = TypeVar("Result")

# Per array of (local parameters x units). Smaller blocks suit the cache better, but make threads
# queue for the GIL between NumPy calls.
_BLOCK_NUMBERS = 2**20

_KEPT_NUMBERS = 2**22  # smaller data keep their blocks between passes


class Overlap(NamedTuple):
    """(K, K) the units that have both of two columns."""

    weight: Array  # their total weight
    units: Array  # their number, with frequencies counted


@dataclass(frozen=True)
class BlockSource:
    """Makes blocks on demand, scaling as it goes so that no second copy of the data is held."""

    parameters: ParameterMap
    arrays: ModelArrays
    scaling: Scaling
    has_gaps: bool
    weight: Array | None  # (units,), as in `Block`
    meat_weight: Array | None
    runner: Runner = field(default_factory=Runner)
    cache: BlockCache = field(default_factory=BlockCache)

    @classmethod
    def open(cls, parameters: ParameterMap, arrays: ModelArrays) -> "BlockSource":
        """Make the source of all units, with the weights that the arrays hold."""
        layout, rows = parameters.layout, arrays.rows
        used = slice(None) if rows is None else rows[rows >= 0]
        answers = zip(layout.families, arrays.responses)
        has_gaps = not all(family.is_observed(y)[used].all() for family, y in answers)
        has_gaps = has_gaps or (rows is not None and bool((rows < 0).any()))
        weight = meat_weight = arrays.sampling
        if arrays.frequency is not None:
            sampling = 1.0 if arrays.sampling is None else arrays.sampling
            weight, meat_weight = arrays.frequency * sampling, np.sqrt(arrays.frequency) * sampling
        scaling = measure_regressors(layout, arrays)
        return cls(parameters, arrays, scaling, has_gaps, weight, meat_weight)

    def select(
        self, units: Array, weight: Array | None, meat_weight: Array | None
    ) -> "BlockSource":
        """Return the source of some of the units, with other weights."""
        arrays = self.arrays.select(units)
        return replace(
            self, arrays=arrays, weight=weight, meat_weight=meat_weight, cache=BlockCache()
        )

    @cached_property
    def _constants(self) -> list[float]:
        """The last rows of a pool. Zeros stand in for a regressor at the waves where it is off."""
        equations = self.parameters.layout.equations
        return [0.0] * any((e.slope_waves != EVERY_WAVE).any() for e in equations) + [1.0]

    @property
    def n_pool_rows(self) -> int:
        """The rows of a block's pool."""
        return len(self.arrays.regressors) * self.n_waves + len(self._constants)

    @property
    def n_waves(self) -> int:
        return 1 if self.arrays.rows is None else len(self.arrays.rows)

    @cached_property
    def _cells(self) -> list[tuple[int, int]]:
        """The outcome and the wave of each column."""
        return [(equation.outcome, wave) for equation, wave in self.parameters.columns]

    def _gather(self, values: Array, units: Positions) -> Array:
        """Arrange values by row as (..., waves, n); an absent wave gets the last row's value."""
        if self.arrays.rows is None:
            return values[..., None, units]
        return values[..., self.arrays.rows[:, units]]

    def _by_column(self, per_outcome: Sequence[Array], columns: Iterable[int]) -> Array:
        """Pick some columns, (..., k, n), from arrays that hold each outcome by wave."""
        cells = [self._cells[column] for column in columns]
        return np.stack([per_outcome[outcome][..., wave, :] for outcome, wave in cells], axis=-2)

    def responses(self, units: Positions) -> list[Array]:
        """Return each outcome's response, (..., waves, n), with gaps where a wave is absent."""
        responses = [self._gather(response, units) for response in self.arrays.responses]
        if self.arrays.rows is not None and self.has_gaps:
            absent = self.arrays.rows[:, units] < 0
            for family, response in zip(self.parameters.layout.families, responses):
                response[..., absent] = family.gap
        return responses

    def observed(self, responses: Sequence[Array]) -> Array:
        """Return the (K, n) mask of the answers in the output of `responses`."""
        return self._by_column(
            [f.is_observed(r) for f, r in zip(self.parameters.layout.families, responses)],
            range(len(self._cells)),
        )

    @cached_property
    def is_sparse(self) -> Array:
        """The mask of the rows of a pool that are held sparse."""
        return np.append(
            self.scaling.is_sparse.repeat(self.n_waves), [False] * len(self._constants)
        )

    def _pool(self, units: Positions, n: int) -> Pool:
        scaling, n_waves, kept = self.scaling, self.n_waves, np.flatnonzero(~self.scaling.is_sparse)
        dense = np.empty((len(kept) * n_waves + len(self._constants), n))
        body = dense[: len(kept) * n_waves].reshape(-1, n_waves, n)
        for position, row in zip(kept, body):
            row[:] = self._gather(self.arrays.regressors[position], units)
        body -= scaling.shift[kept, None, None]
        body *= 1 / scaling.scale[kept, None, None]
        for position in np.flatnonzero(scaling.has_holes[kept]):
            np.nan_to_num(body[position], copy=False, posinf=0.0, neginf=0.0)
        dense[len(kept) * n_waves :] = np.array(self._constants)[:, None]
        if scaling.indicators is None:
            return Pool(dense)

        rows = self._gather(np.arange(scaling.indicators.shape[0]), units)
        found = scaling.indicators[rows.ravel()].tocoo()
        wave, unit = np.divmod(found.row, n)
        shape = found.shape[1] * n_waves, n
        return Pool(
            dense,
            sparse.csr_array((found.data, (found.col * n_waves + wave, unit)), shape),
            self.is_sparse,
        )

    def block(self, units: Positions) -> Block:
        """Assemble the data of some units."""
        arrays, n_waves = self.arrays, self.n_waves
        responses = self.responses(units)
        n = responses[0].shape[-1]

        offset = None
        if any(values is not None for values in arrays.offsets):
            offsets = [
                np.zeros((n_waves, n)) if values is None else self._gather(values, units)
                for values in arrays.offsets
            ]
            offset = np.nan_to_num(self._by_column(offsets, range(len(self._cells))))
        groups = self.parameters.groups
        by_group = [self._by_column(responses, group.columns) for group in groups]
        if self.has_gaps:
            by_group = [g.margin.fill_gaps(y) for g, y in zip(groups, by_group)]
        return Block(
            units,
            self._pool(units, n),
            tuple(by_group),
            self.observed(responses).astype(float) if self.has_gaps else None,
            offset,
            None if self.weight is None else self.weight[units],
            None if self.meat_weight is None else self.meat_weight[units],
            None if arrays.frequency is None else arrays.frequency[units],
        )

    @cached_property
    def _width(self) -> int:
        """About how many rows the widest arrays of a pass have."""
        return sum(len(e.slopes) + len(e.own) + 2 for e, _ in self.parameters.columns)

    @cached_property
    def sparse_size(self) -> int | None:
        """The units per block for a pass that keeps dummies sparse; None if none are."""
        if self.scaling.indicators is None:
            return None
        n_sparse = sum(
            self.scaling.is_sparse[e.regressors].sum() for e, _ in self.parameters.columns
        )
        return int(np.clip(_BLOCK_NUMBERS // (self._width - n_sparse), 256, 16384))

    def cut(self, units: Positions, size: int) -> list[slice]:
        """Cut some units into parts of about `size`. In long form no group is split."""
        if (nesting := self.arrays.nesting) is not None:
            return whole_runs(nesting.group[units], size)
        return chunks(self.arrays.n_units if isinstance(units, slice) else len(units), size)

    def by_group(self, block: Block, values: Array) -> tuple[Array, Positions]:
        """Add up values, (..., n), by independent unit. Also return where each of those starts."""
        if (nesting := self.arrays.nesting) is None:
            return values, slice(None)
        starts = run_starts(nesting.group[block.units])
        return np.add.reduceat(values, starts, axis=-1), starts

    def reweighted(self, sampling: Array) -> "BlockSource":
        """Return the same units under other sampling weights, which may be zero."""
        weight = self.arrays.weights_of(slice(None))[1] * self.arrays.normalized(sampling)
        return replace(self, weight=weight, cache=BlockCache())

    def slices(self, size: int | None = None, order: Positions = slice(None)) -> list[slice]:
        """Cut the units into an even number of equal blocks, whatever the number of threads."""
        size = size or int(np.clip(_BLOCK_NUMBERS // self._width, 256, 16384))
        count = -(-self.arrays.n_units // size)
        count = max(count, 1 + (self.arrays.n_units * self._width > _BLOCK_NUMBERS // 2))
        count += count % 2 if count > 1 else 0
        return self.cut(order, -(-self.arrays.n_units // count))

    def map(self, work: Callable[[Block], Result], size: int | None = None) -> Iterator[Result]:
        """Yield the work on each block in order. `size` overrides the usual units per block."""
        numbers = (len(self.arrays.regressors) * self.n_waves + self._width) * self.arrays.n_units
        kept = self.cache.open() if size is None and numbers <= _KEPT_NUMBERS else None

        def on_slice(units: slice) -> Result:
            if kept is None:
                return work(self.block(units))
            return work(kept.get(units.start) or kept.setdefault(units.start, self.block(units)))

        return self.runner.map(on_slice, self.slices(size))

    def total(self, work: Callable[[Block], Sums], size: int | None = None) -> Sums:
        """Add up the work on all blocks, entry by entry and in a fixed order."""
        return add_up(self.map(work, size))

    @cached_property
    def overlap(self) -> Overlap:
        """How much each pair of columns is observed together."""
        n_columns, frequency = self.parameters.n_columns, self.arrays.frequency
        if not self.has_gaps:
            totals = [
                self.arrays.n_units if w is None else w.sum() for w in (self.weight, frequency)
            ]
            return Overlap(*(np.full((n_columns, n_columns), float(total)) for total in totals))

        def count(block: Block) -> Sums:
            seen = block.seen(n_columns)
            return block.cross(seen, seen), block.cross(seen, seen, "frequency")

        return Overlap(*self.total(count))

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct patterns of answers, (patterns, K), and the number of each unit's."""
        packed = np.concatenate(
            [np.packbits(self.observed(self.responses(u)), axis=0).T for u in self.slices()]
        )
        width = packed.shape[1]
        keys = np.ascontiguousarray(packed).view(f"u{width}" if width < 3 else f"V{width}")
        _, first, which = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        bits = np.unpackbits(packed[first], axis=1, count=self.parameters.n_columns)
        return bits.astype(bool), which

    def numbers(self, block: Block) -> Array:
        """Return (K, n) finite numbers that differ where answers do; a level is its position."""
        numbers = np.empty((self.parameters.n_columns, block.size))
        for (margin, columns, _), response in zip(self.parameters.groups, block.responses):
            numbers[columns] = margin.numbers(response)
        return numbers
