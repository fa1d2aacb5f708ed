"""Exclusions and strict exogeneity: does using the other columns' errors move a slope?

A fit that uses the correlations is right only if each column's regressors are unrelated to the
errors of all columns. Equations that are solved without weighting do not need that. This is
Hausman's test, slope by slope, with the unweighted slopes one Newton step away from the fit's.
"""

from dataclasses import replace

import numpy as np

from .._engine.blocks import Block
from .._estimators.base import Fit
from .._estimators.findings import LEVEL, MINOR, NOT_NEEDED, NOT_TESTED, OK, VIOLATED, Finding
from .._estimators.moments.slopes.working import has_exclusions
from .._types import Array
from .._variance.intervals import standard_errors
from .evidence import LEAST_DAMAGE, adjusted_pvalue, design_errors, effect_sizes

_TEST = "largest difference from the unweighted slopes"


def name_of_exclusions(fit: Fit) -> str:
    """Return what the assumption is called in a system, or in a panel."""
    return "strict exogeneity" if fit.spec.has_groups else "exclusions"


def exclusions_untested(fit: Fit) -> Finding:
    """Return the finding where unweighted slopes are no yardstick, as after another violation."""
    return Finding(name_of_exclusions(fit), _TEST, NOT_TESTED)


def _remedy(fit: Fit) -> str:
    unweighted = "weighting='identity'"
    if fit.estimator.allows_recursion:  # as the estimators of mvoprobit do
        unweighted = f"{'fmop' if fit.spec.has_groups else 'suop'} with {unweighted}"
    if not fit.spec.has_groups:
        return f"Give the other equations that regressor too, or use {unweighted}."
    return (
        "If the regressor is related to a lasting trait of the unit, add its unit_mean(). If it "
        f"responds to earlier answers, use {unweighted}, which still needs it to be unrelated to "
        "the error of its own wave."
    )


def check_exclusions(fit: Fit, thorough: bool) -> Finding:
    """Compare the slopes with the unweighted ones; unless `thorough`, only those far from them."""
    solution, system, name = fit.solution, fit.solution.system, name_of_exclusions(fit)
    if not (fit.estimator.uses_correlations(fit.estimates) and has_exclusions(system)):
        return Finding(name, _TEST, NOT_NEEDED)
    parameters, slopes, sums = system.parameters, system.layout.slopes, solution.residual_sums()
    inverse = system.layout.restriction.inverse(sums.jacobian)
    if inverse is None:
        return exclusions_untested(fit)
    step = -inverse @ (parameters.collapse @ sums.moments)
    scale = system.conversion.jacobian(solution.theta).diagonal()
    cov = fit.estimates.cov[: system.n_params, : system.n_params]
    if parameters.scaled:  # in the middle of the data, where the step is taken
        cov = system.conversion.cov_from_user(solution.theta, cov) * np.outer(scale, scale)
    errors = standard_errors(np.diag(cov))
    in_errors = np.nan_to_num(np.abs(step * scale) / errors)
    matters = (in_errors >= 1) & (np.abs(step) * effect_sizes(fit) >= LEAST_DAMAGE)
    tested = slopes if thorough else slopes[matters[slopes]]
    if len(tested) == 0:
        return Finding(name, _TEST, OK)
    evaluator, bread = system.at(solution.theta), -inverse[tested][:, parameters.local_param]

    def influence(block: Block) -> Array:
        plain = system.conditions(block, *evaluator.residuals(block))
        return bread @ plain - solution.influence(block, tested)

    # The floor is for slopes that the weighting does not touch, and that differ by rounding.
    z = np.abs(step[tested]) / np.maximum(
        design_errors(fit, influence), 1e-3 * (errors / scale)[tested]
    )
    z = np.nan_to_num(z)
    pvalues = adjusted_pvalue(z, len(slopes), fit)
    finding = Finding(name, _TEST, OK, float(z.max()), float(pvalues.min()))
    if finding.pvalue >= LEVEL:
        return finding
    rejected = tested[pvalues < LEVEL]
    worst = rejected[np.argmax(in_errors[rejected] * (1 + 1e6 * matters[rejected]))]
    value = fit.estimates.params[worst]
    what = "An exclusion fails: a regressor that an equation leaves out matters there"
    if fit.spec.has_groups:
        what = "Strict exogeneity fails: a regressor is related to the errors of other waves"
    damage = (
        f"{what}, which biases a fit that uses the correlations. '{system.layout.names[worst]}' is "
        f"{value:.3g}, and about {value + (step * scale)[worst]:.3g} without weighting: "
        f"{in_errors[worst]:.1f} standard errors apart (p = {finding.pvalue:.1g})."
    )
    verdict = VIOLATED if matters[worst] else MINOR
    return replace(finding, verdict=verdict, damage=damage, remedy=_remedy(fit))
