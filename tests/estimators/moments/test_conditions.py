"""The moment conditions and their Jacobian."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.stats import norm

from ...fixtures import designs
from ...fixtures.helpers import TWO_EQUATIONS, anes, assert_same_fit, close, differences, quietly


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample_weights": "weight"},
        {"distr": "logit", "common": True},
        {"groups": np.arange(944) // 4, "time": "count"},
    ],
)
def test_moments_and_their_jacobian(data, options):
    data.loc[::8, "PID"] = np.nan
    formulas = [*TWO_EQUATIONS, "censored(TVnews, 0, 7) ~ age", "interval(low, high) ~ educ"]
    with quietly():  # the panel's 16 columns need shrinking
        fit = (smf.fmop if "time" in options else smf.suop)(formulas, data, **options).fit(
            weighting="between"
        )
    model, params, bse = fit.model, fit.params.to_numpy(), fit.bse.to_numpy()
    moments = model.momcond(params)
    assert moments.shape == (fit.nobs, len(params))
    close(moments.mean(0), 0, atol=1e-8)
    at = params + bse * 0.2
    close(
        model.gradient_momcond(at) * bse,
        differences(model.momcond_mean, at, 1e-4 * bse) * bse,
        atol=1e-8,
    )
    close(
        fit.calc_cov_params(moments, model.gradient_momcond(params)), fit.cov_params(), 1e-12, 1e-7
    )


def test_conditions_are_the_papers(results):
    """(3.6), (3.7) and (3.8a), written out plainly for one outcome of the system."""
    r, index = results.resid_generalized, results.fittedvalues["selfLR"]
    y, age = results.model.endog[:, 0].astype(int), anes()["age"]
    cuts = np.array([-np.inf, *results.params.filter(like="selfLR.cut"), np.inf])
    low, high = cuts[y] - index, cuts[y + 1] - index
    close(r["selfLR"], (norm.pdf(low) - norm.pdf(high)) / (norm.cdf(high) - norm.cdf(low)), 1e-12)
    between = results.between_cov.to_numpy()
    weighted = (r @ np.linalg.inv(between)[0]).fillna(r["selfLR"] / between[0, 0])
    moments, c = results.model.momcond(results.params), cuts[3] - index
    close(moments[:, 2], (age - age.mean()) / age.std(ddof=0) * weighted, 1e-7)
    close(moments[:, 5], norm.pdf(c) / np.where(y < 3, norm.cdf(c), -norm.sf(c)), 1e-12)


def test_each_result_keeps_its_own_weighting(data):
    model = smf.suop(TWO_EQUATIONS, data)
    fits = [model.fit(), model.fit(weighting="identity")]
    for fit in fits:
        close(fit.model.momcond_mean(fit.params), 0, atol=1e-8)
    close(smf.suop(TWO_EQUATIONS, data).momcond_mean(fits[0].params), 0, atol=1e-8)


def test_both_ways_of_weighting_gaps_agree(monkeypatch):
    design = designs.binary_items(1500, 14)
    by_pattern = smf.suop(design.formula, design.data).fit()
    by_pattern.summary()
    monkeypatch.setattr(
        "statsmodels_coarsened._estimators.moments.slopes.weighting.has_few_patterns",
        lambda _: False,
    )
    assert_same_fit(smf.suop(design.formula, design.data).fit(), by_pattern)
