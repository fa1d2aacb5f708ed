"""The pairs of answers within each unit, sorted into kinds that share a correlation."""

from typing import NamedTuple

import numpy as np

from ..._dependence.base import Dependence, Kinds
from ..._engine.blocks import Block
from ..._engine.system import System
from ..._messages import listing
from ..._special.matrices import central_differences
from ..._types import Array
from ...exceptions import SpecificationError
from .listing import AnswerList

LARGEST_PAIRED_GROUP = 100  # rows; in a larger group each row is paired with its neighbours only
NEIGHBOURS = 25  # on each side
_PAIRS_AT_ONCE = 2**15
_LAG_DIGITS = 4  # that a fractional lag keeps, so that the kinds stay few


class Pairs(NamedTuple):
    """Pairs of the answers of one block."""

    first: Array
    second: Array
    kind: Array


def _rounded(lag: Array) -> Array:
    scale = 10 ** (_LAG_DIGITS - 1 - np.floor(np.log10(np.where(lag > 0, lag, 1.0))))
    return np.where(lag % 1 == 0, lag, np.round(lag * scale) / scale)


class Pairing:
    """Knows all kinds of pairs in a system, and lists the pairs of a block."""

    def __init__(self, system: System) -> None:
        self._n_columns = n_columns = system.n_columns
        nesting, dependence = system.source.arrays.nesting, system.layout.dependence
        self.uses_time = nesting is not None and dependence.needs_time
        self.is_thinned, partners = False, float(n_columns)
        if nesting is not None:
            sizes = np.bincount(nesting.group)
            self.is_thinned = bool(sizes.max() > LARGEST_PAIRED_GROUP)
            partners *= np.average(np.minimum(sizes, LARGEST_PAIRED_GROUP), weights=sizes)
        self.block_size = int(2 * _PAIRS_AT_ONCE / (n_columns * partners)) + 1
        first, second = np.triu_indices(n_columns, int(nesting is None))
        self._lags = np.array([0.0, 1.0])
        if self.uses_time:

            def lags(block: Block) -> Array:
                answers = AnswerList(system, block)
                return np.unique(self._lag(answers, *self._positions(answers)))

            self._lags = np.unique(
                np.concatenate([[0.0], *system.source.map(lags, self.block_size)])
            )
        self._column_pair = np.zeros((n_columns, n_columns), dtype=int)
        self._column_pair[first, second] = self._column_pair[second, first] = range(len(first))
        self.kinds = Kinds(first, second, None)
        if nesting is not None:
            count = len(self._lags)
            self.kinds = Kinds(
                first.repeat(count), second.repeat(count), np.tile(self._lags, len(first))
            )
        self.n_kinds = len(self.kinds.first)

    def _positions(self, answers: AnswerList) -> tuple[Array, Array]:
        """Return the two answers of each pair. A large group is joined into a ring."""
        answer = np.arange(len(answers))
        size = answers.sizes[answers.group]
        start = answers.starts[answers.group]
        counts = start + size - 1 - answer
        if answers.nesting is not None:
            counts[size > LARGEST_PAIRED_GROUP * self._n_columns] = NEIGHBOURS * self._n_columns
        first = answer.repeat(counts)
        ahead = np.arange(len(first)) - (np.cumsum(counts) - counts)[first] + 1
        return first, start[first] + (first + ahead - start[first]) % size[first]

    def _lag(self, answers: AnswerList, first: Array, second: Array) -> Array:
        if not self.uses_time or answers.nesting is None or answers.nesting.time is None:
            return 1.0 * (answers.unit[first] != answers.unit[second])
        return _rounded(np.abs(answers.nesting.time[first] - answers.nesting.time[second]))

    def kind_of(self, first: Array, second: Array | int, lag: Array | float) -> Array:
        """Return the kinds of pairs, given their columns and, for the long form, their lags."""
        pair = self._column_pair[first, second]
        if self.kinds.lag is None:
            return pair
        return pair * len(self._lags) + np.searchsorted(self._lags, lag)

    def pairs(self, answers: AnswerList) -> Pairs:
        """Return the pairs of a block."""
        first, second = self._positions(answers)
        if answers.nesting is not None and (cell := answers.nesting.cell) is not None:
            counts = (cell[first] != cell[second]) | (answers.unit[first] == answers.unit[second])
            first, second = first[counts], second[counts]
        lag = 0.0 if answers.nesting is None else self._lag(answers, first, second)
        return Pairs(
            first, second, self.kind_of(answers.column[first], answers.column[second], lag)
        )


def structure_curvature(
    dependence: Dependence, params: Array, kinds: Kinds, by_kind: Array
) -> Array:
    """Return the (D, D) Hessian of the correlations' sum with the weights `by_kind`."""
    if dependence.is_linear or len(params) == 0:
        return np.zeros((len(params), len(params)))
    # Steps shrink near zero and one, where a power of a fractional lag bends sharply.
    steps = 1e-5 * np.where(params == 0, 1.0, np.minimum(np.abs(params), 1 - np.abs(params)))
    curvature = central_differences(
        lambda at: by_kind @ dependence.between(at, kinds)[1], params, steps
    )
    return (curvature + curvature.T) / 2


def check_structure(system: System) -> None:
    """Refuse a stated structure whose parameters the pairs in the data do not determine."""
    dependence, nesting = system.layout.dependence, system.source.arrays.nesting
    if not dependence.is_structured or dependence.effects or dependence.ways:
        return
    if not (names := dependence.names([])):
        return
    if nesting is None:
        first, second = np.nonzero(np.triu(system.source.overlap.units, 1))
        kinds = Kinds(first, second, None)
    else:
        first, second = np.triu_indices(system.n_columns)
        time = np.arange(system.n_units, dtype=float) if nesting.time is None else nesting.time
        spans = (time[k:] - time[:-k] for k in (1, 2))
        within = (nesting.group[k:] == nesting.group[:-k] for k in (1, 2))
        lags = np.unique([0.0, *(v for s, w in zip(spans, within) for v in s[w][:100])])[:6]
        kinds = Kinds(first.repeat(len(lags)), second.repeat(len(lags)), np.tile(lags, len(first)))
    position = 0.8 + 0.3 * np.cos(np.arange(len(names)))  # any generic point
    params, jacobian = dependence.from_free(position)
    moves = dependence.evaluate(params, kinds)[1] @ jacobian
    if len(moves) < len(names) or np.linalg.matrix_rank(moves) < len(names):
        raise SpecificationError(
            f"corr='{dependence.name}' is not identified: the pairs of answers that units have do "
            f"not determine {listing(names)}. It needs more waves or outcomes for each unit; "
            "choose a simpler structure."
        )
