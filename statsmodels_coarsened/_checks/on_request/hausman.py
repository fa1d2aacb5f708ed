"""Fixed against random effects: Hausman's contrast, with its covariance from the joint influence.

The difference of the two covariances would do only if the random-effects fit were efficient, which
it is not under weights or clusters, and it can be indefinite.
"""

from itertools import compress

import numpy as np
import pandas as pd

from ..._data.units import lies_within
from ..._engine.blocks import Block, Sums
from ..._estimators.base import Fit
from ..._estimators.conditional.estimator import ConditionalEquations
from ..._estimators.conditional.likelihood import ConditionalLikelihood
from ..._estimators.conditional.sample import UnitRows
from ..._messages import listing
from ..._postestimation.summaries import equation_terms
from ..._types import Array
from ..._variance.intervals import standard_errors
from ...exceptions import SpecificationError
from .hypotheses import ChiSquareTest
from .validity import check_enough_units, design_pvalue


def _refuse_other_model(fixed: Fit, random: Fit) -> None:
    """Refuse all but a converged ordered logit with one random intercept."""
    (own,), (other, *more) = fixed.spec.layout.equations, random.spec.layout.equations
    is_logit = other.family is own.family and other.distribution.name == own.distribution.name
    is_plain = not (more or other.varies or random.spec.outcomes[0].offset)
    if not (is_plain and is_logit) or random.spec.layout.dependence.kinds() != ["sd"]:
        raise SpecificationError(
            "The other fit must be an ordered logit with one random intercept and no offset=, "
            "scale= or nonparallel=. Use smf.mvoprobit with "
            f"(1 | {fixed.spec.unit_column or 'unit'}) and distr='logit'."
        )
    if not (fixed.estimates.converged and random.estimates.converged):
        raise SpecificationError("Both fits must have converged. Raise maxiter, and fit again.")


def _match_units(fixed: Fit, random: Fit, own: UnitRows) -> tuple[Array, float]:
    """Return the other fit's number of each of our units, and our weights over its own."""
    ours, theirs, other = fixed.problem.data, random.problem.data, UnitRows.of(random.problem)
    unit, level = np.full((2, max(len(ours.index), len(theirs.index))), -1)
    unit[other.rows], level[other.rows] = other.unit, other.level
    unit, level = unit[own.rows], level[own.rows]
    if not (ours.index.equals(theirs.index) and np.array_equal(level, own.level)):
        raise SpecificationError(
            f"The two fits differ in the rows or answers of '{fixed.spec.outcomes[0].name}'. Give "
            "both the same frame, subset and levels, without the rows in which a regressor of "
            "either is missing."
        )
    if not (lies_within(unit, own.unit) and lies_within(own.unit, unit)):
        raise SpecificationError(
            "The two fits have different units. Give the random effect the column of groups=."
        )
    unit = unit[own.starts]
    (sampling, frequency), other_weights = (
        data.arrays.weights_of(data.arrays.heads) for data in (ours, theirs)
    )
    ratio = sampling / other_weights[0][unit]
    if not (np.allclose(ratio, ratio[0]) and np.array_equal(frequency, other_weights[1][unit])):
        raise SpecificationError("The two fits have different weights. Give both the same.")
    other_ways = [way[theirs.arrays.heads][unit] for way in random.variance.clusterings]
    is_covered = (fixed.variance.is_simple or not random.variance.is_simple) and all(
        any(lies_within(way[ours.arrays.heads], wider) for wider in other_ways)
        for way in fixed.variance.clusterings
    )
    if not is_covered:
        raise SpecificationError(
            "The two fits have different clusters or replicates. Give both the same cov_kwds."
        )
    return unit, float(ratio[0])


def _refuse_other_values(fixed: Fit, random: Fit, own: UnitRows, shared: list[int]) -> None:
    """Refuse regressors of one name whose values differ, but for a constant within each unit."""
    (equation,), pool = random.spec.layout.equations, random.problem.data.arrays.regressors
    regressor_of = dict(zip(equation.slopes, equation.regressors))
    theirs = own.within(np.array([pool[regressor_of[slope]][own.rows] for slope in shared], float))
    ours = own.within(own.regressors(fixed.problem))
    if (differs := np.abs(ours - theirs).max(1) > 1e-6 * np.abs(ours).max(1)).any():
        raise SpecificationError(
            f"The two fits differ in the values of {listing(compress(fixed.param_names, differs))}."
            " Give both the same frame."
        )


def hausman_test(fixed: Fit, random: Fit) -> ChiSquareTest:
    """Test that the slopes which both fits have are the same.

    The design is that of the random-effects fit, which also has the units that never change.
    """
    _refuse_other_model(fixed, random)
    likelihood, names = ConditionalLikelihood(fixed.problem), fixed.param_names
    unit, ratio = _match_units(fixed, random, likelihood.found)
    (equation,), owner = random.spec.layout.equations, random.problem.data.arrays.owner
    place = dict(zip(equation_terms(random.spec, equation)[0], equation.slopes))
    if lacking := [name for name in names if name not in place]:
        raise SpecificationError(
            f"The random-effects fit lacks {listing(lacking)}. Give it all regressors of this fit."
        )
    check_enough_units(len(names), fixed, "random effects")
    shared, theta = [place[name] for name in names], likelihood.from_user @ fixed.estimates.params
    _refuse_other_values(fixed, random, likelihood.found, shared)
    equations = ConditionalEquations(likelihood, theta, likelihood.evaluate(theta), fixed.variance)
    own = np.zeros((len(names), owner[-1] + 1))
    own[:, unit] = ratio * likelihood.to_user @ equations.bread @ equations.scores
    own /= np.bincount(owner)  # a unit's rows are added up again
    system, (moves, size) = random.solution.system, random.solution.moves(np.zeros(0, int))

    def scores(block: Block) -> tuple[Array, Sums]:
        return own[:, owner[block.units]] - moves(block)[shared], ()

    with system.runner.working():
        cov = random.variance.meat(system.source, scores, size=size)[0]
    slopes = {"fixed": fixed.estimates.params, "random": random.estimates.params[shared]}
    difference, errors = slopes["fixed"] - slopes["random"], standard_errors(np.diag(cov))
    z, correlation = difference / errors, cov / np.outer(errors, errors)
    statistic = float(z @ np.linalg.pinv(correlation, hermitian=True) @ z)
    return ChiSquareTest(
        "the units' effects are unrelated to the regressors, so both fits have the same slopes",
        statistic,
        len(names),
        pd.DataFrame(slopes | {"difference": difference, "std_err": errors}, names),
        _pvalue=design_pvalue(random, statistic, len(names), is_score=False),
    )
