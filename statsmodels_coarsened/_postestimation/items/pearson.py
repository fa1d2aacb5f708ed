"""Ordinary correlations of the answers, to set beside the polychoric ones."""

from collections.abc import Callable

import numpy as np

from ..._data.variables import Variable
from ..._description.specification import Outcome
from ..._engine.blocks import Block, Sums
from ..._engine.problem import Problem
from ..._types import Array


def _scorer(outcome: Outcome, response: Array) -> Callable[[Array], Array]:
    """Return what turns a response into numbers near zero, and its gaps into anything finite.

    Levels count as their values if they are numbers, and else as their ranks.
    """
    family, ranks = outcome.family, np.arange(len(outcome.levels))
    if not family.has_levels:
        centre = np.nanmean(family.values(response))
        return lambda part: np.nan_to_num(family.values(part) - centre)
    numbers = Variable("text", ranks, outcome.levels).as_numbers()
    scores = ranks if numbers is None else numbers.floats()
    return lambda part: scores[part] - scores[0]


def pearson_correlations(problem: Problem) -> Array:
    """Return the (K, K) weighted correlations, each over the units that have both items."""
    source = problem.system.source
    scorers = list(map(_scorer, problem.spec.outcomes, source.arrays.responses))

    def work(block: Block) -> Sums:
        seen, responses = block.seen(len(scorers)), source.responses(block.units)
        values = seen * [score(y[..., 0, :]) for score, y in zip(scorers, responses)]
        weighted = block.weigh(values)
        return weighted @ seen.T, (weighted * values) @ seen.T, weighted @ values.T

    with np.errstate(all="ignore"):
        mean, squares, product = (total / source.overlap.weight for total in source.total(work))
        variance = squares - mean**2
        return (product - mean * mean.T) / np.sqrt(variance * variance.T)
