"""The probability of a box of normal scores: for an average, or accurate unit by unit."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ..._engine.threads import Runner
from ..._estimators.criteria.pair_terms import pair_terms
from ..._special.chunks import chunks
from ..._special.ghk import (
    Boxes,
    BoxScores,
    box_scores,
    integration_order,
    random_shifts,
    sobol_bits,
)
from ..._special.normal import normal_interval_scores, normal_logpdf
from ..._types import Array

# Gives the log probabilities of (columns, n) boxes under some correlations, with derivatives.
Integrator: TypeAlias = Callable[[Array, Array, Array], BoxScores]
_FAR, _DRAWS_BY_UNIT = 1e4, 2048


def _count_intervals(low: Array, high: Array) -> int:
    return int(((low < high) & (np.isfinite(low) | np.isfinite(high))).sum(axis=0).max())


def _exactly(low: Array, high: Array, corr: Array) -> BoxScores:
    """Integrate one column or two."""
    is_point, ends = low == high, np.clip([low, high], -_FAR, _FAR)
    if len(corr) == 1:
        log_prob, d_low, d_high = normal_interval_scores(*ends)
        found = np.where(
            is_point, [normal_logpdf(ends[0]), -ends[0], 0 * log_prob], [log_prob, d_low, d_high]
        )
        return BoxScores(found[0, 0], found[1], found[2], np.zeros((1, 1, len(low[0]))))
    at = np.vstack([ends[:, 0], ends[:, 1], np.full(low.shape[1], corr[0, 1])])
    log_prob, gradient, _ = pair_terms(at, is_point, False)
    return BoxScores(
        log_prob, gradient[0:4:2], gradient[1:4:2], (1 - np.eye(2))[..., None] * gradient[4]
    )


@lru_cache(maxsize=4)
def _draws(n_columns: int, n_units: int, draws: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    return random_shifts((n_columns, n_units), rng), sobol_bits(n_columns, draws, rng)


def for_average(low: Array, high: Array, corr: Array) -> BoxScores:
    """Integrate in a fixed order, so that differences between scenarios are free of noise.

    Each unit has its own draws, whose errors cancel in an average; so many units need few.
    """
    n_columns, n = low.shape
    if n_columns <= 2:
        return _exactly(low, high, corr)
    order = np.argsort(1 * (np.isinf(low) & np.isinf(high)) - (low == high), axis=0, kind="stable")
    draws = 2 ** int(np.clip(np.log2(2**17 / n), 4, 13)) if _count_intervals(low, high) > 2 else 1
    shifts, points = _draws(n_columns, n, draws)
    return box_scores(Boxes(low, high, order, shifts), corr, points)


def for_each_unit(low: Array, high: Array, corr: Array) -> BoxScores:
    """Return log probabilities that are accurate for each unit, without derivatives."""
    if _count_intervals(low, high) <= 2:
        return BoxScores(for_average(low, high, corr).log_prob, *np.zeros((3, 0)))
    points = sobol_bits(len(corr), _DRAWS_BY_UNIT, np.random.default_rng(0))

    def work(part: slice) -> Array:
        order = integration_order(low[:, part], high[:, part])
        boxes = Boxes(low[:, part], high[:, part], order, np.zeros(order.shape, np.int32))
        return box_scores(boxes, corr, points).log_prob

    logs = np.concatenate(list(Runner().map(work, chunks(low.shape[1], 1024))))
    return BoxScores(logs, *np.zeros((3, 0)))
