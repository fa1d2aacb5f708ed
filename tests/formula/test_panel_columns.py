"""lag(), initial() and unit_mean() against pandas."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.helpers import close, quietly, warned
from ..fixtures.panels import CUT_POINTS, SLOPE, dynamic_panel

PANEL = {"groups": "id", "time": "t"}
DYNAMIC = "y ~ lag(y) + initial(y) + x + unit_mean(x) + (1 | id)"


@pytest.fixture
def frame():
    frame = dynamic_panel(500).sample(frac=0.9, random_state=0)
    return frame.assign(x=frame["x"].where(frame.index % 23 > 0)).query("t != 2006")


def columns(right, frame):
    with quietly():
        model = smf.fmop(f"y ~ {right}", frame, corr="exchangeable", **PANEL)
    return model.exog


@pytest.mark.parametrize(
    "time", [lambda t: t, lambda t: t / 8, lambda t: pd.PeriodIndex(t.astype(str), freq="Y")]
)
def test_against_pandas(frame, time):
    def back(years):
        earlier = frame.assign(t=frame["t"] + years)[["id", "t", "x"]]
        return frame[["id", "t"]].merge(earlier, how="left")["x"]

    by_unit, timed = frame.sort_values("t").groupby("id")["x"], frame.assign(t=time(frame["t"]))
    for term, expected in {
        "lag(x)": back(2),
        "lag(x, 2)": back(4),
        "lag(I(x**2))": back(2) ** 2,
        "I(x - lag(x))": frame["x"].to_numpy() - back(2),
        "initial(x)": by_unit.transform("first")[frame.index],
        "unit_mean(x)": by_unit.transform("mean")[frame.index],
    }.items():
        np.testing.assert_allclose(columns(term, timed)[:, 0], expected, atol=1e-12, err_msg=term)


def test_labelled_waves_and_factors():
    frame = dynamic_panel(100)
    named = frame.assign(t="wave " + (frame["t"] - 1994).astype(str))
    np.testing.assert_array_equal(columns("C(lag(y))", named), columns("C(lag(y))", frame))


def test_a_users_own_function_wins(frame):
    def lag(x):
        return 2 * x

    with quietly():
        model = smf.fmop("y ~ lag(x)", frame, **PANEL)
    np.testing.assert_array_equal(model.exog[:, 0], 2 * frame["x"])


@pytest.mark.slow
def test_the_dynamic_model():
    frame = dynamic_panel(3000).sample(frac=1, random_state=0)
    with pytest.warns(smc.DataWarning, match="3000 of 18000 rows were dropped"):
        model = smf.mvoprobit(DYNAMIC, frame, **PANEL)
    fit = pickle.loads(pickle.dumps(model.fit()))
    assert (
        np.abs(fit.params - [0.3, 0.2, SLOPE, 0.3, *CUT_POINTS + 0.7, 0.6]) < 3.5 * fit.bse
    ).all()
    assert fit.check().loc["no lagged outcome", "verdict"] == "ok"
    np.testing.assert_allclose(fit.predict(frame), fit.predict(), atol=1e-12)
    stated = fit.predict({"lag(y)": [1], "initial(y)": [2], "x": [0.0], "unit_mean(x)": [0.0]})
    close(stated.sum(axis=1), 1, 1e-9)
    assert set(fit.get_margeff().summary_frame()["term"]) == {
        "lag(y)",
        "initial(y)",
        "x",
        "unit_mean(x)",
    }
    last = frame["t"] == 2004
    close(fit.predict(frame[last]), fit.predict()[last], 1e-12)
    fit.remove_data()
    with pytest.warns(smc.DataWarning, match="Each unit has one row"):
        fit.predict(frame[last])


@pytest.mark.parametrize(
    "make",
    [
        lambda d: smf.mvoprobit("y ~ lag(y) + x + (1 | id)", d, **PANEL).fit(),
        lambda d: smf.mvoprobit("y ~ last + x + (1 | id)", d, **PANEL).fit(),
        lambda d: smf.fmop("y ~ lag(y) + initial(y)", d, corr="exchangeable", **PANEL).fit(),
        lambda d: smf.mvoprobit("y ~ lag(y) + initial(y)", d, **PANEL).fit(method="pairwise"),
    ],
)
def test_a_lag_without_the_right_model_is_warned_of(make):
    frame = dynamic_panel(400)
    frame["last"] = frame.groupby("id")["y"].shift()
    warned(smc.AssumptionWarning, "one wave back", lambda: make(frame))


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("lag(x)", {}, "is for panels"),
        ("lag(x) + (1 | id)", {}, "Pass time="),
        ("lag(x, -1)", PANEL, "wrong arguments"),
        ("unit_mean(x, 2)", PANEL, "wrong arguments"),
    ],
)
def test_refusals(frame, right, options, message):
    with pytest.raises(smc.SpecificationError, match=message):
        smf.mvoprobit(f"y ~ {right}", frame, **options)
