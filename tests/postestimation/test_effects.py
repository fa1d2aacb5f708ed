"""Margins, marginal effects and treatment effects, against statsmodels, Stata and brute force."""

import copy
import itertools
import json
import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import anes, close, differences, misspecified, quietly, shared, shared_csv

pytestmark = misspecified


def with_estimates(results, **changes):
    """The same fit with other `params`, or another `cov`."""
    other, fit = copy.copy(results), results._fit
    other._fit = type(fit)(
        fit.problem, fit.estimator, fit.variance, replace(fit.estimates, **changes)
    )
    return other


@pytest.fixture(scope="module")
def probits():
    formula, data = "vote ~ logpopul + TVnews + older", anes()
    return smf.mvoprobit(formula, data).fit(tol=1e-9), smf.probit(formula, data).fit(disp=False)


@pytest.mark.sampled(3)
@pytest.mark.parametrize("method", ["dydx", "eyex", "dyex", "eydx"])
@pytest.mark.parametrize("at", ["overall", "mean", "median", "zero", "all"])
def test_every_option_of_probit(probits, at, method):
    ours, theirs = probits
    discrete = [False, True] if method.endswith("dx") and at in ("overall", "mean") else [False]
    fixed = [None] if at == "zero" else [None, 3.0]  # at zero, statsmodels ignores atexog
    for dummy, count, value in itertools.product(discrete, discrete, fixed):
        expected = theirs.get_margeff(at, method, value and {2: value}, dummy, count)
        found = ours.get_margeff(at, method, value and {"TVnews": value}, dummy, count)
        frame = found.summary_frame().query("level == 1")
        close(frame["dydx"], expected.margeff.T.ravel(), 1e-8, 1e-7)
        if at != "all":
            rows = frame.index
            # statsmodels differentiates forwards, to about 1e-6.
            close(found.cov().iloc[rows, rows], expected.margeff_cov, 1e-11, 1e-4)


def test_atexog_by_position_and_as_rows(probits):
    ours, theirs = probits
    close(ours.get_margeff(atexog={1: 3}).margeff, ours.get_margeff(atexog={"TVnews": 3}).margeff)
    expected = theirs.get_margeff(atexog=np.array([[1, 2.0, 3, 1]])).margeff
    close(ours.get_margeff(atexog=np.array([2.0, 3, 1])).margeff[3:], expected, 1e-8)
    assert "'older'. dummy=True" in ours.get_margeff().summary().as_text().replace("\n ", "")
    assert "dummy=True" not in " ".join(ours.get_margeff(dummy=True).notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "position", "options"),
    [
        ("wage", 0, {"given": {"sel": 1}}),
        pytest.param("wage", 1, {"event": {"wage": "mean", "sel": 1}}, marks=pytest.mark.slow),
        ("wage2", 0, {"event": {"wage2": 1}, "given": {"sel": 1}}),
    ],
)
def test_statas_margins_under_selection(name, position, options):
    expected = json.loads(shared("reference/selection_womenwk_stata.json").read_text())
    expected = expected["fit"][name]["margins"][position]
    left = "exact(wage)" if name == "wage" else name
    formulas = [f"{left} ~ education + age", "sel ~ married + children + education + age"]
    with quietly():
        results = smf.mvoprobit(formulas, shared_csv("womenwk")).fit()
    found = (
        results.get_margeff(**options).summary_frame().set_index("term").loc[list(expected["coef"])]
    )
    close(found["dydx"], list(expected["coef"].values()), 1e-4)

    # cmp's errors take rho and sigma as known, which makes them up to 69% too small.
    is_free = results.summary_frame()["kind"].isin(["slope", "cut", "intercept"]).to_numpy()
    known = with_estimates(
        results, cov=results.cov_params().to_numpy() * np.outer(is_free, is_free)
    )
    close(
        known.get_margeff(**options).margeff_se[: len(found)],
        list(expected["se"].values()),
        rtol=2e-4,
    )


