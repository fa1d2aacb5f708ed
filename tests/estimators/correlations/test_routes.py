"""The routes to the correlations agree with slower, surer methods."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc
from statsmodels_coarsened._estimators.moments.correlations.direct import DirectMatching
from statsmodels_coarsened._estimators.moments.correlations.near_one import GridMatching
from statsmodels_coarsened._estimators.moments.correlations.series import SeriesMatching

from ...fixtures import designs
from ...fixtures.helpers import assert_same_fit, close, differences, quietly, upper


@pytest.mark.parametrize("distr", ["probit", "logit"])
@pytest.mark.parametrize("case", ["tails", "strong"])
def test_series_agrees_with_bivariate_probabilities(monkeypatch, case, distr):
    design = (
        designs.section_5c(1500, 2)
        if case == "tails"
        else designs.panel(600, 2, 0.06 * np.eye(4) + 0.94, keep=0.9)
    )
    model = (smf.fmop if design.options else smf.suop)(
        design.formula, design.data, distr=distr, **design.options
    )
    with quietly():
        series = model.fit()
        errors = series.error_corr_se
        assert any(
            isinstance(route, SeriesMatching)
            for _, route in series._fit.solution.second_step._routes
        )
        monkeypatch.setattr(
            "statsmodels_coarsened._estimators.moments.correlations.series.expand", lambda *_: None
        )
        direct = model.fit()
        close(series.error_corr, direct.error_corr, atol=1e-6)  # the documented bound
        close(errors, direct.error_corr_se, rtol=1e-3)


def test_correlation_too_strong_for_the_series():
    x = np.random.default_rng(0).normal(size=(6000, 1))
    y = smc.simulate(x, [[0.5], [-0.5]], [[-1, 0, 1]] * 2, [[1, 0.992], [0.992, 1]], seed=3)
    results = smc.SUOP(y, x).fit()
    rho, error = upper(results.error_corr)[0], upper(results.error_corr_se)[0]
    assert 0.98 < rho < 1 and abs(rho - 0.992) < 3 * error


def test_tabulated_likelihood_agrees_with_units(data):
    items = (
        data[["selfLR", "PID", "vote"]]
        .mask(np.random.default_rng(0).random((944, 3)) < 0.1)
        .dropna(how="all")
    )
    weights = data["weight"][items.index]
    tabulated = smc.SUOP(items, sample_weights=weights).fit(corr_method="pairwise")
    by_unit = smc.SUOP(items, sample_weights=weights, offset=np.zeros(len(items))).fit(
        corr_method="pairwise"
    )
    assert_same_fit(tabulated, by_unit)


def test_pairwise_maximizes_the_bivariate_likelihood(data):
    results = smf.suop("selfLR + vote ~ age + educ", data[:150]).fit(corr_method="pairwise")
    ends = []
    for name, lowest in (("selfLR", 1), ("vote", 0)):
        edges = np.array([-np.inf, *results.params.filter(like=f"{name}.cut"), np.inf])
        level = data[name][:150].astype(int) - lowest
        ends.append([edges[level + side] - results.fittedvalues[name] for side in (0, 1)])
    low, high = np.clip(ends, -9, 9).transpose(1, 2, 0)

    def loglike(rho):
        return np.log(
            stats.multivariate_normal(cov=[[1, rho[0]], [rho[0], 1]]).cdf(high, lower_limit=low)
        ).sum()

    close(differences(loglike, upper(results.error_corr), 1e-4), 0, atol=1e-3)  # curvature is ~300


def test_latent_correlations_and_rsquared(data):
    fit = smf.suop(
        ["selfLR ~ age + educ", "PID ~ income", "exact(TVnews) ~ age"], data, distr={"PID": "logit"}
    ).fit()
    sd = np.array([1, np.pi / np.sqrt(3), fit.params["TVnews.sigma"]])
    explained = fit.fittedvalues.cov(ddof=0).to_numpy()
    total = explained + fit.error_corr.to_numpy() * np.outer(sd, sd)
    close(fit.polychoric, total / np.sqrt(np.outer(np.diag(total), np.diag(total))), 1e-12)
    close(fit.rsquared_mz, np.diag(explained) / np.diag(total), 1e-12)
    close(fit.between_cov, fit.resid_generalized.T @ fit.resid_generalized / 944, 1e-10)


@pytest.mark.sampled(3)
@pytest.mark.parametrize(("rho", "law"), [(0.99, "probit"), (-0.99, "probit"), (0.99, "cloglog")])
def test_the_grid_near_one_agrees_with_bivariate_probabilities(monkeypatch, rho, law):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(500, 2)), columns=["a", "b"])
    cuts = [np.linspace(-2, 2, 14)] * 2
    design = designs.draw_system(
        x, [[0.5, 0.2], [0.3, -0.4]], cuts, designs.symmetric([[rho]]), rng
    )
    design.data.loc[::9, "y1"] = np.nan
    found = []
    for limit, route in ((0, GridMatching), (np.inf, DirectMatching)):
        monkeypatch.setattr(
            "statsmodels_coarsened._estimators.moments.second_step._WORTH_A_GRID", limit
        )
        with quietly():
            results = smf.suop(design.formula, design.data, distr=law).fit()
            found.append([results.error_corr.iloc[0, 1], results.error_corr_se.iloc[0, 1]])
        assert isinstance(results._fit.solution.second_step._routes[-1][1], route)
    close(found[0][0], found[1][0], 1e-8)
    close(found[0][1], found[1][1], rtol=1e-3)  # as the series' errors are
