"""Fit again on samples that are drawn as the fit's design says that the data were."""

import numbers
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from .._data.variables import to_variable
from .._description.specification import lagged_outcomes
from .._estimators.base import Fit
from .._estimators.likelihood.solution import LikelihoodSolution
from .._families.base import Answers
from .._likelihoods.criterion import no_units
from .._messages import check_alpha, generator_from, warn
from .._storage.public import Saved
from .._types import Array, Seed
from .._variance.choice import FEW_CLUSTERS
from ..exceptions import InferenceWarning, NotApplicableError, SpecificationError
from .effects.samples import row_weights
from .new_answers import draw_answers


class Bootstrap(Saved):
    """The spread of a fit's estimates over bootstrap samples, as returned by ``bootstrap``.

    Attributes
    ----------
    params : Series
        The estimates of the fit itself.
    bse : Series
        Standard deviations over the samples.
    replicates : DataFrame
        The estimates in each sample that could be fitted.
    n_failed : int
        The samples that could not be, as when a rare level was not drawn.
    """

    def __init__(self, params: pd.Series, replicates: pd.DataFrame, n_failed: int) -> None:
        self.params, self.replicates, self.n_failed = params, replicates, n_failed
        self.bse = replicates.std()

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance over the samples."""
        return self.replicates.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals, in the columns 0 and 1."""
        check_alpha(alpha)
        ends = np.quantile(self.replicates, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
        return pd.DataFrame(ends.T, self.params.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return coef, std_err, ci_lower and ci_upper for each parameter."""
        ends = self.conf_int(alpha).set_axis(["ci_lower", "ci_upper"], axis=1)
        return pd.DataFrame({"coef": self.params, "std_err": self.bse}).join(ends)

    def __repr__(self) -> str:
        failed = f", and {self.n_failed} that failed" if self.n_failed else ""
        return f"Bootstrap of {len(self.replicates)} samples{failed}\n{self.summary_frame()}"


def _resampled(fit: Fit, rng: np.random.Generator) -> Array | None:
    arrays = fit.problem.data.arrays
    sampling = arrays.weights_of(slice(None))[0]
    return fit.solution.refit(sampling * fit.variance.resample(arrays, rng))


def _check_parametric(fit: Fit) -> None:
    """Refuse a model whose data cannot be drawn as they were seen."""
    spec, outcome = fit.spec, fit.spec.outcomes[0]
    has_counts = not spec.weights and row_weights(fit.problem.data).max() > 1
    for applies, model in (
        (spec.random is None, "without random effects"),
        (spec.weights or has_counts, "with weights"),
        ("value" not in outcome.arguments, "of intervals, whose brackets it does not know"),
        (lagged_outcomes(spec) or lagged_outcomes(spec, "initial"), "with earlier answers in it"),
    ):
        if applies:
            remedy = "Use parametric=False."
            if spec.layout.dependence.is_crossed:
                remedy = "Draw with simulate(), and fit each draw."
            if has_counts:
                remedy = "Fit it with each row repeated as often as its count says."
            raise NotApplicableError(
                f"There is no parametric bootstrap of a model {model}. {remedy}"
            )


def _redrawn(fit: Fit, rng: np.random.Generator) -> Array | None:
    """Return the estimates from new answers to the same rows; None if there are none."""
    rows, arrays, (outcome,) = fit.problem.rows(), fit.problem.data.arrays, fit.spec.outcomes
    (equation,), seen = fit.spec.layout.equations, outcome.family.is_observed(arrays.responses[0])
    limits = {r: e for r, e in outcome.arguments.items() if r in outcome.family.limit_roles}
    given = {role: e.evaluate(rows.variables, len(rows)) for role, e in limits.items()}
    given["value"] = to_variable(draw_answers(fit, rows, rng).squeeze(), outcome.name)
    answers = Answers(
        outcome.name, given, seen, rows.index, outcome.levels, "", equation.distribution
    )
    response = outcome.family.read_new(answers)
    if outcome.levels and len(np.unique(response[seen])) < len(outcome.levels):
        return None
    solution = cast(LikelihoodSolution, fit.solution)
    return solution.refit_on(replace(arrays, responses=(response,)))


def bootstrap(fit: Fit, n_samples: int, seed: Seed, parametric: bool | None) -> Bootstrap:
    """Draw samples of units or clusters, within any strata, or from the model; and fit each."""
    if not isinstance(n_samples, numbers.Integral) or n_samples < 2:
        raise SpecificationError(f"n_samples={n_samples!r} must be a whole number, at least 2.")
    is_crossed = fit.spec.layout.dependence.is_crossed
    if parametric := is_crossed if parametric is None else parametric:
        _check_parametric(fit)
    elif is_crossed:
        raise no_units()
    rng, runner, found = generator_from(seed), fit.solution.system.runner, []
    with runner.working():
        for _ in runner.rounds("Bootstrap", n_samples):
            found.append((_redrawn if parametric else _resampled)(fit, rng))
    replicates = pd.DataFrame([row for row in found if row is not None], columns=fit.param_names)
    if len(replicates) < 2:
        raise NotApplicableError(
            "Hardly any bootstrap sample could be fitted. Merge rare levels and categories."
        )
    if n_failed := n_samples - len(replicates):
        warn(
            InferenceWarning,
            f"{n_failed} of {n_samples} bootstrap samples could not be fitted and were left out, "
            "which makes the spread too small. Merge rare levels and categories.",
        )
    if fit.n_independent < FEW_CLUSTERS and not parametric:
        better = "conf_int()" if fit.variance.leaves_out else "cov_type='jackknife'"
        warn(
            InferenceWarning,
            f"With only {fit.n_independent} units or clusters, percentile intervals are too "
            f"short. Use those of {better}.",
        )
    return Bootstrap(pd.Series(fit.estimates.params, fit.param_names), replicates, n_failed)
