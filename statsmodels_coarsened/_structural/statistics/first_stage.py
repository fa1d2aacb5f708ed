"""Fit the reduced form in each group, and put the units' influence through the variance design."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._checks.gaps import check_gaps
from ..._checks.support import check_support
from ..._engine.blocks import Block, Sums
from ..._engine.problem import Problem
from ..._engine.running.threads import Runner
from ..._engine.screening.shared_answers import constant_beside
from ..._engine.source import BlockSource
from ..._estimators.base import Fit
from ..._estimators.moments.correlations.base import has_empty_cell
from ..._estimators.moments.estimator import MomentEstimator
from ..._messages import Notes, listing
from ..._special.chunks import chunks
from ..._special.matrices import smallest_eigenvalue
from ..._special.pairs import to_matrix
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..._variance.choice import FEW_CLUSTERS, CovKeywords, choose_variance
from ..._variance.robust import Robust
from ...exceptions import (
    CorrelationWarning,
    DataError,
    InferenceWarning,
    NotApplicableError,
    SpecificationError,
)
from ..variables import Variables
from .groups import Groups, problem_of
from .influence import EMPTY_CELL, Linearized, linearize, to_statistics
from .moments import Moments

# Beyond so many statistics their covariance is added up in single precision, which is right to
# six digits, and by one thread, so that few copies of it are held.
_LARGE = 2000
_NUMBERS = 2**21  # statistics times units, in one piece of work
_FEW_UNITS = 100  # in a group
_NOTED, _WARNED = 1.1, 1.5  # how many times larger information="observed" makes the errors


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


def choose_design(
    problem: Problem, cov_type: str | None, cov_kwds: CovKeywords | None, notes: Notes
) -> VarianceDesign:
    """Return the design that the options ask for; never the jackknife, which has no such matrix."""
    keywords = {key: value for key, value in (cov_kwds or {}).items() if value is not None}
    if cov_type in ("jackknife", "HC3") or keywords.get("jackknife"):
        raise NotApplicableError(
            "A structural model has no jackknife. Leave it out, or pass jackknife weights with "
            "cov_type='replicate'."
        )
    keywords |= {"jackknife": False} if "groups" in keywords and "weights" not in keywords else {}
    own = Notes()
    design = choose_variance(
        problem, cov_type or (None if keywords else "robust"), keywords, False, own
    )
    notes += [note for note in own if "jackknife" not in note.text]
    if design.df < FEW_CLUSTERS:
        notes.warn(
            InferenceWarning,
            f"The design has only {design.df:g} degrees of freedom, so the weights of the "
            "statistics are noisy. Take the standard errors and the test of fit as rough.",
        )
    return design


def reduced_forms(
    problem: Problem, groups: Groups | None, design: VarianceDesign, runner: Runner
) -> list[Fit]:
    """Fit each group's slopes and cut points, equation by equation."""
    estimator, fits = MomentEstimator("identity", "pairwise", correct=EMPTY_CELL), []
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
            error.args = (f"{where}{error}",)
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
) -> Array:
    """Return the covariance of `size` statistics, whose influences `fill` writes down."""
    is_large = size > _LARGE

    def scores(block: Block) -> tuple[Array, Sums]:
        rows = np.zeros((size, block.size), np.float32 if is_large else float)
        fill(rows, block)
        return rows, ()

    source = replace(source, runner=Runner(1)) if is_large else source
    units = 8 * _NUMBERS // size if is_large else 2 * _NUMBERS // size if size > 500 else None
    return design.meat(source, scores, False, units)[0]


def _covariances(
    problem: Problem, groups: Groups | None, design: VarianceDesign, found: Sequence[_Group]
) -> list[Array]:
    """Return the covariance of each group's statistics; or of all, if clusters may span groups."""
    size = len(found[0].values)

    def alone(group: _Group) -> Array:
        units = np.arange(group.source.arrays.n_units)

        def fill(rows: Array, block: Block) -> None:
            group.fill(rows, np.arange(block.size), units[block.units], block)

        cov, count = _meat(design, group.source, size, fill), group.source.arrays.nobs
        cov *= count / (count - 1) if design.is_simple else 1.0  # as lavaan does
        return cov

    if groups is None or design.is_simple:
        return list(map(alone, found))
    places = np.full((len(found), problem.data.arrays.n_units), -1)
    for place, units in zip(places, groups.units(problem)):
        place[units] = np.arange(len(units))

    def fill(rows: Array, block: Block) -> None:
        for group, part, place in zip(found, np.split(rows, len(found)), places[:, block.units]):
            group.fill(part, np.flatnonzero(place >= 0), place[place >= 0])

    return [_meat(design, problem.system.source, size * len(found), fill)]


