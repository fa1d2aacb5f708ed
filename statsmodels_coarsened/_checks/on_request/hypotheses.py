"""Specification tests, with their results labelled."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..._data.panel.times import as_times, counted_unit, doubt_of_dates, holds_dates
from ..._data.variables import Variable
from ..._dependence import PATTERNS
from ..._dependence.unstructured import Unstructured
from ..._description.specification import Specification
from ..._engine.problem import Problem
from ..._estimators.base import Fit
from ..._estimators.likelihood.statistics import independence_ratio
from ..._estimators.moments.estimator import MomentEstimator
from ..._estimators.moments.slopes.solver import solve
from ..._estimators.moments.slopes.working import choose_weighting
from ..._messages import Notes, check_choice, listing, warn
from ..._postestimation.derived import error_correlation_cov, error_correlations, rare_pairs
from ..._special.matrices import smallest_eigenvalue
from ..._special.pairs import all_pairs, to_matrix
from ..._storage.public import Saved
from ..._types import Array
from ..._variance.intervals import mixture_pvalue
from ...exceptions import DataWarning, InferenceWarning, NotApplicableError
from .statistics import fit_structure, weighting_statistic
from .validity import check_enough_units, design_pvalue, obstacles, warn_of_no_test

MOST_TESTED_PAIRS = 5000


@dataclass(frozen=True)
class ChiSquareTest(Saved):
    """The result of a test.

    Attributes
    ----------
    hypothesis : str
    statistic, pvalue : float
        The p-value is adjusted where clusters are few, and for the likelihood ratio of a factor.
    df : int
    table : DataFrame or None
        The estimates behind the test.
    fitted : DataFrame or None
        For ``test_corr``, the correlation matrix under the hypothesis.
    mixture : tuple of float
        For a hypothesis on a boundary, the shares of chi-squares on df, df - 1, ... in its
        null distribution.
    """

    hypothesis: str
    statistic: float
    df: int
    table: pd.DataFrame | None = field(default=None, compare=False)
    fitted: pd.DataFrame | None = field(default=None, compare=False)
    mixture: tuple[float, ...] = (1.0,)
    _pvalue: float | None = None  # where the statistic has another distribution

    @property
    def pvalue(self) -> float:
        """The chance of a larger statistic under the hypothesis."""
        if self._pvalue is not None:
            return self._pvalue
        return mixture_pvalue(self.statistic, self.df, self.mixture)

    def __repr__(self) -> str:
        head = (
            f"H0: {self.hypothesis}\n{'chibar2' if self.mixture[1:] else 'chi2'}({self.df}) = "
            f"{self.statistic:.3f}, p = {self.pvalue:.4f}"
        )
        if abs(self.pvalue - mixture_pvalue(self.statistic, self.df, self.mixture)) > 5e-5:
            head += " (adjusted)"
        return head if self.table is None else f"{head}\n{self.table.to_string()}"


def _positions(spec: Specification) -> tuple[Array, float, str]:
    """Return each column's place in time, the shortest distance, and for dates the unit of both."""
    columns = spec.layout.columns
    if spec.waves is None:
        return np.arange(len(columns), dtype=float), 1.0, ""
    waves = Variable("ordered", np.arange(len(spec.waves)), spec.waves)
    unit = counted_unit(waves)
    if (times := as_times(waves, unit)) is None:
        raise NotApplicableError(
            "AR(1) needs the distances between waves, but they are labels "
            f"({listing(spec.waves, 3)}). Fit with a numeric time."
        )
    if doubt := doubt_of_dates(waves, spec.index.time):
        warn(DataWarning, doubt)
    elif spec.index.doubt:
        warn(DataWarning, spec.index.doubt_of("The test"))
    if holds_dates(waves) and not unit:
        # Over a year, the correlation of weekly waves would print as zero.
        unit = "day" if np.diff(np.sort(times)).min(initial=np.inf) < 28 else "year"
        times = (times - times[0]) / (1 if unit == "day" else 365.25)
    shortest = float(np.diff(np.sort(times)).min(initial=np.inf))
    return times[[wave for _, wave in columns]], shortest, unit


