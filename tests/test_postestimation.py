"""Predictions, marginal effects, comparisons, polychoric matrices and ability scores."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import statsmodels_coarsened as smc

from .fixtures import designs
from .fixtures.helpers import SAME_ROOT, anes, close, differences, quietly, upper

RICH = [
    "selfLR ~ age + I(age**2) + C(region, Treatment('south')) * educ",
    "PID ~ bs(age, df=4) + np.log(income) + region",
    "censored(TVnews, 0, 7) + interval(low, high) ~ age * educ + region",
]


@pytest.fixture(scope="module")
def rich():
    return smf.suop(RICH, anes(), sample_weights="weight", distr={"PID": "logit"}).fit()


def test_kinds_of_prediction(rich, data):
    new = data[["age", "educ", "income", "region"]][10:14].set_axis(list("abba"))
    prob, index = rich.predict(new), rich.predict(new, "linpred")
    cuts = rich.params.filter(like="selfLR.cut").to_numpy()
    close(
        rich.predict(new, "cumprob")["selfLR"],
        stats.norm.cdf(np.append(cuts, np.inf) - index[["selfLR"]].to_numpy()),
        1e-14,
    )
    close(prob["PID"].cumsum(axis=1), rich.predict(new, "cumprob")["PID"], 1e-14)
    assert list(rich.predict(new, "class")["PID"]) == list(prob["PID"].idxmax(axis=1))
    assert list(prob.index) == list("abba")
    latent = stats.norm(index["TVnews"].iloc[0], rich.params["TVnews.sigma"])
    mean = latent.expect(lambda y: y, lb=0, ub=7) + 7 * latent.sf(7)
    close([prob["TVnews", "mean"].iloc[0], rich.predict(new, "mean")["TVnews"].iloc[0]], mean, 1e-8)


def test_new_data_with_gaps_and_unseen_levels(rich, data):
    new = data[:3].assign(income=[5, np.nan, 5], region=["west", "west", None])
    assert rich.predict(new, "class").isna().to_numpy()[:, :2].tolist() == [
        [False, False],
        [False, True],
        [True, True],
    ]
    with pytest.raises(smc.DataError, match="has not seen: 'east'"):
        rich.predict(data[:2].assign(region="east"))
    with pytest.raises(smc.SpecificationError, match="Column 'income' is not in the data"):
        rich.predict(data.drop(columns="income"))
    with pytest.raises(smc.SpecificationError, match="depends on other rows"):
        smf.suop("PID ~ I(age - age.mean())", data).fit().predict(data[:3])


def test_offsets_in_new_data(data):
    named = smf.suop("PID ~ age", data, offset="older").fit()
    close(named.predict(data[:5]), named.predict()[:5], 1e-14)
    unnamed = smf.suop("PID ~ age", data, offset=data["older"].to_numpy()).fit()
    close(unnamed.predict(data[:5], offset=data["older"][:5]), named.predict()[:5], 1e-14)
    with pytest.warns(smc.DataWarning, match="counts as zero"):
        unnamed.predict(data[:5])


@pytest.mark.parametrize("which", ["prob", "cumprob", "linpred"])
def test_prediction_errors_are_the_delta_method(rich, data, which):
    new = data[:3]
    found = rich.get_prediction(new, which)
    slopes = differences(
        lambda p: rich.model.predict(p, new, which), rich.params, 1e-4 * rich.bse.to_numpy()
    )
    close(found.se, np.sqrt(((slopes @ rich.cov_params().to_numpy()) * slopes).sum(-1)), 1e-7, 1e-6)
    frame = found.summary_frame()
    close(frame["ci_lower"], found.conf_int()[0].to_numpy().ravel())
    assert (frame["ci_lower"] <= frame["predicted"]).all() and list(frame.index.unique()) == [
        0,
        1,
        2,
    ]


def test_intervals_stay_in_the_unit_range(data):
    frame = (
        smf.suop("PID ~ educ", data)
        .fit()
        .get_prediction({"educ": [-1e4, -90, 4, 90, 1e4]})
        .summary_frame()
    )
    assert (
        (frame["ci_lower"] >= 0)
        & (frame["ci_lower"] <= frame["ci_upper"])
        & (frame["ci_upper"] <= 1)
    ).all()


def test_joint_and_conditional_probabilities(data):
    results, new = smf.suop("selfLR + PID + vote + exact(income) ~ age", data).fit(), data[:2]
    index, params = results.predict(new, "linpred").iloc[0], results.params
    low = np.array([params["selfLR.cut3"], -9, params["vote.cut1"]]) - index[:3]
    high = np.array([params["selfLR.cut5"], params["PID.cut4"], 9]) - index[:3]
    normal = stats.multivariate_normal(cov=results.error_corr.iloc[:3, :3], seed=0)
    normal.abseps = 1e-7
    expected = normal.cdf(high, lower_limit=low)
    close(
        results.predict_joint({"selfLR": [4, 5], "PID": range(4), "vote": 1}, new).iloc[0],
        expected,
        2e-5,
    )
    close(
        results.predict_joint({"PID": [0, 6]}, new),
        results.predict(new)["PID"][[0, 6]].sum(axis=1),
        1e-14,
    )
    close(
        sum(results.predict_joint({"PID": j}, new, given={"vote": 1}) for j in range(7)), 1, 1e-12
    )
    rho, z = (
        results.error_corr.loc["vote", "income"],
        (20 - index["income"]) / params["income.sigma"],
    )
    given = stats.norm.sf(low.iloc[2], rho * z, np.sqrt(1 - rho**2))
    close(results.predict_joint({"vote": 1}, new, given={"income": 20}).iloc[0], given, 1e-12)
    with pytest.raises(smc.SpecificationError, match="not among the levels"):
        results.predict_joint({"PID": 9})


def test_draws_follow_the_model(rich, data):
    new = data.iloc[np.zeros(40_000, int)]
    drawn = rich.simulate(new, seed=0)
    event = (drawn["selfLR"] >= 5) & (drawn["PID"] >= 5) & (drawn["TVnews"] == 7)
    expected = rich.predict_joint({"selfLR": [5, 6, 7], "PID": [5, 6], "TVnews": 7}, new[:1])
    close(event.mean(), expected, 3 * event.sem())
    close(
        drawn["TVnews"].mean(), rich.predict(new[:1], "mean")["TVnews"], 3 * drawn["TVnews"].sem()
    )
    assert drawn.equals(rich.simulate(new, seed=0))


def test_panel_predictions():
    design = designs.panel(600, 0, keep=0.8)
    data = design.data.copy()
    data.loc[data["wave"] == 2, "y"] = data["y"].clip(upper=1)
    with pytest.warns(smc.DataWarning, match=r"'y\[2\]' has unused levels"):
        results = smf.fmop(
            "y ~ x + z", data, wave_cuts=True, wave_slopes=["x"], **design.options
        ).fit()
    prob = results.predict(data.drop(columns="y"))
    assert list(prob.columns) == [0, 1, 2] and (prob.loc[data["wave"] == 2, 2] == 0).all()
    close(prob.sum(axis=1), 1, 1e-14)
    close(results.predict(which="cumprob"), prob.cumsum(axis=1), 1e-14)
    joint, wide = (
        results.predict_joint({1: 0, 3: 0}, data),
        data.pivot(index="id", columns="wave", values="y"),
    )
    assert joint.isna().equals(wide[[1, 3]].isna().any(axis=1))
    close(joint.mean(), (wide[[1, 3]].dropna() == 0).all(axis=1).mean(), 0.04)  # two errors
    assert results.simulate(seed=0).index.equals(data.index)
    step = (results.predict(data.assign(x=data["x"] + 1e-6)) - prob).mean() / 1e-6
    close(results.get_margeff().margeff.xs("x", level="term"), step, 1e-6)


def test_marginal_effects_are_probits(data):
    ours = smf.suop("vote ~ age + educ + older + C(region)", data).fit()
    theirs = smf.probit("vote ~ age + educ + older + C(region)", data).fit(cov_type="HC0", disp=0)
    for at in ("overall", "mean"):
        for dummy, terms in ((False, ["age", "educ", "older"]), (True, ["older[1]"])):
            effects = (
                ours.get_margeff(at, dummy=dummy)
                .summary_frame()
                .query("level == 1")
                .set_index("term")
                .loc[terms]
            )
            expected = theirs.get_margeff(at, dummy=dummy)
            close(effects["dydx"], expected.margeff[-len(terms) :], 1e-8)
            close(effects["std_err"], expected.margeff_se[-len(terms) :], rtol=1e-6)


def test_marginal_effects_are_finite_differences(rich, data):
    def effects(params):
        def average(**changes):
            return np.average(
                rich.model.predict(params, data.assign(**changes)), axis=0, weights=data["weight"]
            )

        up, down = (data["age"] + 1e-3).clip(upper=91), (data["age"] - 1e-3).clip(lower=19)
        change = rich.model.predict(params, data.assign(age=up)) - rich.model.predict(
            params, data.assign(age=down)
        )
        by_age = np.average(change.div(up - down, axis=0), axis=0, weights=data["weight"])
        west = average(region="west")
        return np.append(
            by_age,
            np.append((west - average(region="south"))[:7], (west - average(region="north"))[7:]),
        )

    frame = rich.get_margeff().summary_frame()
    ours = pd.concat([frame.query("term == 'age'"), frame.query("term == 'region[west]'")])
    slopes = differences(effects, rich.params, 1e-3 * rich.bse.to_numpy())
    close(ours["dydx"], effects(rich.params), 1e-7)
    close(ours["std_err"], np.sqrt(np.diag(slopes @ rich.cov_params() @ slopes.T)), rtol=1e-4)
    close(frame.query("level != 'mean'").groupby(["outcome", "term"])["dydx"].sum(), 0, atol=1e-14)
    assert frame.query("outcome == 'selfLR'")["term"].unique().tolist() == [
        "age",
        "region[north]",
        "region[west]",
        "educ",
    ]
    assert "P(selfLR = 1)" in rich.get_margeff("mean").summary().as_text()


def test_effect_at_the_mean_of_the_variable(data):
    results = smf.suop("PID ~ age + I(age**2)", data).fit()
    ends = results.predict({"age": data["age"].mean() + np.array([-1e-3, 1e-3])})
    close(results.get_margeff("mean").margeff, ends.diff().iloc[1] / 2e-3, 1e-9)


def test_steps_in_a_variable(data):
    derived = smf.suop("vote ~ educ + I(age > 45)", data).fit().get_margeff().margeff
    close(
        derived,
        smf.suop("vote ~ educ + older", data).fit().get_margeff(dummy=True).margeff,
        SAME_ROOT,
    )
    results = smf.suop("vote ~ age + I(1 * (age > 45))", data).fit()
    with pytest.warns(smc.DataWarning, match="'age' enters 'vote' through a step"):
        effect = results.get_margeff().margeff.iloc[1]
    density = stats.norm.pdf(results.params["vote.cut1"] - results.fittedvalues)
    close(effect, density.mean() * results.params["vote.age"], 1e-10)


def test_comparison_with_ordered_model(data):
    results = smf.suop(["PID ~ age + educ", "selfLR ~ 1", "vote ~ age"], data).fit()
    comparison = results.compare_ordered_model()
    table = comparison.summary_frame()
    for formula in ("PID ~ age + educ", "selfLR ~ 1", "vote ~ age"):
        alone = smf.mvoprobit(formula, data).fit()
        rows = table["OrderedModel"].loc[alone.model.endog_names]
        close(rows["coef"], alone.params, 1e-6)
        close(rows["std_err"], alone.bse, rtol=1e-4)  # OrderedModel's Hessian is numerical
        close(
            comparison.rsquared_mz["OrderedModel"][alone.model.endog_names], alone.rsquared_mz, 1e-6
        )
    close(table["SUOP", "se_ratio"], results.bse.to_numpy() / table["OrderedModel", "std_err"])
    assert isinstance(comparison.ordered_results["PID"].model, OrderedModel)
    three = smc.compare(
        {"OP": comparison, "SUOP": results, "ML": smf.mvoprobit("PID + vote ~ age", data).fit()}
    )
    assert list(three.summary_frame().columns.unique(0)) == [
        "OP",
        "SUOP",
        "ML",
    ] and "PID, vote" in str(three)


@pytest.mark.parametrize("left", ["PID", "censored(TVnews, 0, 7)"])
@pytest.mark.parametrize("weights", [{"freq_weights": "count"}, {"sample_weights": "weight"}])
@pytest.mark.parametrize("errors", [{}, {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}])
def test_comparison_honours_the_design(data, left, weights, errors):
    table = (
        smf.suop(f"{left} ~ age", data, **weights)
        .fit(**errors)
        .compare_ordered_model()
        .summary_frame()
    )
    alone = smf.mvoprobit(f"{left} ~ age", data, **weights).fit(**errors)
    close(table.iloc[:, 0], alone.params, 1e-6)
    close(table.iloc[:, 1], alone.bse, rtol=1e-4)


def test_pooled_ordered_model_understates_panel_errors():
    design = designs.panel(800, 0, keep=0.9)
    table = (
        smf.fmop(design.formula, design.data, **design.options)
        .fit()
        .compare_ordered_model()
        .summary_frame()
    )
    close(table.iloc[:, 0], smf.mvoprobit(design.formula, design.data).fit().params, 1e-6)
    assert table["FMOP", "se_ratio"]["y", "z"] > 1.4


def test_fitted_correlation_structures():
    waves = np.array([1984, 1985, 1987, 1991])
    design = designs.panel(4000, 0, 0.8 ** np.abs(waves[:, None] - waves), waves)
    results = smf.fmop(design.formula, design.data, **design.options).fit()
    ar1 = results.test_corr("ar1")
    rho, error = ar1.table.iloc[0]
    assert abs(rho - 0.8) < 3 * error and ar1.df == 5 and ar1.pvalue > 0.01
    close(ar1.fitted.loc[1984, 1991], rho**7, 1e-12)
    assert results.test_corr("exchangeable").pvalue < 1e-6 and results.test_corr().df == 6
    halves = (
        smf.fmop(design.formula, design.data, groups="id", time=design.data["wave"] / 2)
        .fit()
        .test_corr("ar1")
    )
    close([halves.statistic, halves.table.iloc[0, 0]], [ar1.statistic, rho**2], 1e-6)


def test_specification_tests_have_power():
    design = designs.different_regressors(3000, 0)
    assert (
        smf.suop(["y1 ~ x0", "y2 ~ x0 + x2 + x1", "y3 ~ x3"], design.data)
        .fit()
        .test_weighting()
        .pvalue
        < 1e-6
    )
    with pytest.raises(smc.NotApplicableError, match="changes nothing"):
        smf.suop("y1 + y2 ~ x0", design.data).fit().test_weighting()
    bent = design.data.assign(
        y3=design.data["y3"].mask((design.data["y3"] == 5) & (design.data["x0"] > 0), 4)
    )
    table = smf.suop(design.formula, bent).fit().test_parallel_lines()
    assert (
        table["df"].to_dict() == {"y2": 2, "y3": 6}
        and table["pvalue"]["y3"] < 1e-6 < table["pvalue"]["y2"]
    )


def test_polychoric_of_a_table():
    found = smc.polychoric_table([[40, 10], [10, 40]])
    close(upper(found.corr), np.sin(np.pi * 0.3), 1e-10)  # P(agree) = 1/2 + asin(rho) / pi
    close(upper(found.se), np.pi * np.cos(np.pi * 0.3) * np.sqrt(0.8 * 0.2 / 100), 1e-8)
    assert (
        0.8
        < upper(smc.polychoric_table([[20, 5, 0], [4, 30, 6], [0, 3, 25], [0, 1, 9]]).corr)[0]
        < 1
    )
    with pytest.warns(smc.CorrelationWarning, match="boundary"):
        assert upper(smc.polychoric_table([[10, 0], [0, 10]]).corr) == 1
    with pytest.raises(smc.DataError, match="whole numbers"):
        smc.polychoric_table([[1, -1], [2, 3]])


@pytest.mark.parametrize("method", ["ml", "moments"])
def test_polychoric_of_items(data, method):
    items = data[["selfLR", "PID", "vote", "age"]].copy()
    items.loc[::5, "PID"] = np.nan
    found = smc.polychoric(
        items.join(data["count"]), continuous=["age"], method=method, freq_weights="count"
    )
    long = items.loc[items.index.repeat(data["count"])]
    close(found.se, smc.polychoric(long, continuous=["age"], method=method).se, SAME_ROOT)
    close(found.pearson, long.corr(), 1e-12)
    close(found.nobs, long.notna().T.astype(int) @ long.notna())
    close(
        found.thresholds.loc["PID"],
        stats.norm.ppf(long["PID"].value_counts(normalize=True).sort_index().cumsum().iloc[:-1]),
        1e-9,
    )
    assert found.thresholds.loc["vote"].count() == 1 and "selfLR, PID" in found.summary().as_text()
    table = smc.polychoric_table(pd.crosstab(long["selfLR"], long["vote"]), method=method)
    close(upper(table.corr), found.corr.loc["selfLR", "vote"], 1e-6)


def test_polychoric_repair_is_opt_in():
    design = designs.binary_items(80, 12, 3)
    with quietly():
        plain, repaired = (
            smc.polychoric(design.data.iloc[:, :12], repair=flag) for flag in (False, True)
        )
    assert np.linalg.eigvalsh(plain.corr)[0] < 0 < np.linalg.eigvalsh(repaired.corr)[0]
    assert "The nearest valid matrix" in repaired.notes[-1]


@pytest.mark.parametrize("loadings", [np.full(10, 0.7), np.linspace(0.4, 0.9, 10)])
def test_ability_scores(loadings):
    rng = np.random.default_rng(0)
    data, factor = pd.DataFrame({"x": rng.normal(size=3000)}), rng.normal(size=3000)
    cuts, unique = np.sort(rng.normal(0, 0.7, (10, 2))), np.sqrt(1 - loadings**2)
    grid = np.linspace(-6, 6, 241)[:, None]
    weight = stats.norm.pdf(grid)
    for k in range(10):
        data[f"y{k}"] = y = np.digitize(
            0.5 * data["x"] + loadings[k] * factor + unique[k] * rng.normal(size=3000), cuts[k]
        )
        edges, mean = (
            np.array([-np.inf, *cuts[k], np.inf]),
            0.5 * data["x"].to_numpy() + loadings[k] * grid,
        )
        weight = weight * (
            stats.norm.cdf(edges[y + 1], mean, unique[k])
            - stats.norm.cdf(edges[y], mean, unique[k])
        )
    truth = 0.5 * data["x"] + loadings.mean() * factor
    exact = 0.5 * data["x"] + loadings.mean() * (grid * weight).sum(0) / weight.sum(0)
    formula = " + ".join(data.columns[1:]) + " ~ x"
    scores = smf.suop(formula, data, common=True).fit().ability()
    assert scores["ability"].corr(truth) > exact.corr(truth) - 0.01
    close(scores["ability"], scores["explained"] + scores["individual"], 1e-12)
    close(((scores["ability"] - truth) / scores["std_err"]).std(), 1, 0.05)
    top = (data.iloc[:, 1:] == 2).all(axis=1)
    assert top.any() and np.isfinite(scores[top]).all(axis=None)
    with pytest.raises(smc.NotApplicableError, match="common=True"):
        smf.suop(formula, data).fit().ability()


def test_ability_warns_of_reversed_items(data):
    with pytest.warns(smc.CorrelationWarning, match="'ClinLR' load negatively"):
        smf.suop("selfLR + PID + ClinLR ~ 1", data).fit().ability()