@pytest.mark.slow
def test_angrist_and_evans():
    expected = json.loads(shared("reference/treatment_effects_labsup.json").read_text())
    data = shared_csv("labsup")
    right = "nonmomi + educ + age + I(age**2) + black + hispan"
    formulas = [f"worked ~ morekids + {right}", f"morekids ~ samesex + {right}"]
    results = smf.mvoprobit(formulas, data).fit()
    found = [
        results.treatment_effect("morekids"),
        results.treatment_effect("morekids", by="black"),
        results.treatment_effect("morekids", on="treated"),
    ]
    found = pd.concat([each.summary_frame().tail(1) for each in found])
    close(found["effect"], list(expected["effects"].values()), 1e-4)
    close(found["std_err"], list(expected["effects_se"].values()), rtol=0.005)


def test_margins_are_weighted_averages_of_predictions(rich, data):
    found = rich.margins(at={"age": [30, 60], "region": "west"}, by="older")
    frame = found.summary_frame()
    assert list(frame.columns[:6]) == ["outcome", "level", "age", "region", "older", "predicted"]
    old = data.query("older == 1")

    def average(params):
        predicted = rich.model.predict(params, old.assign(age=30, region="west"))
        return np.average(predicted, axis=0, weights=old["weight"])

    rows = frame.query("age == 30 and older == 1").index
    gradient = differences(average, rich.params, 1e-3 * rich.bse.to_numpy())
    close(frame.loc[rows, "predicted"], average(rich.params), 1e-12)
    close(found.cov().iloc[rows, rows], gradient @ rich.cov_params() @ gradient.T, 1e-9, 1e-5)
    for which in ("cumprob", "linpred", "mean"):
        close(rich.margins(exog=old, which=which).margeff, rich.predict(old, which).mean(), 1e-12)
    typical = rich.margins("median").margeff["selfLR"]
    assert 0.999999 < typical.sum() < 1.000001


def test_contrasts_and_second_differences(results):
    found = results.margins(at={"age": [30, 60], "region": ["north", "south", "west"]})
    values, cov = found.margeff.to_numpy(), found.cov().to_numpy()
    second = found.contrast().contrast("region", reference="south").summary_frame()
    assert second.loc[0, ["age", "region"]].tolist() == ["60 - 30", "north - south"]
    weights = np.pad([-1, 1, 0, 1, -1, 0], (0, len(values) - 6))
    expected = weights @ values, np.sqrt(weights @ cov @ weights)
    close(second.loc[0, ["predicted", "std_err"]], expected, 1e-12)
    close(found.contrast(weights).summary_frame().loc[0, ["predicted", "std_err"]], expected, 1e-12)
    a, b, _, c, d = found.names[:5]
    for test in (found.t_test(weights), found.t_test(f"{c} - {a} = {d} - {b}")):
        close([test.effect[0], test.sd.item()], expected, 1e-12)
    assert len(found.contrast("region", pairwise=True).margeff) == len(values)
    # Seven probabilities move with one slope, and in a way that the other parameters hardly change.
    assert 1 <= results.margins(at={"age": [30, 60]}).contrast().wald_test().df_denom <= 6
    for wrong, message in (("agee", "Did you mean 'age'"), ("outcome x", "could not be read")):
        with pytest.raises(smc.SpecificationError, match=message):
            found.contrast(wrong)


