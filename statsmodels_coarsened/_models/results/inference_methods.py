"""The methods of the results that test hypotheses and assumptions, or resample."""

from collections.abc import Sequence
from types import SimpleNamespace

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from ..._checks.assumptions import assumption_table
from ..._checks.on_request.cut_points import cut_pattern_test
from ..._checks.on_request.dif import dif_test
from ..._checks.on_request.hypotheses import ChiSquareTest, correlation_test
from ..._checks.on_request.larger_models import parallel_lines_table
from ..._checks.on_request.linear import t_test, t_test_pairwise, wald_test, wald_test_terms
from ..._estimators.base import Fit
from ..._postestimation.bootstrap import Bootstrap, bootstrap
from ..._types import Seed
from ..._variance.contrasts import Hypothesis


class LinearTests:
    """Part of `BaseResults`."""

    _fit: Fit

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


class InferenceMethods(LinearTests):
    """Part of `CoarsenedResults`."""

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
            several outcomes the last two apply within each outcome. Dates count in years, or in
            days if some waves are under four weeks apart.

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

    def test_cuts(self, pattern: str | None = None) -> ChiSquareTest:
        """Test a pattern of the cut points against free ones, by Wald's test.

        A fit with ``cuts=`` is fitted again without. The ``table`` has a row for each equation.

        Parameters
        ----------
        pattern : {"equidistant", "symmetric"}, optional
            By default that of ``cuts=``, or without one "equidistant".

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.suop("PID ~ age", data, cuts="symmetric").fit().test_cuts().df
        2
        """
        return cut_pattern_test(self._fit, pattern)

    def test_dif(self, term: str) -> ChiSquareTest:
        """Test that a term acts on the items only through their one common factor.

        Its slopes are then proportional to the loadings, and not equal. Slopes that ``common=``
        ties are freed for the test. The ``table`` has each item's own effect beyond the factor,
        with the other items as anchors. The factor's variance may depend on the term, and units
        may have different booklets of items.

        Examples
        --------
        >>> import numpy as np, statsmodels_coarsened as smc
        >>> x = np.random.default_rng(0).normal(size=(1000, 1))
        >>> items = smc.simulate(x, [[0.5]] * 3, [[-1, 0, 1]] * 3, 0.5 + np.eye(3) / 2, seed=1)
        >>> smc.SUOP(items, x).fit().test_dif("x1").df
        2
        """
        return dif_test(self._fit, term)

    def bootstrap(
        self, n_samples: int = 999, seed: Seed = None, *, parametric: bool | None = None
    ) -> Bootstrap:
        """Fit again on samples of the units, or of the fit's clusters within its strata.

        Parameters
        ----------
        n_samples : int
        seed : int or Generator, optional
        parametric : bool, optional
            For random effects: draw new effects and answers from the fit, for the same rows. It is
            the default where they are crossed.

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
        return bootstrap(self._fit, n_samples, seed, parametric)
