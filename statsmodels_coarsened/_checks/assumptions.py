"""Run the checks of a fit's assumptions: the cheap ones at every fit, and all on request."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from .._estimators.base import Fit
from .._estimators.findings import NOT_TESTED, OK, VIOLATED, Finding
from .._messages import Notes, warn
from ..exceptions import DataWarning
from .exclusions import check_exclusions, exclusions_untested
from .gaps import check_gaps
from .lags import check_lags, check_lags_within
from .on_request.larger_models import check_equal_variance, check_parallel_lines
from .support import check_support, check_support_within
from .ties import check_ties
from .unit_means import check_unit_means
from .varying import check_cut_order, note_far_origin

_COLUMNS = ["verdict", "statistic", "pvalue", "test", "damage", "remedy"]


def _findings(fit: Fit, thorough: bool) -> list[Finding]:
    """Run the cheap checks. Unless `thorough`, they skip what could not end in a warning."""
    with fit.solution.system.runner.working("Checks"):
        (lags, is_dynamic), (gaps, has_fair_gaps) = check_lags(fit), check_gaps(fit)
        ties, exclusions = check_ties(fit), exclusions_untested(fit)
        if has_fair_gaps and not (is_dynamic or fit.spec.is_recursive or ties.verdict == VIOLATED):
            exclusions = (
                check_unit_means(fit) if fit.spec.random else check_exclusions(fit, thorough)
            )
        return [exclusions, gaps, lags, ties, check_support(fit, thorough), *check_cut_order(fit)]


def warn_of_violations(fit: Fit) -> None:
    """Warn of each assumption that fails by enough to matter. The estimates stay as they are."""
    if fit.estimates.converged:
        notes = Notes()
        for finding in _findings(fit, thorough=False):
            finding.report(notes)
        note_far_origin(fit, notes)
        fit.note(notes)


def warn_of_violations_within(fit: Fit) -> None:
    """Do the same for a fit with fixed effects."""
    notes = Notes()
    for check in (check_lags_within, check_support_within):
        check(fit).report(notes)
    fit.note(notes)


def cheap_findings(fit: Fit) -> list[Finding]:
    """Return what the checks of every fit find, with all their statistics."""
    if not fit.estimates.converged:
        return []
    return fit.derive("findings", lambda _: _findings(fit, thorough=True))


def _against_larger_models(fit: Fit) -> Iterator[Finding]:
    """Yield the findings that only ``check()`` makes; without data, those that were saved."""
    spec, saved = fit.spec, fit.derived.values
    # What release 0.2.0 saved holds only for independent units of one complete row each.
    is_plain = (spec.nobs_by_equation == spec.nobs).all() and not (
        spec.is_panel or spec.is_recursive
    )
    for old, check in (("parallel", check_parallel_lines), ("variance", check_equal_variance)):
        name = old if is_plain and fit.variance.is_simple else f"{old}, by a valid test"
        if fit.problem.kept_data or name in saved:
            yield fit.derive(name, lambda _, run=check: run(fit))  # type: ignore[misc]
        elif old in saved:
            yield Finding(saved[old].assumption, saved[old].test, NOT_TESTED)


def assumption_table(fit: Fit) -> pd.DataFrame:
    """Return a row for each assumption, with its test, verdict and remedy."""
    if fit.spec.index.doubt:
        warn(DataWarning, fit.spec.index.doubt_of("The check of lags and dropout"))
    findings = [Finding("convergence", "the step that remains", OK)]
    if not fit.estimates.converged:
        damage, remedy = "The estimates are no solution.", "Raise maxiter, or simplify the model."
        findings = [replace(findings[0], verdict=VIOLATED, damage=damage, remedy=remedy)]
    findings += [*fit.estimates.findings, *cheap_findings(fit)]
    if fit.estimates.converged:
        findings += _against_larger_models(fit)
    rows = [[getattr(finding, name) for name in _COLUMNS] for finding in findings]
    index = pd.Index([finding.assumption for finding in findings], name="assumption")
    return pd.DataFrame(rows, index, _COLUMNS)
