"""What every fit offers afterwards: predictions, effects, tests and comparisons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks.hypotheses import ChiSquareTest, correlation_test, parallel_lines_table
from .._postestimation.ability import ability_scores, one_factor
from .._postestimation.comparison import Comparison, FitColumn
from .._postestimation.joint import draw_answers, joint_probability
from .._postestimation.margeff import MarginalEffects
from .._postestimation.prediction import Prediction
from .._postestimation.single_equation import fit_alone
from .._types import Array
from .._variance.intervals import root, z_table
from ..exceptions import NotApplicableError, SpecificationError
from .presentation import Presentation, tidy_estimates


class CoarsenedResults(Presentation):
    def _rho_cov(self) -> Array:
        raise NotImplementedError

    @property
    def _n_independent(self) -> int:
        return self.n_clusters or self.nobs

    def predict(
        self,
        exog: Any = None,
        which: str = "prob",
        *,
        offset: Any = None,
        time: Any = None,
        transform: bool = True,
    ) -> Any:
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
        if not transform and self._spec.formula is not None:
            raise NotApplicableError(
                "transform=False does not apply to a system of formulas. Pass the data themselves."
            )
        return self.model.predict(self._estimates.params, exog, which, offset=offset, time=time)

    def get_prediction(
        self, exog: Any = None, which: str = "prob", *, offset: Any = None, time: Any = None
    ) -> Prediction:
        """Return predictions with standard errors, and intervals that stay in [0, 1]."""
        rows = self.model._rows(exog, offset=offset, time=time)
        return Prediction(rows, self._estimates.params, self._estimates.cov, which)

    def predict_joint(
        self,
        answers: Mapping[Any, Any],
        exog: Any = None,
        *,
        given: Mapping[Any, Any] | None = None,
        offset: Any = None,
        groups: Any = None,
        time: Any = None,
    ) -> pd.Series:
        """Return each unit's probability of several answers at once.

        Parameters
        ----------
        answers, given : dict
            From a label of ``error_corr`` to a level or a list of levels. A continuous outcome
            takes a range ``(low, high)``, or one value in ``given``. With ``given`` the
            probability is conditional on those answers.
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
        rows = self.model._rows(exog, True, offset=offset, groups=groups, time=time)
        corr = self._matrix(self._rho, 1.0)
        return joint_probability(rows, self._estimates.params, corr, answers, given or {})

    def simulate(
        self,
        exog: Any = None,
        *,
        seed: Any = None,
        offset: Any = None,
        groups: Any = None,
        time: Any = None,
    ) -> Any:
        """Draw new answers, with correlated errors. An interval outcome gives its latent value."""
        rows = self.model._rows(exog, True, offset=offset, groups=groups, time=time)
        return draw_answers(rows, self._estimates.params, self._matrix(self._rho, 1.0), seed)

    def get_margeff(self, at: str = "overall", *, dummy: bool = False) -> MarginalEffects:
        """Return the effect of each variable on each level's probability, or on the mean.

        Parameters
        ----------
        at : {"overall", "mean"}
            Average the effects over the rows of the fit, or take them with numbers at their
            means and factors at their shares.
        dummy : bool
            Give numeric 0/1 variables a discrete change, as factors always have.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> effects = smc.suop("vote ~ age + I(age**2)", data).fit().get_margeff()
        >>> effects.summary_frame()["term"].tolist()
        ['age', 'age']
        """
        return MarginalEffects(
            self._spec,
            self.model._model_data,
            self._estimates.params,
            self._estimates.cov,
            at,
            dummy,
        )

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
        return correlation_test(
            self._spec, structure, self._rho, self._rho_cov, self._n_independent, self._column_index
        )

    def test_parallel_lines(self) -> pd.DataFrame:
        """Test, for each ordinal equation, that its slopes are the same at every cut point."""
        return parallel_lines_table(self._system, self._theta, self._clusters, self._n_independent)

    def compare_ordered_model(self) -> Comparison:
        """Return ``OrderedModel`` fits beside this one: per equation, pooled over waves.

        A continuous outcome gets its own single-equation likelihood (OLS, tobit or interval
        regression). Those errors are the usual ones, or sandwiches under sampling weights or
        clusters.
        """
        frames, rsquared, ordered = {}, [], {}
        for equation in self._spec.layout.equations:
            fit = fit_alone(
                self._spec, self.model._model_data, equation, self._estimates.params, self._clusters
            )
            numbers = z_table(fit.params, root(np.diag(fit.cov)), 0.05)
            frames[equation.name] = tidy_estimates(numbers, *self._terms(equation)[1:])
            rsquared.append(fit.rsquared)
            if equation.family.has_levels:
                ordered[equation.name] = fit.results
        alone = FitColumn(pd.concat(frames), self._by_equation(np.array(rsquared)))
        label = "OrderedModel" if len(ordered) == len(frames) else "Single equation"
        return Comparison(
            {label: alone, type(self.model).__name__: self._fit_column(False)}, ordered
        )

    @property
    def loadings(self) -> pd.Series:
        """Each item's correlation with the one factor behind ``ability``."""
        values = self._once(
            "loadings",
            lambda: one_factor(self._system, self._spec.column_names, self._rho, self._rho_se**2),
        )
        return pd.Series(values, self._column_index, copy=True)

    def ability(self) -> pd.DataFrame:
        """Return each unit's ability: what the common slopes explain, plus an individual part.

        The errors of all items are taken to share one normal factor and nothing else. The
        individual part is its posterior mean, on the items' latent scale, and ``std_err`` its
        posterior standard deviation.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.suop("selfLR + PID ~ age", data, common=True).fit().ability().columns.tolist()
        ['ability', 'std_err', 'explained', 'individual']
        """
        loadings = self.loadings.to_numpy()
        return ability_scores(
            self.model._rows(None), self._system, self._theta, self._estimates.params, loadings
        )


def compare(fits: Any) -> Comparison:
    """Put several fits side by side: estimates, standard errors and error correlations.

    Parameters
    ----------
    fits : dict or list
        Results of this package, by the name of their column. The output of
        ``compare_ordered_model()`` stands for its ``OrderedModel`` fits.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> moments, full = (f("selfLR + PID ~ age", data).fit() for f in (smc.suop, smc.mvoprobit))
    >>> table = smc.compare({"OP": moments.compare_ordered_model(), "SUOP": moments, "ML": full})
    >>> table.rsquared_mz.shape
    (2, 3)
    """
    if isinstance(fits, list | tuple):
        fits = {f"({position})": fit for position, fit in enumerate(fits, 1)}
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Comparison | CoarsenedResults) for f in fits.values())
    ):
        raise SpecificationError("compare takes a dict or a list of this package's results.")
    return Comparison(
        {
            str(name): next(iter(fit._columns.values()))
            if isinstance(fit, Comparison)
            else fit._fit_column()
            for name, fit in fits.items()
        }
    )