def _with_free_correlations(fit: Fit) -> Fit:
    """Fit the same equations by unweighted moments, with a free correlation for each pair."""
    layout = replace(fit.spec.layout, dependence=Unstructured(len(fit.spec.layout.columns)))
    problem = Problem(replace(fit.spec, layout=layout), fit.problem.data)
    estimator, runner = MomentEstimator("identity"), fit.solution.system.runner
    variance = fit.variance.without_likelihood()
    with runner.working():
        estimates, solution = estimator.estimate(problem, runner, variance, None, Notes())
    free = Fit(problem, estimator, variance, estimates, fresh_solution=solution)
    free.derived.values["rho"] = solution.correlations(Notes())  # its warnings are not this fit's
    return free


def way_to_test_independence(fit: Fit) -> str:
    """Return a test of independent errors that this fit allows, as a remedy."""
    spec = fit.spec
    if spec.random is None:
        if spec.layout.dependence.is_structured and (spec.is_long or spec.is_recursive):
            return "Test its own parameters with corr_params and corr_params_se."
        return "Use test_corr('independent')."
    if not np.isnan(independence_ratio(fit).statistic):
        return "lr_test_independence() tests that there are no random effects."
    return (
        "To test for a random intercept, fit smf.fmop without the random terms, with "
        f"groups='{spec.random.group}', corr='exchangeable' and the same weights and clusters, and "
        "read the test of rho in its summary."
    )


def correlation_test(fit: Fit, structure: str) -> ChiSquareTest:
    """Test a structure for the error correlations, by minimum distance."""
    check_choice("structure", structure, ("independent", "exchangeable", "ar1"))
    reasons: dict[str, str] = {}
    if fit.spec.layout.dependence.is_structured:
        if fit.spec.is_long or fit.spec.is_recursive:
            raise NotApplicableError(
                "The test needs a free correlation for each pair of waves, which this model cannot "
                f"have. {way_to_test_independence(fit)}"
            )
        reasons, fit = obstacles(fit), _with_free_correlations(fit)
    spec, rho, index = fit.spec, error_correlations(fit), pd.Index(fit.spec.column_labels)
    first, second = all_pairs(len(index))
    owner = np.array([e.outcome if spec.waves is not None else 0 for e, _ in spec.layout.columns])
    covered = np.ones(len(rho), bool)
    group = np.full(len(rho), -1)
    power = np.ones(len(rho))
    period, unit = 1.0, ""
    pattern = PATTERNS[structure].of(len(index), np.ones(1))
    if has_parameter := len(pattern.lowest) > 0:
        covered, group = owner[first] == owner[second], owner[first]
    if pattern.needs_time:
        times, shortest, unit = _positions(spec)
        power = np.abs(times[first] - times[second])
        # Whole gaps are kept as they are, so that the correlation may be negative.
        period = float(np.gcd.reduce(power.astype(int))) if (power % 1 == 0).all() else shortest
        power = np.where(covered, np.round(power / period, 7), 1.0)
    rare = covered & rare_pairs(fit)
    if rare.any():
        names = spec.column_names
        pairs = (f"'{names[k]}' and '{names[m]}'" for k, m in zip(first[rare], second[rare]))
        warn(
            InferenceWarning,
            f"The test leaves out {listing(pairs, 5, quote=False)}, which were hardly ever "
            "observed together.",
        )
    tested = covered & ~rare & (np.abs(rho) < 1)
    if (np.abs(rho[covered & ~rare]) == 1).any():
        raise NotApplicableError(
            "A correlation is at the boundary and has no standard error, so the structure cannot "
            "be tested. Drop one outcome of that pair."
        )
    owners, numbered = np.unique(group[tested], return_inverse=True)
    owners, numbered = (owners, numbered) if has_parameter else (owners[:0], numbered - 1)
    df = int(tested.sum()) - len(owners)
    if df < 1 or len(rho) > MOST_TESTED_PAIRS:
        raise NotApplicableError(
            f"Testing '{structure}' needs more correlations than it has parameters, and at most "
            f"{MOST_TESTED_PAIRS}; the model has {tested.sum()}."
        )
    check_enough_units(int(tested.sum()), fit, "the correlations")
    cov = error_correlation_cov(fit)[np.ix_(tested, tested)]
    if not smallest_eigenvalue(cov) > 1e-12 * np.trace(cov):
        raise NotApplicableError(
            "The covariance of the correlations is singular or unknown, so their structure cannot "
            "be tested. See the warnings under the summary."
        )
    found = fit_structure(rho[tested], cov, numbered, power[tested])
    by_owner = np.zeros(owner.max() + 2)
    by_owner[owners] = found.params
    fitted = pd.DataFrame(
        to_matrix(np.where(covered, by_owner[group] ** power, rho), len(index), 1), index, index
    )
    table = None
    if len(owners):
        with np.errstate(all="ignore"):
            per_unit = np.sign(found.params) * np.abs(found.params) ** (1 / period)
            errors = found.std_err * (
                1 if period == 1 else np.abs(per_unit / found.params) / period
            )
        names = [spec.outcomes[i].name for i in owners] if owner.any() else ["rho"]
        table = pd.DataFrame({"coef": per_unit, "std_err": errors}, names)
    hypothesis = f"the errors are {structure}" + (f", with rho over one {unit}" if unit else "")
    if reasons:
        remedy = "Fit it with smf.mvoprobit and without corr=, and test that fit."
        warn_of_no_test("the correlations", *next(iter(reasons.items())), remedy)
        return ChiSquareTest(
            hypothesis, np.nan, df, table if table is None else table * np.nan, fitted * np.nan
        )
    pvalue = design_pvalue(fit, found.statistic, df, is_score=False)
    return ChiSquareTest(hypothesis, float(found.statistic), df, table, fitted, _pvalue=pvalue)


