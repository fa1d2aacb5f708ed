"""Marginal effects, against statsmodels and finite differences."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures.helpers import SAME_ROOT, close, differences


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


@pytest.mark.slow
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
