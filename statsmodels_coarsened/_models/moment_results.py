"""Results of SUOP and FMOP."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.sandbox.regression.gmm import GMMResults

from .._checks.hypotheses import ChiSquareTest, check_enough_units
from .._checks.statistics import weighting_statistic
from .._estimators.base import MomentSettings
from .._estimators.correlations.direct import between_curve
from .._estimators.correlations.routes import ErrorCorrelations, can_match
from .._estimators.latent import LatentCorrelations
from .._estimators.moments.conditions import Sandwich, UnitMoments, sandwich
from .._estimators.moments.solver import solve
from .._messages import Notes, listing
from .._postestimation.joint import find_column
from .._report import plots
from .._types import Array
from ..exceptions import NotApplicableError
from .model import not_applicable
from .postestimation import CoarsenedResults

_NO_J = (
    "there are as many conditions as parameters, so J is zero. See test_weighting() and "
    "test_parallel_lines()."
)


class _NoLikelihoodError(NotApplicableError, AttributeError):
    """Table packages look for `llf` with getattr."""


class MomentResults(CoarsenedResults, GMMResults):
    """Results of `SUOP` and `FMOP`. docs/reference.md lists every attribute.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> results = smc.suop("selfLR + PID ~ age + educ", data).fit()
    >>> bool(results.wald_test("selfLR.educ = PID.educ").pvalue < 0.01)
    True
    """

    __module__ = "statsmodels_coarsened"
    _KEPT_WITHOUT_DATA = (*CoarsenedResults._KEPT_WITHOUT_DATA, "between_cov")

    @property
    def _settings(self) -> MomentSettings:
        assert isinstance(self._estimates.settings, MomentSettings)
        return self._estimates.settings

    @cached_property
    def _units(self) -> UnitMoments:
        return UnitMoments(self._system, self._theta, self._settings.covariance)

    @cached_property
    def _sandwich(self) -> Sandwich:
        return sandwich(self._units, self._clusters)

    @cached_property
    def _correlations(self) -> ErrorCorrelations:
        return ErrorCorrelations(
            self._units, self._sandwich, self._settings.corr_method, self._clusters
        )

    def _find_rho(self) -> Array:
        unmatched = [
            e.name for (e, _), ok in zip(self._system.columns, can_match(self._system)) if not ok
        ]
        if unmatched and self._settings.corr_method == "moments" and self._system.n_columns > 1:
            notes = Notes()
            notes.inform(
                f"Correlations with {listing(dict.fromkeys(unmatched))} are by pairwise likelihood."
            )
            self._note(notes)
        return self._correlations.rho

    def _find_variance(self, latent: LatentCorrelations | None) -> Array:
        return self._correlations.variance(latent)

    def _rho_cov(self) -> Array:
        return self._once("rho_cov", lambda: self._correlations.covariance())

    def _title(self) -> str:
        stem = "Seemingly Unrelated" if self._spec.waves is None else "Feasible Multivariate"
        kinds = {
            e.distribution.name if e.family.has_levels else "" for e in self._spec.layout.equations
        }
        family = (
            f"Ordered {kinds.pop().title()}"
            if len(kinds) == 1 and all(kinds)
            else "Coarsened Regression"
        )
        return f"{stem} {family} Results"

    def _facts(self) -> list[tuple[str, str]]:
        settings = self._settings
        return [("Weighting:", settings.weighting), ("Correlations:", settings.corr_method)]

    @property
    def between_cov(self) -> pd.DataFrame:
        """The in-between covariance: mean products of the generalized residuals."""
        return self._square(self._once("between", lambda: self._sandwich.between))

    def test_weighting(self) -> ChiSquareTest:
        """Test that weighted and identity-weighted slopes estimate the same thing.

        They do not if a regressor of one equation or wave is related to the error of another:
        a false exclusion in SUOP, or a failure of strict exogeneity in FMOP.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.suop(["selfLR ~ age", "PID ~ educ"], data).fit().test_weighting().df
        2
        """
        system, df = self._system, 0
        with system.runner.working("Test of the weighting"):
            plain, weighted = (
                solve(system, self._theta, flag, 100, 1e-8) for flag in (False, True)
            )
            if not (plain.converged and weighted.converged):
                raise NotApplicableError(
                    "The test needs both fits to converge. See the warnings under the summary."
                )
            if weighted.covariance is not None:
                statistic, df = weighting_statistic(
                    system, plain.theta, weighted.covariance, self._clusters
                )
        if df == 0:
            raise NotApplicableError(
                "The weighting changes nothing here, as with the same regressors in every equation "
                "and no gaps, so there is nothing to test."
            )
        check_enough_units(df, self._n_independent, "the weighting")
        table = pd.DataFrame(
            {
                "between": system.standardizer.to_user @ weighted.theta,
                "identity": system.standardizer.to_user @ plain.theta,
            },
            self.model.data.param_names,
        ).iloc[np.unique(system.parameters.slope_param)]
        table["difference"] = table["between"] - table["identity"]
        return ChiSquareTest("weighted and identity-weighted slopes agree", statistic, df, table)

    def plot_between_cov(self, first: Any = None, second: Any = None, ax: Any = None) -> Any:
        """Plot f(rho) for two ordinal outcomes or waves, as in the paper's Fig. A1.

        The default is the first two. Returns the figure.
        """
        system, names = self._system, self._spec.column_names
        pair = [
            default if label is None else find_column(self._spec, label)
            for default, label in enumerate((first, second))
        ]
        if len(set(pair) & set(range(len(names)))) < 2 or not all(
            system.columns[k][0].family.has_levels for k in pair
        ):
            raise NotApplicableError(
                "f(rho) is drawn for two different ordinal outcomes or waves. Name two."
            )
        rho = np.sin(np.linspace(-1, 1, 25) * np.pi / 2)
        with system.runner.working("f(rho)"):
            curve = between_curve(system, self._theta, np.repeat(np.c_[pair], len(rho), 1), rho)[0]
        found = self.error_corr.iloc[pair[0], pair[1]], self.between_cov.iloc[pair[0], pair[1]]
        return plots.between_curve(rho, curve, found, f"{names[pair[0]]} and {names[pair[1]]}", ax)

    @property
    def weights(self) -> Array:
        """The GMM weight matrix: the identity, since any other has the same root."""
        return np.eye(self.model.k_params)

    @property
    def q(self) -> float:
        """The GMM objective at the estimates; zero at a root."""
        return float(self.model.gmmobjective(self._estimates.params, self.weights))  # type: ignore[attr-defined]

    @property
    def jval(self) -> float:
        """``nobs * q``; zero at a root."""
        return self.nobs * self.q

    @property
    def llf(self) -> float:
        """Not applicable: the moment estimator has no likelihood."""
        raise _NoLikelihoodError(
            "The moment estimator has no likelihood. Use smf.mvoprobit for one."
        )

    def calc_cov_params(self, moms: Array, gradmoms: Array, *args: Any, **kwargs: Any) -> Array:
        """Return the sandwich from per-unit moments and their mean Jacobian."""
        if args or kwargs or self.n_clusters or "frequency" in self._spec.weights:
            raise NotApplicableError(
                "calc_cov_params takes no options, and knows no clusters or frequency weights. "
                "Use cov_params()."
            )
        influence = np.linalg.solve(gradmoms, moms.T) / len(moms)
        return influence @ influence.T

    jtest = compare_j = not_applicable(_NO_J)
