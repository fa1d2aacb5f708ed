"""The results of several imputations, as one."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from types import SimpleNamespace
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults, t_test_multi

from ..._checks.on_request.linear import term_hypotheses
from ..._messages import Notes, refuse_unknown
from ..._pickles import write_pickle
from ..._postestimation.comparison import FitColumn
from ..._postestimation.likelihoods.profile import chosen_params
from ..._postestimation.pooling.agreement import SAME_NAMES, merged_notes, require_agreement
from ..._postestimation.pooling.effects import PooledEffects
from ..._postestimation.pooling.rules import between_cov, combine, joint_test, t_tests
from ..._postestimation.pooling.tables import (
    OF_POOLING,
    block_tables,
    count_range,
    pool_columns,
    pool_frames,
    wide_table,
)
from ..._postestimation.summaries import NUMBERS
from ..._report.eform import COEF, exponentiated, remarks_on, require_ratios
from ..._report.layouts import facts_table
from ..._report.report import Report
from ..._report.side_by_side import Style
from ..._storage.public import Saved
from ..._storage.state import State, decode, encode
from ..._types import Columns, Figure, Labelled
from ..._variance.contrasts import Hypothesis
from ...exceptions import (
    NotApplicableError,
    SpecificationError,
)
from ..inherited import NoSuchStatisticError
from ..results.base import BaseResults
from .doubts import doubts_about
from .sources import source_of

# What to use in place of a member of the fits that Rubin's rules do not pool.
_INSTEAD = {
    name: remedy
    for names, remedy in {
        "llf llnull llr llr_pvalue prsquared aic bic compare_lr_test compare_fit": "wald_test()",
        "test_corr": "wald_test() on what get_nlfun() gives with corr=True",
        "get_prediction": "predict(), or margins(exog=...) for standard errors",
        "plot_predictions": "margins(at=...).plot()",
        "slope_ratios": "get_nlfun()",
    }.items()
    for name in names.split()
}


def _pooled(name: str, errors: str = "") -> Any:
    """Return the property that has the mean of the fits' own, or with `errors` its error."""

    def get(self: "PooledResults") -> Labelled:
        each = self._each(name)
        values = np.array([labelled.to_numpy(float) for labelled in each])
        found = each[0].astype(float)
        if errors:
            variances = np.array([labelled.to_numpy(float) ** 2 for labelled in self._each(errors)])
            found.iloc[:] = combine(values, variances, np.inf).errors
        else:
            found.iloc[:] = values.mean(axis=0)
        return found

    doc = f"The pooled standard errors of ``{name}``." if errors else f"The fits' mean ``{name}``."
    return property(get, doc=doc)


def _pooled_effects(name: str) -> Callable[..., PooledEffects]:
    """Return the method that calls each fit's own, and pools what they return."""

    def method(self: "PooledResults", *args: Any, **kwargs: Any) -> PooledEffects:
        each = [own(*args, **kwargs) for own in self._each(name)]
        return PooledEffects._of(each, [f"Pooled over {len(each)} imputations."])

    method.__name__ = name
    method.__doc__ = f"Call ``{name}`` on each fit, with the same arguments, and pool the results."
    return method


