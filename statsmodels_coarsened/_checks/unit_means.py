"""Random effects must be unrelated to the regressors: the score test of Mundlak's terms."""

from dataclasses import replace
from typing import cast

import numpy as np

from .._dependence.effects.structure import RandomEffects
from .._engine.blocks import Block, Sums
from .._engine.system import System
from .._estimators.base import Fit
from .._estimators.findings import LEVEL, MINOR, NOT_NEEDED, NOT_TESTED, OK, VIOLATED, Finding
from .._estimators.likelihood.equations import LikelihoodEquations
from .._estimators.likelihood.solution import LikelihoodSolution
from .._likelihoods.summed import SumOverUnits
from .._types import Array
from .evidence import LEAST_DAMAGE, adjusted_pvalue, effect_sizes

_ASSUMPTION, _TEST = "strict exogeneity", "score test of each regressor's mean by group"
_GROUPS_PER_PARAMETER = 3  # with fewer, the scores' outer products say too little


def _means(system: System, block: Block) -> Array:
    """Return each regressor's mean in each row's group, (levels times S, n), level by level."""
    design, nesting = system.standardizer.design(block), system.source.arrays.nesting
    assert nesting is not None and nesting.levels is not None
    found = []
    for level in nesting.levels[_distinct_levels(system)][:, block.units]:
        level = level - level.min()
        sizes = np.bincount(level)[level]
        found += [np.bincount(level, x)[level] / sizes for x in design]
    return np.array(found)


def _distinct_levels(system: System) -> list[int]:
    """Return one random term for each grouping."""
    terms = cast(RandomEffects, system.layout.dependence).parts
    return list({term.within: i for i, term in enumerate(terms)}.values())


def _information(equations: LikelihoodEquations, mean: int) -> tuple[Array, float]:
    """Return that between the estimates and a slope on one of the `_means`, and the slope's own."""
    criterion, system = cast(SumOverUnits, equations.criterion), equations.criterion.system
    (equation,) = system.layout.equations
    step = 1e-4 * equation.error_scale(equations.params)
    compensation = equation.family.compensation(len(equation.own))

    def work(block: Block) -> Sums:
        base = 0 if block.offset is None else block.offset
        z = _means(system, block)[[mean]]
        above, below = (
            criterion.terms(equations.params, replace(block, offset=base + move), False).scores
            for move in (step * z, -step * z)
        )
        change = block.weigh(below - above) / (2 * step)
        return change.sum(1), z[0] @ (compensation @ change[equation.own])

    cross, own = system.source.total(work, criterion.block_size)
    return cross, float(own)


def _steps(equations: LikelihoodEquations, cross: Array, own: float, score: float) -> Array:
    """Return how `theta` moves in a Newton step that frees the slope of a mean.

    The variances stay: far from the maximum the likelihood need not be concave in them.
    """
    bread, size = equations.bread, equations.criterion.system.n_params
    head, tail = bread[:size, :size], bread[:size, size:]
    give = (head - tail @ np.linalg.pinv(bread[size:, size:]) @ tail.T) @ cross[:size]
    return -give * score / (own - cross[:size] @ give)


def check_unit_means(fit: Fit) -> Finding:
    """Test, regressor by regressor, that its mean by group would add nothing."""
    solution, system = cast(LikelihoodSolution, fit.solution), fit.solution.system
    (equation,), source, equations = system.layout.equations, system.source, solution.equations
    n_params, compensation = len(equations.params), equation.family.compensation(len(equation.own))
    if len(equation.slopes) == 0:
        return Finding(_ASSUMPTION, _TEST, NOT_NEEDED)
    if system.layout.dependence.is_crossed or fit.n_independent < _GROUPS_PER_PARAMETER * (
        n_params + 1
    ):
        return Finding(_ASSUMPTION, _TEST, NOT_TESTED)

    def scores(block: Block) -> tuple[Array, Sums]:
        own = system.layout.restriction.project(equations.scores(block))
        rows = np.vstack([own, _means(system, block) * (compensation @ own[equation.own])])
        return rows, (block.weigh(rows).sum(1),)

    outer, (total,) = fit.variance.meat(source, scores, size=equations.criterion.block_size)
    head, tail = slice(n_params), slice(n_params, None)
    # Loadings at zero have no score.
    scale = np.sqrt(np.diag(outer)[head] + 1e-12 * np.diag(outer).max())
    norm = np.outer(scale, scale)
    inverse = np.linalg.pinv(outer[head, head] / norm, 1e-10) / norm
    through = inverse @ outer[head, tail]
    left = np.diag(outer)[tail] - (outer[head, tail] * through).sum(0)
    is_location = np.resize(equation.is_location, len(left))
    if not (testable := (left > 1e-6 * np.diag(outer)[tail]) & is_location).any():
        return Finding(_ASSUMPTION, _TEST, NOT_NEEDED)
    left = np.where(testable, left, np.inf)
    z = np.abs(total[tail]) * np.sqrt((1 - (n_params + 1) / fit.n_independent) / left)
    worst, n_tests = int(z.argmax()), int(testable.sum())
    statistic = z[worst]
    if adjusted_pvalue(statistic, n_tests, fit) < LEVEL:
        # One outlier can fool the outer products, so the Hessian must agree.
        cross, own = _information(equations, worst)
        net = np.append(-equations.bread @ cross, np.arange(len(z)) == worst)
        statistic = min(statistic, abs(total[tail][worst]) / np.sqrt(net @ outer @ net))
    pvalue = float(adjusted_pvalue(statistic, n_tests, fit))
    finding = Finding(_ASSUMPTION, _TEST, OK, float(statistic), pvalue)
    if not pvalue < LEVEL:
        return finding
    slope = equation.slopes[worst % len(equation.slopes)]
    step = _steps(equations, cross, own, total[tail][worst])[slope]
    value, change = fit.estimates.params[slope], step * system.conversion.forward.diagonal()[slope]
    in_errors = abs(change) / np.sqrt(fit.estimates.cov[slope, slope])
    damage = (
        "Strict exogeneity fails: a regressor is related to the random effect. "
        f"'{system.layout.names[slope]}' is {value:.3g}, and about {value + change:.3g} within "
        f"groups (p = {finding.pvalue:.1g})."
    )
    matters = in_errors >= 1 and abs(step) * effect_sizes(fit)[slope] >= LEAST_DAMAGE
    remedy = "Add its unit_mean() to the formula."
    return replace(finding, verdict=VIOLATED if matters else MINOR, damage=damage, remedy=remedy)
