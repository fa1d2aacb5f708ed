"""What all results have: estimates, linear tests and saving."""

from abc import abstractmethod
from collections.abc import Sequence
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.wrapper import ResultsWrapper

from ..._checks.on_request.linear import select_cov
from ..._description.ratios import meanings
from ..._estimators.base import Fit
from ..._messages import check_choice
from ..._pickles import opened, read_pickle, write_pickle
from ..._postestimation.comparison import FitColumn
from ..._postestimation.likelihoods.maximized import Maximized
from ..._postestimation.likelihoods.profile import chosen_params, profile_intervals
from ..._postestimation.summaries import (
    estimate_table,
    note_lines,
)
from ..._report.eform import ends_of_ratios, require_ratios
from ..._storage.public import Saved
from ..._storage.state import State, decode, encode
from ..._types import Array, Label
from ...exceptions import NotApplicableError
from ..inherited import NoSuchStatisticError, not_applicable
from ..model import CoarsenedModel
from .inference_methods import LinearTests


class BaseResults(LinearTests, Saved, ResultsWrapper):
    """The estimates of one `Fit`, labelled."""

    # This class labels its own output. It is a ResultsWrapper only for the table packages.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    scale, k_constant = 1.0, 0
    # Names that other results of statsmodels have, with what to use in their place.
    _elsewhere: ClassVar[dict[str, str]] = {}

    def __init__(self, model: CoarsenedModel, fit: Fit) -> None:
        self.model: Any = model  # each subclass knows its own kind
        self._fit = fit
        self._cache: dict[str, object] = {}  # of statsmodels' own properties
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.converged, self.iterations = fit.estimates.converged, fit.estimates.iterations
        self.cov_type, self.n_clusters = fit.variance.cov_type, fit.variance.n_clusters
        self.df_resid_inference, self.use_t = fit.variance.df, fit.variance.df < np.inf

    @property
    def _results(self) -> "BaseResults":
        """What table packages expect a wrapper to hold."""
        return self

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            if name in self._elsewhere:
                raise NoSuchStatisticError(f"These results have no {name}. {self._elsewhere[name]}")
            return object.__getattribute__(self, name)  # for the error that led here

    def _maximized(self) -> Maximized:
        """Return the function that the fit maximized."""
        raise NotApplicableError(
            "Profiles and likelihood ratios need a fit that maximized a likelihood. Fit with "
            "smf.mvoprobit, or use conf_int() and wald_test()."
        )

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

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        method: str = "wald",
        params: str | Sequence[str] | None = None,
        eform: bool = False,
    ) -> pd.DataFrame:
        """Return confidence intervals, in the columns 0 and 1.

        Parameters
        ----------
        alpha : float
        method : {"wald", "profile"}
            Those of the summary; or, for a likelihood, the values that its ratio test does not
            reject. A profile follows the likelihood's skew and stays in the parameter's range. It
            is adjusted for the design as ``compare_lr_test`` is.
        params : list of str, optional
            Only these parameters. Each profile costs about as much as a fit.
        eform : bool
            Give the intervals of the ratios that ``summary(eform=True)`` shows.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.mvoprobit("vote ~ PID", data, distr="logit").fit()
        >>> results.conf_int(method="profile", params="vote.PID").round(2).to_numpy().tolist()
        [[1.1, 1.37]]
        """
        check_choice("method", method, ("wald", "profile"))
        names = self.model.data.param_names
        chosen = chosen_params(names, params)
        if method == "profile":
            ends = profile_intervals(self._maximized(), alpha, chosen)
        else:
            ends = pd.DataFrame(estimate_table(self._fit, alpha)[:, 4:], names).iloc[chosen]
        if not eform:
            return ends
        signs = pd.DataFrame(meanings(self._fit.spec, len(names)))
        require_ratios([signs])
        return ends_of_ratios(ends, signs["sign"].to_numpy()[chosen])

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
    def levels(self) -> dict[str, list[Label]]:
        """The levels of each ordinal outcome, from lowest to highest."""
        return {o.name: list(o.levels) for o in self._fit.spec.outcomes if o.levels}

    @abstractmethod
    def _column(self) -> FitColumn:
        """Return what a comparison shows of the fit."""

    # Saving

    def _replace(self, fit: Fit) -> None:
        BaseResults.__init__(self, self.model._of_fit(fit), fit)

    def remove_data(self) -> None:
        """Drop everything that has a value per row. Estimates, summaries and Wald tests remain."""
        self._replace(self._fit.without_data())

    def save(self, fname: str | PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Write the fit to a file, as a pickle with a format version."""
        if remove_data:
            self.remove_data()
        write_pickle(self, fname)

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
        BaseResults.__init__(self, model, Fit(model._problem, **contents))

    initialize = not_applicable("results are complete when fit() returns them.")
