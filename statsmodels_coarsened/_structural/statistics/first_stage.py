"""Fit the reduced form in each group, and put the units' influence through the variance design."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._engine.blocks import Block, Sums
from ..._engine.problem import Problem
from ..._engine.running.threads import Runner
from ..._engine.source import BlockSource
from ..._estimators.base import Fit
from ..._estimators.moments.estimator import MomentEstimator
from ..._messages import Notes, listing
from ..._special.chunks import chunks
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..._variance.robust import Robust
from ...exceptions import (
    DataError,
    SpecificationError,
)
from ..variables import Variables
from .groups import Groups, problem_of
from .influence import EMPTY_CELL, Linearized, linearize, to_statistics
from .moments import Moments
from .review import note_clusters, note_information, review

# Beyond the first number of statistics their covariance is added up in single precision, which is
# right to six digits. Beyond the second it stays so, and one thread holds few copies of it.
_MANY, _LARGE = 300, 2000
_NUMBERS = 2**21  # statistics times units, in one piece of work


def variables_of(problem: Problem, groups: Groups | None) -> Variables:
    """Return the outcomes, covariates and groups of a described model."""
    outcomes, columns = problem.spec.outcomes, problem.spec.outcomes[0].design.columns
    for outcome in outcomes:
        if differing := {c.name for c in columns} ^ {c.name for c in outcome.design.columns}:
            raise DataError(
                f"'{outcome.name}' and '{outcomes[0].name}' were not answered at the same levels "
                f"of a covariate: {listing(sorted(differing))}. Merge its rare levels."
            )
    return Variables(
        tuple(outcome.name for outcome in outcomes),
        tuple(max(len(outcome.levels) - 1, 0) for outcome in outcomes),
        tuple(column.name for column in columns),
        tuple(column.term for column in columns),
        () if groups is None else groups.labels,
    )


def reduced_forms(
    problem: Problem, groups: Groups | None, design: VarianceDesign, runner: Runner
) -> list[Fit]:
    """Fit each group's slopes and cut points, equation by equation."""
    correct = EMPTY_CELL if problem.system.is_tabular.all() else 0.0
    estimator, fits = MomentEstimator("identity", "pairwise", correct=correct), []
    parts = [(problem, design, "")]
    if groups is not None:
        parts = [
            (
                problem_of(problem, units),
                design.for_pooled_rows(units, True),
                f"Where '{groups.name}' is {label!r}: ",
            )
            for label, units in zip(groups.labels, groups.units(problem))
        ]
    for part, variance, where in parts:
        try:
            if groups is not None:
                estimator.check(part)
            estimates, solution = estimator.estimate(part, runner, Robust(), None, Notes())
        except (DataError, SpecificationError) as error:
            has_dummies = any(f.levels for f in problem.spec.outcomes[0].design.factors)
            hint = " If the group lacks a level of a covariate, merge that level with another."
            error.args = (f"{where}{error}{hint * bool(where and has_dummies)}",)
            raise
        if not estimates.converged:
            raise DataError(
                f"{where}The cut points and slopes of the outcomes could not be found. Merge rare "
                "levels, or leave out a covariate."
            )
        fits.append(Fit(part, estimator, variance, estimates, fresh_solution=solution))
    return fits


