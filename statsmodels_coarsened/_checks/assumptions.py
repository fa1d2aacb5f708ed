"""Run the checks of a fit's assumptions: the cheap ones at every fit, and all on request."""

from dataclasses import replace

import pandas as pd
from scipy import stats

from .._estimators.base import Fit
from .._estimators.findings import LEVEL, NOT_NEEDED, NOT_TESTED, OK, VIOLATED, Finding
from .._messages import Notes, listing
from .exclusions import check_exclusions, exclusions_untested
from .gaps import check_gaps
from .lags import check_lags
from .statistics import parallel_lines_statistic
from .support import check_support
from .ties import check_ties
from .unit_means import check_unit_means

_COLUMNS = ["verdict", "statistic", "pvalue", "test", "damage", "remedy"]


def _findings(fit: Fit, thorough: bool) -> list[Finding]:
    """Run the cheap checks. Unless `thorough`, they skip what could not end in a warning."""
    with fit.solution.system.runner.working("Checks"):
        (lags, is_dynamic), (gaps, has_fair_gaps) = check_lags(fit), check_gaps(fit)
        is_recursive = any(outcome.parents for outcome in fit.spec.outcomes)
        ties, exclusions = check_ties(fit), exclusions_untested(fit)
        if has_fair_gaps and not (is_dynamic or is_recursive or ties.verdict == VIOLATED):
            exclusions = (
                check_unit_means(fit) if fit.spec.random else check_exclusions(fit, thorough)
            )
        return [exclusions, gaps, lags, ties, check_support(fit, thorough)]


def warn_of_violations(fit: Fit) -> None:
    """Warn of each assumption that fails by enough to matter. The estimates stay as they are."""
    if fit.estimates.converged:
        notes = Notes()
        for finding in _findings(fit, thorough=False):
            finding.report(notes)
        fit.note(notes)


def cheap_findings(fit: Fit) -> list[Finding]:
    """Return what the checks of every fit find, with all their statistics."""
    if not fit.estimates.converged:
        return []
    return fit.derive("findings", lambda _: _findings(fit, thorough=True))


def _parallel_lines(fit: Fit) -> Finding:
    """Test the equations that have enough units for it, and report the worst."""
    finding, system, tests = (
        Finding("parallel lines", "score test by equation", NOT_NEEDED),
        fit.solution.system,
        [],
    )
    for equation in system.layout.equations:
        wanted = len(equation.slopes) * (len(equation.own) - 1) * equation.family.has_levels
        if wanted > 0:
            finding = replace(finding, verdict=NOT_TESTED)
        # Residuals are correlated with a regressor that is itself an outcome.
        if 0 < 10 * wanted <= fit.n_independent and not fit.spec.outcomes[equation.outcome].parents:
            with system.runner.working("Parallel lines"):
                statistic, df = parallel_lines_statistic(
                    system, fit.solution.theta, equation, fit.variance
                )
            tests.append((float(stats.chi2.sf(statistic, df)), statistic, equation.name))
    if not tests:
        return finding
    pvalue, statistic, _ = min(tests)
    finding = replace(
        finding, verdict=OK, statistic=statistic, pvalue=min(len(tests) * pvalue, 1.0)
    )
    if not (names := [name for pvalue, _, name in tests if len(tests) * pvalue < LEVEL]):
        return finding
    damage = f"The slopes of {listing(names)} differ between cut points; the fit gives an average."
    remedy = "Fit a binary outcome for each cut point, such as I(y > 2), and compare their slopes."
    return replace(finding, verdict=VIOLATED, damage=damage, remedy=remedy)


def assumption_table(fit: Fit) -> pd.DataFrame:
    """Return a row for each assumption, with its test, verdict and remedy."""
    findings = [Finding("convergence", "the step that remains", OK)]
    if not fit.estimates.converged:
        damage, remedy = "The estimates are no solution.", "Raise maxiter, or simplify the model."
        findings = [replace(findings[0], verdict=VIOLATED, damage=damage, remedy=remedy)]
    findings += [*fit.estimates.findings, *cheap_findings(fit)]
    if fit.estimates.converged and (fit.problem.kept_data or "parallel" in fit.derived.values):
        findings.append(fit.derive("parallel", lambda _: _parallel_lines(fit)))
    rows = [[getattr(finding, name) for name in _COLUMNS] for finding in findings]
    index = pd.Index([finding.assumption for finding in findings], name="assumption")
    return pd.DataFrame(rows, index, _COLUMNS)
