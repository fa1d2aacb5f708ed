"""The results of a fit with cut points: its correlations, and the groups of methods."""

from typing import ClassVar

import pandas as pd

from ..._checks.assumptions import cheap_findings
from ..._messages import check_choice
from ..._postestimation.comparison import FitColumn, fit_column
from ..._postestimation.derived import (
    between_covariance,
    dependence_table,
    error_correlation_errors,
    error_matrix,
    exact_data_errors,
    explained_shares,
    generalized_residuals,
    latent_correlation_errors,
    latent_correlations,
    nearest_valid,
    warn_of_lags,
    warn_of_offsets,
    without_data,
)
from ..._postestimation.summaries import (
    by_column,
    by_column_pair,
    by_equation,
)
from ..._types import Labelled
from ..inherited import COMPARISONS, MODEL_TESTS, RESIDUALS, SHARES_EXPLAINED
from .base import BaseResults
from .effect_methods import EffectMethods
from .inference_methods import InferenceMethods
from .prediction_methods import PredictionMethods
from .report_methods import ReportMethods


class CoarsenedResults(
    PredictionMethods, EffectMethods, InferenceMethods, ReportMethods, BaseResults
):
    """What `MomentResults` and `LikelihoodResults` share; statsmodels' ``f_test`` works too.

    Correlations and their errors are computed on first use.

    Attributes
    ----------
    model : SUOP, FMOP or MVOrderedProbit
        This fit's own copy.
    nobs : float
        The independent units, counting frequency weights.
    converged : bool
    iterations : int
    cov_type : str
        The kind of standard error that was used.
    n_clusters : int or None
        Of two ways, the smaller number.
    use_t : bool
        Whether tests and intervals use t and F.
    df_resid_inference : float
        Their degrees of freedom.
    """

    _elsewhere: ClassVar[dict[str, str]] = {
        **dict.fromkeys(
            RESIDUALS, "Use resid_quantile() or plot_residuals(), or resid_generalized."
        ),
        **dict.fromkeys(
            SHARES_EXPLAINED,
            "Use rsquared_mz, the share of the latent variance that is explained. A likelihood "
            "also has McFadden's prsquared.",
        ),
        **dict.fromkeys(MODEL_TESTS, "Use wald_test_terms(), or for a likelihood llr_pvalue."),
        **dict.fromkeys(COMPARISONS, "Use wald_test(), or for likelihoods compare_lr_test()."),
        "pred_table": "Use plot_residuals(kind='shares'), or predict(which='class').",
        "deviance": "For a likelihood it is -2 * llf, up to a constant.",
    }

    @property
    def nobs_by_equation(self) -> pd.Series:
        """The answers that each equation uses."""
        return by_equation(self._fit.spec, self._fit.spec.nobs_by_equation)

    @property
    def rsquared_mz(self) -> pd.Series:
        """McKelvey-Zavoina R-squared: the share of the latent variance that x'b explains.

        In a recursive system it is the share that the exogenous regressors explain.
        """
        warn_of_offsets(self._fit)
        return by_equation(self._fit.spec, explained_shares(self._fit))

    @property
    def bse_exact(self) -> pd.Series:
        """Standard errors of the slopes from GLS, had the latent outcomes been seen."""
        return exact_data_errors(self._fit)

    @property
    def fittedvalues(self) -> Labelled:
        """The linear index by row and outcome; NaN where a regressor is missing."""
        return self.predict(which="linpred")

    @property
    def resid_generalized(self) -> Labelled:
        """E(error | answer) by row and outcome; NaN where there is no answer in the fit."""
        return generalized_residuals(self._fit)

    # Correlations

    @property
    def error_corr(self) -> pd.DataFrame:
        """Correlations of the latent errors, by outcome or wave."""
        return by_column(self._fit.spec, error_matrix(self._fit))

    @property
    def error_corr_se(self) -> pd.DataFrame:
        """Their standard errors, which include the uncertainty in slopes and cut points."""
        return by_column_pair(self._fit.spec, error_correlation_errors(self._fit), 0.0)

    @property
    def corr_params(self) -> pd.Series:
        """The parameters of ``corr=`` or of the random effects; by default each correlation."""
        return dependence_table(self._fit)["coef"].rename(None)

    @property
    def corr_params_se(self) -> pd.Series:
        """Standard errors of ``corr_params``."""
        return dependence_table(self._fit)["std_err"].rename(None)

    @property
    def polychoric(self) -> pd.DataFrame:
        """Correlations of the latent outcomes, with what the regressors contribute."""
        warn_of_lags(self._fit)
        warn_of_offsets(self._fit)
        return by_column_pair(self._fit.spec, latent_correlations(self._fit), 1.0)

    @property
    def polychoric_se(self) -> pd.DataFrame:
        """Standard errors of ``polychoric``."""
        return by_column_pair(self._fit.spec, latent_correlation_errors(self._fit), 0.0)

    @property
    def between_cov(self) -> pd.DataFrame:
        """The in-between covariance: mean products of the generalized residuals."""
        return by_column(self._fit.spec, between_covariance(self._fit))

    def nearest_corr(self, which: str = "error_corr") -> pd.DataFrame:
        """Return the valid correlation matrix nearest to ``error_corr`` or ``polychoric``.

        A matrix that is positive definite already is returned as it is. Otherwise a warning
        says how far it moved; the estimates themselves do not change.
        """
        check_choice("which", which, ("error_corr", "polychoric"))
        matrix = getattr(self, which).to_numpy()
        return by_column(self._fit.spec, nearest_valid(self._fit, matrix, which))

    # Saving

    def remove_data(self) -> None:
        """Drop everything that has a value per row.

        Estimates, correlations, summaries, Wald tests and predictions for new data still work.
        """
        if self._fit.problem.kept_data is not None:
            cheap_findings(self._fit)
        self._replace(without_data(self._fit))

    def _column(self) -> FitColumn:
        return fit_column(self._fit)
