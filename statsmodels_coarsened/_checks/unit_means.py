"""Random effects must be unrelated to the regressors: the score test of Mundlak's terms."""

from dataclasses import replace
from typing import cast

import numpy as np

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
    """Return the mean of each regressor in each row's group, (S, n)."""
    design = system.standardizer.design(block)
    sums = system.source.by_group(block, np.vstack([design, np.ones(block.size)]))[0]
    return np.repeat(sums[:-1] / sums[-1], sums[-1].astype(int), axis=1)


def _through_estimates(equations: LikelihoodEquations, regressor: int) -> Array:
    """Return how far the estimates give way to a unit slope on one regressor's mean."""
    criterion, system = cast(SumOverUnits, equations.criterion), equations.criterion.system
    step = 1e-4 * system.layout.equations[0].error_scale(equations.params)

    def work(block: Block) -> Sums:
        base = 0 if block.offset is None else block.offset
        shift = step * _means(system, block)[[regressor]]
        above, below = (
            criterion.terms(equations.params, replace(block, offset=base + move), False).scores
            for move in (shift, -shift)
        )
        return (block.weigh(below - above).sum(1) / (2 * step),)

    return equations.bread @ system.source.total(work, criterion.block_size)[0]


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
    if not (testable := (left > 1e-6 * np.diag(outer)[tail]) & equation.is_location).any():
        return Finding(_ASSUMPTION, _TEST, NOT_NEEDED)
    left = np.where(testable, left, np.inf)
    z = np.abs(total[tail]) * np.sqrt((1 - (n_params + 1) / fit.n_independent) / left)
    worst, n_tests = int(z.argmax()), int(testable.sum())
    statistic = z[worst]
    if adjusted_pvalue(statistic, n_tests, fit) < LEVEL:
        # One outlier can fool the outer products, so the Hessian must agree.
        net = np.append(-_through_estimates(equations, worst), np.arange(len(z)) == worst)
        statistic = min(statistic, abs(total[tail][worst]) / np.sqrt(net @ outer @ net))
    pvalue = float(adjusted_pvalue(statistic, n_tests, fit))
    finding = Finding(_ASSUMPTION, _TEST, OK, float(statistic), pvalue)
    if not pvalue < LEVEL:
        return finding
    slope = equation.slopes[worst]
    step = -through[slope, worst] * total[tail][worst] / left[worst]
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
