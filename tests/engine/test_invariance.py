"""Changes that must change nothing, or only what they should."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import SAME_ROOT, assert_same_fit, close, misspecified, quietly

SYSTEM = ["selfLR ~ age + educ", "PID ~ educ + income", "vote ~ age"]

CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}


@misspecified
def test_shifting_and_rescaling_a_regressor(gappy):
    base = smf.suop(SYSTEM, gappy).fit()
    moved = smf.suop(SYSTEM, gappy.assign(age=1e6 * gappy["age"] + 1e9)).fit()
    expected = base.params.copy()
    for name in ("selfLR", "vote"):
        expected[f"{name}.age"] /= 1e6
        expected[expected.index.str.startswith(f"{name}.cut")] += 1e9 * expected[f"{name}.age"]
    close(moved.params, expected, rtol=1e-6)
    close(moved.tvalues.filter(like="age"), base.tvalues.filter(like="age"), rtol=1e-6)
    for name in ("error_corr", "error_corr_se", "polychoric", "rsquared_mz"):
        close(getattr(moved, name), getattr(base, name), SAME_ROOT)


def test_raw_currency_and_squares_need_no_scaling(data):
    data["dollars"] = 4e4 * data["income"]
    raw = smf.suop("selfLR + PID ~ age + I(age**2) + dollars + I(dollars**2)", data).fit()
    tame = smf.suop(
        "selfLR + PID ~ center(age) + I(center(age)**2) + income + I(income**2)", data
    ).fit()
    close(raw.predict(), tame.predict(), SAME_ROOT)
    joint = raw.wald_test("PID.I(dollars ** 2) = 0, PID.cut1 = PID.cut2")
    assert joint.df_denom == 2
    close(
        joint.statistic,
        tame.wald_test("PID.I(income ** 2) = 0, PID.cut1 = PID.cut2").statistic,
        rtol=1e-6,
    )


@misspecified
def test_order_of_rows_and_outcomes(gappy):
    base = smf.suop(SYSTEM, gappy).fit()
    shuffled = smf.suop(SYSTEM, gappy.sample(frac=1, random_state=0)).fit()
    assert_same_fit(shuffled, base)
    pd.testing.assert_frame_equal(
        shuffled.resid_generalized.sort_index(), base.resid_generalized, atol=SAME_ROOT
    )
    backwards = smf.suop(SYSTEM[::-1], gappy).fit()
    close(backwards.bse[base.params.index], base.bse, SAME_ROOT)
    close(backwards.error_corr_se.iloc[::-1, ::-1], base.error_corr_se, SAME_ROOT)


@misspecified
def test_reversing_an_outcome(gappy):
    base = smf.suop(SYSTEM, gappy).fit()
    turned = smf.suop(SYSTEM, gappy, levels={"PID": [6, 5, 4, 3, 2, 1, 0]}).fit()
    close(
        turned.params.filter(like="PID.cut"), -base.params.filter(like="PID.cut")[::-1], SAME_ROOT
    )
    close(
        turned.params[["PID.educ", "selfLR.age"]],
        base.params[["PID.educ", "selfLR.age"]] * [-1, 1],
        SAME_ROOT,
    )
    close(turned.error_corr, base.error_corr * np.outer([1, -1, 1], [1, -1, 1]), SAME_ROOT)


def test_weighting_changes_nothing_with_the_same_regressors(data):
    model = smf.suop("selfLR + PID ~ age + educ", data)
    assert_same_fit(model.fit(), model.fit(weighting="identity"))


@pytest.mark.sampled(3)
@misspecified
@pytest.mark.parametrize("options", [{}, CLUSTERED, {"corr_method": "pairwise"}])
def test_frequency_weights_repeat_rows(gappy, options):
    formula = [*SYSTEM, "censored(TVnews, 0, 7) ~ bs(age, df=4)"]
    weighted = smf.suop(formula, gappy, freq_weights="count", sample_weights="weight").fit(
        **options
    )
    long = gappy.loc[gappy.index.repeat(gappy["count"])]
    repeated = smf.suop(formula, long, sample_weights="weight").fit(**options)
    assert_same_fit(weighted, repeated)
    assert weighted.nobs == repeated.nobs == len(long)
    close(weighted.nobs_by_equation, repeated.nobs_by_equation)
    close(weighted.bse_exact, repeated.bse_exact, rtol=SAME_ROOT)
    close(weighted.get_margeff().margeff_se, repeated.get_margeff().margeff_se, SAME_ROOT)
    with quietly():
        close(weighted.test_parallel_lines(), repeated.test_parallel_lines(), 1e-6, 1e-6)
    close(weighted.test_corr().statistic, repeated.test_corr().statistic, rtol=1e-6)


def test_scale_of_sample_weights_and_zero_weights(gappy):
    weights = gappy["weight"] * (gappy.index % 5 > 0)
    base = smf.suop(SYSTEM, gappy[weights > 0], sample_weights="weight").fit()
    other = smf.suop(SYSTEM, gappy, sample_weights=weights.to_numpy() * 1e9).fit()
    assert_same_fit(other, base)
    assert other.nobs == base.nobs and "zero weight" in other.summary().as_text()


@misspecified
def test_an_offset_is_a_known_slope(gappy):
    base = smf.suop(SYSTEM, gappy).fit()
    moved = smf.suop(SYSTEM, gappy, offset={"PID": 0.1 * gappy["educ"]}).fit()
    close(moved.params, base.params - 0.1 * (base.params.index == "PID.educ"), SAME_ROOT)
    close(moved.error_corr, base.error_corr, SAME_ROOT)


def test_threads_change_no_digit():
    design = designs.battery(20_000)
    model = smf.suop(design.formula, design.data)
    one, three = model.fit(n_jobs=1), model.fit(n_jobs=3)
    assert one.cov_params().equals(three.cov_params()) and one.params.equals(three.params)
    assert one.error_corr_se.equals(three.error_corr_se)


def test_panel_in_any_order_and_with_any_labels():
    design = designs.panel(400, 0, keep=0.8)
    base = smf.fmop(design.formula, design.data, **design.options).fit()
    data = design.data.sample(frac=1, random_state=1)
    other = smc.FMOP(
        data["y"],
        data[["x", "z"]],
        groups="p" + data["id"].astype(str),
        time="w" + (data["wave"] + 7).astype(str),
    ).fit()
    assert_same_fit(other, base)
    assert list(other.error_corr.index) == ["w8", "w9", "w10", "w11"]
    assert other.resid_generalized.index.equals(data.index) and other.nobs == data["id"].nunique()


def wide_panel():
    design = designs.panel(500, 1, 0.5 * np.eye(3) + 0.5, (1, 2, 3), keep=0.85)
    wide = design.data.pivot(index="id", columns="wave", values=["y", "x"])
    return design, wide.set_axis([f"{name}{wave}" for name, wave in wide.columns], axis=1)


def test_panel_with_everything_by_wave_is_suop():
    design, wide = wide_panel()
    long = smf.fmop("y ~ x", design.data, wave_cuts=True, wave_slopes=["x"], **design.options).fit()
    system = smf.suop([f"y{t} ~ x{t}" for t in (1, 2, 3)], wide).fit()
    order = [f"{name}[{t}]" for t in (1, 2, 3) for name in ("x", "cut1", "cut2")]
    close(long.params[order], system.params, SAME_ROOT)
    close(long.bse[order], system.bse, SAME_ROOT)
    close(long.error_corr_se, system.error_corr_se, SAME_ROOT)


def test_panel_with_cuts_by_wave_is_suop_with_common_slopes():
    design, wide = wide_panel()
    long = smf.fmop("y ~ x", design.data, wave_cuts=True, **design.options).fit()
    tied = smc.SUOP(
        wide[["y1", "y2", "y3"]], [wide[f"x{t}"].rename("x") for t in (1, 2, 3)], common=True
    ).fit()
    assert tied.params.index[0] == "x"
    assert_same_fit(long, tied)


def test_slopes_by_wave_are_interactions():
    design, _ = wide_panel()
    data = design.data.assign(x=design.data["x"] + 3)
    by_wave = smf.fmop("y ~ x + z", data, wave_slopes=["x"], **design.options).fit()
    assert_same_fit(by_wave, smf.fmop("y ~ x:C(wave) + z", data, **design.options).fit())


def test_two_outcomes_in_a_panel_without_weighting_are_two_panels():
    design = designs.panel(400, 2, keep=0.9)
    data = design.data.assign(
        v=design.data["x"] + np.random.default_rng(0).normal(size=len(design.data))
    )
    both = smf.fmop("y + exact(v) ~ x", data, **design.options).fit(weighting="identity")
    alone = [
        smf.fmop(f"{left} ~ x", data, **design.options).fit(weighting="identity")
        for left in ("y", "exact(v)")
    ]
    close(both.bse, pd.concat([fit.bse for fit in alone]), SAME_ROOT)
    close(both.error_corr.loc["y", "y"], alone[0].error_corr, 1e-6)


def test_units_of_a_continuous_outcome():
    design = designs.four_kinds(500, 0)
    base = smf.suop(design.formula, design.data).fit()
    data = design.data.assign(
        hours=design.data["hours"] * 1e6, income=design.data["income"] * 1e-4 + 50
    )
    other = smf.suop(design.formula, data).fit()
    close(other.params.filter(like="hours") / 1e6, base.params.filter(like="hours"), rtol=1e-6)
    close(other.error_corr, base.error_corr, 1e-6)
    close(other.error_corr_se, base.error_corr_se, 1e-6)
