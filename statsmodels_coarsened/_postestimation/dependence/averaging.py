"""The fit to predict from: averaged over the random effects, or with those at zero."""

from dataclasses import replace

import numpy as np

from ..._estimators.base import Fit
from ..._messages import check_choice


def for_prediction(fit: Fit, random: str) -> Fit:
    """Return the fit to predict from. A variance without a standard error counts as known."""
    check_choice("random", random, ("average", "zero"))
    if fit.spec.random is None:
        return fit
    params = fit.estimates.params.copy()
    cov = fit.estimates.cov.copy()
    n_head = len(fit.spec.layout.names)
    fixed = np.arange(len(params)) >= n_head
    if random == "zero":
        params[fixed] = 0.0
    else:
        fixed &= np.isnan(np.diag(cov))
    cov[fixed], cov[:, fixed] = 0.0, 0.0
    return replace(fit, estimates=replace(fit.estimates, params=params, cov=cov))
