"""SUOP and FMOP: the moment estimator as statsmodels GMM models."""

from typing import Any

import numpy as np
from statsmodels.sandbox.regression.gmm import GMM

from .._engine.system import System
from .._estimators.base import Estimates, MomentSettings
from .._estimators.moments.conditions import Sandwich, UnitMoments, sandwich
from .._estimators.moments.solver import Root, Ruler, solve
from .._messages import Notes, check_choice, listing, refuse_unknown
from .._types import Array
from ..exceptions import ConvergenceWarning, CorrelationWarning, NotApplicableError
from .model import CoarsenedModel, not_applicable
from .moment_results import MomentResults

_NO_WEIGHT_MATRIX = (
    "there are as many conditions as parameters, so no GMM weight matrix matters. Use fit()."
)


def _audit(system: System, root: Root, final: Sandwich, tol: float, notes: Notes) -> bool:
    """Judge convergence afresh, from the moments at the estimates and the step they ask for."""
    step = final.bread @ final.moments
    if root.converged and Ruler(system).is_small(step, root.theta, max(100 * tol, 1e-7)):
        return True
    if np.isnan(step).any():
        detail = "the Jacobian is singular, so there are no standard errors"
    else:
        worst = system.layout.names[int(np.abs(step).argmax())]
        detail = f"the next step is {np.abs(step).max():.2g} in standard units, for '{worst}'"
    notes.warn(
        ConvergenceWarning,
        f"The fit did not converge after {root.iterations} steps: {detail}. Do not report these "
        "estimates. Raise maxiter, or simplify the model.",
    )
    return False


def _note_weighting(root: Root, notes: Notes) -> None:
    if root.shrinkage:
        notes.warn(
            CorrelationWarning,
            "The in-between covariance is indefinite or nearly singular; for weighting only, its "
            f"off-diagonal was shrunk by {root.shrinkage:.1%}. The estimates remain consistent.",
        )
    if root.fallback:
        held = "its first estimate" if root.fallback == "two-step" else "the identity"
        notes.warn(
            CorrelationWarning,
            "Iterating on the in-between covariance did not settle, so the weighting was held at "
            f"{held}. The estimates remain consistent.",
        )


class MomentModel(CoarsenedModel, GMM):
    instrument = None

    @property
    def nmoms(self) -> int:
        return self.k_params

    def fit(
        self,
        start_params: Any = None,
        *,
        weighting: str = "between",
        corr_method: str = "moments",
        cov_type: str = "robust",
        cov_kwds: dict[str, Any] | None = None,
        maxiter: int = 100,
        tol: float = 1e-8,
        disp: bool | None = None,
        n_jobs: int | None = None,
        **unknown: Any,
    ) -> MomentResults:
        """Solve the moment conditions by safeguarded Newton steps.

        Parameters
        ----------
        start_params : array_like, optional
            In the order of ``exog_names``. The default starts from zero slopes.
        weighting : {"between", "identity"}
            Weight the slope conditions by the inverse in-between covariance, or not at all.
        corr_method : {"moments", "pairwise"}
            Find each error correlation by matching covariances, or by bivariate likelihood.
        cov_type : {"robust", "cluster"}
        cov_kwds : dict, optional
            ``{"groups": ...}``, a column name or an array, for clustered errors.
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
        check_choice("weighting", weighting, ("between", "identity"))
        check_choice("corr_method", corr_method, ("moments", "pairwise"))
        notes, runner = Notes(), self._runner(maxiter, tol, disp, n_jobs)
        clusters = self._clusters(cov_type, cov_kwds, ("robust", "cluster"), notes)
        system = self._system.using(runner)
        start = (
            None
            if start_params is None
            else system.standardizer.from_user @ self._vector(start_params, "start_params")
        )
        with runner.working():
            root = solve(system, start, weighting == "between", maxiter, tol)
            units = UnitMoments(system, root.theta, root.covariance)
            final = sandwich(units, clusters)
            converged = _audit(system, root, final, tol, notes)
            cov = system.standardizer.to_user @ final.cov @ system.standardizer.to_user.T
        _note_weighting(root, notes)
        self._settings = MomentSettings(weighting, corr_method, root.covariance)
        estimates = Estimates(
            system.standardizer.to_user @ root.theta,
            (cov + cov.T) / 2,
            cov_type,
            None if clusters is None else int(clusters.max()) + 1,
            converged,
            root.iterations,
            tuple(notes),
            self._settings,
        )
        notes.emit()
        results = MomentResults(self._twin(), estimates, clusters)
        results._system, results._units, results._sandwich = system, units, final
        return results

    def fitstart(self) -> Array:
        """Return zero slopes, with the cut points that match the observed shares."""
        return self._system.standardizer.to_user @ self._system.start

    def _held_at(self, params: Any) -> tuple[Array, Array | None]:
        if self._settings is None:
            self.fit()
        return self._system.standardizer.from_user @ self._vector(params), self._settings.covariance

    def momcond(self, params: Any) -> Array:
        """Return the conditions (3.7) and (3.8a), a row per unit and a column per parameter.

        Regressors are centred and scaled, and rows are multiplied by weights of mean one. W is
        held at its value in the last fit; a model not yet fitted is fitted first.
        """
        units, source = UnitMoments(self._system, *self._held_at(params)), self._system.source
        moments = np.hstack(list(source.map(lambda block: block.weigh(units(block)))))
        return moments.T / (1.0 if source.weight is None else source.weight.mean())

    def gradient_momcond(self, params: Any, epsilon: Any = None, centered: Any = None) -> Array:
        """Return the analytic Jacobian of the mean conditions, with W held fixed."""
        final = sandwich(UnitMoments(self._system, *self._held_at(params)), None)
        return final.jacobian @ self._system.standardizer.from_user / self.nobs

    def score(
        self, params: Any, weights: Array, epsilon: Any = None, centered: Any = None
    ) -> Array:
        """Return the analytic gradient of ``gmmobjective``."""
        return self.gradient_momcond(params).T @ (weights + weights.T) @ self.momcond_mean(params)

    def calc_weightmatrix(
        self, moms: Array, weights_method: str = "cov", wargs: Any = (), params: Any = None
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
        A gap removes that equation for that unit, or the whole row, or is an error.
    subset : array_like, optional
        A boolean mask or index labels.
    levels : dict or list, optional
        The levels from lowest to highest, by outcome or for all. Needed for text.
    freq_weights, sample_weights : array_like, optional
        Counts of identical units, and sampling weights.
    offset : array_like or dict, optional
        Added to the index of all outcomes, or by outcome.
    distr : {"probit", "logit"} or dict
        The error distribution, for all outcomes or by outcome.
    common : list of str or True, optional
        Terms whose slopes all outcomes share.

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

    __module__ = "statsmodels_coarsened"


class FMOP(MomentModel):
    """Feasible multivariate ordered probit: a panel with freely correlated waves.

    Slopes and cut points are the same in every wave. The data are long, in any order, and may
    be unbalanced. The normalisation and the other options are those of `SUOP`.

    Parameters
    ----------
    endog : Series, DataFrame or array_like
        One outcome or several, a row per unit and wave.
    exog : DataFrame, array_like or list, optional
    groups, time : array_like
        Each row's unit and wave.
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

    __module__ = "statsmodels_coarsened"
    _panel = True