def _recursive(n=600, seed=0):
    """An ordered treatment, a censored mediator and a binary outcome."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "w"])
    e = rng.multivariate_normal([0, 0, 0], 0.6 * np.eye(3) + 0.4, n).T
    data["d"] = np.digitize(0.8 * data["z"] + 0.3 * data["x"] + e[0], [-0.5, 0.5])
    data["m"] = np.maximum(0.4 * data["d"] + 0.7 * data["w"] + e[1] * np.exp(0.2 * data["x"]), 0)
    data["y"] = 1 * (0.5 * data["m"] - 0.3 * data["d"] + 0.4 * data["x"] + e[2] > 0)
    return data


@pytest.mark.slow
def test_a_recursion_is_followed_as_simulation_follows_it():
    data = _recursive()
    formulas = ["d ~ z + x", "censored(m, 0) ~ d + w", "y ~ m + d + x"]
    results = smf.mvoprobit(formulas, data, scale={"m": "x"}).fit(draws=32)
    few = data[["x", "z", "w"]][:20]
    drawn = results.simulate(few.loc[few.index.repeat(10_000)], seed=0).astype(float)
    found = results.margins(exog=few, total=True).margeff
    close([found["m"].item(), found["y", 1]], drawn[["m", "y"]].mean(), 0.005)  # 3 standard errors
    chance = results.margins(exog=few, event={"y": 1, "d": [1, 2]}).margeff.item()
    close(chance, ((drawn["y"] == 1) & (drawn["d"] > 0)).mean(), 0.004)
    close(results.predict_joint({"y": 1, "d": [1, 2]}, few).mean(), chance, 1e-4)
    assert "total=True follows the recursion" in results.margins().notes[0]

    # z reaches y only through the other two.
    effect = results.get_margeff(exog=few, event={"y": 1}).margeff["y", 1]
    ends = [results.margins(exog=few.assign(z=few["z"] + h), event={"y": 1}) for h in (-0.01, 0.01)]
    assert sorted(effect.index) == ["w", "x", "z"]
    close(effect["z"], (ends[1].margeff.item() - ends[0].margeff.item()) / 0.02, 1e-5)


@pytest.fixture(scope="module")
def mediated():
    formulas = ["d ~ z + x", "censored(m, 0) ~ d + w"]
    options = {"scale": {"m": "x"}, "nonparallel": {"d": "x"}, "distr": {"m": "logit"}}
    return smf.mvoprobit(formulas, _recursive(150), **options).fit()


@pytest.mark.sampled(4)
@pytest.mark.parametrize(
    "ask",
    [
        lambda r: r.margins(event={"m": "mean"}, given={"d": [0, 2]}),
        lambda r: r.margins(given={"m": 1.5}, by=r.model.endog[:, 0] > 0),
        lambda r: r.get_margeff(event={"m": (0.5, 2), "d": 1}, method="eydx"),
        lambda r: r.treatment_effect("d", on="untreated"),
    ],
)
@pytest.mark.parametrize("directions", [2, pytest.param(None, marks=pytest.mark.slow, id="all")])
def test_errors_are_the_delta_methods(mediated, ask, directions):
    """Under a covariance `root @ root.T`, only the derivatives along root's columns count.

    Two random columns move every parameter, at a fraction of the cost of the whole gradient.
    """
    params, root = mediated.params.to_numpy(), np.linalg.cholesky(mediated.cov_params())
    results = mediated
    if directions:
        root = root @ np.random.default_rng(0).normal(size=(len(root), directions))
        results = with_estimates(mediated, cov=root @ root.T)
    with quietly():
        moves = differences(
            lambda h: ask(with_estimates(mediated, params=params + root @ h)).margeff,
            np.zeros(root.shape[1]),
            1e-4,
        )
        close(ask(results).cov(), moves @ moves.T, 1e-8, 1e-4)


def test_a_switching_model_has_heckmans_closed_forms():
    rng = np.random.default_rng(0)
    x, z, wish, luck = rng.normal(size=(4, 1500))
    data = pd.DataFrame({"x": x, "z": z, "s": 1 * (z + wish > 0)})
    data["a"], data["b"] = np.where(
        [data["s"] == 0, data["s"] == 1], [x + luck - wish / 2, 1 + 2 * x + wish + luck], np.nan
    )
    results = smf.mvoprobit(["s ~ z", "exact(a) + exact(b) ~ x"], data).fit()

    def effects(p):
        gain = p["b.Intercept"] - p["a.Intercept"] + (p["b.x"] - p["a.x"]) * x
        index, treated = p["s.z"] * z - p["s.cut1"], data["s"] == 1
        sorting = (p["rho.s.b"] * p["b.sigma"] - p["rho.s.a"] * p["a.sigma"]) * stats.norm.pdf(
            index
        )
        on_treated = gain + sorting / stats.norm.cdf(index)
        on_others = gain - sorting / stats.norm.sf(index)
        return {
            "all": gain.mean(),
            "treated": on_treated[treated].mean(),
            "untreated": on_others[~treated].mean(),
        }

    expected = results.get_nlfun(effects).summary_frame().set_index("term")
    for on in expected.index:
        found = results.treatment_effect("s", on).summary_frame().iloc[0]
        assert found["outcome"] == "b - a"
        close(found[["effect", "std_err"]], expected.loc[on, ["effect", "std_err"]], 1e-7)
    assert results.margins(given={"s": 1}).names == ["E(a | s = 1)", "E(b | s = 1)"]


@pytest.mark.parametrize("options", [{}, {"corr": "exchangeable"}])
@pytest.mark.slow
def test_the_errors_of_a_moment_fit_include_the_correlation_and_the_design(data, options):
    model = smf.suop("selfLR + PID ~ age", data, sample_weights="weight", **options)
    data["psu"] = np.arange(len(data)) % 40
    weights = [data["weight"] * (data["psu"] != g) for g in range(40)]
    ask = {"event": {"PID": [5, 6]}, "given": {"selfLR": [6, 7]}, "exog": {"age": [40]}}
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": data["psu"]})
    replicated = model.fit(cov_kwds={"weights": weights, "scale": 39 / 40})
    refits = [
        smf.suop("selfLR + PID ~ age", data[data["psu"] != g], sample_weights="weight", **options)
        .fit()
        .margins(**ask)
        .margeff.item()
        for g in range(40)
    ]
    for results in (clustered, replicated):  # linearizing leaves a few per cent
        close(results.margins(**ask).margeff_se, np.std(refits) * 39**0.5, rtol=0.04)
    found = clustered.get_nlfun(lambda p: p["rho.selfLR.PID"], corr=True)
    close(found.se_vectorized(), clustered.error_corr_se.iloc[0, 1], rtol=1e-7)


def test_functions_of_the_parameters(results):
    (a, b), cov = results.params[:2], results.cov_params().to_numpy()[:2, :2]
    gradient = np.array([1 / b, -a / b**2])
    for function in (lambda p: p[0] / p[1], lambda p: p.iloc[0] / p[results.params.index[1]]):
        found = results.get_nlfun(function)
        close(
            [found.predicted()[0], found.cov().iloc[0, 0]],
            [a / b, gradient @ cov @ gradient],
            rtol=1e-6,
        )
    with pytest.raises(smc.SpecificationError, match="corr=True"):
        results.get_nlfun(lambda p: p["rho.selfLR.PID"])


def test_events_in_a_panel():
    design = designs.panel(300, 0, keep=0.9)
    results = smf.fmop(design.formula, design.data, **design.options).fit()
    found = results.margins(event={2: 2}, given={1: [1, 2]})
    close(found.margeff, results.predict_joint({2: 2}, given={1: [1, 2]}).mean(), 1e-12)
    close(results.margins(event={"y": [1, 2]}).margeff, results.margins().margeff[1:].sum(), 1e-12)
    assert results.get_margeff(given={1: 0}).summary_frame()["outcome"].unique().tolist() == [
        "2",
        "3",
        "4",
    ]
    assert list(results.margins(at={"z": [0, 1]}).summary_frame()["at_z"][:2]) == [0, 1]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.margins(at={"agee": 30}), "Did you mean 'age'"),
        (lambda r: r.margins(at={"region": "east"}), "has not seen: 'east'"),
        (lambda r: r.margins(at={"age": [np.nan]}), "no missing value"),
        (lambda r: r.margins(at={"age": "old"}), "finite numbers"),
        (lambda r: r.margins(by=np.arange(944)), "944 groups"),
        (lambda r: r.margins(by="nothing"), "not in the data"),
        (lambda r: r.margins(event={"PID": 9}), "not among the levels"),
        (lambda r: r.margins(event={"PID": 1}, given={"PID": 1}), "both asked for and given"),
        (lambda r: r.margins(given={"PID": 1, "selfLR": 2}), "no outcome to predict"),
        (lambda r: r.get_margeff(method="dxdy"), "not a valid choice"),
        (lambda r: r.get_margeff("all").summary(), "no standard errors"),
        (lambda r: r.treatment_effect("age"), "not a treatment with a few levels"),
        (lambda r: r.treatment_effect("PID"), "is no regressor"),
        (lambda r: r.margins().contrast(), "No variable of at= or by="),
    ],
)
def test_mistakes_are_named(results, ask, message):
    with pytest.raises(smc.CoarsenedError, match=message):
        ask(results)


def test_gaps_extrapolation_and_saved_fits(results, gappy):
    with pytest.warns(smc.DataWarning, match="left out: 1 for 'selfLR'"):
        results.margins(exog={"age": [30, np.nan], "educ": [3, 4], "region": ["west"] * 2})
    with pytest.warns(smc.DataWarning, match="118 rows have no value of 'PID'"):
        results.margins(by="PID")
    assert "outside its range in the data, 19 to 91" in results.margins({"age": 120}).notes[0]
    loaded = pickle.loads(pickle.dumps(results))
    close(loaded.margins(by=gappy["older"]).margeff, results.margins(by="older").margeff)
    loaded.remove_data()
    close(loaded.margins(exog=gappy).margeff_se, results.margins(exog=gappy).margeff_se)
    effect = results.treatment_effect("region").margeff
    close(effect["selfLR"], results.get_margeff().margeff["selfLR"].filter(like="region"), 1e-12)


def test_plots_show_the_frame(results):
    found = results.margins(at={"age": [20, 40, 60, 80]}, by="older")
    frame = found.summary_frame().query("outcome == 'selfLR' and level == 4 and older == 1")
    (ax,) = found.plot(outcome="selfLR", level=4).axes
    close(ax.lines[1].get_xydata(), frame[["age", "predicted"]])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0", "1"]
    assert len(found.plot().axes) == 14 and len(found.plot(by="level").axes) == 4
    for other in (
        results.get_margeff(),
        results.treatment_effect("region"),
        found.contrast("older"),
    ):
        assert other.plot(ax=plt.subplots()[1]).axes[0].has_data()
    plt.close("all")


@pytest.mark.simulation
@pytest.mark.slow
def test_the_coverage_of_a_conditional_effect_from_a_moment_fit():
    rows = pd.DataFrame({"x0": [-0.5, 0.5], "x1": [0.3, -1.0], "x2": [0.0, 0.8], "x3": 0.0})

    def chance(x0):
        first, second = -(0.4 * x0 + 0.5 * rows["x1"]), 0.6 + 0.3 * x0 - 0.5 * rows["x2"]
        both = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf(-np.c_[first, second])
        return np.mean(both / stats.norm.sf(first))

    truth = [chance(rows["x0"]), (chance(rows["x0"] + 0.01) - chance(rows["x0"] - 0.01)) / 0.02]
    ask, covered = {"event": {"y2": 3}, "given": {"y1": 2}, "exog": rows}, []
    for seed in range(1000):
        design = designs.different_regressors(800, seed)
        results = smf.suop(design.formula, design.data).fit(n_jobs=1)
        effect = results.get_margeff(**ask).summary_frame().query("term == 'x0'")
        ends = np.vstack([results.margins(**ask).conf_int(), effect[["ci_lower", "ci_upper"]]])
        covered.append((ends[:, 0] < truth) & (truth < ends[:, 1]))
    close(np.mean(covered, axis=0), 0.95, 0.02)


@pytest.mark.simulation
@pytest.mark.slow
def test_the_errors_under_selection_are_the_bootstraps():
    data, ask = shared_csv("womenwk"), {"event": {"wage2": 1}, "given": {"sel": 1}}
    formulas = ["wage2 ~ education + age", "sel ~ married + children + education + age"]
    results = smf.mvoprobit(formulas, data).fit()
    samples = results.bootstrap(300, seed=0).replicates.to_numpy()
    effects = [with_estimates(results, params=at).get_margeff(**ask).margeff for at in samples]
    # The bootstrap's own error is 4%, and cmp's errors are down to a third of these.
    close(results.get_margeff(**ask).margeff_se, np.std(effects, axis=0), rtol=0.15)


def test_a_correlation_at_the_boundary_leaves_the_other_pairs_their_errors():
    rng = np.random.default_rng(0)
    x, common, own = rng.normal(size=(3, 300))
    frame = pd.DataFrame({"x": x, "a": common + x > 0, "b": common + x > 1, "c": common + own > 0})
    with quietly():
        results = smf.suop("a + b + c ~ x", frame).fit(corr_method="pairwise")
        assert results.error_corr.loc["a", "b"] == 1
        assert np.isfinite(results.margins(event={"a": True, "c": True}).margeff_se).all()
        assert results.get_nlfun(lambda b: b["rho.a.c"], corr=True).margeff_se.item() > 0
