"""The methods of the results that average predictions. All return one kind of object."""

from collections.abc import Callable, Sequence
from typing import Any

from ..._estimators.base import Fit
from ..._postestimation.dependence.averaging import for_prediction
from ..._postestimation.effects.events import Event
from ..._postestimation.effects.margeff import marginal_effects
from ..._postestimation.effects.margins import margins
from ..._postestimation.effects.nonlinear import FunctionOfParameters, function_of_parameters
from ..._postestimation.effects.options import Values
from ..._postestimation.effects.samples import By
from ..._postestimation.effects.table import Effects
from ..._postestimation.effects.treatment import treatment_effect
from ..._types import Array, Columns


class EffectMethods:
    """Part of `CoarsenedResults`."""

    _fit: Fit

    def margins(
        self,
        at: Values | str | None = None,
        by: By = None,
        *,
        exog: Columns | None = None,
        which: str = "prob",
        event: Event | None = None,
        given: Event | None = None,
        total: bool = False,
        random: str = "average",
        unconditional: bool = False,
    ) -> Effects:
        """Return average predictions, at chosen values and by subgroup.

        Parameters
        ----------
        at : dict or {"mean", "median", "zero"}, optional
            Values to give every row, such as ``{"age": [30, 50]}``; all combinations are taken.
            A variable moves as a regressor, offset, limit and wave alike. A word predicts for one
            typical row.
        by : str, list of str or array_like, optional
            Average within the groups of these columns, which need not be in the model.
        exog : DataFrame, optional
            Rows to average over, unweighted. The default is the rows that answered the outcome,
            with their weights. For ``event``, ``given`` or an outcome that is seen only after
            selection, it is all rows that the fit uses; a row that answered nothing is not
            among them.
        which : {"prob", "cumprob", "linpred", "mean"}
            As for ``predict``.
        event : dict, optional
            Answers that hold together, as for ``predict_joint``. ``"mean"`` for a continuous
            outcome asks for its mean, times the indicator of the other answers.
        given : dict, optional
            Answers to condition on. Without ``event``, every other outcome is predicted.
        total : bool
            Follow outcomes that are regressors through to their own equations, as ``event`` and
            ``given`` always do. By default they keep their values in the data.
        random : {"average", "zero", "known"}
            As for ``predict``. Standard errors take known effects as given.
        unconditional : bool
            Let the standard errors allow for the sampling of the rows, under the fit's design. Use
            it to speak of the population. By default the rows count as fixed.

        Returns
        -------
        Effects
            With the values in the column ``predicted``.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.suop("vote + selfLR ~ age", data).fit()
        >>> results.margins(event={"vote": 1}, given={"selfLR": [6, 7]}).margeff.round(2).tolist()
        [0.81]
        """
        fit = for_prediction(self._fit, random)
        return margins(fit, at, by, exog, which, event, given, total, unconditional)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Values | Array | None = None,
        dummy: bool = False,
        count: bool = False,
        *,
        by: By = None,
        exog: Columns | None = None,
        event: Event | None = None,
        given: Event | None = None,
        total: bool = False,
        random: str = "average",
        unconditional: bool = False,
    ) -> Effects:
        """Return the effect of each variable on each level's probability, or on the mean.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Average the effects over the rows; take them with every number and dummy at its mean,
            median or zero; or give them row by row, without standard errors.
        method : {"dydx", "eyex", "dyex", "eydx"}
            Derivatives, elasticities, or semi-elasticities; "ey" takes the log of the prediction.
        atexog : dict, optional
            Values to give every row first, as ``at`` of ``margins``. A position counts the
            variables from zero, without a constant.
        dummy : bool
            Give numeric 0/1 variables a discrete change, as factors always have.
        count : bool
            Give other whole numbers from zero up half the change from one less to one more.
        by, exog, event, given, total, random, unconditional
            As for ``margins``.

        Returns
        -------
        Effects
            With the values in the column ``dydx``, whatever the method.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> effects = smc.suop("vote ~ age + I(age**2)", data).fit().get_margeff()
        >>> effects.summary_frame()["term"].tolist()
        ['age', 'age']
        """
        fit = for_prediction(self._fit, random)
        return marginal_effects(
            fit, at, method, atexog, dummy, count, by, exog, event, given, total, unconditional
        )

    def treatment_effect(
        self,
        treatment: str,
        on: str = "all",
        by: By = None,
        *,
        outcomes: Sequence[str] | None = None,
        random: str = "average",
        unconditional: bool = False,
    ) -> Effects:
        """Return the average effect of a treatment on the outcomes that it reaches.

        Parameters
        ----------
        treatment : str
            A binary or ordered regressor, which may be an outcome of the model; or the outcome that
            decides the regime of a switching model. Each level is compared with the lowest.
        on : {"all", "treated", "untreated"}
            Average over all units, over those at the level in question, or over those at the
            lowest. The last two allow for what a unit's own treatment says of its errors.
        by, random, unconditional
            As for ``margins``.
        outcomes : list of str, optional
            In a switching model, the outcome of each regime in order. It is found from the
            missing values if each regime has just one.

        Returns
        -------
        Effects
            With the values in the column ``effect``. They include paths through other outcomes.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data.eval("right = selfLR > 4")
        >>> results = smc.mvoprobit(["vote ~ right + income", "right ~ age + educ"], data).fit()
        >>> results.treatment_effect("right", on="treated").summary_frame()["term"].tolist()
        ['right[True]', 'right[True]']
        """
        fit = for_prediction(self._fit, random)
        return treatment_effect(fit, treatment, on, by, outcomes, unconditional)

    def get_nlfun(self, fun: Callable[[Any], Any], corr: bool = False) -> FunctionOfParameters:
        """Return a smooth function of the parameters, with delta-method errors.

        Parameters
        ----------
        fun : callable
            From ``params`` to a number, a list, or a dict of numbers.
        corr : bool
            Append the error correlations that are not among the parameters, as ``rho.a.b``.

        Returns
        -------
        Effects
            With the values in the column ``effect``.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.suop("selfLR ~ age + educ", data).fit()
        >>> results.get_nlfun(lambda b: {"ratio": b["selfLR.educ"] / b["selfLR.age"]}).names
        ['ratio']
        """
        return function_of_parameters(self._fit, fun, corr)