def _review(fit: Fit, variables: Variables, linearized: Linearized) -> tuple[Array, Notes]:
    """Return the mask of the pairs that have no correlation, and the notes on a group."""
    system, notes, names = fit.solution.system, Notes(), variables.outcomes
    (first, second), rho = variables.pairs, linearized.values[len(fit.estimates.params) :]
    for finding in (check_gaps(fit)[0], check_support(fit, thorough=False)):
        finding.report(notes)
    constant = constant_beside(system)
    is_unknown = np.isnan(rho) | (constant | constant.T)[first, second]
    is_lost = is_unknown | (np.abs(rho) == 1)
    together = system.source.overlap.units
    is_rare = (together[first, second] < 30) & (2 * together[first, second] < together.max())
    is_tabular = system.is_tabular[variables.pairs].all(axis=0) & system.is_tabular.all()
    is_empty = has_empty_cell(system) & ~is_lost
    for chosen, text in (
        (is_unknown, "never vary together, so the fit does without their correlation."),
        (
            is_lost & ~is_unknown,
            "have a correlation of -1 or 1, which has no standard error, so the fit does without "
            "it. Merge rare levels, or drop one of the two.",
        ),
        (
            is_rare & ~is_lost,
            "were answered together by under 30 units, so their correlation and its weight are "
            "unreliable. Check that the results hold without one of the two.",
        ),
        (
            is_empty & is_tabular,
            f"have an empty cell in their 2 x 2 table, which was given a count of {EMPTY_CELL}. "
            "Their correlation depends on that choice.",
        ),
        (
            is_empty & ~is_tabular,
            "have an empty cell in their 2 x 2 table, so their correlation is unreliable. Check "
            "that the results hold without one of the two.",
        ),
    ):
        if chosen.any():
            pairs = (f"'{names[k]}' and '{names[m]}'" for k, m in variables.pairs[:, chosen].T)
            notes.warn(CorrelationWarning, f"{listing(pairs, 5, quote=False)} {text}")
    if (smallest := smallest_eigenvalue(to_matrix(rho, len(names), 1.0))) < -1e-10:
        notes.warn(
            CorrelationWarning,
            f"The correlation matrix of the outcomes is indefinite (smallest eigenvalue "
            f"{smallest:.3g}), as pairwise estimates can be, so no model fits it exactly. Merge "
            "rare levels, or drop an item that nearly repeats another.",
        )
    if fit.spec.nobs < _FEW_UNITS:
        notes.warn(
            InferenceWarning,
            f"There are only {fit.spec.nobs} units, so standard errors tend to be too small. Take "
            "them, and the test of fit, as rough.",
        )
    return is_lost, notes


def _note_information(variables: Variables, ratios: Array, notes: Notes) -> None:
    """Say so if the products of scores make the errors much too small. `ratios` is (G, m)."""
    of_pairs = ratios[:, variables.parts.pairs]
    of_pairs = of_pairs[np.isfinite(of_pairs)]
    typical = float(np.quantile(of_pairs, 0.75)) if len(of_pairs) else 1.0
    of_variances = ratios[:, variables.parts.variances].max(initial=1.0)
    if (largest := max(typical, of_variances)) >= _NOTED:
        what = "many correlations" if typical == largest else "a variance"
        text = (
            f"With information='observed' the standard errors of {what} would be {largest - 1:.0%} "
            "larger, a sign that the latent outcomes are not normal. The default is lavaan's, and "
            "relies on that."
        )
        notes.warn(InferenceWarning, text) if largest >= _WARNED else notes.inform(text)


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
    size, pairs = variables.n_statistics, variables.parts.pairs
    found, is_lost = list[_Group](), np.zeros((len(fits), size), dtype=bool)
    least, ratios = np.zeros((2, len(fits), size))
    for g, fit in enumerate(fits):
        linearized = linearize(fit, information)
        is_lost[g, pairs], own = _review(fit, variables, linearized)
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
    _note_information(variables, ratios, notes)

    runner.announce("Covariance of the statistics")
    blocks = _covariances(problem, groups, design, found)
    variances = np.concatenate([np.diag(block) for block in blocks], dtype=float).reshape(-1, size)
    errors = np.where(is_lost, np.inf, np.sqrt(np.maximum(variances, least)))
    if not (errors > 0).all():
        raise DataError(
            "Some cut points or correlations do not vary under this design, so they cannot be "
            "weighted. Check that each group has several clusters, and merge rare levels."
        )
    for block, error in zip(blocks, errors.reshape(len(blocks), -1)):
        block /= error
        block /= error[:, None]
        block[np.isinf(error)] = block[:, np.isinf(error)] = 0.0
        np.fill_diagonal(block, np.isfinite(error))
    return Moments(
        variables,
        np.where(is_lost, 0.0, [group.values for group in found]),
        errors,
        tuple(blocks),
        np.array([fit.spec.nobs for fit in fits]),
        np.array(list(map(_covariate_cov, fits))),
        information,
        design.without_data(),
        tuple(notes),
    )
