"""FEOrderedLogit: an ordered logit with a fixed effect for each unit."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from .._checks.assumptions import warn_of_violations_within
from .._description.options import Levels, NaValues, Options
from .._engine.problem import Problem
from .._estimators.conditional.estimator import ConditionalEstimator
from .._estimators.conditional.likelihood import ConditionalLikelihood
from .._estimators.fitting import fit_problem, make_runner
from .._formula.scope import Scope, caller_scope
from .._messages import refuse_unknown
from .._special.maximizer import Point
from .._types import Array, Columns, Designs, Frame, PerRow
from .._variance.choice import CovKeywords
from ..exceptions import SpecificationError
from .inherited import not_applicable
from .model import CoarsenedModel
from .results.fixed_effects_results import FixedEffectsResults, needs_unit_effects

_Model = TypeVar("_Model", bound="FEOrderedLogit")

_OPTIONS = ("groups", "time", "subset", "missing", "levels", "na_values")
_WEIGHTS = ("freq_weights", "sample_weights")


class FEOrderedLogit(CoarsenedModel, LikelihoodModel):
    """Fixed-effects ordered logit, by Baetschmann, Staub and Winkelmann's blow-up and cluster.

    The model is P(y <= j) = logistic(cut_j - x'b - a), where each unit has an effect a that may be
    related to x in any way. It may have its own cut points too. Only b is estimated, from the
    changes within units, by adding up the conditional logit of every split of the levels in two.

    Units whose answer never changes are counted and left out. Regressors that are constant within
    units are dropped with a warning. The regressors must not respond to earlier answers.

    Parameters
    ----------
    endog, exog : array_like
        One ordinal outcome and its regressors, with a row for each unit and wave.
    groups : array_like
        The unit of each row.
    time : array_like, optional
        Its wave. The panel functions need it, and with it a repeated wave is refused.
    subset, missing, levels, na_values, freq_weights, sample_weights
        As for `SUOP`. A weight belongs to a unit, and must be the same in all its rows.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> smc.FEOrderedLogit(data["PID"], data[["selfLR"]], groups=data["age"]).exog_names
    ['selfLR']
    """

    _estimator, _is_panel = ConditionalEstimator, True

    def __init__(
        self,
        endog: Columns | Problem,
        exog: Designs = None,
        *,
        groups: PerRow | None = None,
        time: PerRow | None = None,
        subset: ArrayLike | slice | None = None,
        missing: str = "available",
        levels: Levels | None = None,
        na_values: NaValues = None,
        freq_weights: PerRow | None = None,
        sample_weights: PerRow | None = None,
        **unknown: object,
    ) -> None:
        self._start(endog, exog, locals())

    @classmethod
    def from_formula(  # type: ignore[override]
        cls: type[_Model],
        formula: str,
        data: Frame,
        subset: ArrayLike | slice | None = None,
        *,
        groups: PerRow | None = None,
        time: PerRow | None = None,
        missing: str = "available",
        levels: Levels | None = None,
        na_values: NaValues = None,
        freq_weights: PerRow | None = None,
        sample_weights: PerRow | None = None,
        eval_env: Scope = 0,
        **unknown: object,
    ) -> _Model:
        """Create a fixed-effects ordered logit from a formula and a panel in long form.

        Parameters
        ----------
        formula, data, subset, eval_env
            As for `suop`, with one ordinal outcome.
        groups, time, missing, levels, na_values, freq_weights, sample_weights
            As for `FEOrderedLogit`. Options with a value per row also take a column name.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.feologit("PID ~ selfLR + educ", data, groups="age").fit().params.index.tolist()
        ['selfLR', 'educ']
        """
        return cls._from_formula(formula, data, cls._options(locals()), caller_scope(eval_env))

    @classmethod
    def _options(cls, arguments: Mapping[str, Any]) -> Options:
        if "offset" in arguments["unknown"]:
            raise SpecificationError(
                "feologit takes no offset. Make it a regressor, and test that its slope is one."
            )
        refuse_unknown(arguments["unknown"], _OPTIONS + _WEIGHTS)
        groups = arguments["groups"]
        is_short = isinstance(groups, list | tuple) and len(groups) <= 3
        if groups is None or (is_short and all(isinstance(name, str) for name in groups)):
            raise SpecificationError(
                "feologit needs groups=, the one column that says which unit each row is in. For "
                "effects of a second kind put dummies in the formula, as in C(year)."
            )
        given = {name: arguments[name] for name in _OPTIONS + _WEIGHTS}
        return Options(**given, distr="logit", corr="independent")

    def _hold(self, problem: Problem, details: float | None) -> None:
        super()._hold(problem, details)
        self.__dict__.pop("_likelihood", None)

    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        cov_type: str | None = None,
        cov_kwds: CovKeywords | None = None,
        maxiter: int = 100,
        tol: float = 1e-6,
        disp: bool | None = None,
        **unknown: object,
    ) -> FixedEffectsResults:
        """Maximize the conditional likelihood, summed over the cut points.

        Parameters
        ----------
        start_params : array_like, optional
        cov_type : {"robust", "cluster", "jackknife", "replicate"}, optional
            As for ``SUOP.fit``. "robust" clusters by unit, and is the default unless few units
            change. Larger clusters and survey designs go in ``cov_kwds``.
        cov_kwds, maxiter, tol, disp
            As for ``MVOrderedProbit.fit``.

        Returns
        -------
        FixedEffectsResults

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data.eval("decade = age // 10")
        >>> model = smc.feologit("PID ~ selfLR", data, groups="age")
        >>> model.fit(cov_kwds={"groups": "decade"}).cov_type
        'jackknife'
        """
        refuse_unknown(unknown, FEOrderedLogit.fit.__kwdefaults__ or {})
        estimator, runner = ConditionalEstimator(maxiter, tol), make_runner(1, disp)
        fit = fit_problem(self._problem, estimator, start_params, cov_type, cov_kwds, runner)
        warn_of_violations_within(fit)
        return FixedEffectsResults(self._of_fit(fit), fit)

    @property
    def exog(self) -> Array | None:
        """(rows, slopes) the regressors that were not dropped."""
        if (data := self._problem.kept_data) is None:
            return None
        places = self._problem.spec.layout.equations[0].regressors
        return np.column_stack([data.arrays.regressors[i] for i in places]).astype(float)

    @cached_property
    def _likelihood(self) -> ConditionalLikelihood:
        return ConditionalLikelihood(self._problem)

    def _at(self, params: ArrayLike) -> Point:
        return self._likelihood.evaluate(self._likelihood.from_user @ self._vector(params))

    def loglike(self, params: ArrayLike) -> float:
        """Return the conditional log likelihood, summed over the cut points."""
        return self._at(params).value

    def score(self, params: ArrayLike) -> Array:
        """Return the analytic gradient of ``loglike``."""
        return self._at(params).gradient @ self._likelihood.from_user

    def hessian(self, params: ArrayLike) -> Array:
        """Return the analytic Hessian of ``loglike``."""
        return self._likelihood.from_user.T @ self._at(params).hessian @ self._likelihood.from_user

    def information(self, params: ArrayLike) -> Array:
        """Return minus the Hessian. Its inverse is no covariance, unless the outcome is binary."""
        return -self.hessian(params)

    predict = needs_unit_effects
    initialize = not_applicable("the model is complete once it is made.")
