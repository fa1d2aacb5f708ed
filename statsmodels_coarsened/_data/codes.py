"""Find numbers that stand apart from their column in the way that missing-value codes do.

The last few values of a column show how far apart neighbours are at its end. A gap many times
wider cuts off a group of suspects. How many times depends on whether they are spelt like codes.
benchmarks/false_alarms.py measures what the sizes here cost and find.
"""

import re

import numpy as np

from .._types import Array

_MOST_CODES = 8  # at one end
_TAIL = 10  # values that set the usual spacing
_LONGEST_SCALE = 11
# Gaps in units of the usual spacing. Under a Pareto tail that ratio is roughly exponential.
_WIDE_FOR_A_CODE, _WIDE_FOR_ANY = 6.0, 25.0


def is_spelt_like_a_code(value: float) -> bool:
    """Return whether a number is written as 55, 98, 997, 99.9 or 888888 are."""
    digits = f"{abs(value):.7g}" if value % 1 else f"{abs(value):.0f}"
    pattern = r"([1-9])\1+|9[5-9]|99+\d|999+\d\d|([6-8])\2\2+\d|9+\.9+[7-9]?0*"
    return re.fullmatch(pattern, digits) is not None and (len(digits) > 2 or abs(value) > 50)


def _usual_spacing(values: Array, counts: Array) -> float:
    """Return Hill's estimate for the last of some positive values: the mean of i * spacing."""
    if values[-1] - values[-2] == 1:  # rounded: spread the ties over their step
        last = zip(values[-_TAIL - 1 :], counts[-_TAIL - 1 :])
        values = np.concatenate([v - np.arange(min(n, _TAIL + 1))[::-1] / n for v, n in last])
    tail = np.log(values[-_TAIL - 1 :])
    return float(np.mean(tail[1:] - tail[0]))


def _gap_needed(rest: Array, group: Array, heaps: Array, is_ordinal: bool) -> tuple[float, float]:
    """Return how wide the gap before a group must be: in spacings, and in the rest's range."""
    extent = np.ptp(rest)
    is_short = len(rest) <= _LONGEST_SCALE and extent == len(rest) - 1 and rest[0] % 1 == 0
    is_whole, is_few = group % 1 == 0, len(rest) < _LONGEST_SCALE and not is_short
    is_spelt = np.array(list(map(is_spelt_like_a_code, group)))
    is_spelt |= is_whole & (group >= -9) & (group < 0) & (rest.min() >= 0)
    is_spelt |= is_whole & (group >= 6) & (group <= 9) & is_short
    if is_spelt.all() or (is_whole.all() and not is_short and is_spelt.mean() > 0.5):
        return _WIDE_FOR_A_CODE, 2 if is_few else 0.1
    if is_whole.all() and is_short:
        is_likely = len(rest) > 2 and (is_ordinal or is_spelt.mean() >= 0.5)
        return _WIDE_FOR_ANY, 0 if is_likely else 10 if len(rest) == 2 else 4
    if is_whole.all() and heaps.min() >= 3 and len(rest) > 3:
        return _WIDE_FOR_ANY, 3 if is_few else 1
    return np.inf, np.inf


def _apartness(values: Array, counts: Array, size: int, sign: int, is_ordinal: bool) -> float:
    """Return the gap before the last `size` values over the gap needed, so above one for codes.

    The values ascend, and are the column's times `sign`.
    """
    rest, group, heaps = values[:-size], sign * values[-size:], counts[-size:]
    step, extent, gap = rest[-1] - rest[-2], rest[-1] - rest[0], values[-size] - rest[-1]
    lacks_middle = gap == 2 and np.ptp(values + values[::-1]) == 0  # as -2, -1, 1, 2
    if gap <= min(step, 1) or lacks_middle or (sign < 0 and (group >= 0).any()):
        return 0
    spacings, share = _gap_needed(sign * rest, group, heaps, is_ordinal)
    if gap <= share * extent or (spacings == _WIDE_FOR_ANY and 2 * heaps.sum() > counts.sum()):
        return 0
    origin = rest[0] - 2 * min(step, 1)
    edge = rest[-1] - origin
    width = np.log((edge + gap) / (edge + (step == 1)))
    together = min(heaps.sum(), (8 if is_ordinal else 3) * size)  # a tail thins out; codes do not
    return width * together / (spacings * _usual_spacing(rest - origin, counts[:-size]))


def _at_end(values: Array, counts: Array, sign: int, is_ordinal: bool) -> int:
    """Return how many of the last values stand apart."""
    if values[-1] % 1 and not is_spelt_like_a_code(values[-1]):
        return 0
    sizes = range(1, min(_MOST_CODES, len(values) - 2) + 1)
    return int(np.argmax([1, *(_apartness(values, counts, n, sign, is_ordinal) for n in sizes)]))


def _below_zero(values: Array, counts: Array, is_ordinal: bool) -> int:
    """Return how many values are a few whole negatives beside amounts that start at zero."""
    size = int(np.searchsorted(values, 0))
    negative, rest = values[:size], values[size:]
    if not 0 < size <= _MOST_CODES or len(rest) < 2 or (negative % 1).any():
        return 0
    is_spelt = np.array(list(map(is_spelt_like_a_code, negative)))
    if is_spelt.all() or not (is_spelt | (negative >= -9)).all():
        return size * bool(is_spelt.all())
    if is_ordinal or (rest[-1] == 10 and len(rest) == 11):
        is_rare = counts[:size].sum() < 0.1 * counts.sum()
        return size * bool(rest[-1] >= 10 and negative[0] >= -3 and is_rare)
    # A variable that may be negative thins out through zero, with no heap there or below.
    has_heap = counts[values <= 0].max() > 4 * counts[values > 0][:5].max() + 1
    is_far = rest[rest > 0][0] > -2 * negative[-1] and rest[-1] > -50 * negative[-1]
    return size * bool(rest[-1] >= 10 * size and len(rest) > _TAIL and (has_heap or is_far))


def find_codes(values: Array, counts: Array, is_ordinal: bool = False) -> list[float]:
    """Return the suspects among distinct ascending values."""
    if len(values) < 3 or not np.isfinite(values[[0, -1]]).all():
        keep = np.isfinite(values)
        return find_codes(values[keep], counts[keep], is_ordinal) if keep.sum() > 2 else []
    values, low, high = values.astype(float), 0, len(values)
    if values[0] >= 0 and (values[1:] - values[:-1] == 1).all():  # most scales
        return []
    for _ in range(3):  # the farthest codes hide the scale from the others
        left = high - low
        if high - low > 2:
            high -= _at_end(values[low:high], counts[low:high], 1, is_ordinal)
        if high - low > 2 and values[low] < 0:
            inner, tally = values[low:high], counts[low:high]
            low += max(
                _at_end(-inner[::-1], tally[::-1], -1, is_ordinal),
                _below_zero(inner, tally, is_ordinal),
            )
        if high - low == left:
            break
    found = [*values[:low].tolist(), *values[high:].tolist()]
    return [int(value) if value.is_integer() else value for value in found]
