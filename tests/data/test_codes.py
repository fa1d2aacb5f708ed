"""Missing-value codes are found by how they stand apart, and na_values takes them out."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._data.codes import find_codes

from ..fixtures.helpers import assert_same_fit, close, quietly

HONEST = {
    "0-10": lambda rng, n: rng.binomial(10, 0.7, n),
    "-2 to 2": lambda rng, n: rng.integers(-2, 3, n),
    "no middle": lambda rng, n: rng.choice([-2, -1, 1, 2], n),
    "steps of 25": lambda rng, n: 25 * rng.integers(0, 5, n),
    "counts": lambda rng, n: rng.poisson(2, n),
    "overdispersed": lambda rng, n: rng.negative_binomial(0.3, 0.1, n),
    "incomes": lambda rng, n: np.round(np.exp(10 + rng.normal(size=n)), -2),
    "top-coded incomes": lambda rng, n: np.minimum(np.exp(10 + rng.normal(size=n)), 99999),
    "top-coded ages": lambda rng, n: np.clip(np.round(rng.normal(55, 19, n)), 18, 99),
    "temperatures": lambda rng, n: np.round(rng.normal(14, 6, n)),
    "weights": lambda rng, n: rng.gamma(3, size=n),
}


def codes_in(values, is_scale):
    return find_codes(*np.unique(values, return_counts=True), is_scale)


@pytest.mark.parametrize("kind", HONEST)
def test_honest_columns_raise_no_alarm(kind):
    rng = np.random.default_rng(0)
    samples = [HONEST[kind](rng, n) for n in (80, 500, 3000) for _ in range(40)]
    alarms = [bool(codes_in(values, len(set(values)) < 12)) for values in samples]
    assert sum(alarms) <= 2  # of 120: the rate on real data is about 1%


@pytest.mark.parametrize(
    "codes", [[6, 8, 9], [55, 88, 99], [995, 997, 998, 999], [12], [44, 123], [-9, -8], [-5, 88]]
)
def test_codes_beside_a_scale(codes):
    values = np.random.default_rng(0).integers(1, 5, 900)
    values[:30] = np.resize(codes, 30)
    assert codes_in(values, True) == codes


def pasted(message):
    return eval(f"dict({message[message.rindex('na_values=') :]})")


@pytest.mark.parametrize(
    ("formula", "options", "column", "code"),
    [
        ("PID ~ age", {}, "age", 999),
        ("PID ~ np.log(age)", {}, "age", 500),
        ("PID ~ I(age > 60)", {}, "age", -1),
        ("PID ~ logpopul", {}, "logpopul", 99.9),
        ("I(selfLR > 4) ~ age", {}, "selfLR", 98),
        ("exact(income) ~ age", {}, "income", -9),
        ("interval(age, top) ~ educ", {}, "top", 9999),
        ("censored(TVnews, upper=limit) ~ age", {}, "limit", 999),
        ("PID ~ age", {"sample_weights": "weight"}, "weight", 999),
        ("PID ~ age", {"offset": "logpopul"}, "logpopul", -99),
    ],
)
def test_the_warning_ends_with_its_cure(data, formula, options, column, code):
    data = data.assign(top=data["age"] + 5, limit=7 + data.index % 3)
    coded, blank = (
        data.assign(**{column: data[column].mask(data.index < 4, v)}) for v in (code, np.nan)
    )
    with quietly(), pytest.warns(smc.DataWarning, match="missing-value codes") as caught:
        smf.suop(formula, coded, **options)
    (message,) = (str(w.message) for w in caught if "missing-value" in str(w.message))
    assert pasted(message) == {"na_values": {column: [code]}}
    with quietly():
        cured = smf.suop(formula, coded, **options, **pasted(message)).fit()
        expected = smf.suop(formula, blank, **options).fit()
    assert_same_fit(cured, expected, 1e-12)
    np.testing.assert_array_equal(cured.predict(coded[:9]), expected.predict(blank[:9]))
    assert f"na_values made values missing in '{column}' (4)." in cured.notes
    assert not any("missing-value" in note for note in cured.notes)


def test_one_argument_covers_every_column_and_what_was_given(data):
    items = (
        data[["selfLR", "ClinLR", "DoleLR"]]
        .clip(upper=4)
        .mask(data.index.to_series() % 9 == 0, 8, axis=0)
    )
    items.loc[1::20, "selfLR"] = 55
    with pytest.warns(smc.DataWarning, match="'selfLR', 'ClinLR', 'DoleLR' have") as caught:
        smc.polychoric(items, na_values={"selfLR": 55})
    cure = pasted(str(caught[0].message))
    assert cure["na_values"] == {"selfLR": [55, 8], "ClinLR": [8], "DoleLR": [8]}
    with quietly():
        expected = smc.polychoric(items.where(items < 8)).corr
        for given in (cure["na_values"], [8, 55], np.array([8.0, 55.0])):
            close(smc.polychoric(items, na_values=given).corr, expected)
        close(smc.SUOP(items, na_values=[8, 55]).fit(corr_method="pairwise").error_corr, expected)


def test_a_list_leaves_the_regressors_alone(data):
    with quietly():
        fit = smf.suop("PID ~ educ", data, na_values=[3]).fit()
    assert_same_fit(fit, smf.suop("PID ~ educ", data[data["PID"] != 3]).fit())
    with pytest.raises(smc.SpecificationError, match="na_values names 'agee'.*Did you mean 'age'"):
        smf.suop("PID ~ age", data, na_values={"agee": [1]})


def test_codes_that_the_user_has_dealt_with_are_not_warned_of(data):
    data.loc[:30, "age"], data.loc[20:50, "selfLR"] = 999, 99
    smf.suop("PID ~ age", data, na_values={"age": []})
    smf.suop("PID ~ age + I(age == 999) + C(selfLR)", data)
    smf.suop("PID ~ age", data, subset=data["age"] < 999)
    assert smf.suop("selfLR ~ 1", data, levels=[*range(1, 8), 99]).fit().levels["selfLR"][-1] == 99


def test_new_data_for_arrays_and_saved_fits(data):
    data["age"] = data["age"].mask(data.index < 3, 99.9).astype("float32")
    with quietly():
        fit = smc.SUOP(data["PID"], data[["age"]], na_values={"age": [99.9]}).fit()
    predicted = pickle.loads(pickle.dumps(fit)).predict(data[["age"]][:5].to_numpy())
    assert predicted.isna().all(axis=1).tolist() == [True] * 3 + [False] * 2


def labelled(data):
    data["y"] = data["vote"].mask(data.index < 40, 8)
    data["edu"] = data["educ"].mask(data.index > 900, 8)
    return {
        "y": {0.0: "No", 1.0: "Yes", 8.0: "Don't know", 9.0: "Refused"},
        "edu": {1.0: "None", 7.0: "PhD", 8.0: "No answer"},
        "absent": {1.0: "Other"},
    }


def test_value_labels_point_out_codes_that_lie_on_the_scale(data):
    value_labels = labelled(data)
    with pytest.warns(smc.DataWarning, match=r"8 \((Don't know|No answer)\)") as caught:
        smf.suop("y ~ edu", data, levels=value_labels)
    assert pasted(str(caught[0].message)) == {"na_values": {"y": [8], "edu": [8]}}
    with quietly():
        fit = smf.suop("y ~ age", data, levels=value_labels, na_values=["Don't know"]).fit()
    assert_same_fit(fit, smf.suop("vote ~ age", data[40:]).fit())
    assert "0 = No, 1 = Yes" in fit.summary().as_text() and fit.levels == {"y": [0, 1]}


def test_value_labels_for_some_codes_for_all_outcomes_and_already_applied(data):
    base = smf.suop("selfLR ~ age", data).fit()
    ends = {7: "Right", 1: "Left"}
    assert_same_fit(smf.suop("selfLR ~ age", data, levels={"selfLR": ends}).fit(), base)
    assert_same_fit(smf.suop("selfLR ~ age", data, levels=ends).fit(), base)
    data["selfLR"] = pd.Categorical(data["selfLR"].map(lambda code: ends.get(code, code)))
    assert_same_fit(smf.suop("selfLR ~ age", data, levels={"selfLR": ends}).fit(), base)
    with pytest.warns(smc.DataWarning, match="not in the order of their codes"):
        smf.suop("I(PID % 3) ~ age", data, levels={1: "b", 0: "a", 2: "c"})


def test_a_file_through_pyreadstat(data, tmp_path):
    import pyreadstat

    value_labels = {"y": labelled(data)["y"]}
    pyreadstat.write_sav(
        data[["y", "age"]], str(tmp_path / "a.sav"), variable_value_labels=value_labels
    )
    for applied in (False, True):
        frame, meta = pyreadstat.read_sav(str(tmp_path / "a.sav"), apply_value_formats=applied)
        with quietly():
            fit = smf.suop("y ~ age", frame, levels=meta.variable_value_labels, na_values=[8]).fit()
        assert_same_fit(fit, smf.suop("vote ~ age", data[40:]).fit())
