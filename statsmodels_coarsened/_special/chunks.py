"""Cut long work into pieces of bounded size."""

import numpy as np

from .._types import Array


def chunks(n_items: int, size: int) -> list[slice]:
    """Return consecutive slices of at most `size` items."""
    return [slice(start, start + size) for start in range(0, n_items, max(size, 1))]


def run_starts(values: Array) -> Array:
    """Return where each run of equal values starts."""
    return np.flatnonzero(np.append(len(values) > 0, values[1:] != values[:-1]))


def run_numbers(values: Array) -> Array:
    """Number the runs of equal values from zero, and return each value's number."""
    return np.append(0, np.cumsum(values[1:] != values[:-1]))[: len(values)]


def whole_runs(values: Array, size: int) -> list[slice]:
    """Cut values into parts of about `size`, or more if need be, that split no run."""
    starts = np.append(run_starts(values), len(values))
    ends = np.unique(starts[np.searchsorted(starts, [*range(0, len(values), size), len(values)])])
    return list(map(slice, ends.tolist(), ends[1:].tolist()))


def even_chunks(count: int, most: int) -> list[slice]:
    """Cut a range into as few parts as `chunks` does, but of nearly equal size."""
    return chunks(count, -(-count // -(-count // most)))
