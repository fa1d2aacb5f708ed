"""The results of any fit. They hold one record of it, and every method delegates to a function."""

import pickle
from collections.abc import Mapping, Sequence
from os import PathLike
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._checks.assumptions import assumption_table, cheap_findings
from .._checks.on_request.dif import dif_test
from .._checks.on_request.hypotheses import ChiSquareTest, correlation_test
from .._checks.on_request.larger_models import parallel_lines_table
from .._checks.on_request.linear import (
    select_cov,
    t_test,
    t_test_pairwise,
    wald_test,
    wald_test_terms,
)
from .._description.options import Offset
from .._estimators.base import Fit
from .._messages import check_choice
from .._pickles import PROTOCOL, opened, read_pickle
from .._postestimation.bootstrap import Bootstrap, bootstrap
from .._postestimation.dependence.averaging import for_prediction
from .._postestimation.derived import (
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
    without_data,
)
from .._postestimation.items.ability import ability_scores, factor_loadings
from .._postestimation.joint import joint_probability
from .._postestimation.new_answers import draw_answers
from .._postestimation.prediction import Prediction
from .._postestimation.summaries import (
    by_column,
    by_column_pair,
    by_equation,
    estimate_table,
    note_lines,
)
from .._storage.saved import Saved
from .._storage.state import State, decode, encode
from .._types import Array, Columns, Label, Labelled, PerRow, Seed
from .._variance.contrasts import Hypothesis
from ..exceptions import NotApplicableError, SpecificationError
from .effect_methods import EffectMethods
from .inherited import not_applicable
from .model import CoarsenedModel
from .report_methods import ReportMethods


