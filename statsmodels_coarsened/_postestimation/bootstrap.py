"""Fit again on samples that are drawn as the fit's design says that the data were."""

import numbers

import numpy as np
import pandas as pd

from .._estimators.base import Fit
from .._messages import check_alpha, generator_from, warn
from .._storage.public import Saved
from .._types import Seed
from .._variance.choice import FEW_CLUSTERS
from ..exceptions import InferenceWarning, NotApplicableError, SpecificationError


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


def bootstrap(fit: Fit, n_samples: int, seed: Seed) -> Bootstrap:
    """Draw samples of units or clusters, within strata if there are any, and fit each."""
    if not isinstance(n_samples, numbers.Integral) or n_samples < 2:
        raise SpecificationError(f"n_samples={n_samples!r} must be a whole number, at least 2.")
    arrays, rng, found = fit.problem.data.arrays, generator_from(seed), []
    sampling, runner = arrays.weights_of(slice(None))[0], fit.solution.system.runner
    with runner.working():
        for _ in runner.rounds("Bootstrap", n_samples):
            found.append(fit.solution.refit(sampling * fit.variance.resample(arrays, rng)))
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
    if fit.n_independent < FEW_CLUSTERS:
        better = "conf_int()" if fit.variance.leaves_out else "cov_type='jackknife'"
        warn(
            InferenceWarning,
            f"With only {fit.n_independent} units or clusters, percentile intervals are too "
            f"short. Use those of {better}.",
        )
    return Bootstrap(pd.Series(fit.estimates.params, fit.param_names), replicates, n_failed)
