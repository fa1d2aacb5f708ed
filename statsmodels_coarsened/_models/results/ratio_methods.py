"""The methods of the results that compare the heights of likelihoods."""

from abc import abstractmethod

import numpy as np

from ..._checks.on_request.nested.ratio import compare_fits, null_pvalue
from ..._estimators.base import Fit
from ..._postestimation.likelihoods.maximized import Maximized
from ...exceptions import NotApplicableError, SpecificationError
from ..inherited import NoSuchStatisticError


class RatioMethods:
    """Part of `LikelihoodResults` and of `FixedEffectsResults`."""

    _fit: Fit

    @abstractmethod
    def _maximized(self) -> Maximized:
        """Return the function that the fit maximized."""

    @property
    def llnull(self) -> float:
        """The log likelihood without slopes, which is fitted on first use.

        Cut points, offsets, correlations and random effects stay in that model. So do the slopes
        of an outcome that selects another or is its regressor, since they identify it.
        """
        try:
            return float(self._maximized().null[0])
        except NotApplicableError as error:
            raise NoSuchStatisticError(f"{error} Or ask for llnull first, which is kept.") from None

    @property
    def llr(self) -> float:
        """The likelihood ratio against the model without slopes: ``2 * (llf - llnull)``."""
        return 2 * (self._maximized().llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of ``llr``, adjusted as in ``compare_lr_test``; NaN without slopes."""
        return np.nan if np.isnan(self.llnull) else null_pvalue(self._maximized())

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``, if all outcomes are ordinal."""
        if continuous := [o.name for o in self._fit.spec.outcomes if not o.family.has_levels]:
            raise NoSuchStatisticError(
                f"McFadden's R-squared is for ordinal outcomes: with '{continuous[0]}' it can "
                "depend on the unit of measurement. Use rsquared_mz."
            )
        return 1 - self._maximized().llf / self.llnull

    def compare_lr_test(self, restricted: "RatioMethods") -> tuple[float, float, int]:
        """Test by the likelihood ratio that a smaller model of the same answers is enough.

        Fits on different rows are refused, and so are those that are not nested. Nesting is judged
        by what the models can predict, so ``x`` is nested in ``C(x)`` and in ``bs(x, 4)``.

        Parameters
        ----------
        restricted : results
            Of the same function and method, with fewer slopes, correlations or random effects, or
            a stricter ``cuts=``.

        Returns
        -------
        statistic : float
            Twice the difference in ``llf``. Under sampling weights, clusters, pairwise likelihood
            or fixed effects it is divided by the mean design effect of the tested parameters.
        pvalue : float
            From a chi-square, or a mixture of them where a variance is tested. A divided statistic
            has Rao and Scott's second-order p-value.
        df : int
            The difference in the number of free parameters.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> linear, free = (smc.mvoprobit(f"PID ~ {x}", data).fit() for x in ("educ", "C(educ)"))
        >>> statistic, pvalue, df = free.compare_lr_test(linear)
        >>> df, pvalue > 0.05
        (5, True)
        """
        if not hasattr(restricted, "_maximized"):
            raise SpecificationError(
                f"compare_lr_test takes what the fit of this package's model returns, not a "
                f"{type(restricted).__name__}."
            )
        return compare_fits(self._maximized(), restricted._maximized())