class _Group(NamedTuple):
    """One group's statistics."""

    source: BlockSource
    linearized: Linearized
    values: Array
    jacobian: sparse.csr_array  # of the statistics in the parameters and correlations

    def fill(self, target: Array, at: Array, units: Array, block: Block | None = None) -> None:
        """Write the influence of some of its units into the columns `at` of `target`."""
        size = max(_NUMBERS // len(self.values), 256)
        if block is not None and block.size <= 2 * size:
            target[:] = self.jacobian @ self.linearized.influence(block)
            return
        for part in chunks(len(units), size):
            found = self.linearized.influence(self.source.block(units[part]))
            target[:, at[part]] = self.jacobian @ found


def _meat(
    design: VarianceDesign, source: BlockSource, size: int, fill: Callable[[Array, Block], None]
) -> tuple[Array, Array]:
    """Return the covariance of `size` statistics, whose influences `fill` writes down.

    Also return the variances that they would have if the units were independent.
    """
    is_large = size > _LARGE

    def scores(block: Block) -> tuple[Array, Sums]:
        rows = np.zeros((size, block.size), np.float32 if is_large or size > _MANY else float)
        fill(rows, block)
        weights = np.ones(block.size) if block.meat_weight is None else block.meat_weight**2
        return rows, () if design.is_simple else (np.einsum("mn,mn,n->m", rows, rows, weights),)

    source = replace(source, runner=Runner(1)) if is_large else source
    units = 8 * _NUMBERS // size if is_large else 2 * _NUMBERS // size if size > 500 else None
    cov, plain = design.meat(source, scores, False, units)
    cov = cov if is_large else cov.astype(float, copy=False)
    return cov, np.array(plain[0] if plain else np.diag(cov), float)


def _covariances(
    problem: Problem, groups: Groups | None, design: VarianceDesign, found: Sequence[_Group]
) -> list[tuple[Array, Array]]:
    """Return the `_meat` of each group's statistics; or of all, if clusters may span groups."""
    size = len(found[0].values)

    def alone(group: _Group) -> tuple[Array, Array]:
        units = np.arange(group.source.arrays.n_units)

        def fill(rows: Array, block: Block) -> None:
            group.fill(rows, np.arange(block.size), units[block.units], block)

        (cov, plain), count = _meat(design, group.source, size, fill), group.source.arrays.nobs
        factor = count / (count - 1) if design.is_simple else 1.0  # as lavaan does
        cov *= factor
        return cov, plain * factor

    if groups is None or design.is_simple:
        return list(map(alone, found))
    places = np.full((len(found), problem.data.arrays.n_units), -1)
    for place, units in zip(places, groups.units(problem)):
        place[units] = np.arange(len(units))

    def fill(rows: Array, block: Block) -> None:
        for group, part, place in zip(found, np.split(rows, len(found)), places[:, block.units]):
            group.fill(part, np.flatnonzero(place >= 0), place[place >= 0])

    return [_meat(design, problem.system.source, size * len(found), fill)]


def covariate_means(problem: Problem) -> Array:
    """Return the weighted mean of each column of the design, over all groups."""
    arrays = problem.data.arrays
    rows, weight = arrays.unit_rows()[0], np.prod(arrays.weights_of(slice(None)), axis=0)
    places = problem.data.regressors_of[0]
    return np.array([np.average(arrays.regressors[i][rows], weights=weight) for i in places])


def _covariate_cov(fit: Fit) -> Array:
    arrays, places = fit.problem.data.arrays, fit.problem.data.regressors_of[0]
    if not len(places):
        return np.zeros((0, 0))
    x = np.array([arrays.regressors[i][arrays.unit_rows()[0]] for i in places], dtype=float)
    weight = np.prod(arrays.weights_of(slice(None)), axis=0)
    return np.atleast_2d(np.cov(x, aweights=weight, ddof=0))


def first_stage(
    problem: Problem,
    groups: Groups | None,
    information: str,
    design: VarianceDesign,
    runner: Runner,
    notes: Notes,
) -> Moments:
    """Return the statistics of each group with their covariance, and add to the notes."""
    variables, fits = variables_of(problem, groups), reduced_forms(problem, groups, design, runner)
    if groups is not None:
        note_clusters(fits, groups, notes)
    size, pairs = variables.n_statistics, variables.parts.pairs
    found, is_lost = list[_Group](), np.zeros((len(fits), size), dtype=bool)
    least, ratios = np.zeros((2, len(fits), size))
    for g, fit in enumerate(fits):
        linearized = linearize(fit, information)
        is_lost[g, pairs], own = review(fit, variables, linearized)
        where = "" if groups is None else f"Where '{groups.name}' is {groups.labels[g]!r}: "
        notes += [replace(note, text=where + note.text) for note in own]
        values, jacobian = to_statistics(fit, variables, np.nan_to_num(linearized.values))
        found.append(_Group(fit.solution.system.source, linearized, values, jacobian))
        least[g, pairs], n_params = (
            np.nan_to_num(linearized.least_variance),
            len(fit.estimates.params),
        )
        ratios[g, :n_params] = ((jacobian != 0) @ linearized.understated)[:n_params]
        ratios[g, pairs] = np.where(is_lost[g, pairs], np.nan, linearized.understated[n_params:])
    if problem.system.source.has_gaps:
        notes.inform("The fit assumes that missing values depend on the covariates only.")
    note_information(variables, ratios, notes)

    runner.announce("Covariance of the statistics")
    blocks, plain = zip(*_covariances(problem, groups, design, found))
    variances = np.concatenate([np.diag(block) for block in blocks], dtype=float).reshape(-1, size)
    errors = np.where(is_lost, np.inf, np.sqrt(np.maximum(variances, least)))
    # Where a group is one cluster, its influences add up to zero but for rounding.
    if not ((errors > 0).all() and (errors[:, variables.parts.cuts] > 1e-7).all()):
        raise DataError(
            "Some cut points or correlations do not vary under this design, so they cannot be "
            "weighted. Check that each group has several clusters, and merge rare levels."
        )
    # A design's variances are noisy, and as weights they would pass that on to the estimates.
    scales = np.where(is_lost, np.inf, np.sqrt(np.maximum(np.reshape(plain, (-1, size)), least)))
    scales *= np.sqrt(np.mean((errors[~is_lost] / scales[~is_lost]) ** 2))
    effects = (np.where(is_lost, 0.0, errors) / scales) ** 2
    for block, scale, own in zip(blocks, *(a.reshape(len(blocks), -1) for a in (scales, effects))):
        block /= scale
        block /= scale[:, None]
        block[np.isinf(scale)] = block[:, np.isinf(scale)] = 0.0
        np.fill_diagonal(block, own)
    return Moments(
        variables,
        np.where(is_lost, 0.0, [group.values for group in found]),
        scales,
        tuple(blocks),
        np.array([fit.spec.nobs for fit in fits]),
        np.array(list(map(_covariate_cov, fits))),
        covariate_means(problem),
        information,
        design.without_data(),
        tuple(notes),
    )
