"""The fit to predict from: averaged over the random effects, or with those at zero or known."""

from dataclasses import replace

import numpy as np

from ..._dependence.effects.structure import KnownEffects
from ..._estimators.base import Fit
from ..._messages import check_choice
from .posteriors import posterior_means


def for_prediction(fit: Fit, random: str) -> Fit:
    """Return the fit to predict from. A variance without a standard error counts as known."""
    check_choice("random", random, ("average", "zero", "known"))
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
    estimates = replace(fit.estimates, params=params, cov=cov)
    spec, effects = fit.spec, fit.spec.random
    if random != "known":
        return replace(fit, estimates=estimates)
    known = KnownEffects(1, effects.outcome, effects.prefix, effects.parts, posterior_means(fit))
    problem = replace(
        fit.problem, spec=replace(spec, layout=replace(spec.layout, dependence=known))
    )
    return replace(fit, problem=problem, estimates=estimates)