@BaseResults.register  # so that `compare` takes it
class PooledResults(Saved):
    """The result of `pool`. It has those of the members below that its fits have.

    Attributes
    ----------
    fits : list
        The results of each imputation, for checks and all else that is not pooled.
    n_imputations : int
    levels, cov_type, model
        Those of the first fit.
    nobs : int
        Of the smallest fit.
    converged : bool
        Whether all did.

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> ages = np.random.default_rng(0).normal(data["age"], 10, (2, len(data)))
    >>> pooled = smc.pool([smc.suop("vote ~ age", data.assign(age=a)).fit() for a in ages])
    >>> pooled.margins(at={"age": [30, 70]}, event={"vote": 1}).margeff.round(1).tolist()
    [0.4, 0.5]
    """

    use_t = True

    def __init__(self, fits: Sequence[Any]) -> None:
        self._sources = [source_of(copy.copy(fit), n) for n, fit in enumerate(fits, 1)]
        self.fits, self.n_imputations = [source.results for source in self._sources], len(fits)
        self.nobs = min(source.nobs for source in self._sources)
        self.converged = all(source.converged for source in self._sources)
        self._complete_df = min(source.df for source in self._sources)

    def _each(self, name: str) -> list[Any]:
        """Return a member of each fit."""
        if not hasattr(type(self.fits[0]), name) and name not in vars(self.fits[0]):
            raise NoSuchStatisticError(
                f"{type(self.fits[0]).__name__} have no {name}, so neither have their pooled "
                "results. Use summary() or t_test()."
            )
        return [getattr(fit, name) for fit in self.fits]

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            if name in ("model", "levels", "cov_type"):  # the same for all; tables ask for them
                return self._each(name)[0]
            if name == "_fit":
                raise NoSuchStatisticError("This takes a single fit. Pass one of the pooled .fits.")
            is_theirs = name[0] != "_" and name in dir(vars(self).get("fits", [None])[0])
            if is_theirs and not hasattr(type(self), name):
                instead = f"Use {_INSTEAD[name]}. " if name in _INSTEAD else ""
                raise NoSuchStatisticError(
                    f"{name} is not pooled. {instead}Each imputation has its own, as "
                    f".fits[0].{name}."
                )
            if name in getattr(vars(self).get("fits", [None])[0], "_elsewhere", ()):
                raise NoSuchStatisticError(
                    f"{name} is not pooled. Ask each of .fits for what it has."
                )
            return object.__getattribute__(self, name)  # for the error that led here

    @cached_property
    def _doubts(self) -> Notes:
        return doubts_about(self._sources)

    @property
    def notes(self) -> list[str]:
        """The warnings of the pooling, and then the notes of the fits, once each."""
        own = [note.line for note in self._doubts]
        return own + merged_notes(self._each("notes"))

    # Estimates

    def _frame(self, alpha: float, corr: bool, eform: bool = False) -> pd.DataFrame:
        frames = [source.lines(corr) for source in self._sources]
        require_agreement([{"correlations": (list(f.index), SAME_NAMES)} for f in frames])
        frame = pool_frames(frames, self._complete_df, alpha, self._sources[0].powers)
        if eform:
            require_ratios([frame])
        return exponentiated(frame) if eform else frame.assign(measure=COEF)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._frame(0.05, corr=False)

    def _by_param(self, column: str) -> pd.Series:
        return self._table[column].rename(None).copy()

    @property
    def params(self) -> pd.Series:
        """The mean of the estimates. Those of `polychoric` are its correlations, ``rho.a.b``."""
        return self._by_param("coef")

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from the variance within and between the imputations."""
        return self._by_param("std_err")

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._by_param("z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from t on ``df`` degrees of freedom."""
        return self._by_param("pvalue")

    @property
    def df(self) -> pd.Series:
        """Rubin's degrees of freedom; Barnard and Rubin's where the fits themselves use t."""
        return self._by_param("df")

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information."""
        return self._by_param("fmi")

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        method: str = "wald",
        params: str | Sequence[str] | None = None,
        eform: bool = False,
    ) -> pd.DataFrame:
        """Return confidence intervals, in the columns 0 and 1. Profiles are not pooled."""
        if method != "wald":
            raise NotApplicableError(
                f"Rubin's rules give only Wald's intervals. Leave out method={method!r}."
            )
        ends = self._frame(alpha, False, eform)[NUMBERS[4:]].set_axis([0, 1], axis=1)
        return ends.iloc[chosen_params(list(ends.index), params)]

    def cov_params(self) -> pd.DataFrame:
        """Return the total covariance: the fits' mean, plus (1 + 1/m) times that between them."""
        within = sum(source.cov() for source in self._sources) / self.n_imputations
        values = pd.DataFrame([source.params for source in self._sources])
        return pd.DataFrame(within + between_cov(values.to_numpy()), values.columns, values.columns)

    error_corr, error_corr_se = _pooled("error_corr"), _pooled("error_corr", "error_corr_se")
    corr_params, corr_params_se = _pooled("corr_params"), _pooled("corr_params", "corr_params_se")
    polychoric, polychoric_se = _pooled("polychoric"), _pooled("polychoric", "polychoric_se")
    icc, icc_se = _pooled("icc"), _pooled("icc", "icc_se")
    corr, se = _pooled("corr"), _pooled("corr", "se")
    thresholds, thresholds_se = _pooled("thresholds"), _pooled("thresholds", "thresholds_se")
    rsquared_mz, rsquared = _pooled("rsquared_mz"), _pooled("rsquared")

    def _pooled_frame(self, name: str, alpha: float, **options: Any) -> pd.DataFrame:
        """Pool the frames that a method of `sem` gives."""
        frames = [own(alpha, **options) for own in self._each(name)]
        plain = [frame.assign(kind="slope") for frame in frames]
        found = pool_frames(plain, self._complete_df, alpha, None)
        return frames[0].assign(**found[NUMBERS + OF_POOLING])

    def standardized(self, alpha: float = 0.05, *, covariates: bool = True) -> pd.DataFrame:
        """Return the standardized solution of `sem`, standardized in each fit and then pooled."""
        return self._pooled_frame("standardized", alpha, covariates=covariates)

    def effects(self, alpha: float = 0.05, *, standardized: bool = False) -> pd.DataFrame:
        """Return the pooled direct, indirect and total effects of `sem`."""
        return self._pooled_frame("effects", alpha, standardized=standardized)

    # Tests

    def t_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Test each of some linear hypotheses, on its own degrees of freedom."""
        return t_tests([source.hypothesis(r_matrix) for source in self._sources])

    def wald_test(self, r_matrix: Hypothesis, scalar: bool = True) -> ContrastResults:
        """Test linear hypotheses jointly, by Li, Raghunathan and Rubin's F statistic D1.

        It assumes that they lose similar fractions of their information. The statistic is always a
        scalar.
        """
        return joint_test([source.hypothesis(r_matrix) for source in self._sources])

    f_test = wald_test

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test, term by term, that it has no effect in any equation."""
        self._each("wald_test_terms")
        tests = term_hypotheses(self.fits[0]._fit, skip_single, extra_constraints, combine_terms)
        found = [self.wald_test(hypothesis) for _, hypothesis in tests]
        table = pd.DataFrame(
            [(t.statistic, float(t.pvalue), t.df_num, t.df_denom) for t in found],
            [name for name, _ in tests],
            ["statistic", "pvalue", "df_constraint", "df_denom"],
        )
        return WaldTestResults(None, "F", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> SimpleNamespace:
        """Compare all pairs of a factor's levels; the table is the ``result_frame``."""
        found = self._each("t_test_pairwise")[0](term_name, method, alpha, factor_labels)
        found.result_frame = t_test_multi(
            self, found.contrasts, method=method, alpha=alpha, contrast_names=found.contrast_labels
        )
        return found

    # Predictions

    margins = _pooled_effects("margins")
    get_margeff = _pooled_effects("get_margeff")
    treatment_effect = _pooled_effects("treatment_effect")
    get_nlfun = _pooled_effects("get_nlfun")

    def predict(self, exog: Columns | None = None, which: str = "prob", **options: Any) -> Labelled:
        """Return the mean of the fits' predictions. Without ``exog`` each uses its own data."""
        if which == "class":
            raise NotApplicableError(
                "Levels cannot be averaged. Take the level with the largest of predict()."
            )
        first, *others = (own(exog, which, **options) for own in self._each("predict"))
        if not all(other.index.equals(first.index) for other in others):
            raise SpecificationError(
                "The data sets label their rows differently, so predictions cannot be matched. "
                "Pass the rows to predict as exog=, or fit data with one index."
            )
        return sum(others, first) / self.n_imputations

    # Tables

    def summary_frame(
        self, alpha: float = 0.05, *, eform: bool = False, corr: bool = False
    ) -> pd.DataFrame:
        """Return the tidy frame of the fits, with the columns df and fmi.

        With ``corr`` it also has the correlations that are not among ``params``.
        """
        columns = ["outcome", "term", "kind", *NUMBERS, *OF_POOLING, *["measure"] * eform]
        return self._frame(alpha, corr, eform)[columns]

    def summary(
        self,
        *,
        title: str | None = None,
        alpha: float = 0.05,
        cuts: bool = True,
        corr: bool = True,
        eform: bool = False,
    ) -> Report:
        """Return the table of results, with each line's degrees of freedom and ``fmi``.

        The options are those of the fits. Ratios are pooled on the log scale.
        """
        frame, first = self._frame(alpha, corr, eform), self._sources[0]
        sizes = count_range([source.nobs for source in self._sources])
        facts = [("No. Imputations:", str(self.n_imputations)), ("No. Units:", str(sizes))]
        facts += [("Converged:", "all" if self.converged else "NO"), *first.facts()]
        facts.append(("Largest FMI:", f"{frame['fmi'].max():.2f}"))
        left_out = [*["cut"] * (not cuts), *["corr", "sd"] * (not corr)]
        tables = block_tables(frame[~frame["kind"].isin(left_out)], alpha)
        notes = (remarks_on([frame]) if eform else []) + self.notes
        return Report(title or f"Pooled: {first.title}", [facts_table(facts), *tables], notes)

    def _column(self) -> FitColumn:
        columns, own = [source.column() for source in self._sources], self._doubts
        return pool_columns(
            columns, self._complete_df, self._sources[0].powers, [note.text for note in own]
        )

    def summary_wide(self, stars: bool = True, *, eform: bool = False, **options: Any) -> Report:
        """Return the outcomes side by side, with the options of the fits' ``summary_wide``."""
        refuse_unknown(options, vars(Style()))
        if eform:
            require_ratios([self._table])
        title, column = f"Pooled: {self._sources[0].title}", self._column()
        return wide_table(column, title, self.notes, Style(stars, **options), eform)

    def plot_coefs(self, *args: Any, **options: Any) -> Figure:
        """Plot the pooled slopes, with the options of the fits' ``plot_coefs``."""
        self._each("plot_coefs")
        stand_in = copy.copy(self.fits[0])  # a fit draws whatever its frame holds
        stand_in.summary_frame = self.summary_frame
        return stand_in.plot_coefs(*args, **options)

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"<{self.n_imputations} pooled {type(self.fits[0]).__name__}{state}>"

    # Saving

    def remove_data(self) -> None:
        """Drop everything that has a value per row. The fits that were passed keep theirs."""
        for remove in self._each("remove_data"):
            remove()

    def save(self, fname: str | PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Write the results and all their fits to a file, which ``smc.load`` reads."""
        if remove_data:
            self.remove_data()
        write_pickle(self, fname)

    def __getstate__(self) -> State:
        return encode(fits=self.fits)

    def __setstate__(self, state: State) -> None:
        PooledResults.__init__(self, **decode(state))
