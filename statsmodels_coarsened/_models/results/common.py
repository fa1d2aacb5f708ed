"""The results of any fit: estimates, correlations and saving, and the groups of methods."""

import pickle
from os import PathLike
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.wrapper import ResultsWrapper

from ..._checks.assumptions import cheap_findings
from ..._checks.on_request.linear import select_cov
from ..._estimators.base import Fit
from ..._messages import check_choice
from ..._pickles import PROTOCOL, opened, read_pickle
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
    estimate_table,
    note_lines,
)
from ..._storage.public import Saved
from ..._storage.state import State, decode, encode
from ..._types import Array, Label, Labelled
from ..inherited import not_applicable
from ..model import CoarsenedModel
from .effect_methods import EffectMethods
from .inference_methods import InferenceMethods
from .prediction_methods import PredictionMethods
from .report_methods import ReportMethods


class CoarsenedResults(
    PredictionMethods, EffectMethods, InferenceMethods, ReportMethods, Saved, ResultsWrapper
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

    # This class labels its own output. It is a ResultsWrapper only for the table packages.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    scale, k_constant = 1.0, 0

    def __init__(self, model: CoarsenedModel, fit: Fit) -> None:
        self.model: Any = model  # each subclass knows its own kind
        self._fit = fit
        self._cache: dict[str, object] = {}  # of statsmodels' own properties
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.converged, self.iterations = fit.estimates.converged, fit.estimates.iterations
        self.cov_type, self.n_clusters = fit.variance.cov_type, fit.variance.n_clusters
        self.df_resid_inference, self.use_t = fit.variance.df, fit.variance.df < np.inf

    @property
    def _results(self) -> "CoarsenedResults":
        """What table packages expect a wrapper to hold."""
        return self

    def _by_param(self, values: Array) -> pd.Series:
        return pd.Series(values, self.model.data.param_names, copy=True)

    # Estimates

    @property
    def params(self) -> pd.Series:
        """Shared slopes, then each outcome's slopes and cut points."""
        return self._by_param(self._fit.estimates.params)

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return self._by_param(estimate_table(self._fit)[:, 1])

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._by_param(estimate_table(self._fit)[:, 2])

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values: from t if ``use_t``, and else from the normal distribution."""
        return self._by_param(estimate_table(self._fit)[:, 3])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals, in the columns 0 and 1."""
        return pd.DataFrame(estimate_table(self._fit, alpha)[:, 4:], self.model.data.param_names)

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: str | ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array:
        """Return the covariance of the parameters, of some (names or positions), or of R b."""
        return select_cov(self._fit, r_matrix, column, scale, cov_p, other)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as ``cov_params()``: there is no scale to factor out."""
        return self.cov_params()

    @property
    def notes(self) -> list[str]:
        """Every warning and remark so far, as under the summary."""
        return note_lines(self._fit)

    @property
    def nobs_by_equation(self) -> pd.Series:
        """The answers that each equation uses."""
        return by_equation(self._fit.spec, self._fit.spec.nobs_by_equation)

    @property
    def levels(self) -> dict[str, list[Label]]:
        """The levels of each ordinal outcome, from lowest to highest."""
        return {o.name: list(o.levels) for o in self._fit.spec.outcomes if o.levels}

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
        fit = without_data(self._fit)
        CoarsenedResults.__init__(self, self.model._of_fit(fit), fit)

    def save(self, fname: str | PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Write the fit to a file, as a pickle with a format version."""
        if remove_data:
            self.remove_data()
        with opened(fname, "wb") as file:
            pickle.dump(self, file, PROTOCOL)

    @classmethod
    def load(cls, fname: str | PathLike[str] | IO[bytes]) -> Any:
        """Read a saved fit, or the pickle of anything else that the package returns.

        Loading a pickle can run code: open only files you trust.

        Examples
        --------
        >>> import io, statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data, file = sm.datasets.anes96.load_pandas().data, io.BytesIO()
        >>> smc.suop("selfLR + PID ~ age", data).fit().save(file, remove_data=True)
        >>> smc.load(io.BytesIO(file.getvalue())).nobs
        944
        """
        with opened(fname, "rb") as file:
            return read_pickle(file)

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        model = f"{type(self.model).__name__} results for {self.model.data.ynames}"
        return f"<{model}: {self.nobs} units{state}>"

    def __getstate__(self) -> State:
        fit = self._fit
        return encode(
            model=self.model._without_frame(),
            estimator=fit.estimator,
            variance=fit.variance,
            estimates=fit.estimates,
            derived=fit.derived,
        )

    def __setstate__(self, state: State) -> None:
        contents = decode(state)
        model = contents.pop("model")
        CoarsenedResults.__init__(self, model, Fit(model._problem, **contents))

    initialize = not_applicable("results are complete when fit() returns them.")
