"""Results of SUOP and FMOP."""

from typing import ClassVar

import numpy as np
from statsmodels.sandbox.regression.gmm import GMMResults

from ..._checks.on_request.hypotheses import ChiSquareTest, weighting_test
from ..._postestimation.between_curve import plot_between_curve
from ..._types import Array, Axes, Figure, Label
from ...exceptions import NotApplicableError
from ..inherited import NoSuchStatisticError, not_applicable
from .common import CoarsenedResults

_NO_J = (
    "there are as many conditions as parameters, so J is zero. See test_weighting() and "
    "test_parallel_lines()."
)


class MomentResults(CoarsenedResults, GMMResults):
    """Results of `SUOP` and `FMOP`: those of every fit, and the moments' own.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> results = smc.suop("selfLR + PID ~ age + educ", data).fit()
    >>> bool(results.wald_test("selfLR.educ = PID.educ").pvalue < 0.01)
    True
    """

    _elsewhere: ClassVar[dict[str, str]] = CoarsenedResults._elsewhere | {
        name: f"The moment estimator has no likelihood. Use {ours}, or smf.mvoprobit for one."
        for names, ours in (
            (("llnull", "llr", "llr_pvalue"), "wald_test_terms()"),
            (("compare_lr_test", "aic", "bic"), "wald_test() on the larger model"),
            (("prsquared",), "rsquared_mz"),
            (("lr_test_independence",), "test_corr('independent')"),
        )
        for name in names
    }

    @property
    def weighting(self) -> str:
        """The weighting that was used: "between", "exchangeable", "identity", or as ``corr=``."""
        return self._fit.estimates.details.weighting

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
        return weighting_test(self._fit)

    def plot_between_cov(
        self, first: Label | None = None, second: Label | None = None, ax: Axes | None = None
    ) -> Figure:
        """Plot f(rho) for two ordinal outcomes or waves, as in the paper's Fig. A1.

        The default is the first two. Returns the figure.
        """
        return plot_between_curve(self._fit, first, second, ax)

    @property
    def weights(self) -> Array:
        """The GMM weight matrix: the identity, since any other has the same root."""
        return np.eye(self.model.k_params)

    @property
    def q(self) -> float:
        """The GMM objective at the estimates; zero at a root."""
        return float(self.model.gmmobjective(self._fit.estimates.params, self.weights))

    @property
    def jval(self) -> float:
        """``nobs * q``; zero at a root."""
        return self.nobs * self.q

    @property
    def llf(self) -> float:
        """Not applicable: the moment estimator has no likelihood."""
        raise NoSuchStatisticError(
            "The moment estimator has no likelihood. Use smf.mvoprobit for one."
        )

    def calc_cov_params(
        self, moms: Array, gradmoms: Array, *args: object, **kwargs: object
    ) -> Array:
        """Return the sandwich from per-unit moments and their mean Jacobian."""
        if (
            args
            or kwargs
            or not self._fit.variance.is_simple
            or "frequency" in self._fit.spec.weights
        ):
            raise NotApplicableError(
                "calc_cov_params takes no options, and knows no clusters or frequency weights. "
                "Use cov_params()."
            )
        influence = self._fit.spec.layout.restriction.inverse_or_nan(gradmoms) @ moms.T / len(moms)
        return influence @ influence.T

    jtest = compare_j = not_applicable(_NO_J)