class CoarsenedResults(EffectMethods, ReportMethods, Saved, ResultsWrapper):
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
        """McKelvey-Zavoina R-squared: the share of the latent variance that x'b explains."""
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

    # Predictions and effects

    def predict(
        self,
        exog: Columns | None = None,
        which: str = "prob",
        *,
        offset: Offset | None = None,
        time: PerRow | None = None,
        transform: bool = True,
        random: str = "average",
    ) -> Labelled:
        """Predict each outcome on its own, for the rows of the fit or for new data.

        Parameters
        ----------
        exog : DataFrame, optional
            New data; outcome columns are not needed. Rows with a gap get NaN.
        which : {"prob", "cumprob", "linpred", "class", "mean"}
            Probabilities of the levels, their running sums, the linear index, or the most
            likely level. A continuous outcome gives its expected value instead of
            probabilities, and "mean" gives only those.
        offset, time : array_like or str, optional
            For new data that lack the columns the fit used. Time matters only if parameters
            differ by wave.
        transform : bool
            Must be True for a formula model: its designs are always rebuilt from the data.
        random : {"average", "zero"}
            Average over any random effects, or set them to zero.

        Returns
        -------
        DataFrame
            Under the data's index, with columns (outcome, level), or outcome for "linpred",
            "class" and "mean". A panel of one outcome leaves the outcome out.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.suop("vote + PID ~ age", data).fit()
        >>> results.predict({"age": [30, 70]})["vote"].round(2).to_numpy().tolist()
        [[0.61, 0.39], [0.55, 0.45]]
        """
        if not transform and self._fit.spec.formula is not None:
            raise NotApplicableError(
                "transform=False does not apply to a system of formulas. Pass the data themselves."
            )
        params = for_prediction(self._fit, random).estimates.params
        return self.model.predict(params, exog, which, offset=offset, time=time)

    def get_prediction(
        self,
        exog: Columns | None = None,
        which: str = "prob",
        *,
        offset: Offset | None = None,
        time: PerRow | None = None,
        random: str = "average",
    ) -> Prediction:
        """Return predictions with standard errors, and intervals that stay in [0, 1]."""
        fit = for_prediction(self._fit, random)
        return Prediction(fit, fit.problem.rows(exog, offset=offset, time=time), which)

    def predict_joint(
        self,
        answers: Mapping[Label, object],
        exog: Columns | None = None,
        *,
        given: Mapping[Label, object] | None = None,
        offset: Offset | None = None,
        groups: PerRow | None = None,
        time: PerRow | None = None,
    ) -> pd.Series:
        """Return each unit's probability of several answers at once.

        Parameters
        ----------
        answers, given : dict
            From a label of ``error_corr`` to a level or a list of levels. A continuous outcome
            takes a range ``(low, high)``, or one value in ``given``. With ``given`` the
            probability is conditional on those answers. An outcome that is a regressor of a named
            one is averaged over, unless it is named too.
        exog, offset, groups, time : optional
            New data, as for ``predict``; a panel needs its units and waves.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.suop("selfLR + PID ~ age", data).fit()
        >>> chance = results.predict_joint({"PID": [5, 6]}, {"age": [40]}, given={"selfLR": 7})
        >>> bool(chance.iloc[0] > 0.75)
        True
        """
        fit = self._fit
        rows = fit.problem.rows(
            exog, offset=offset, groups=groups, time=time, by_unit=not fit.spec.is_long
        )
        return joint_probability(fit, rows, answers, given or {})

    def simulate(
        self,
        exog: Columns | None = None,
        *,
        seed: Seed = None,
        offset: Offset | None = None,
        groups: PerRow | None = None,
        time: PerRow | None = None,
    ) -> Labelled:
        """Draw new answers, with correlated errors.

        An interval outcome gives its latent value. In a switching model each unit gets only the
        outcomes of the regime that was drawn for it.
        """
        fit = self._fit
        rows = fit.problem.rows(exog, offset=offset, groups=groups, time=time, by_unit=True)
        return draw_answers(fit, rows, seed)

    @property
    def loadings(self) -> pd.Series:
        """Each item's correlation with the one factor behind ``ability``."""
        return pd.Series(
            factor_loadings(self._fit), pd.Index(self._fit.spec.column_labels), copy=True
        )

    def ability(self, answers: Columns | None = None, standardized: bool = False) -> pd.DataFrame:
        """Return each unit's ability: what the common slopes explain, plus an individual part.

        The errors of all items are taken to share one normal factor and nothing else. The
        individual part is its posterior mean, and ``std_err`` its posterior standard deviation.

        Parameters
        ----------
        answers : DataFrame, optional
            New respondents, with the items and the regressors. Items may have gaps.
        standardized : bool
            Use the scale on which the factor has variance one, given the regressors, as item
            response theory does. The default is the latent scale of an average item.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.suop("selfLR + PID ~ age", data, common=True).fit().ability().columns.tolist()
        ['ability', 'std_err', 'explained', 'individual']
        """
        return ability_scores(self._fit, answers, standardized)

    def test_dif(self, term: str) -> ChiSquareTest:
        """Test that a term acts on the items only through their one common factor.

        Its slopes are then proportional to the loadings, and not equal. Slopes that ``common=``
        ties are freed for the test. The ``table`` has each item's own effect beyond the factor,
        with the other items as anchors.

        Examples
        --------
        >>> import numpy as np, statsmodels_coarsened as smc
        >>> x = np.random.default_rng(0).normal(size=(1000, 1))
        >>> items = smc.simulate(x, [[0.5]] * 3, [[-1, 0, 1]] * 3, 0.5 + np.eye(3) / 2, seed=1)
        >>> smc.SUOP(items, x).fit().test_dif("x1").df
        2
        """
        return dif_test(self._fit, term)

    # Tests

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each of some linear hypotheses, such as ``"health.age = sleep.age"``."""
        return t_test(self._fit, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly; the arguments are statsmodels'."""
        return wald_test(self._fit, r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test, term by term, that it has no effect in any equation."""
        return wald_test_terms(self._fit, skip_single, extra_constraints, combine_terms, scalar)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> SimpleNamespace:
        """Compare all pairs of a factor's levels.

        ``"C(region)"`` covers every equation that has it, and ``"health.C(region)"`` just one.
        The table is the ``result_frame`` of what is returned.
        """
        return t_test_pairwise(self._fit, term_name, method, alpha, factor_labels)

    def check(self) -> pd.DataFrame:
        """Return a row for each assumption of the fit, with its test, verdict and remedy.

        Returns
        -------
        DataFrame
            The columns are verdict, statistic, pvalue, test, damage and remedy. A verdict is "ok",
            "minor" (rejected, but of little consequence), "violated", "not needed" (the fit does
            not rely on it) or "not tested". P-values allow for the many slopes or pairs tried.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.suop("selfLR + PID ~ age", data).fit().check().loc["exclusions", "verdict"]
        'not needed'
        """
        return assumption_table(self._fit)

    def test_corr(self, structure: str = "independent") -> ChiSquareTest:
        """Test a structure for the error correlations, by minimum distance.

        Parameters
        ----------
        structure : {"independent", "exchangeable", "ar1"}
            No correlation; one for all pairs, as random effects imply; or ``rho ** distance``
            between waves (between outcomes in their order, without a panel). In a panel of
            several outcomes the last two apply within each outcome.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.suop("selfLR + PID + ClinLR ~ age", data).fit().test_corr("exchangeable").df
        2
        """
        return correlation_test(self._fit, structure)

    def test_parallel_lines(self, by_term: bool = False) -> pd.DataFrame:
        """Test, for each ordinal equation, that its slopes are the same at every cut point.

        Parameters
        ----------
        by_term : bool
            Return a row for each equation and term, which says what to put in ``nonparallel=``. A
            term's test holds whether or not the other terms are parallel. By default the rows are
            the equations, and those by term are printed below them.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.suop("PID ~ age + educ", data).fit()
        >>> results.test_parallel_lines(by_term=True)["df"].tolist()
        [5, 5]
        """
        return parallel_lines_table(self._fit, by_term)

    def bootstrap(self, n_samples: int = 999, seed: Seed = None) -> Bootstrap:
        """Fit again on samples of the units, or of the fit's clusters within its strata.

        Parameters
        ----------
        n_samples : int
        seed : int or Generator, optional

        Returns
        -------
        Bootstrap
            With ``params``, ``bse``, ``conf_int()`` and the ``replicates``.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.suop("vote ~ income", data).fit()
        >>> ratio = results.bootstrap(99, seed=0).bse / results.bse
        >>> bool(ratio.between(0.8, 1.2).all())
        True
        """
        return bootstrap(self._fit, n_samples, seed)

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
    def load(cls, fname: str | PathLike[str] | IO[bytes]) -> "CoarsenedResults":
        """Read a saved fit. Loading a pickle can run code: open only files you trust.

        Examples
        --------
        >>> import io, statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data, file = sm.datasets.anes96.load_pandas().data, io.BytesIO()
        >>> smc.suop("selfLR + PID ~ age", data).fit().save(file, remove_data=True)
        >>> smc.load(io.BytesIO(file.getvalue())).nobs
        944
        """
        with opened(fname, "rb") as file:
            results = read_pickle(file)
        if not isinstance(results, CoarsenedResults):
            raise SpecificationError(
                f"The file holds a {type(results).__name__}, not a fit of this package."
            )
        return results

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
