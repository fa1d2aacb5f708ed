"""SUOP and FMOP: the moment estimator as statsmodels GMM models."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.sandbox.regression.gmm import GMM

from .._description.options import Levels, Names, NaValues, Offset, ScaleTerms
from .._engine.problem import Problem
from .._estimators.fitting import make_runner
from .._estimators.moments.estimator import MomentEstimator
from .._estimators.moments.slopes.conditions import UnitConditions
from .._estimators.moments.slopes.sandwich import sandwich
from .._formula.scope import Scope, caller_scope
from .._messages import listing, refuse_unknown
from .._types import Array, Columns, Designs, DistrChoice, Formula, Frame, PerRow
from .._variance.choice import CovKeywords
from .._variance.robust import Robust
from ..exceptions import NotApplicableError
from .inherited import not_applicable
from .model import CoarsenedModel
from .results.moment_results import MomentResults

_NO_WEIGHT_MATRIX = (
    "there are as many conditions as parameters, so no GMM weight matrix matters. Use fit()."
)


class MomentModel(CoarsenedModel, GMM):
    """What SUOP and FMOP share: the fit, and the methods of statsmodels' `GMM`."""

    _estimator = MomentEstimator
    instrument = None

    @property
    def nmoms(self) -> int:
        """The number of moment conditions, which is that of the parameters."""
        return self.k_params

    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        weighting: str = "auto",
        corr_method: str = "moments",
        cov_type: str | None = None,
        cov_kwds: CovKeywords | None = None,
        maxiter: int = 100,
        tol: float = 1e-8,
        disp: bool | None = None,
        n_jobs: int | None = None,
        **unknown: object,
    ) -> MomentResults:
        """Solve the moment conditions by safeguarded Newton steps.

        Parameters
        ----------
        start_params : array_like, optional
            In the order of ``exog_names``. The default starts from zero slopes.
        weighting : {"auto", "between", "exchangeable", "identity"}
            Weight the slope conditions by the inverse in-between covariance, as the paper does;
            by the same with one correlation for all pairs; or not at all. "auto" is the first
            where units are plentiful, and else the second.
        corr_method : {"moments", "pairwise"}
            Find each error correlation by matching covariances, or by bivariate likelihood.
        cov_type : {"robust", "cluster", "jackknife", "replicate"}, optional
            By default the sandwich, or the jackknife with t intervals where units or clusters
            are few. "cluster" turns to the jackknife too, at up to 30 unweighted clusters.
        cov_kwds : dict, optional
            The design, by column names or arrays. ``groups`` are the clusters or sampling
            units, with ``strata`` and ``fpc`` for a survey; ``jackknife=False`` keeps the plain
            sandwich. Two columns, as in ``{"groups": ["subject", "item"]}``, are two-way clusters,
            for which ``adjust=False`` leaves out the corrections for small samples.
            Replicates take ``weights`` and ``scale``, and optionally ``mse`` and ``df``.
        maxiter : int
            The most Newton steps.
        tol : float
            Stop when a step moves no index or cut point by more than this.
        disp : bool, optional
            Show progress always, or never. By default long interactive fits show it.
        n_jobs : int, optional
            Threads; the results do not depend on it. The default is the cores, up to 8.

        Returns
        -------
        MomentResults

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.suop("selfLR + PID ~ age", data).fit(corr_method="pairwise").converged
        True
        """
        refuse_unknown(unknown, MomentModel.fit.__kwdefaults__ or {})
        estimator = MomentEstimator(weighting, corr_method, maxiter, tol)
        runner = make_runner(n_jobs, disp)
        fit = self._run(estimator, start_params, cov_type, cov_kwds, runner)
        return MomentResults(self._of_fit(fit), fit)

    def fitstart(self) -> Array:
        """Return zero slopes, with the cut points that match the observed shares."""
        return self._problem.system.conversion.to_user(self._problem.system.start)

    def _conditions(self, params: ArrayLike) -> UnitConditions:
        """Return the conditions at some parameters, with W from the last fit or a default one."""
        details, system = self._details or self.fit().model._details, self._problem.system
        theta = system.conversion.from_user(self._vector(params))
        return UnitConditions(system, theta, details.covariance)

    def momcond(self, params: ArrayLike) -> Array:
        """Return the conditions (3.7) and (3.8a), a row per unit and a column per parameter.

        Regressors are centred and scaled, and rows are multiplied by weights of mean one. W is
        held at its value in the last fit; a model not yet fitted is fitted first.
        """
        units, source = self._conditions(params), self._problem.system.source
        parts = source.map(lambda block: source.by_group(block, block.weigh(units(block)))[0])
        scale = 1.0 if source.weight is None else source.weight[source.arrays.heads].mean()
        return np.hstack(list(parts)).T / scale

    def gradient_momcond(
        self, params: ArrayLike, epsilon: float | None = None, centered: bool | None = None
    ) -> Array:
        """Return the analytic Jacobian of the mean conditions, with W held fixed."""
        conditions = self._conditions(params)
        from_user = self._problem.system.conversion.inverse_jacobian(conditions.theta)
        return sandwich(conditions, Robust()).jacobian[:] @ from_user / self.nobs

    def score(
        self,
        params: ArrayLike,
        weights: Array,
        epsilon: float | None = None,
        centered: bool | None = None,
    ) -> Array:
        """Return the analytic gradient of ``gmmobjective``."""
        return self.gradient_momcond(params).T @ (weights + weights.T) @ self.momcond_mean(params)

    def calc_weightmatrix(
        self,
        moms: Array,
        weights_method: str = "cov",
        wargs: Mapping[str, object] | Iterable[tuple[str, object]] = (),
        params: ArrayLike | None = None,
    ) -> Array:
        """Return the covariance of the rows of ``moms``, about their column means."""
        options = dict(wargs)
        if weights_method != "cov" or set(options) - {"centered"}:
            raise NotApplicableError(
                f"Only weights_method='cov' applies, not {listing([weights_method, *options])}: "
                "units are independent. For dependence use fit(cov_type='cluster')."
            )
        centred = moms - moms.mean(0) if options.get("centered", True) else moms
        return centred.T @ centred / len(moms)

    fitgmm = fitgmm_cu = fititer = gmmobjective_cu = score_cu = not_applicable(_NO_WEIGHT_MATRIX)
    set_param_names = not_applicable(
        "names follow the formula. Name outcomes in a dict of formulas."
    )


