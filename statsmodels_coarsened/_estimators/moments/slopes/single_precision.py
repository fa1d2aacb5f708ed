"""The first Newton steps of a large probit fit, in single precision, which is twice as fast.

Only the blocks are converted: the arithmetic on them follows their type. Only a step in double
precision ends a search.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...._engine.blocks import Block, Sums
from ...._engine.pool import Pool
from ...._engine.source import BlockSource
from ...._engine.system import System
from ...._types import Array
from .conditions import Conditions, Total
from .steps import StepMetric, Stepper, StepState

_LEAST_UNITS, _MOST_STEPS = 5000, 6
_LEAST_SPREAD = 0.05  # of a regressor given the others; with less, rounding would swamp it


def _in_single_precision(block: Block) -> Block:
    def make() -> Block:
        observed, weight = (
            None if part is None else part.astype(np.float32)
            for part in (block.observed, block.weight)
        )
        pool = Pool(block.pool.array().astype(np.float32))
        return replace(block, pool=pool, observed=observed, weight=weight, memo={})

    return block.recall("single", block.pool.dense, make)


def _rough_total(source: BlockSource, work: Callable[[Block], Sums], size: int | None) -> Sums:
    sums = source.total(lambda block: work(_in_single_precision(block)), size)
    return tuple(np.asarray(part, float) for part in sums)


def total_for_first_steps(system: System, metric: StepMetric) -> Total:
    """Return the sum over blocks in single precision, where that is safe and worth its while."""
    is_plain = (
        all(e.family.has_linear_bounds(e.distribution) for e in system.layout.equations)
        and all(offset is None for offset in system.source.arrays.offsets)
        and not (system.parameters.varying or system.standardizer.split)
    )
    is_safe = is_plain and metric.diagonal.min() > _LEAST_SPREAD
    return _rough_total if is_safe and system.n_units >= _LEAST_UNITS else BlockSource.total


def converge(
    stepper: Stepper, conditions: Conditions, theta: Array, tol: float, limit: int
) -> StepState:
    """Go from near the root to the root, roughly at first if that is possible."""
    metric, is_done = stepper.metric, partial(stepper.metric.is_small, tol=tol)
    if total_for_first_steps(stepper.system, metric) is _rough_total:
        before, steps = stepper.iterations, min(stepper.iterations + _MOST_STEPS, limit - 1)
        # Near enough for one exact step to end the search, but well above the rounding.
        is_near = partial(metric.is_small, tol=np.clip(1e4 * tol, 1e-4, 0.008))
        rough = stepper.run(partial(conditions, total=_rough_total), theta, is_near, steps)
        if rough.done:
            return stepper.run(conditions, rough.theta, is_done, limit, earlier=rough)
        stepper.iterations = before  # steps that are thrown away do not use up the user's limit
    return stepper.run(conditions, theta, is_done, limit)
