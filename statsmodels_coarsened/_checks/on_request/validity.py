"""When a test holds for a fit. ``check()`` and the test methods both ask here."""

import math

from ..._description.layout import Equation
from ..._estimators.base import Fit
from ..._messages import warn
from ..._postestimation.derived import selections
from ...exceptions import InferenceWarning, NotApplicableError
from ..gaps import check_gaps
from ..lags import check_lags

_UNITS_PER_DF = 10
_DYNAMIC = "is in a model with a lagged outcome"
_UNFAIR_GAPS = "is missing in a way that depends on other answers"


def has_enough_units(df: int, fit: Fit) -> bool:
    """Return whether the units or clusters suffice for a covariance of `df` quantities."""
    return fit.n_independent >= _UNITS_PER_DF * df and fit.variance.df >= df


def check_enough_units(df: int, fit: Fit, what: str) -> None:
    """Refuse or warn of a test with too few units to estimate a covariance of `df` quantities."""
    if df >= (n_independent := fit.n_independent):
        raise NotApplicableError(
            f"The test of {what} has {df} degrees of freedom but only {n_independent} independent "
            "units or clusters. Test a smaller model."
        )
    if df > fit.variance.df:
        warn(
            InferenceWarning,
            f"The test of {what} has {df} degrees of freedom but the design only "
            f"{fit.variance.df:g}, so it has no p-value. Test a smaller model.",
        )
    elif not has_enough_units(df, fit):
        warn(
            InferenceWarning,
            f"The test of {what} has {df} degrees of freedom for {n_independent} independent units "
            "or clusters, so its p-value is unreliable. Test a smaller model.",
        )


def design_pvalue(fit: Fit, statistic: float, df: int, is_score: bool) -> float:
    """Return a statistic's p-value, which allows for a covariance from few units or clusters."""
    return fit.variance.pvalue(statistic, df, is_score) if 0 < df <= fit.variance.df else math.nan


def obstacles(fit: Fit) -> dict[str, str]:
    """Say, by equation, why its own residuals need not average zero where the model is right.

    Such an equation can be tested only through the full likelihood.
    """
    spec, random, system = fit.spec, fit.spec.random, fit.solution.system
    if not spec.layout.dependence.kinds():  # the errors are independent
        return {}
    with system.runner.working("Checks"):
        is_dynamic = check_lags(fit)[1]
        # Other estimators assume that gaps are unrelated to the answers, and check that.
        has_fair_gaps = not fit.estimator.has_likelihood or check_gaps(fit)[1]
    selected = {spec.layout.columns[each.decided][0].name for each in selections(fit)}

    def reason(equation: Equation) -> str:
        if is_dynamic:
            return _DYNAMIC
        if spec.outcomes[equation.outcome].parents:
            return "has another outcome as a regressor"
        if equation.name in selected:
            return "is seen only where another outcome selects it"
        answers = len(system.source.arrays.answered(equation)[0])
        if not has_fair_gaps and answers < len(equation.waves) * system.n_units:
            return _UNFAIR_GAPS
        if random and (
            random.is_crossed
            or random.slopes
            or equation.is_scale.any()
            or not equation.distribution.is_own_score
        ):
            return "has an error whose distribution the random effects change"
        return ""

    return {e.name: found for e in spec.layout.equations if (found := reason(e))}


def warn_of_residuals(fit: Fit) -> None:
    """Warn of the obstacles that quantile residuals do not allow for."""
    found = {name: why for name, why in obstacles(fit).items() if why in (_DYNAMIC, _UNFAIR_GAPS)}
    for name, reason in list(found.items())[:1]:
        warn(
            InferenceWarning,
            f"'{name}' {reason}, so its residuals and shares can be off even if the model is "
            "right. Use check(), or test a further term in a larger model.",
        )


def warn_of_no_test(what: str, name: str, reason: str, remedy: str) -> None:
    """Explain the NaN in place of a test."""
    warn(
        InferenceWarning,
        f"The test of {what} cannot be run, and is NaN: '{name}' {reason}. {remedy}",
    )
