"""The probability of a box of normal scores: for an average, or accurate unit by unit."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from .._engine.running.threads import Runner
from .._special.boxes.ghk import random_shifts, sobol_bits
from .._special.boxes.groups import Boxes, integration_order
from .._special.boxes.product_rule import log_probabilities
from .._special.boxes.scores import BoxScores, box_scores
from .._special.chunks import chunks
from .._types import Array

# Gives the log probabilities of (columns, n) boxes under some correlations, with derivatives.
Integrator: TypeAlias = Callable[[Array, Array, Array], BoxScores]
_DRAWS_BY_UNIT = 2048


def _count_intervals(low: Array, high: Array) -> int:
    return int(((low < high) & (np.isfinite(low) | np.isfinite(high))).sum(axis=0).max())


@lru_cache(maxsize=4)
def _draws(n_columns: int, n_units: int, draws: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    return random_shifts((n_columns, n_units), rng), sobol_bits(n_columns, draws, rng)


def for_average(low: Array, high: Array, corr: Array) -> BoxScores:
    """Integrate in a fixed order, so that differences between scenarios are free of noise.

    Each unit has its own draws, whose errors cancel in an average; so many units need few.
    """
    n_columns, n = low.shape
    order = np.argsort(1 * (np.isinf(low) & np.isinf(high)) - (low == high), axis=0, kind="stable")
    draws = 2 ** int(np.clip(np.log2(2**17 / n), 4, 13)) if _count_intervals(low, high) > 2 else 1
    shifts, points = _draws(n_columns, n, draws)
    return box_scores(Boxes(low, high, order, shifts), corr, points)


def for_each_unit(low: Array, high: Array, corr: Array) -> BoxScores:
    """Return log probabilities that are accurate for each unit, without derivatives."""
    if (n_intervals := _count_intervals(low, high)) <= 2:
        return BoxScores(for_average(low, high, corr).log_prob, *np.zeros((3, 0)))
    boxes = Boxes(low, high, integration_order(low, high), np.zeros(low.shape, np.int32))
    points = sobol_bits(len(corr), _DRAWS_BY_UNIT, np.random.default_rng(0))

    def work(part: slice) -> Array:
        some = Boxes(*(values[:, part] for values in boxes))
        found = log_probabilities(some, corr, n_intervals)
        if (rest := np.isnan(found)).any():
            found[rest] = box_scores(Boxes(*(v[:, rest] for v in some)), corr, points).log_prob
        return found

    logs = np.concatenate(list(Runner().map(work, chunks(low.shape[1], 1024))))
    return BoxScores(logs, *np.zeros((3, 0)))