class SUOP(MomentModel):
    """Seemingly unrelated ordered probit: several outcomes per unit, with correlated errors.

    Outcome k is at level j when ``cut[j-1] < x'b + e <= cut[j]``. There is no constant and the
    error has unit variance, so a positive slope moves answers to higher levels.

    Parameters
    ----------
    endog : DataFrame or array_like
        A column per outcome.
    exog : DataFrame, array_like or list, optional
        One design for all outcomes, or a list with one for each; without a constant.
    missing : {"available", "drop", "raise"}
        A missing value removes that equation for that unit, or the whole row, or is an error.
    subset : array_like, optional
        A boolean mask or index labels.
    levels : dict or list, optional
        The levels from lowest to highest, by outcome or for all. Needed for text that does not
        tell its own order. Value labels by code, as pyreadstat gives them, serve too.
    na_values : list or dict, optional
        Values that mean no answer, here and in new data: a list for the outcomes, or a dict for
        any column. An empty list says that a column has none.
    freq_weights, sample_weights : array_like, optional
        Counts of identical units, and sampling weights.
    offset : array_like or dict, optional
        Added to the index of all outcomes, or by outcome.
    distr : str, scipy.stats distribution or dict
        The error distribution, for all outcomes or by outcome: "probit", "logit", "cloglog",
        "loglog", one of SciPy's with a finite variance, or for a continuous outcome "lognormal".
    common : list of str or True, optional
        Terms whose slopes all outcomes share.
    corr : {"unstructured", "independent", "exchangeable", "ar1", "exchangeable+ar1", "factor"}
        The structure of the error correlations: over the outcomes in their order, or in a panel
        over the waves, times free correlations of the outcomes.
    scale : str, list of str, DataFrame or dict, optional
        Terms z that multiply the error by ``exp(z'g)``, for all outcomes or by outcome: names of
        columns of ``exog``, or further columns.
    nonparallel : list of str, True or dict, optional
        Terms that get a slope for each cut point, in all ordinal outcomes or by outcome.
    cuts : {"flexible", "equidistant", "symmetric"} or dict
        Cut points that are free, equally far apart, or mirrored about their centre; for all
        ordinal outcomes or by outcome. Slopes by cut point follow the same pattern.

    See Also
    --------
    suop : The same model from formulas, with continuous outcomes too.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> results = smc.SUOP(data[["selfLR", "PID"]], data[["age", "educ"]]).fit()
    >>> print(f"{results.error_corr.loc['selfLR', 'PID']:.2f}")
    0.65
    """

    _is_panel = False

    def __init__(
        self,
        endog: Columns | Problem,
        exog: Designs = None,
        *,
        subset: ArrayLike | slice | None = None,
        missing: str = "available",
        levels: Levels | None = None,
        na_values: NaValues = None,
        freq_weights: PerRow | None = None,
        sample_weights: PerRow | None = None,
        offset: Offset | None = None,
        distr: DistrChoice | Mapping[str, DistrChoice] = "probit",
        common: Names | None = None,
        corr: str = "unstructured",
        scale: ScaleTerms | Mapping[str, ScaleTerms] = None,
        nonparallel: Names | Mapping[str, Names] | None = None,
        cuts: str | Mapping[str, str] = "flexible",
        **unknown: object,
    ) -> None:
        self._start(endog, exog, locals())

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: Formula,
        data: Frame,
        subset: ArrayLike | slice | None = None,
        *,
        missing: str = "available",
        levels: Levels | None = None,
        na_values: NaValues = None,
        freq_weights: PerRow | None = None,
        sample_weights: PerRow | None = None,
        offset: Offset | None = None,
        distr: DistrChoice | Mapping[str, DistrChoice] = "probit",
        common: Names | None = None,
        corr: str = "unstructured",
        scale: ScaleTerms | Mapping[str, ScaleTerms] = None,
        nonparallel: Names | Mapping[str, Names] | None = None,
        cuts: str | Mapping[str, str] = "flexible",
        eval_env: Scope = 0,
        **unknown: object,
    ) -> "SUOP":
        """Create a model from formulas and a frame.

        Parameters
        ----------
        formula : str, list of str or dict of str
            ``"y1 + y2 ~ x"``, or one formula per outcome; the keys of a dict name the outcomes.
            An outcome is ordinal unless it is marked as ``exact(y)``,
            ``censored(y, lower=, upper=)`` or ``interval(low, high)``. The constant is removed.
        data : DataFrame
            A pandas or polars frame, or a dict of columns. It is never changed.
        subset : array_like, optional
            A boolean mask or index labels.
        missing, levels, na_values, freq_weights, sample_weights, offset, distr, common, corr
            As for `SUOP`. Options with a value per row also take a column name.
        scale, nonparallel, cuts
            As for `SUOP`. ``scale`` is any right side, such as ``"age + C(sex)"``.
        eval_env : int or mapping, optional
            Where the formula's functions are looked up: 0 is the caller.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.suop(["selfLR ~ age", "vote ~ educ"], data).exog_names[-2:]
        ['vote.educ', 'vote.cut1']
        """
        return cls._from_formula(formula, data, cls._options(locals()), caller_scope(eval_env))


class FMOP(MomentModel):
    """Feasible multivariate ordered probit: a panel with correlated waves.

    Slopes and cut points are the same in every wave. The data are long, in any order, and may
    be unbalanced. The normalisation and the other options are those of `SUOP`.

    Parameters
    ----------
    endog : Series, DataFrame or array_like
        One outcome or several, a row per unit and wave.
    exog : DataFrame, array_like or list, optional
    groups, time : array_like
        Each row's unit and wave. With ``corr="exchangeable"`` no wave is needed, and ``groups``
        may have two crossed columns, such as subject and item.
    wave_cuts : bool or list of str
        Outcomes whose cut points, or intercept and scale, differ by wave.
    wave_slopes : list of str or True, optional
        Terms whose slopes differ by wave.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.grunfeld.load_pandas().data.query("year in (1935, 1954)")
    >>> model = smc.FMOP(data.invest > 40, data[["capital"]], groups=data.firm, time=data.year)
    >>> model.nobs, model.exog_names
    (11, ['capital', 'cut1'])
    """

    _is_panel = True
