"""The solver reaches the root, or says that it did not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._estimators.moments.slopes import single_precision
from statsmodels_coarsened._estimators.moments.slopes.working import WorkingCovariance

from ...fixtures import designs
from ...fixtures.helpers import SAME_ROOT, close, quietly, warned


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
        "statsmodels_coarsened._estimators.moments.slopes.working.working_covariance", restless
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


def large_sample(n=9000):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    cuts = [[-2.5, 0, 0.004, 1], [0.5], [-1, 1]]
    y = smc.simulate(x, [[0.5, 0], [3, -1], [0, 0.4]], cuts, 0.5 + np.eye(3) / 2, seed=1)
    year, gappy = rng.integers(1990, 2000, n), y["y3"].mask(rng.random(n) < 0.3)
    return x.join(y).assign(year=year, gappy=gappy, w=rng.lognormal(0, 1, n), far=1e6 + x["z"])


@pytest.mark.parametrize(
    ("last", "options", "is_rough"),
    [
        ("y3 ~ z", {}, True),
        ("gappy ~ z", {"sample_weights": "w"}, True),
        ("y3 ~ x + z", {"common": ["x"], "corr": "exchangeable"}, True),
        ("y3 ~ year + I(year**2)", {}, False),
        ("y3 ~ x", {"offset": {"y3": "far"}}, False),
        ("y3 ~ z", {"distr": "logit"}, False),
    ],
)
def test_rough_first_steps_leave_the_root_where_it_is(monkeypatch, last, options, is_rough):
    model, calls = smc.suop(["y1 ~ x", "y2 ~ x + z", last], large_sample(), **options), []
    single = single_precision._in_single_precision
    monkeypatch.setattr(
        single_precision, "_in_single_precision", lambda b: calls.append(1) or single(b)
    )
    with quietly():
        found = model.fit()
        monkeypatch.setattr(single_precision, "_LEAST_UNITS", np.inf)
        exact = model.fit(tol=1e-10)
    assert bool(calls) == is_rough and found.converged
    # tol=1e-8 is in units of the error, and a standard error here is 0.01 of those or less.
    assert (np.abs(found.params - exact.params) < 1e-5 * exact.bse).all()


def test_rounding_does_not_mislead_the_steps_from_a_good_start():
    model = smc.suop("y1 + y2 ~ x + z", large_sample(), corr="exchangeable")
    with quietly():
        first = model.fit()
        again = model.fit(start_params=first.params)
    close(again.params, first.params, SAME_ROOT)
    assert again.iterations <= 2 * 3  # without W and with it: a rough step and two exact ones


def test_a_large_sample_that_starts_at_its_root():
    data = pd.DataFrame({"y": [0, 1, 0, 1] * 2000, "x": [0, 0, 1, 1] * 2000})
    found = smc.suop("y ~ x", data).fit([0.0, 0.0])
    assert found.converged and np.abs(found.params).max() < 1e-8
