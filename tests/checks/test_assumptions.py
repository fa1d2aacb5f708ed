"""A violated assumption is a warning at the fit, with its size; a sound fit gets none."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import close, quietly, upper, warned
from ..fixtures.violations import (
    CUTS,
    PANEL_KEYS,
    SOUND,
    VIOLATIONS,
    assumption_warnings,
    pair,
    waves,
)


@pytest.mark.sampled(3)
@pytest.mark.parametrize("case", VIOLATIONS)
def test_each_violation_is_warned_of_and_listed(case):
    assumption, fit = VIOLATIONS[case]
    results, texts = assumption_warnings(fit, 0)
    row = results.check().loc[assumption]
    assert row["verdict"] == "violated" and f"{row['damage']} {row['remedy']}" in texts
    with quietly():
        assert row["damage"] in " ".join(results.summary().as_text().split())
        results.remove_data()
    assert pickle.loads(pickle.dumps(results)).check().loc[assumption].equals(row)


@pytest.mark.sampled(3)
@pytest.mark.parametrize("case", SOUND)
def test_a_sound_fit_is_left_alone(case):
    results, texts = assumption_warnings(SOUND[case], 1)
    assert texts == [] and set(results.check()["verdict"]) <= {"ok", "not needed", "not tested"}


@pytest.mark.simulation
@pytest.mark.slow
@pytest.mark.parametrize("case", VIOLATIONS)
def test_power(case):
    assumption, fit = VIOLATIONS[case]
    found = [assumption_warnings(fit, seed) for seed in range(100)]
    share = np.mean(
        [bool(t) and r.check().loc[assumption, "verdict"] == "violated" for r, t in found]
    )
    print(case, share)
    assert share >= 0.95


@pytest.mark.simulation
@pytest.mark.slow
@pytest.mark.parametrize("case", SOUND)
def test_false_alarms(case):
    share = np.mean([bool(assumption_warnings(SOUND[case], seed)[1]) for seed in range(300)])
    print(case, share)
    assert share <= 0.03


def numbers_in(text):
    return [float(word) for word in re.findall(r"(?<![\w.])-?\d+\.?\d*(?:e-?\d+)?", text)]


def test_the_damage_of_a_false_exclusion_is_the_bias():
    results, (text,) = assumption_warnings(VIOLATIONS["false exclusion"][1], 0)
    reported, unweighted = numbers_in(text)[:2]
    assert "'a.z'" in text and results.weighting == "between"  # the test switches nothing
    close(reported, results.params["a.z"], 1e-3)
    close(unweighted, 0.5, 0.06)  # three standard errors
    assert (
        results.model.fit(weighting="identity").check().loc["exclusions", "verdict"] == "not needed"
    )


@pytest.mark.slow
def test_a_significant_trifle_is_no_warning():
    results = smf.suop(["a ~ x + z", "b ~ x"], pair(400_000, 0, z_in_b=0.015)).fit()
    assert results.check().loc["exclusions", "verdict"] == "minor"


def test_the_damage_of_dropout_is_the_bias_and_the_remedy_works():
    data = waves(4000, 2, 0, leave=0.6)
    with pytest.warns(smc.AssumptionWarning, match="gaps in wave 1 depend on .* wave 0") as caught:
        biased = smf.fmop("y ~ x", data, wave_cuts=True, **PANEL_KEYS).fit()
    bias = (CUTS - biased.params.filter(like="[1]")).mean()
    close(numbers_in(str(caught[0].message))[-1], bias, 0.05)  # 2.5 standard errors
    full = smf.mvoprobit("y ~ x", data, **PANEL_KEYS).fit()
    assert (np.abs(full.params - [0.5, *CUTS, 0.5]) < 3 * full.bse).all()
    assert "regressors only" in biased.summary().as_text()
    assert "regressors only" not in full.summary().as_text()


def test_gaps_that_belong_to_clusters_are_tested_by_cluster():
    data = waves(40, 50, 3)
    data["b"] = (
        data["y"]
        .shift(40)
        .mask(data["id"].isin(data.groupby("id")["y"].mean().nsmallest(9).index[::2]))
    )
    model = smf.suop("y + b ~ x", data)
    with pytest.warns(smc.AssumptionWarning, match="gaps in 'b'"):
        model.fit()
    assert model.fit(cov_kwds={"groups": "id"}).check().loc["gaps", "verdict"] == "ok"


@pytest.mark.parametrize(
    "term",
    [
        "last",
        "C(last)",
        "I(10 - 2 * last)",
        "np.exp(last)",
        "I(last > 1)",
        "word",
        "last:x",
        "older",
        "filled",
    ],
)
def test_a_lag_under_any_coding(term):
    data = waves(300, 6, 0, state=0.3)
    data["older"] = data.groupby("id")["y"].shift(2)
    data["word"] = data["last"].map(dict(enumerate("dbca")))
    data["filled"] = data["last"].mask(data.index % 97 == 0, 1)
    data = data.query("t > 1").sample(frac=0.9, random_state=0)
    with pytest.warns(smc.AssumptionWarning, match="is 'y' (one wave|2 waves) back"):
        smf.fmop(f"y ~ x + {term}", data, **PANEL_KEYS).fit(weighting="identity")


@pytest.mark.parametrize(
    "formula",
    [
        "exact(v) ~ before",
        "exact(v) ~ I(1 * (before > 0))",
        "I(v > 0) ~ before",
        "y + exact(v) ~ last",
    ],
)
def test_a_lag_that_is_finer_or_coarser_or_of_another_outcome(formula):
    data = waves(300, 4, 0)
    data["v"] = data["y"] - 1.5 + np.random.default_rng(1).normal(size=len(data))
    data["before"] = data.groupby("id")["v"].shift()
    with pytest.warns(smc.AssumptionWarning, match="one wave back"):
        smf.fmop(formula, data.dropna(), **PANEL_KEYS).fit()


@pytest.mark.slow
def test_the_remedy_for_a_lag_works():
    data = waves(1500, 3, 0, state=0.3)
    with pytest.warns(smc.AssumptionWarning, match="first answer is taken as given"):
        smf.mvoprobit("y ~ x + last", data.query("t > 0"), **PANEL_KEYS).fit()
    results = smf.mvoprobit("y ~ x + last", data, wave_cuts=True, **PANEL_KEYS).fit()
    assert abs(results.params["last"] - 0.3) < 3 * results.bse["last"] < 0.15


def test_a_persistent_strong_regressor_is_no_lag():
    data = waves(300, 5, 0)
    data["x"] = data.groupby("id")["x"].transform("mean") + 0.1 * data["x"]
    data["v"] = 20 * data["x"] + np.random.default_rng(0).normal(size=len(data))
    assert (
        smf.fmop("exact(v) ~ x", data, **PANEL_KEYS)
        .fit()
        .check()
        .loc["no lagged outcome", "verdict"]
        == "ok"
    )


@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
@pytest.mark.slow
def test_reversed_items_are_named_and_levels_mend_them(data, make):
    data["back"] = 6 - data["PID"]
    formula = "selfLR + back + vote ~ income"
    with pytest.warns(smc.AssumptionWarning, match="'back' seems keyed in the opposite"):
        make(formula, data, common=True).fit()
    mended = make(formula, data, common=True, levels={"back": range(6, -1, -1)}).fit()
    assert mended.check().loc["items keyed alike", "verdict"] == "ok"


def test_opposite_slopes_with_unrelated_errors():
    data = pair(1000, 0, loading=0.0)
    with pytest.warns(smc.AssumptionWarning, match="keyed in the opposite") as caught:
        smf.suop("a + b ~ x", data.assign(b=3 - data["b"]), common=True).fit()
    close(np.abs(numbers_in(str(caught[0].message))[-2:]), 0.45, 0.12)  # one step from near zero


@pytest.mark.parametrize(
    ("term", "options", "fit_options", "named"),
    [
        ("one", {}, {}, "selfLR.one"),
        ("I(1 - one)", {"sample_weights": "weight"}, {}, r"selfLR.I\(1 - one\)"),
        ("C(place)", {}, {}, r"selfLR.C\(place\)\[T.b\]"),  # the reference level is the rare one
        ("I(educ + 1e4 * one)", {}, {"cov_type": "jackknife"}, "educ"),
        ("I(cluster == 3)", {}, {"cov_kwds": {"groups": "cluster"}}, "cluster == 3"),
        ("I(cluster == 3)", {"groups": "cluster", "time": np.arange(944) % 12}, {}, "cluster == 3"),
    ],
)
def test_a_slope_that_rests_on_a_handful_is_named(data, term, options, fit_options, named):
    data = data.assign(one=1 * (data.index == 1), place=np.where(data.index % 2, "b", "c"))
    data.loc[1, "place"] = "a"
    with quietly():  # a rare reference level is warned of at once
        model = (smf.fmop if "time" in options else smf.suop)(
            f"selfLR ~ age + {term}", data, **options
        )
    with (
        quietly(),
        pytest.warns(smc.AssumptionWarning, match=f"{named}.* rests on a handful") as caught,
    ):
        model.fit(**fit_options)
    assert not any("age'" in str(warning.message) for warning in caught)


def test_a_handful_counts_heads_and_spares_the_information(data):
    data["one"] = 1 * (data.index == 1)
    repeated = smf.suop("selfLR ~ one", data, freq_weights=1 + 40 * data["one"]).fit()
    assert repeated.check().loc["enough units for each slope", "verdict"] == "ok"
    close(smf.mvoprobit("selfLR ~ age + one", data).fit().bse["selfLR.one"], 1.02, 0.005)


@pytest.mark.parametrize("method", ["ml", "moments"])
@pytest.mark.parametrize("follow_up", ["PID", "age"])
def test_a_pair_with_a_constant_item_is_nan(data, method, follow_up):
    items = data[["vote", "selfLR"]].assign(p=data[follow_up].where(data["vote"] == 1))
    options = {"method": method, "continuous": ["p"] * (follow_up == "age")}
    found = warned(
        smc.CorrelationWarning, "constant on the rows", lambda: smc.polychoric(items, **options)
    )
    assert np.isnan([upper(found.corr), upper(found.se)]).tolist() == [[False, True, False]] * 2


def test_check_tests_parallel_lines_and_convergence(data):
    design = designs.different_regressors(3000, 0).data
    design["y3"] = design["y3"].mask((design["y3"] == 5) & (design["x0"] > 0), 4)
    row = smf.suop("y2 + y3 ~ x0 + x2 + x3", design).fit().check().loc["parallel lines"]
    assert row["verdict"] == "violated" and "'y3'" in row["damage"] and "'y2'" not in row["damage"]
    with quietly():
        stopped = smf.suop("PID ~ age + educ", data).fit(maxiter=1)
    assert stopped.check()["verdict"].to_dict() == {"convergence": "violated"}


@pytest.mark.parametrize(
    ("options", "matters"),
    [
        ({}, False),
        ({"common": ["x"]}, True),
        ({"common": True}, False),
        ({"offset": "o"}, True),
    ],
)
def test_the_origin_of_a_scale_is_warned_of_just_where_it_moves_the_fit(options, matters):
    rng = np.random.default_rng(0)
    x, z, o = rng.normal(size=(3, 500))
    data = pd.DataFrame({"x": x, "o": 0.3 * o, "z": z + 4})
    for name, slope in (("a", 0.25), ("b", -0.1)):
        data[name] = np.digitize(x + np.exp(slope * z) * rng.normal(size=500), [-0.5, 0.5])
    with quietly():
        raw, centred = (
            smf.mvoprobit("a + b ~ x", data, scale=scale, corr="independent", **options).fit()
            for scale in ("z", "center(z)")
        )
    assert (abs(raw.llf - centred.llf) > 1e-4) == matters
    for fit, is_warning in ((raw, True), (centred, False)):
        said = [note.startswith("Warning") for note in fit.notes if "predictions depend" in note]
        assert said == [is_warning] * matters
