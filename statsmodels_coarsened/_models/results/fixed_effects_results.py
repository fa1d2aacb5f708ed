"""Results of FEOrderedLogit."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, ClassVar

import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from ..._checks.on_request.hausman import hausman_test
from ..._checks.on_request.hypotheses import ChiSquareTest
from ..._postestimation.comparison import FitColumn
from ..._postestimation.effects.nonlinear import FunctionOfParameters, function_of_parameters
from ..._postestimation.likelihoods.maximized import Maximized, MaximizedConditional
from ..._postestimation.odds import slope_column, slope_frame, slope_ratios, slope_summary
from ..._report import plots
from ..._report.report import Report
from ..._report.side_by_side import chosen_terms
from ..._types import Axes, Figure
from ...exceptions import NotApplicableError, SpecificationError
from ..inherited import COMPARISONS, MODEL_TESTS, RESIDUALS, SHARES_EXPLAINED, not_applicable
from .base import BaseResults
from .ratio_methods import RatioMethods

_NO_EFFECTS = (
    "They depend on each unit's effect, which feologit does not estimate. Use smf.mvoprobit with "
    "a random effect and the unit_mean() of each regressor."
)
needs_unit_effects = not_applicable(
    "probabilities depend on each unit's effect and on the cut points, which feologit conditions "
    "away and does not estimate. Report summary(eform=True) or slope_ratios(). For probabilities "
    "use smf.mvoprobit with a random effect and the unit_mean() of each regressor."
)


class FixedEffectsResults(BaseResults, RatioMethods, LikelihoodModelResults):
    """Results of `FEOrderedLogit`: slopes, their tests and ratios, but no probabilities.

    Attributes
    ----------
    nobs : int
        The units whose answer changes, counting frequency weights.
    model, converged, iterations, cov_type, n_clusters, use_t, df_resid_inference
        As in every fit.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> results = smc.feologit("PID ~ selfLR", data, groups="age").fit()
    >>> results.nobs + results.n_unchanging == data["age"].nunique()
    True
    """

    _elsewhere: ClassVar[dict[str, str]] = {
        **dict.fromkeys(
            [*RESIDUALS, "resid_generalized", "fittedvalues", "pred_table"], _NO_EFFECTS
        ),
        **dict.fromkeys([*SHARES_EXPLAINED, "rsquared_mz"], "Use McFadden's prsquared."),
        **dict.fromkeys(MODEL_TESTS, "Use llr_pvalue or wald_test_terms()."),
        **dict.fromkeys([*COMPARISONS, "aic", "bic"], "Use compare_lr_test() or wald_test()."),
        "bootstrap": "For few units use fit(cov_type='jackknife').",
        "test_cuts": "feologit conditions the cut points away. Use smf.mvoprobit to test them.",
        "check": "The fit has made its checks, and the summary shows what they found.",
        "summary_wide": "Use smc.compare([results]), which takes the same options.",
    }

    def _maximized(self) -> Maximized:
        return MaximizedConditional(self._fit)

    @property
    def n_unchanging(self) -> int:
        """The units that give one answer throughout, those with a single row included."""
        return self._fit.spec.n_left_out

    @property
    def llf(self) -> float:
        """The conditional log likelihood, summed over cut points."""
        return self._fit.estimates.details

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        eform: bool = False,
    ) -> Report:
        """Return the table of results; print it, or call as_html, as_latex or as_csv.

        Parameters
        ----------
        yname, xname, title, alpha
            As for the other results.
        eform : bool
            Show odds ratios: the factor on a unit's odds of answering above any given level, when
            the regressor rises by one. Tests are those of the slopes, and intervals follow theirs.
        """
        fit, names = self._fit, self.model.data.param_names if xname is None else list(xname)
        title = (title or fit.estimator.title(fit.spec)) + (f": {yname}" if yname else "")
        return slope_summary(fit, type(self.model).__name__, title, names, alpha, eform)

    def summary_frame(self, alpha: float = 0.05, *, eform: bool = False) -> pd.DataFrame:
        """Return a line per slope, as the other results do; with ``eform`` per odds ratio."""
        return slope_frame(self._fit, alpha, eform)

    def plot_coefs(
        self,
        alpha: float = 0.05,
        ax: Axes | None = None,
        *,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
        eform: bool = False,
    ) -> Figure:
        """Plot the slopes or odds ratios with their intervals, as the other results do."""
        frame = self.summary_frame(alpha, eform=eform)
        if not (terms := chosen_terms(dict(zip(frame["term"], frame["kind"])), keep, drop)):
            raise NotApplicableError("No slope is left to plot. Name fewer in drop=.")
        return plots.coefficients(frame, terms, alpha, ax)

    def slope_ratios(self, denominator: str, alpha: float = 0.05) -> pd.DataFrame:
        """Return each other slope over one: how much of that regressor has the same effect.

        Parameters
        ----------
        denominator : str
            The name of a slope, such as that of income.
        alpha : float

        Returns
        -------
        DataFrame
            The columns are ratio, std_err (by the delta method), and ci_lower and ci_upper
            (Fieller's, which hold also where the denominator is imprecise).

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.feologit("PID ~ selfLR + educ", data, groups="age").fit()
        >>> results.slope_ratios("selfLR").index.tolist()
        ['educ']
        """
        return slope_ratios(self._fit, denominator, alpha)

    def get_nlfun(self, fun: Callable[[Any], Any]) -> FunctionOfParameters:
        """Return a smooth function of ``params``, with delta-method errors."""
        return function_of_parameters(self._fit, fun, corr=False)

    def test_random_effects(self, random: BaseResults) -> ChiSquareTest:
        """Test that a random-effects fit has the same slopes, as it does if its model is right.

        It is Hausman's test, with the covariance of the difference from the units' influence on
        both fits. So it holds under weights, clusters and survey designs.

        Parameters
        ----------
        random : LikelihoodResults
            Of `mvoprobit` with ``distr="logit"`` and a random intercept for the same units, on the
            same frame, with the same weights and ``cov_kwds``. It may have further regressors.

        Returns
        -------
        ChiSquareTest
            Its ``table`` has both slopes, their difference and the standard error of that.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> fixed = smc.feologit("PID ~ selfLR", data, groups="age").fit()
        >>> random = smc.mvoprobit("PID ~ selfLR + (1 | age)", data, distr="logit").fit()
        >>> fixed.test_random_effects(random).df
        1
        """
        if not isinstance(random, BaseResults):
            raise SpecificationError("test_random_effects takes what the fit of mvoprobit returns.")
        return hausman_test(self._fit, random._fit)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> SimpleNamespace:
        """Compare all pairs of a factor's levels; the table is the ``result_frame``."""
        (outcome,), names = self._fit.spec.outcomes, self._fit.param_names
        term = term_name if term_name in names else term_name.removeprefix(f"{outcome.name}.")
        for column in outcome.design.columns:
            if column.term in (term, term_name) and column.name not in names:
                raise NotApplicableError(
                    f"'{column.name}' was dropped, so not all levels of '{term_name}' can be "
                    "compared. Use t_test() for the others."
                )
        return super().t_test_pairwise(term_name, method, alpha, factor_labels)

    def _column(self) -> FitColumn:
        return slope_column(self._fit)

    predict = get_prediction = margins = get_margeff = needs_unit_effects
    treatment_effect = simulate = resid_quantile = plot_residuals = needs_unit_effects
