"""Derivatives, invariances and untidy data under scale= and nonparallel=."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import assert_same_fit, close, differences, misspecified, quietly, warned

pytestmark = misspecified
BOTH = {"scale": "z + d", "nonparallel": "d"}


def system(n=250):
    data = designs.unequal_variances(n, 1).data
    data.loc[::9, "a"] = data.loc[1::6, "c"] = np.nan
    return data.assign(z=data["z"] + 1, w=1 + np.arange(n) % 3, off=0.1 * (np.arange(n) % 4))


@pytest.mark.parametrize(
    "options",
    [
        {"sample_weights": "w", "distr": {"a": "cloglog", "c": "logit"}},
        {"common": ["x", "scale.d"], "offset": "off"},
    ],
)
def test_the_jacobian_of_the_moments(options):
    model = smf.suop("a + censored(c, 0) ~ x + d", system(), **BOTH, **options)
    at = model.fit().params.to_numpy() + 0.02
    close(model.gradient_momcond(at), differences(model.momcond_mean, at), 1e-6)


def _likelihoods():
    panel = designs.varying_panel(70, 0)
    data, grouped = panel.data.assign(v=lambda f: f["y"] + np.sin(f.index)), panel.options
    two = smf.mvoprobit("a + censored(c, 0) ~ x + d", system(), **BOTH, distr={"a": "logit"})
    return {
        "bivariate": (two, {}),
        "pairwise": (two, {"method": "pairwise"}),
        "factor": (smf.mvoprobit("y ~ x + d", data, **grouped, corr="exchangeable"), {"nodes": 40}),
        "intercept": (smf.mvoprobit("y ~ x + d + (1 | id)", data, **BOTH), {"nodes": 40}),
        "exact": (smf.mvoprobit("exact(v) ~ x + (1 | id)", data, scale="x + d"), {"nodes": 9}),
    }


@pytest.mark.sampled(4)
@pytest.mark.parametrize("name", ["bivariate", "pairwise", "factor", "intercept", "exact"])
def test_scores_and_hessians(name):
    model, options = _likelihoods()[name]
    with quietly():
        results = model.fit(**options)
    assert results.converged
    at = results.params.to_numpy() + 0.02
    # Differences of 1e-5 leave errors near 1e-7 of the largest entry; the quadrature's are larger.
    close(model.score(at), differences(model.loglike, at), 1e-4, 1e-5)
    hessian = differences(model.score, at)
    close(model.hessian(at), hessian, 1e-5 * np.abs(hessian).max())


@pytest.mark.slow
def test_the_jackknife_and_the_errors_of_latent_correlations_follow_refits():
    data, formula = system(1600), "a + censored(c, 0) ~ x + d"
    data["g"] = np.arange(1600) % 40
    options = {"weighting": "identity", "cov_type": "jackknife", "cov_kwds": {"groups": "g"}}
    model = smf.suop(formula, data, **BOTH)
    weights = [(data["g"] != g) * 1.0 for g in range(40)]
    refits = model.fit(weighting="identity", cov_kwds={"weights": weights, "scale": 39 / 40})
    # One step is not a refit, and the correlations' errors are linearized.
    close(model.fit(**options).bse, refits.bse, rtol=0.05)
    close(model.fit(**options).polychoric_se, refits.polychoric_se, rtol=0.1)
    model = smf.suop(formula, data[:300], **BOTH)
    by_unit, by_row = (
        model.fit(weighting="identity", cov_type="jackknife", cov_kwds=kwds).bse
        for kwds in (None, {"groups": np.arange(300)})
    )
    close(by_unit, by_row, rtol=1e-8)


@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
def test_the_origin_of_a_scale_regressor_changes_only_the_units(make):
    data, formula = system(500), "a + censored(c, 0) ~ x + d"
    near = make(formula, data, **BOTH).fit()
    far = warned(
        smc.InferenceWarning,
        "lies far from zero",
        lambda: make(formula, data.assign(z=data["z"] + 200), **BOTH).fit(),
    )
    scales = [name for name in near.params.index if "scale" in name]
    close(far.params[scales], near.params[scales], 1e-6)
    close(far.bse[scales], near.bse[scales], rtol=1e-5)
    close(far.get_prediction().se, near.get_prediction().se, 1e-6)
    for name in ("error_corr", "error_corr_se", "polychoric", "polychoric_se", "rsquared_mz"):
        close(getattr(far, name), getattr(near, name), 1e-6)


def test_counts_are_repeated_rows():
    data, formula = system(200), "a + censored(c, 0) ~ x + d"
    repeated = data.loc[data.index.repeat(data["w"])]
    assert_same_fit(
        smf.suop(formula, data, freq_weights="w", **BOTH).fit(cov_type="robust"),
        smf.suop(formula, repeated, **BOTH).fit(cov_type="robust"),
    )


def test_the_ways_to_give_a_scale():
    data = system().dropna()
    expected = smf.suop("a ~ x + d", data, scale="x + d").fit()
    assert list(expected.summary_frame()["kind"][:4]) == ["slope", "slope", "scale", "scale"]
    for scale in ("~ x + d", ["x", "d"], True, {"a": "x + d"}, data[["x", "d"]]):
        for model in (
            smf.suop("a ~ x + d", data, scale=scale),
            smc.SUOP(data[["a"]], data[["x", "d"]], scale=scale),
        ):
            pd.testing.assert_series_equal(model.fit().params, expected.params)
    arrays = smc.SUOP(data[["a"]], data[["x"]], scale=data["z"]).fit()
    close(
        arrays.predict(data[:5]), smf.suop("a ~ x", data, scale="z").fit().predict(data[:5]), 1e-12
    )


def test_waves_with_their_own_cut_points_share_slopes_by_cut_point():
    design = designs.varying_panel(1500, 0)
    results = smf.fmop(
        design.formula, design.data, wave_cuts=True, corr="exchangeable", **design.options
    ).fit()
    assert list(results.params.index[:5]) == ["x", "d[cut1]", "d[cut2]", "scale.z", "cut1[1]"]
    assert (np.abs(results.params[:4] - design.params[:4]) < 3 * results.bse[:4]).all()
    assert abs(results.corr_params["rho"] - 0.4) < 3 * results.corr_params_se["rho"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("a ~ x", {"scale": "zz"}, "'zz'"),
        ("a ~ x", {"scale": "a ~ z"}, "must be a right side"),
        ("a ~ x", {"scale": 1.0}, "must name the terms"),
        ("a ~ x", {"scale": {"q": "z"}}, "not an outcome"),
        ("a ~ x", {"scale": "a"}, "used as a regressor"),
        ("a ~ x", {"scale": "z + I(2 * z)"}, "collinear"),
        ("b ~ d", {"scale": "d"}, "'scale.d' of 'b' is not identified"),
        ("a ~ x + d", {"nonparallel": "z"}, "nonparallel names 'z'"),
        ("a ~ x + I(2 * x)", {"nonparallel": "x"}, "collinear"),
        ("exact(c) ~ x", {"nonparallel": "x"}, "'c' is not ordinal"),
        ("a ~ x", {"scale": "middle"}, "shrinks or grows without end"),
        ("a ~ x + ends", {"scale": "ends"}, "shrinks or grows without end"),
        ("exact(c) ~ x + one", {"scale": "one"}, "not identified"),
        ("a ~ x + ends", {"nonparallel": "ends"}, "out of nonparallel="),
    ],
)
@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
def test_what_cannot_be_fitted_is_named(make, formula, options, message):
    data = designs.unequal_variances(300, 1).data
    some = data.index < 60
    data["middle"] = 1 * (some & (data["a"] == 1) & (data["x"].between(-1.2, -0.3)))
    data["ends"], data["one"] = 1 * (some & data["a"].isin([0, 3])), 1 * (data.index == 5)
    with pytest.raises(smc.CoarsenedError, match=message):
        make(formula, data, **options).fit()


@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
def test_crossing_cut_points_are_counted_and_sorted(make):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.normal(size=400)})
    latent = rng.normal(size=400)
    data["y"] = 1 * (latent > -0.3 - 0.5 * data["x"]) + (latent > 0.3 + 0.3 * data["x"])
    data["v"] = latent + rng.normal(size=400) > 0
    if make is smf.mvoprobit:  # an answer between crossed cut points keeps a likelihood's apart
        assert make("y + v ~ x", data, nonparallel=True).fit().converged
        data["y"] *= latent > -0.3 - 0.5 * data["x"]
    results = warned(
        smc.AssumptionWarning,
        "cut points cross",
        lambda: make("y + v ~ x", data, nonparallel=True).fit(),
    )
    p = results.params

    def gap(x):
        return p["y.cut2"] - p["y.cut1"] - (p["y.x[cut2]"] - p["y.x[cut1]"]) * x

    assert results.converged and results.error_corr.iloc[0, 1] > 0.5
    assert results.check().loc["ordered cut points", "statistic"] == (gap(data["x"]) < 0).sum() > 0
    new = {"x": [-9.0, -4.0, 0.0]}
    with pytest.warns(smc.AssumptionWarning, match="cross in 2 of these rows"):
        found = results.get_prediction(new)
    assert (found.predicted >= 0).all(axis=None)
    close(found.predicted["y"].sum(axis=1), 1, 1e-12)
    with quietly():
        gradient = differences(lambda at: results.model.predict(at, new), p)
    close(found.se**2, (gradient @ results.cov_params().to_numpy() * gradient).sum(-1), 1e-8)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("name", ["bivariate", "intercept"])
def test_predictions_effects_draws_and_saving(name):
    model, options = _likelihoods()[name]
    with quietly():
        results = model.fit(**options)
    data = system() if name == "bivariate" else designs.varying_panel(70, 0).data
    outcome = next(iter(results.levels))
    data, cov = data.dropna(subset=outcome), results.cov_params().to_numpy()

    gradient = differences(lambda at: model.predict(at, data[:9]), results.params)
    close(results.get_prediction(data[:9]).se ** 2, (gradient @ cov * gradient).sum(-1), 1e-8)

    def effect(at):  # d acts through the scale and through every cut point
        up, down = (model.predict(at, data.assign(d=data["d"] + h))[outcome] for h in (1e-4, -1e-4))
        return (up - down).mean() / 2e-4

    found = results.get_margeff().summary_frame().query("outcome == @outcome and term == 'd'")
    gradient = differences(effect, results.params, 1e-4)
    close(found["dydx"], effect(results.params), 1e-7)
    close(found["std_err"] ** 2, np.diag(gradient @ cov @ gradient.T), rtol=1e-4)

    many = data[:1].loc[np.repeat(data.index[0], 20_000)].assign(id=range(20_000))
    shares = results.simulate(many, seed=0)[outcome].value_counts(normalize=True, sort=False)
    close(shares, results.predict(data[:1])[outcome].iloc[0], 0.012)  # 3.5 standard errors

    text = results.summary().as_text()
    assert (
        "scale.z"
        in results.summary_wide().as_text() + results.compare_ordered_model().summary().as_text()
    )
    results.remove_data()
    loaded = pickle.loads(pickle.dumps(results))
    assert loaded.summary().as_text() == text
    close(loaded.predict(data), results.predict(data))