def weighting_test(fit: Fit) -> ChiSquareTest:
    """Test that the weighted and the identity-weighted slopes estimate the same thing."""
    system, df = fit.solution.system, 0
    with system.runner.working("Test of the weighting"):
        weighting = fit.estimates.details.weighting
        if weighting == "identity":
            weighting = choose_weighting(system, "auto", Notes())
        plain, weighted = (
            solve(system, fit.solution.theta, kind, 100, 1e-8) for kind in ("identity", weighting)
        )
        if not (plain.converged and weighted.converged):
            raise NotApplicableError(
                "The test needs both fits to converge. See the warnings under the summary."
            )
        if weighted.covariance is not None:
            statistic, df = weighting_statistic(
                system, plain.theta, weighted.covariance, fit.variance
            )
    if df == 0:
        raise NotApplicableError(
            "The weighting changes nothing here, as with the same regressors in every equation "
            "and no missing values, so there is nothing to test."
        )
    check_enough_units(df, fit, "the weighting")
    table = pd.DataFrame(
        {
            "between": system.conversion.to_user(weighted.theta),
            "identity": system.conversion.to_user(plain.theta),
        },
        fit.param_names,
    ).iloc[system.layout.slopes]
    table["difference"] = table["between"] - table["identity"]
    hypothesis = "weighted and identity-weighted slopes agree"
    pvalue = design_pvalue(fit, statistic, df, is_score=True)
    return ChiSquareTest(hypothesis, statistic, df, table, _pvalue=pvalue)


def likelihood_ratio_test(fit: Fit) -> ChiSquareTest:
    """Test by the likelihood ratio that all error correlations are zero."""
    statistic, null = ratio = independence_ratio(fit)
    if np.isnan(statistic):
        raise NotApplicableError(
            "The likelihood-ratio test needs the full likelihood of dependent errors, no sampling "
            "weights or clusters, and a restricted fit that converges. "
            f"{way_to_test_independence(fit)}"
        )
    return ChiSquareTest(
        "the errors are independent", statistic, null.df, mixture=null.mixture, _pvalue=ratio.pvalue
    )
