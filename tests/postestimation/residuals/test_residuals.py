"""Quantile residuals: their definition, their distribution, and what their plots reveal."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ...fixtures.helpers import close, misspecified, quietly
from ...fixtures.panels import dynamic_panel, fixed_effects_panel, ratings, schools

pytestmark = misspecified
ROUNDING = 1e-8  # the rule for random effects is good to 1e-9


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def fit(formula, data, model=smc.mvoprobit, **options):
    with quietly():
        return model(formula, data, **options).fit()


def marks(results, variable=None, **options):
    """Each set of marks as (3, m): where the plot has them, and the ends of their intervals."""
    (ax,) = results.plot_residuals(variable, **options).axes
    axis, found = int(variable is not None), []
    for points, _, (bars,) in ax.containers:
        ends = np.array(bars.get_segments())[..., axis].T
        found.append(np.vstack([np.array(points.get_data(), float)[axis], ends]))
    plt.close(ax.figure)
    return found if axis else (found[0], np.array(points.get_ydata(), float))


def misses(found, expected):
    return (found[1] > expected) | (found[2] < expected)


def place_within(results, answers):
    """How far each residual's probability is between those below its answer and up to it."""
    seen = answers.notna().to_numpy()
    below = np.pad(results.predict(which="cumprob").to_numpy()[seen], [(0, 0), (1, 0)])
    low, high = (below[range(len(below)), answers[seen].astype(int) + k] for k in (0, 1))
    return (stats.norm.cdf(np.ravel(results.resid_quantile())[seen]) - low) / (high - low)


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + (1 + d | id)", {"distr": "cloglog", "scale": "d"}),
        ("y ~ x + (1 | id)", {"scale": "d"}),
        ("y ~ x + d", {"model": smc.suop, "distr": "logit", "nonparallel": "d", "offset": "w"}),
        ("y ~ x", {"model": smc.fmop, "groups": "id", "time": "t", "wave_cuts": True}),
        ("y ~ x + (1 | id) + (1 | t)", {"distr": "logit"}),
    ],
)
def test_a_residual_is_uniform_within_the_predicted_probability_of_its_answer(formula, options):
    data = fixed_effects_panel(80, 4).sample(frac=1, random_state=0)
    data.loc[data.index[:5], "y"] = np.nan
    results = fit(formula, data, **options)
    found = pd.DataFrame(results.resid_quantile()).iloc[:, 0]
    assert found.index.equals(data.index) and found.isna().equals(data["y"].isna())
    place = place_within(results, data["y"])
    # One seed gives the same places under any model. The limit is rounding over a probability.
    close(place, place_within(fit("y ~ 1", data), data["y"]), 1e-6)
    assert place.min() > 0 and place.max() < 1 and stats.kstest(place, "uniform").pvalue > 0.01


def test_exact_values_need_no_draw(data):
    results = fit("exact(age) ~ educ", data, distr="lognormal")
    least_squares = smf.ols("np.log(age) ~ educ", data).fit().resid
    close(results.resid_quantile(None)["age"], least_squares / least_squares.std(ddof=0), 1e-6)
    results = fit("censored(TVnews, 0, 7) + interval(low, high) ~ educ", data, distr="logit")
    found, centre = results.resid_quantile(), results.predict(which="linpred")
    sigmas = results.params.filter(like="sigma").to_numpy()
    latent = centre + sigmas * stats.logistic.ppf(stats.norm.cdf(found))
    close(latent.iloc[:, 0].clip(0, 7), data["TVnews"], ROUNDING)
    assert latent.iloc[:, 1].between(data["low"], data["high"]).all()


def test_a_far_outlier_keeps_its_size():
    data = pd.DataFrame({"v": np.append(np.tile([-1.0, 1.0], 1000), 1e3)})
    close(fit("exact(v) ~ 1", data).resid_quantile()["v"], stats.zscore(data["v"]), 1e-5)


def test_seeds(results):
    assert results.resid_quantile().equals(results.resid_quantile(seed=0))
    assert not results.resid_quantile(1).equals(results.resid_quantile(2))
    x = np.random.default_rng(0).random(500)  # the same seed made the data
    same = fit("y ~ x", pd.DataFrame({"x": x, "y": np.arange(500) % 2})).resid_quantile(0)
    assert abs(np.corrcoef(same["y"], x)[0, 1]) < 3 / 500**0.5


