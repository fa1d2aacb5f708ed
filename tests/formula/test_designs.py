"""Formulas and arrays give the designs that patsy would."""

import numpy as np
import pandas as pd  # noqa: F401  (the formulas use it)
import patsy
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.helpers import SAME_ROOT, assert_same_fit, close, misspecified, quietly


@pytest.mark.parametrize(
    "right",
    [
        "age * C(region)",
        "0 + C(region) + age",
        "C(region):C(older) - 1",
        "C(region, Treatment('west')):age + np.log(age)",
        "C(educ, Sum) + C(count, Poly)",
        "bs(age, df=4):region + I(educ > 4)",
        "cr(age, df=3, constraints='center') + standardize(income) + patsy.center(educ)",
        "(age + educ + older)**2 + pd.cut(income, [0, 10, 20, 30])",
    ],
)
def test_designs_are_patsys(data, right):
    expected = patsy.dmatrix(right + " + 1", data, return_type="dataframe").iloc[:, 1:]
    model = smf.suop(f"PID ~ {right}", data)
    assert model.exog_names[:-6] == [f"PID.{name}" for name in expected]
    close(model.exog, expected, 1e-12)
    results = model.fit()
    close(results.predict(data.drop(columns="PID")[5:8]), results.predict()[5:8], 1e-12)


def test_callers_functions_and_arrays(data):
    power, extra = 0.5, data["educ"].to_numpy()  # noqa: F841

    def bend(values):
        return values**power

    results = smf.suop("PID ~ bend(age) + extra", data, subset=data["age"] > 30).fit()
    assert_same_fit(results, smf.suop("PID ~ np.sqrt(age) + educ", data[data["age"] > 30]).fit())


def test_forms_of_formula_and_arrays(data):
    base = smf.suop("selfLR + PID ~ age + educ", data).fit()
    y, x = data[["selfLR", "PID"]], data[["age", "educ"]]
    named = smf.suop({"a": "selfLR ~ age + educ", "b": "PID ~ age + educ"}, data)
    arrays = smc.SUOP(y.to_numpy(), x.to_numpy())
    for model in (named, arrays, smc.SUOP(y, x), smc.SUOP(y, [x, x.to_numpy()])):
        assert_same_fit(model.fit(), base)
    assert named.exog_names[0] == "a.age" and arrays.exog_names[0] == "y1.x1"
    close(arrays.fit().predict(x.to_numpy()[:3]), base.predict()[:3], SAME_ROOT)
    close(smc.SUOP(y, x).fit().predict(x[["educ", "age"]][:3]), base.predict()[:3], SAME_ROOT)
    assert_same_fit(smc.SUOP(y).fit(), smf.suop("selfLR + PID ~ 1", data).fit())


@misspecified
def test_unnamed_designs_that_differ(data):
    designs = [data[["age"]].to_numpy(), data[["educ", "income"]].to_numpy()]
    results = smc.SUOP(data[["selfLR", "PID"]], designs).fit()
    assert_same_fit(results, smf.suop(["selfLR ~ age", "PID ~ educ + income"], data).fit())
    close(results.predict([design[:4] for design in designs]), results.predict()[:4], 1e-12)


def test_a_tied_transform_means_the_same_in_every_equation(data):
    data.loc[:99, "age"] = data.loc[100:299, "PID"] = np.nan
    formulas = ["PID ~ standardize(age)", "selfLR ~ standardize(age)", "vote ~ educ"]
    by_hand = data.assign(z=(data["age"] - data["age"].mean()) / data["age"].std(ddof=0))
    with quietly():
        tied = smf.suop(formulas, data, common=["standardize(age)"]).fit()
        expected = smf.suop(["PID ~ z", "selfLR ~ z", "vote ~ educ"], by_hand, common=True).fit()
    close(tied.params.sort_values(), expected.params.sort_values(), SAME_ROOT)
