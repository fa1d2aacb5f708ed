"""Profile intervals: against ordinal's, and by the fall of the likelihood at their ends."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import statsmodels_coarsened as smc

from ...fixtures import real
from ...fixtures.helpers import REFERENCE, close, misspecified, quietly
from ...fixtures.panels import fixed_effects_panel, ratings, schools, structured_panel

pytestmark = misspecified
R = json.loads((REFERENCE / "ratio_results.json").read_text())
CLM = 1e-5  # it interpolates by a spline
FALL = stats.chi2.isf(0.05, 1) / 2
HEIGHT = 1e-4  # of a likelihood; that moves an end by 1e-4 standard errors or less


def fit(formula, data, **options):
    with quietly():
        return smc.mvoprobit(formula, data, **options).fit()


def profile(results, params=None, alpha=0.05):
    return results.conf_int(alpha, method="profile", params=params)


def fall_at(results, name, value):
    """Maximize the model's own likelihood over the other parameters, by SciPy."""
    place, params = results.params.index.get_loc(name), results.params.to_numpy()
    others, sd = np.delete(params, place), np.delete(results.bse.fillna(0.01).to_numpy(), place)

    def fall(steps):
        at = np.insert(others + 0.3 * sd * steps, place, value)
        gradient = 0.3 * sd * np.delete(results.model.score(at), place)
        return results.llf - results.model.loglike(at), -gradient

    return optimize.minimize(fall, np.zeros(len(others)), jac=True, tol=1e-5).fun


@pytest.mark.sampled(2)
@pytest.mark.parametrize("link", R["links"])
def test_clm(link):
    results = fit("rating ~ temp + contact", real.load("ordinal", "wine"), distr=link)
    close(profile(results)[:2], R["links"][link]["profile"], CLM)


def test_clm_with_scale_and_nominal_effects():
    formula, theirs = "SURENESS ~ PROD + C(DAY)", R["predictors"]
    scaled = fit(formula, real.soup(), distr="logit", scale="PROD")
    close(profile(scaled, scaled.params.index[:3], 0.1), theirs["scale_profile"], CLM)
    by_cut = fit(formula, real.soup(), distr="logit", nonparallel="C(DAY)")
    close(profile(by_cut, "SURENESS.PROD[T.Test]"), theirs["nominal_profile"], CLM)


@pytest.mark.parametrize("cuts", R["cuts"])
def test_clm_with_structured_cut_points(cuts):
    results = fit("rating ~ temp + contact", real.load("ordinal", "wine"), distr="logit", cuts=cuts)
    close(profile(results)[:2], R["cuts"][cuts]["profile"], CLM)


def test_clmm2_for_a_standard_deviation():
    results = fit(
        "rating ~ temp + contact + (1 | judge)", real.load("ordinal", "wine"), distr="logit"
    )
    close(profile(results, "rating.sd[judge]").iloc[0], R["random"]["sd_profile"], 1e-4)


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("formula", "make", "options"),
    [
        ("y ~ x + (1 | school)", schools, {"distr": "cloglog"}),
        ("y ~ x + (1 + x | school)", lambda: schools(slope_sd=0.4), {}),
        ("y ~ x + (1 | subject) + (1 | item)", lambda: ratings(0, 20, 12), {}),
        ("y ~ x + (1 | school)", schools, {"cuts": "equidistant", "scale": "x"}),
        ("censored(w, 0) ~ x", lambda: schools().assign(w=lambda d: d["v"].clip(0)), {}),
        ("y ~ x", lambda: structured_panel("ar1", 60, times=(0, 1)), {"groups": "id", "time": "t"}),
    ],
)
def test_a_slope_held_at_an_end_by_an_offset(formula, make, options):
    results = fit(formula, data := make(), **options)
    for end in profile(results, results.params.index[0]).iloc[0]:
        held = fit(formula.replace("~ x", "~ 1"), data, offset=end * data["x"], **options)
        close(results.llf - held.llf, FALL, HEIGHT)


@pytest.mark.sampled(4)
@pytest.mark.parametrize("name", ["rho.vote.age", "vote.cut1", "age.sigma", "age.Intercept"])
def test_other_parameters_held_at_an_end(data, name):
    results = fit("vote + exact(age) ~ educ", data[:60])
    for end in profile(results, name).iloc[0]:
        close(fall_at(results, name, end), FALL, HEIGHT)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("n_groups", [9, 40])
def test_a_variance_near_zero_or_at_it(data, n_groups):
    results = fit("PID ~ age + (1 | g)", data.assign(g=data.index % n_groups))
    assert (results.params["PID.sd[g]"] < 1e-4) == (n_groups == 9)
    low, high = profile(results, "PID.sd[g]").iloc[0]
    assert low == 0
    close(fall_at(results, "PID.sd[g]", high), FALL, HEIGHT)


@pytest.mark.slow
def test_a_correlation_whose_interval_ends_with_its_range():
    data, options = structured_panel("exchangeable+ar1", 200, times=(0, 1, 3)), {"groups": "id"}
    full, held = (
        fit("y ~ x", data, time="t", corr=c, **options) for c in ("exchangeable+ar1", "ar1")
    )
    assert 0.01 < full.llf - held.llf < FALL
    low, high = profile(full, "rho_unit").iloc[0]
    assert low == 0 and full.params["rho_unit"] < high < 1


@pytest.mark.slow
def test_a_search_ends_though_the_integral_is_inexact():
    """Ten groups of three leave large effects possible, for which 13 nodes are few."""
    rng = np.random.default_rng(49)
    data = pd.DataFrame({"x": rng.normal(size=30), "z": rng.integers(2, size=30)})
    latent = 1.5 * data["x"] + data["z"] + rng.logistic(size=30) + rng.normal(size=10).repeat(3)
    data = data.assign(y=np.digitize(latent, [-1, 1, 2]), g=data.index // 3)
    results = fit("y ~ x + z + (1 | g)", data, distr="cloglog")
    high = profile(results, "y.x").iloc[0, 1]
    held = fit("y ~ z + (1 | g)", data, distr="cloglog", offset=high * data["x"])
    close(results.llf - held.llf, FALL, 0.01)  # the error of the quadrature out there


def test_an_end_that_is_not_found_is_missing_with_a_warning(data):
    results = fit("vote + copy ~ age", data.assign(copy=data["vote"] * (data.index % 9 > 0)))
    with pytest.warns(smc.InferenceWarning, match="'rho.vote.copy' has an end that was not found"):
        assert profile(results, "rho.vote.copy").isna().any(axis=None)


def test_a_design_widens_the_profile_as_it_does_walds_interval():
    data = fixed_effects_panel()
    clustered = smc.mvoprobit("y ~ female", data, sample_weights="w").fit(cov_kwds={"groups": "id"})
    for results in (clustered, smc.feologit("y ~ x + d", data, groups="id").fit()):
        width = np.diff(profile(results)) / np.diff(results.conf_int())
        close(width, 1, 0.005)  # so many rows leave the likelihood nearly quadratic


def test_refusals(data, results):
    with pytest.raises(smc.NotApplicableError, match="smf.mvoprobit"):
        profile(results)
    with pytest.raises(smc.SpecificationError, match="'PID.age'"):
        profile(fit("PID ~ age", data), "PID.ag")
    with pytest.raises(smc.SpecificationError, match="profile"):
        results.conf_int(method="profil")
    with quietly(), pytest.raises(smc.NotApplicableError, match="maxiter"):
        profile(smc.mvoprobit("PID + selfLR ~ age", data).fit(maxiter=1))
    close(results.conf_int(params="PID.educ"), results.conf_int().loc[["PID.educ"]])