def linked(n=1500):
    rng = np.random.default_rng(0)
    (x, z), errors = (
        rng.normal(size=(2, n)),
        rng.multivariate_normal([0, 0], 0.7 + 0.3 * np.eye(2), n),
    )
    d = 1 * (z + errors[:, 0] > 0)
    latent = x + d / 2 + errors[:, 1]
    seen = np.where(d, latent, np.nan)
    return pd.DataFrame({"x": x, "z": z, "d": d, "y": np.digitize(latent, [-1, 0, 1]), "v": seen})


def test_a_selected_outcome_is_taken_given_its_selection():
    data = linked()
    results = fit(["d ~ z", "exact(v) ~ x"], data)
    p, seen = results.params, data[data["d"] == 1][:5]
    error = (seen["v"] - p["v.Intercept"] - p["v.x"] * seen["x"]) / p["v.sigma"]
    index, rho = p["d.z"] * seen["z"] - p["d.cut1"], p["rho.d.v"]
    joint = stats.multivariate_normal(cov=[[1, -rho], [-rho, 1]]).cdf(np.transpose([index, error]))
    found = results.resid_quantile()["v"]
    close(stats.norm.cdf(found[seen.index]), joint / stats.norm.cdf(index), 1e-4)  # SciPy's error
    assert stats.kstest(found.dropna(), "norm").pvalue > 0.05


@pytest.mark.slow
def test_an_endogenous_regressor_leaves_no_trend():
    data = linked()
    results = fit(["d ~ z", "y ~ x + d"], data)
    mean, spread = marks(results, "d", outcome="y")
    assert not misses(mean, 0).any() and not misses(spread, 1).any()
    (ax,) = results.plot_residuals("d", "y", kind="shares").axes
    predicted, observed = (
        np.array([line.get_ydata() for line in ax.lines]).reshape(3, 2, 2).swapaxes(0, 1)
    )
    close(predicted, observed, 0.02)  # a standard error
    unconditional = results.predict(which="cumprob")["y"].groupby(data["d"]).mean().T[:3]
    assert np.abs(unconditional - observed).max(axis=None) > 0.08


def flawed(flaw, seed=0, n=2000):
    """Five-level answers that an ordered probit of y on x and g fits, but for one flaw."""
    rng = np.random.default_rng(seed)
    x, g, error = rng.normal(size=n), rng.integers(2, size=n), rng.normal(size=n)
    latent = {
        "none": x + error,
        "square": x + 0.3 * (x**2 - 1) + error,
        "variance": x + np.where(g, 1.25, 0.8) * error,
        "link": x + 0.45 - 0.78 * rng.gumbel(size=n),
    }[flaw]
    return pd.DataFrame({"x": x, "g": g, "y": np.digitize(latent + g / 2, [-1.5, -0.5, 0.5, 1.5])})


def test_an_omitted_square_bends_the_mean():
    mean = marks(fit("y ~ x + g", data := flawed("square")), "x")[0]
    assert min(mean[1, [0, -1]]) > 0 > max(mean[2, 4:6])
    assert misses(marks(fit("y ~ x + I(x ** 2) + g", data), "x")[0], 0).sum() <= 1


def test_unequal_variance_moves_the_root_mean_square():
    spread = marks(fit("y ~ x + g", data := flawed("variance")), "g")[1]
    assert spread[2, 0] < 0.9 and spread[1, 1] > 1.05
    assert not misses(marks(fit("y ~ x + g", data, scale="g"), "g")[1], 1).any()


def test_a_wrong_link_bends_the_quantiles():
    assert misses(*marks(fit("y ~ x + g", data := flawed("link")))).sum() >= 3
    assert not misses(*marks(fit("y ~ x + g", data, distr="cloglog"))).any()


def test_marks_are_weighted_means_over_all_draws(data):
    results = fit("PID ~ educ", data, sample_weights="weight")
    draws = np.array([results.resid_quantile(seed)["PID"] for seed in range(100)])
    weights = pd.get_dummies(data["region"]).mul(data["weight"], axis=0).to_numpy()
    mean, spread = marks(results, "region")
    expected = [(draws**k).mean(axis=0) @ weights / weights.sum(axis=0) for k in (1, 2)]
    close([mean[0], spread[0] ** 2], expected, 0.01)  # three times the error of 100 draws
    found, values = marks(results)
    shares = [np.average((draws <= v).mean(axis=0), weights=data["weight"]) for v in values]
    close(stats.norm.cdf(found[0]), shares, 0.003)


def test_frequencies_are_repeated_rows(data):
    counted = fit("PID ~ educ", data, freq_weights="count")
    repeated = fit("PID ~ educ", data.loc[data.index.repeat(data["count"])])
    close(marks(counted, "age"), marks(repeated, "age"), 1e-6)


