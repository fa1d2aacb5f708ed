"""Stand-ins for the methods of statsmodels' base classes that have no meaning here."""

from collections.abc import Callable
from typing import NoReturn

from ..exceptions import NotApplicableError

# Names from statsmodels' other results, by what their user is after.
RESIDUALS = [
    "resid",
    "resid_pearson",
    "resid_response",
    "resid_deviance",
    "resid_dev",
    "resid_prob",
]
SHARES_EXPLAINED = ["rsquared", "rsquared_adj", "pseudo_rsquared"]
MODEL_TESTS = ["fvalue", "f_pvalue"]
COMPARISONS = ["compare_f_test", "compare_lm_test"]


class NoSuchStatisticError(NotApplicableError, AttributeError):
    """A statistic that a fit lacks. Table packages look for those with getattr."""


def not_applicable(reason: str) -> Callable[..., NoReturn]:
    """Stand in for an inherited method that has no meaning here."""

    def refuse(self: object, *args: object, **kwargs: object) -> NoReturn:
        raise NotApplicableError(f"This method does not apply: {reason}")

    refuse.__doc__ = f"Not applicable: {reason}"
    return refuse
