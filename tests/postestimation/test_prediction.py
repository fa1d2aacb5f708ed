"""Predictions, joint probabilities and new draws."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import close, differences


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
        smf.suop("PID ~ age.rank()", data).fit().predict(data[:3])


def test_offsets_in_new_data(data):
    named = smf.suop("PID ~ age", data, offset="older").fit()
    close(named.predict(data[:5]), named.predict()[:5], 1e-14)
    unnamed = smf.suop("PID ~ age", data, offset=data["older"].to_numpy()).fit()
    close(unnamed.predict(data[:5], offset=data["older"][:5]), named.predict()[:5], 1e-14)
    with pytest.warns(smc.DataWarning, match="counts as zero"):
        unnamed.predict(data[:5])


@pytest.mark.sampled(3)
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
    rho = results.error_corr.loc["vote", "income"]
    z = (20 - index["income"]) / params["income.sigma"]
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
    joint = results.predict_joint({1: 0, 3: 0}, data)
    wide = data.pivot(index="id", columns="wave", values="y")
    assert joint.isna().equals(wide[[1, 3]].isna().any(axis=1))
    close(joint.mean(), (wide[[1, 3]].dropna() == 0).all(axis=1).mean(), 0.04)  # two errors
    assert results.simulate(seed=0).index.equals(data.index)
    step = (results.predict(data.assign(x=data["x"] + 1e-6)) - prob).mean() / 1e-6
    close(results.get_margeff().margeff.xs("x", level="term"), step, 1e-6)
