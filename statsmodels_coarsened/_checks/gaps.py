"""Gaps: do the units that lack one answer differ in their other answers, given the regressors?

The moments take each column's residuals to average zero on the units that have it. That fails if
its gaps depend on another answer whose error is correlated with its own. A likelihood allows that.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._engine.blocks import Block, Sums
from .._engine.evaluator import Evaluator
from .._engine.system import System
from .._estimators.base import Fit
from .._estimators.findings import LEVEL, MINOR, NOT_NEEDED, NOT_TESTED, OK, VIOLATED, Finding
from .._limits import MAX_LIKELIHOOD_COLUMNS
from .._postestimation.derived import selections
from .._types import Array
from .evidence import LEAST_DAMAGE, adjusted_pvalue, design_errors

_ASSUMPTION = "gaps"  # programs look the row up by this label
_TEST = "largest difference in residuals between units with and without a missing value"
_CONFIRMED = 8  # of the likeliest pairs, which are tested again under the fit's design


def _signals(evaluator: Evaluator, block: Block) -> Array:
    """Return the residuals, and then the own conditions, which also show gaps at both extremes."""
    return np.vstack(evaluator.residuals(block))


class _Contrasts(NamedTuple):
    """By signal and column, (K + A, K): the units that lack the column against those with it."""

    share: Array  # of the signal's units that lack the column
    total: Array  # sum of the signal times (gap - share), with weights
    variance: Array  # of that sum, for independent units
    shift: Array  # of the column's mean error, among its answers, that this difference implies


def _contrasts(system: System, theta: Array, columns: Array) -> _Contrasts:
    """Compare the units in one pass; `columns` says which column each signal belongs to."""
    evaluator, n_columns = system.at(theta), system.n_columns

    def work(block: Block) -> Sums:
        signals, seen = _signals(evaluator, block), block.seen(n_columns)
        cross, squares = partial(block.cross, left_columns=columns), signals**2
        sums = cross(signals, seen), cross(squares, seen), cross(squares, seen, "square")
        return *sums, block.cross(seen, seen, "square"), cross(signals, signals[:n_columns])

    first, second, squares, heads, products = system.total_by_pair(work)
    heads = heads[columns]
    together = system.source.overlap.weight[columns]
    own = (range(len(columns)), columns)

    def on_all(sums: Array) -> Array:
        return sums[own][:, None]

    def centred_square(sums: Array) -> Array:
        return share**2 * sums + (1 - share) ** 2 * (on_all(sums) - sums)

    share = 1 - together / on_all(together)
    total = (1 - share) * on_all(first) - first
    # Either estimate alone is too small for some skewed residuals and rare gaps.
    variance = np.maximum(
        centred_square(squares), centred_square(heads) * on_all(second) / on_all(together)
    )
    mean_r = first[:n_columns].T[columns] / together
    slope = (products - first * mean_r) / (second - first**2 / together)
    shift = -slope * total / together / system.parameters.error_sd(theta)
    return _Contrasts(share, total, variance, np.nan_to_num(shift, posinf=0.0, neginf=0.0))


def _decided(fit: Fit, deciding: int, decided: int) -> Finding:
    """Describe selection by another outcome, whose damage the moments cannot estimate."""
    system, evaluator = fit.solution.system, fit.solution.system.at(fit.solution.theta)
    (total,) = system.source.total(
        lambda b: (b.weigh(evaluator.residuals(b).r[deciding]) @ b.seen(system.n_columns)[decided],)
    )
    mean = total / system.source.overlap.weight[deciding, decided]
    mean /= system.parameters.error_sd(fit.solution.theta)[deciding]
    first, second = (fit.spec.column_names[k] for k in (deciding, decided))
    equations = (fit.spec.layout.columns[k][0] for k in (deciding, decided))
    one, other = (set(fit.spec.outcomes[e.outcome].design.variables) for e in equations)
    instrument = (
        "" if one - other else f", with a regressor for '{first}' that '{second}' leaves out"
    )
    source = "pairwise likelihood does" if fit.estimator.allows_recursion else "the moments do"
    return Finding(
        _ASSUMPTION,
        _TEST,
        VIOLATED,
        pvalue=0.0,
        damage=(
            f"'{first}' decides which units have '{second}'. This is sample selection, which "
            f"{source} not correct: at a correlation of 0.5 it moves the mean of '{second}' by "
            f"{abs(mean) / 2:.2f} standard deviations of its error, and biases its slopes too."
        ),
        remedy=f"Use {fit.estimator.way_to_likelihood}{instrument}.",
    )


def _remedy(fit: Fit) -> str:
    if fit.spec.interface == "items":
        return "Impute the missing answers, or use smf.mvoprobit with ~ 1 for the correlations."
    remedy = (
        f"Use {fit.estimator.way_to_likelihood}, whose full likelihood allows missing values that "
        "depend on the answers that are seen"
    )
    if len(fit.spec.layout.columns) <= MAX_LIKELIHOOD_COLUMNS:
        return f"{remedy}."
    return f"{remedy}, on up to {MAX_LIKELIHOOD_COLUMNS} of the outcomes or waves at a time."


def _test_gaps(fit: Fit) -> Finding:
    """Test that no column's gaps are related to the residuals of another."""
    system, theta = fit.solution.system, fit.solution.theta
    if pairs := selections(fit):
        return _decided(fit, pairs[0].deciding, pairs[0].decided)
    columns = np.append(np.arange(system.n_columns), system.parameters.input_column)
    found, evaluator = _contrasts(system, theta, columns), system.at(theta)
    testable = (found.share > 1e-9) & (found.share < 1 - 1e-9) & (found.variance > 0)
    if not testable.any():
        return Finding(_ASSUMPTION, _TEST, NOT_TESTED)
    # Estimating theta makes the sums vary less than this, so the test errs on the safe side.
    z = np.where(testable, np.abs(found.total) / np.sqrt(found.variance), 0.0)
    n_tests, units = int(testable.sum()), np.diag(system.source.overlap.units)
    matters = np.abs(found.shift) >= np.maximum(LEAST_DAMAGE, 0.5 / np.sqrt(units))
    best = np.argsort(z, axis=None)[-_CONFIRMED:], np.argsort(z * matters, axis=None)[-_CONFIRMED:]
    at = signal, column = np.unravel_index(np.union1d(*best), z.shape)
    z = z[at]
    is_plain = fit.variance.is_simple and not fit.spec.is_long
    if not is_plain and adjusted_pvalue(z, n_tests, fit).min() < LEVEL:

        def influence(block: Block) -> Array:
            gap = 1 - block.seen(system.n_columns)[column] - found.share[at][:, None]
            return _signals(evaluator, block)[signal] * gap

        z = np.fmin(z, np.abs(found.total[at]) / design_errors(fit, influence))
    pvalues = adjusted_pvalue(z, n_tests, fit)
    finding = Finding(_ASSUMPTION, _TEST, OK, float(z.max()), float(pvalues.min()))
    if finding.pvalue >= LEVEL:
        return finding
    shifts = np.where(pvalues < LEVEL, np.abs(found.shift[at]) + matters[at], -1.0)
    worst = signal[shifts.argmax()], column[shifts.argmax()]
    form = "wave {}" if fit.spec.is_plain_panel else "'{}'"
    answer, lacking = (form.format(fit.spec.column_names[k]) for k in (columns[worst[0]], worst[1]))
    damage = (
        f"The gaps in {lacking} depend on the answer to {answer}, and not only on the "
        f"regressors (p = {finding.pvalue:.1g}). Those missing values alone move the mean of "
        f"{lacking} by about {abs(found.shift[worst]):.2g} standard deviations of its error, and "
        "bias the estimates."
    )
    verdict = VIOLATED if matters[worst] else MINOR
    return replace(finding, verdict=verdict, damage=damage, remedy=_remedy(fit))


def check_gaps(fit: Fit) -> tuple[Finding, bool]:
    """Return the finding, and whether the gaps leave unweighted moments a fair yardstick."""
    needless = Finding(_ASSUMPTION, _TEST, NOT_NEEDED)
    if not fit.solution.system.source.has_gaps:
        return needless, True
    finding = _test_gaps(fit)
    is_harmless = finding.verdict not in (MINOR, VIOLATED)
    if fit.estimator.has_likelihood:
        return needless, is_harmless
    return finding, finding.verdict != VIOLATED
