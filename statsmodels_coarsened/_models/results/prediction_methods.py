"""The methods of the results that predict, draw or score, row by row."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from ..._checks.on_request.validity import warn_of_residuals
from ..._description.options import Offset
from ..._estimators.base import Fit
from ..._postestimation.dependence.averaging import for_prediction
from ..._postestimation.items.ability import ability_scores, factor_loadings
from ..._postestimation.joint import joint_probability
from ..._postestimation.new_answers import draw_answers, rows_to_draw
from ..._postestimation.prediction import Prediction, predict
from ..._postestimation.residuals.quantile import quantile_residuals
from ..._types import Columns, Label, Labelled, PerRow, Seed
from ...exceptions import NotApplicableError


class PredictionMethods:
    """Part of `CoarsenedResults`."""

    _fit: Fit
    model: Any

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
            New data; outcome columns are not needed. Rows with a missing value get NaN.
        which : {"prob", "cumprob", "linpred", "class", "mean"}
            Probabilities of the levels, their running sums, the linear index, or the most
            likely level. A continuous outcome gives its expected value instead of
            probabilities, and "mean" gives only those.
        offset, time : array_like or str, optional
            For new data that lack the columns the fit used. Time matters only if parameters
            differ by wave.
        transform : bool
            Must be True for a formula model: its designs are always rebuilt from the data.
        random : {"average", "zero", "known"}
            Average over any random effects, set them to zero, or give each group of the fit its
            own posterior mean. With "known" the effects of a new group are averaged over.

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
        fit, which = for_prediction(self._fit, random), "cumprob" if which == "cum" else which
        return predict(
            fit.problem.rows(exog, offset=offset, time=time), fit.estimates.params, which
        )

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
        read = partial(fit.problem.rows, exog, offset=offset, groups=groups, time=time)
        return draw_answers(fit, rows_to_draw(fit.spec, read), seed)

    def resid_quantile(self, seed: Seed = 0) -> Labelled:
        """Return randomized quantile residuals, which are standard normal if the model is right.

        Each is the normal quantile of a point drawn evenly from the probability that the model
        gives to the answer. An exact value needs no draw. Random effects are averaged over, so the
        residuals of a group are correlated, as are those of a row. In a full likelihood, an outcome
        that another selects or acts on is taken given that one's answer.

        Parameters
        ----------
        seed : int or Generator, optional
            None gives new draws at each call.

        Returns
        -------
        DataFrame
            By row and outcome, with NaN where the fit has no answer. A Series for a panel of one
            outcome.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> residuals = smc.suop("PID ~ selfLR", data).fit().resid_quantile(seed=0)
        >>> float(residuals["PID"].std().round(1))
        1.0
        """
        warn_of_residuals(self._fit)
        return quantile_residuals(self._fit, seed)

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
            New respondents, with the items and the regressors. Answers may be missing.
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
