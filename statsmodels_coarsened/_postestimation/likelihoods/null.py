"""The null model of a likelihood: the same cut points, offsets and dependence, without slopes."""

from dataclasses import replace

import numpy as np

from ..._engine.problem import Problem
from ..._estimators.base import Fit
from ..._estimators.likelihood.links import find_links
from ..._messages import Notes
from ..._types import Array
from ..._variance.robust import ModelBased
from ...exceptions import ConvergenceWarning


def _tested_slopes(fit: Fit) -> Array:
    """Return the positions of the slopes that the null model lacks.

    An outcome that selects another, or is its regressor, keeps its own. Without them the
    correlation of the two is not identified, and the likelihood ratio is no chi-square.
    """
    layout, links = fit.spec.layout, find_links(fit.spec, fit.problem.system)
    outcome = [equation.outcome for equation, _ in layout.columns]
    sources = {outcome[k] for k, m, *_ in links if outcome[k] != outcome[m]}
    kept = [slope for e in layout.equations if e.outcome in sources for slope in e.slopes]
    return np.setdiff1d(layout.slopes, kept if layout.dependence.kinds() else [])


def fit_null(fit: Fit, notes: Notes) -> tuple[float, Array]:
    """Return the null model's maximum, NaN if none is found, and the slopes that it lacks."""
    data = fit.problem.data
    if not len(slopes := _tested_slopes(fit)):
        return fit.estimates.details.llf, slopes
    problem = Problem(replace(fit.spec, layout=fit.spec.layout.without(slopes)), data)
    runner = fit.solution.system.runner
    with runner.working("Null model"):
        null, _ = fit.estimator.estimate(problem, runner, ModelBased(), None, Notes())
    if not null.converged:
        notes.warn(
            ConvergenceWarning,
            "The model without slopes did not converge, so llnull, llr and prsquared are NaN. "
            "Test the slopes with wald_test().",
        )
    return null.details.llf if null.converged else np.nan, slopes
