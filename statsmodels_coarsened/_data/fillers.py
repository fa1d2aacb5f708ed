"""Find an outcome that holds one value, such as zero, where another answer says it was not asked.

The sign is that all rows at some levels of the deciding outcome share a value. That value should be
rare in the other rows, or else the rows so many that no correlation short of one would explain it.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array, Positions

_SAMPLE = 2000  # rows that are screened
_MOST_LEVELS = 12  # of a deciding outcome
_FEWEST_ROWS, _FEWEST_EXPECTED = 10, 25
_STRAY_SHARE = 0.05  # of the rows on either side, for a continuous outcome
_BATTERY = 6  # from so many outcomes on, easy and hard items leave empty cells by nature


class Filler(NamedTuple):
    """An outcome that has one value at some levels of another."""

    deciding: int
    decided: int
    levels: tuple[int, ...]  # positions among those of the deciding outcome
    rows: Array  # mask of the rows at those levels that hold the value


def _candidates(numbers: Array) -> Array:
    """Return the lowest, the highest and the commonest value."""
    values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    return values[[0, -1, int(counts.argmax())]] if len(values) else np.full(3, np.nan)


def _screen(sample: Array, weights: Array, sizes: Sequence[int]) -> list[tuple[int, int, float]]:
    """Return the deciding and decided outcomes, and the value, that deserve a closer look."""
    cells = [(k, j) for k, size in enumerate(sizes) if size <= _MOST_LEVELS for j in range(size)]
    # In a battery a binary item can give no sign; see `_filled`.
    targets = [m for m, size in enumerate(sizes) if size != 2 or len(sizes) < _BATTERY]
    if not cells or not targets:
        return []
    owner, level = np.transpose(cells)
    at_level, answers = (sample[owner] == level[:, None]) * weights, sample[targets]
    totals, found = at_level @ ~np.isnan(answers.T), set()
    for values in np.transpose([_candidates(numbers) for numbers in answers]):
        hits = at_level @ (values == answers.T)
        is_heap = (hits >= (1 - _STRAY_SHARE) * totals) & (2 * hits >= _FEWEST_ROWS)
        found |= {(int(owner[i]), targets[j], values[j]) for i, j in np.argwhere(is_heap)}
    return sorted((each for each in found if each[0] != each[1]), key=lambda e: (sizes[e[0]], e))


def _filled(
    pair: tuple[int, int], numbers: Array, value: float, weights: Array, sizes: Sequence[int]
) -> Filler | None:
    """Judge whether a value fills the second of two outcomes, whose `numbers` are (2, rows)."""
    (k, m), both = pair, ~np.isnan(numbers).any(axis=0)
    level, answer, weight = numbers[0, both].astype(int), numbers[1, both], weights[both]
    totals, hits = (np.bincount(level, w, sizes[k]) for w in (weight, weight * (answer == value)))
    strays = 0.0 if sizes[m] else _STRAY_SHARE
    is_filled = (hits > 0) & (hits >= (1 - strays) * totals)
    if len(others := answer[~is_filled[level]]) == 0 or others.min() == others.max():
        return None
    count, elsewhere = hits[is_filled].sum(), hits[~is_filled].sum() / totals[~is_filled].sum()
    # Two items on one scale may just agree closely.
    is_apart = count >= _FEWEST_ROWS and elsewhere <= strays and sizes[k] != sizes[m]
    may_share = sizes[k] == 2 and len(sizes) < _BATTERY and (sizes[m], value) != (2, 1)
    is_whole = count == totals[is_filled].sum() and count * (1 - elsewhere) >= _FEWEST_EXPECTED
    if not (is_apart or (may_share and is_whole)):
        return None
    levels = np.flatnonzero(is_filled)
    return Filler(k, m, tuple(levels.tolist()), np.isin(numbers[0], levels) & (numbers[1] == value))


def find_fillers(
    numbers: Callable[[int, Positions], Array], sizes: Sequence[int], weights: Array
) -> Iterator[Filler]:
    """Yield each outcome that seems filled in, with the simplest outcome that decides where.

    `numbers` gives an outcome's answers on some rows, with NaN for none and levels by position.
    `sizes` holds each outcome's number of levels, or zero, and `weights` each row's frequency.
    """
    rows = np.arange(len(weights))
    if len(rows) > _SAMPLE:
        rows = np.random.default_rng(0).integers(len(rows), size=_SAMPLE)
    sample = np.array([numbers(k, rows) for k in range(len(sizes))])
    deciding_of: dict[int, int] = {}
    for k, m, value in _screen(sample, weights[rows], sizes):
        is_new = m not in deciding_of and deciding_of.get(k) != m
        if is_new and _filled((k, m), sample[[k, m]], value, weights[rows], sizes):
            everything = np.array([numbers(j, slice(None)) for j in (k, m)])
            if found := _filled((k, m), everything, value, weights, sizes):
                deciding_of[m] = k
                yield found
