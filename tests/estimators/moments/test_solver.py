"""The solver reaches the root, or says that it did not."""

import numpy as np
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._estimators.moments.working import WorkingCovariance

from ...fixtures import designs
from ...fixtures.helpers import close, warned


def test_rotating_panel_needs_no_repair():
    lag = np.abs(np.subtract.outer(range(4), range(4)))
    design = designs.panel(1500, 0, 0.9**lag)
    data = design.data[(design.data["wave"] - 1 - design.data["id"] % 3).isin([0, 1])]
    results = smf.fmop(design.formula, data, **design.options).fit()  # a warning would fail here
    assert (np.abs(results.params - design.params) < 3 * results.bse).all()


def test_not_converged(data):
    results = warned(
        smc.ConvergenceWarning,
        "did not converge",
        lambda: smf.suop("PID ~ age + educ", data).fit(maxiter=1),
    )
    assert not results.converged and " NO " in results.summary().as_text()


def test_iteration_on_the_weighting_falls_back(data, monkeypatch):
    """An in-between covariance that never stands still must not stop the fit."""
    rng, formulas = np.random.default_rng(0), ["PID ~ age", "selfLR ~ educ"]

    def restless(system, covariance):
        return WorkingCovariance(np.eye(2) + rng.uniform(0, 0.6) * (1 - np.eye(2)), 0.0)

    monkeypatch.setattr(
        "statsmodels_coarsened._estimators.moments.working.working_covariance", restless
    )
    results = warned(
        smc.CorrelationWarning, "held at its first estimate", smf.suop(formulas, data).fit
    )
    assert results.converged
    close(results.model.momcond_mean(results.params), 0, atol=1e-8)


def test_a_bad_start_still_finds_the_root(data):
    model = smf.suop(["PID ~ age + educ", "censored(TVnews, 0, 7) ~ age"], data)
    base = model.fit()
    start = base.params.copy()
    start[["PID.age", "TVnews.age", "TVnews.sigma"]] = 0.5, -2, 0.05
    close(model.fit(start).params, base.params, 1e-7)