def test_shares_are_those_of_the_data_and_of_predict(gappy):
    results = fit("PID + exact(age) ~ educ", gappy, smc.suop, sample_weights="weight")
    rows = gappy["PID"].notna()
    weights = gappy["weight"][rows]
    frames = pd.get_dummies(gappy["PID"])[rows], results.predict()["PID"][rows]
    (ax,) = results.plot_residuals(kind="shares").axes
    for bars, frame in zip(ax.containers, frames, strict=True):
        close(bars.datavalues, np.average(frame, 0, weights), ROUNDING)
    (ax,) = results.plot_residuals(gappy["region"][::-1], kind="shares").axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["north", "south", "west"]
    west = gappy["region"][rows] == "west"
    for lines, frame in zip((ax.lines[1::2], ax.lines[::2]), frames):
        expected = np.average(frame[west], 0, weights[west]).cumsum()[:-1]
        close([line.get_ydata()[2] for line in lines], expected, ROUNDING)


def test_a_panel_for_each_outcome_or_the_given_axes(results):
    assert [ax.get_title() for ax in results.plot_residuals("linpred").axes] == ["selfLR", "PID"]
    ax = plt.subplots()[1]
    assert results.plot_residuals(outcome="PID", ax=ax) is ax.figure
    drawn = results.resid_quantile()["PID"].dropna()
    close(ax.lines[0].get_ydata(), np.sort(drawn))
    with pytest.raises(smc.SpecificationError, match="outcome="):
        results.plot_residuals(ax=ax)


def test_refusals(data, results):
    for options, message in [
        ({"variable": "agee"}, "'age'"),
        ({"variable": "PID"}, "even if the model is right"),
        ({"variable": np.full(len(data), np.nan)}, "missing in every row"),
        ({"variable": data.index.astype(str).to_numpy()}, "categories"),
        ({"kind": "share"}, "shares"),
        ({"bins": 1}, "bins=1"),
        ({"alpha": 95}, "alpha"),
        ({"outcome": "vote"}, "not an outcome"),
    ]:
        with pytest.raises(smc.CoarsenedError, match=message):
            results.plot_residuals(**options)
    assert not plt.get_fignums()
    with pytest.raises(smc.NotApplicableError, match="kind='quantile'"):
        fit("exact(age) ~ educ", data).plot_residuals(kind="shares")
    with pytest.raises(smc.NotApplicableError, match="smf.mvoprobit"):
        smc.feologit("PID ~ age", data, groups="cluster").fit().resid_quantile()


@pytest.mark.slow
def test_missing_values_that_depend_on_answers_are_warned_of():
    data = linked()
    is_lost = (data["d"] == 0) & (data.index % 4 > 0)
    results = fit(["d ~ z", "y ~ x"], data.assign(y=data["y"].mask(is_lost)))
    with pytest.warns(smc.InferenceWarning, match="'y' is missing in a way"):
        results.plot_residuals()


def test_a_lagged_outcome_is_warned_of():
    results = fit("y ~ lag(y) + x + (1 | id)", dynamic_panel(60), groups="id", time="t")
    with pytest.warns(smc.InferenceWarning, match="lagged outcome.*even if the model is right"):
        results.resid_quantile()


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize("flaw", ["none", "square", "variance", "link"])
def test_how_often_each_flaw_shows(flaw):
    found = []
    for seed in range(200):
        results = fit("y ~ x + g", flawed(flaw, seed), smc.suop)
        by_x, by_g = marks(results, "x")[0], marks(results, "g")[1]
        found.append(
            [m.mean() for m in (misses(by_x, 0), misses(by_g, 1), misses(*marks(results)))]
        )
    # The mean along x, the spread by g, and the quantiles.
    print(flaw, shares := np.mean(found, axis=0), (np.array(found) >= 0.25).mean(axis=0))
    if flaw == "none":
        assert shares.max() < 0.08  # two standard errors over 5%
    else:
        assert shares[["square", "variance", "link"].index(flaw)] > 0.4


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize(
    ("formula", "make", "group"),
    [
        ("y ~ x + (1 | school)", schools, "school"),
        ("y ~ within + between + (1 | subject) + (1 | item)", ratings, "subject"),
    ],
)
def test_intervals_allow_for_groups(formula, make, group):
    found = []
    for seed in range(100):
        mean, spread = marks(fit(formula, make(seed)), group, bins=5)
        found.append([misses(mean, 0).mean(), misses(spread, 1).mean()])
    print(formula, shares := np.mean(found, axis=0))
    assert shares.max() < 0.08  # three standard errors over 5%
