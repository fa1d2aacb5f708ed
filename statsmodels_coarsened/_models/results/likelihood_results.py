"""Results of MVOrderedProbit."""

import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults

from ..._checks.on_request.hypotheses import ChiSquareTest, likelihood_ratio_test
from ..._estimators.likelihood.choice import LikelihoodDetails
from ..._estimators.likelihood.statistics import information_criteria
from ..._postestimation.dependence.parameters import intraclass_correlations
from ..._postestimation.dependence.posteriors import plot_posteriors, posterior_effects
from ..._postestimation.likelihoods.maximized import Maximized, MaximizedCriterion
from ..._types import Array, Figure
from .common import CoarsenedResults
from .ratio_methods import RatioMethods


class LikelihoodResults(CoarsenedResults, RatioMethods, GenericLikelihoodModelResults):
    """Results of `MVOrderedProbit`: those of every fit, and the likelihood's own.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> results = smc.mvoprobit("selfLR + PID ~ age", data).fit()
    >>> bool(results.lr_test_independence().pvalue < 0.001)
    True
    """

    @property
    def _details(self) -> LikelihoodDetails:
        return self._fit.estimates.details

    def _maximized(self) -> Maximized:
        return MaximizedCriterion(self._fit)

    @property
    def llf(self) -> float:
        """The log likelihood, full or pairwise; with sampling weights scaled to mean one."""
        return self._details.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion; for a pairwise fit the composite one, CLAIC."""
        return information_criteria(self._fit)[0]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of rows as sample size.

        For a pairwise fit it is the composite one, CLBIC, with the number of units.
        """
        return information_criteria(self._fit)[1]

    @property
    def df_modelwc(self) -> int:
        """The number of free parameters."""
        return self.model.k_params - self._fit.spec.layout.restriction.count

    @property
    def draws(self) -> int:
        """GHK draws per unit; zero if the likelihood is exact."""
        return self._details.settings.draws

    @property
    def nodes(self) -> int:
        """Quadrature nodes in each dimension; one for Laplace, and zero for no quadrature."""
        return self._details.settings.nodes

    @property
    def icc(self) -> pd.Series:
        """The intraclass correlation of each level of the random effects; empty without them."""
        return intraclass_correlations(self._fit)["coef"].rename(None)

    @property
    def icc_se(self) -> pd.Series:
        """Standard errors of ``icc``."""
        return intraclass_correlations(self._fit)["std_err"].rename(None)

    def random_effects(self, group: str | None = None) -> pd.DataFrame:
        """Return each group's random effects, given its answers and the estimates.

        Parameters
        ----------
        group : str, optional
            One grouping, as the formula writes it. By default all are stacked, but two nested
            intercepts stand side by side, with a row for each inner group.

        Returns
        -------
        DataFrame
            By group, the posterior ``mean`` and ``sd`` of the intercept, and under its own name
            those of each slope. Under the Laplace approximation they are its mode and spread.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.mvoprobit("PID ~ 1 + (1 | income)", data).fit()
        >>> results.random_effects().shape
        (24, 2)
        """
        return posterior_effects(self._fit, group)

    def plot_random_effects(self, group: str | None = None, alpha: float = 0.05) -> Figure:
        """Plot the groups' effects in ascending order, with intervals: a caterpillar plot.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.mvoprobit("PID ~ selfLR + (1 | income)", data).fit()
        >>> len(results.plot_random_effects().axes)
        1
        """
        return plot_posteriors(self._fit, group, alpha)

    @property
    def simulation_error(self) -> pd.Series:
        """How far simulation or Laplace may have moved each estimate; not part of ``bse``."""
        return self._by_param(self._details.simulation_error)

    @property
    def llf_simulation_error(self) -> float:
        """How far simulation, or the Laplace approximation, may have moved ``llf``."""
        return self._details.llf_error

    def lr_test_independence(self) -> ChiSquareTest:
        """Test by the likelihood ratio that all correlations or random effects are zero."""
        return likelihood_ratio_test(self._fit)

    def _score_products(self) -> Array:
        """Return the sum of the outer products of the units' scores."""
        scores = self.model.score_obs(self.params)
        frequency = self._fit.problem.data.arrays.frequency
        heads = self._fit.problem.data.arrays.heads
        return scores.T @ (scores if frequency is None else scores / frequency[heads, None])

    @property
    def covjac(self) -> Array:
        """The covariance from the outer products of the scores."""
        return self._fit.spec.layout.restriction.inverse_or_nan(self._score_products())

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, without clusters."""
        return self._details.bread @ self._score_products() @ self._details.bread
