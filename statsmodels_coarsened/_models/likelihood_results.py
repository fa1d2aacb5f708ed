"""Results of MVOrderedProbit."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults

from .._checks.hypotheses import ChiSquareTest
from .._engine.blocks import Block, Sums
from .._estimators.base import LikelihoodSettings
from .._estimators.latent import LatentCorrelations
from .._estimators.likelihood.independence import independent_loglike
from .._types import Array
from .._variance.base import sum_of_squares
from ..exceptions import NotApplicableError
from .model import not_applicable
from .postestimation import CoarsenedResults


class LikelihoodResults(CoarsenedResults, GenericLikelihoodModelResults):
    """Results of `MVOrderedProbit`: those of the moment models, and the likelihood's own.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> results = smc.mvoprobit("selfLR + PID ~ age", data).fit()
    >>> bool(results.lr_test_independence().pvalue < 0.001)
    True
    """

    __module__ = "statsmodels_coarsened"
    model: Any
    _KEPT_WITHOUT_DATA = (*CoarsenedResults._KEPT_WITHOUT_DATA, "between_cov", "_llf_independent")

    @property
    def _settings(self) -> LikelihoodSettings:
        assert isinstance(self._estimates.settings, LikelihoodSettings)
        return self._estimates.settings

    @property
    def _tail(self) -> slice:
        return slice(len(self._spec.layout.names), None)

    def _find_rho(self) -> Array:
        return self._estimates.params[self._tail]

    def _rho_cov(self) -> Array:
        return self._estimates.cov[self._tail, self._tail]

    def _find_variance(self, latent: LatentCorrelations | None) -> Array:
        if latent is None:
            return np.diag(self._rho_cov())
        # The errors are independent of x, so the two sources of variance add.
        gradient = np.hstack(
            [latent.d_theta @ self._system.standardizer.from_user, np.diag(latent.d_rho)]
        )
        through_params = ((gradient @ self._estimates.cov) * gradient).sum(1)
        source = self._system.source
        return (
            through_params
            + sum_of_squares(source, lambda b: (latent.influence(b), ()), self._clusters, True)[0]
        )

    def _title(self) -> str:
        plain = all(
            e.family.has_levels and e.distribution.is_own_score for e in self._spec.layout.equations
        )
        return f"Multivariate {'Ordered Probit' if plain else 'Coarsened Regression'} Results"

    def _facts(self) -> list[tuple[str, str]]:
        label = "Log-Pseudolikelihood:" if "sampling" in self._spec.weights else "Log-Likelihood:"
        facts = [
            (label, f"{self.llf:.2f}"),
            ("AIC:", f"{self.aic:.2f}"),
            ("BIC:", f"{self.bic:.2f}"),
        ]
        if np.isfinite(self._llf_independent):
            test = self.lr_test_independence()
            facts += [
                (f"LR chi2({test.df}), rho = 0:", f"{test.statistic:.2f}"),
                ("LR p-value:", f"{test.pvalue:.4f}"),
            ]
        if self.draws:
            worst = (self.simulation_error / self.bse).max()
            facts += [
                ("GHK Draws:", str(self.draws)),
                ("Simulation Error:", f"{worst:.3f} SE at most"),
            ]
        return facts

    @property
    def between_cov(self) -> pd.DataFrame:
        """The in-between covariance: mean products of the generalized residuals."""

        def compute() -> Array:
            evaluator = self._system.at(self._theta)

            def work(block: Block) -> Sums:
                r = evaluator.residuals(block).r
                return (block.weigh(r) @ r.T,)

            return self._system.source.total(work)[0] / self._system.source.overlap.weight

        return self._square(self._once("between", compute))

    @property
    def llf(self) -> float:
        """The log likelihood; with sampling weights scaled to mean one."""
        return self._settings.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of units as sample size."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_modelwc)

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return self.model.k_params

    @property
    def draws(self) -> int:
        """GHK draws per unit; zero if the likelihood is exact."""
        return self._settings.draws

    @property
    def simulation_error(self) -> pd.Series:
        """How far simulation may have moved each estimate; not part of ``bse``."""
        return self._by_param(self._settings.simulation_error)

    @property
    def llf_simulation_error(self) -> float:
        """How far simulation may have moved ``llf``."""
        return self._settings.llf_error

    @property
    def _llf_independent(self) -> float:
        if (
            "sampling" in self._spec.weights
            or self.n_clusters
            or len(self._spec.layout.columns) == 1
        ):
            return np.nan
        return self._once(
            "llf_independent", lambda: independent_loglike(self.model._likelihood, self._theta)
        )

    def lr_test_independence(self) -> ChiSquareTest:
        """Test by the likelihood ratio that all error correlations are zero."""
        if np.isnan(self._llf_independent):
            raise NotApplicableError(
                "The likelihood-ratio test needs two outcomes, no sampling weights or clusters, "
                "and a restricted fit that converges. Use test_corr('independent')."
            )
        statistic = max(2 * (self.llf - self._llf_independent), 0.0)
        return ChiSquareTest("the errors are independent", statistic, len(self._rho))

    def _score_products(self) -> Array:
        scores, frequency = (
            self.model.score_obs(self.params),
            self.model._model_data.arrays.frequency,
        )
        return scores.T @ (scores if frequency is None else scores / frequency[:, None])

    @property
    def covjac(self) -> Array:
        """The covariance from the outer products of the scores."""
        return np.linalg.inv(self._score_products())

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, without clusters."""
        return self._settings.bread @ self._score_products() @ self._settings.bread

    bootstrap = not_applicable(
        "it would resample rows without their units. Resample the frame and fit again."
    )
    get_nlfun = not_applicable(
        "statsmodels does not implement it. Use get_margeff() or get_prediction()."
    )
