"""Ratios are checked against their definitions, on predicted probabilities."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures.helpers import anes, close, misspecified, quietly
from ..fixtures.panels import fixed_effects_panel

pytestmark = misspecified
ROUNDING = 1e-10
STEP = {"educ": [3, 4], "older": [0, 0], "age": [40, 40]}  # educ rises by one


def ratio(values):
    return values.iloc[1] / values.iloc[0]


def below(fit, **options):
    return fit.predict(STEP, "cumprob", **options).iloc[:, :-1]


def words(report):
    return " ".join(str(report).split())


@pytest.fixture(scope="module")
def mixed():
    links = {"selfLR": "logit", "PID": "cloglog"}
    with quietly():
        return smf.suop("selfLR + PID + vote ~ educ + older", anes(), distr=links).fit()


@pytest.mark.parametrize(
    ("distr", "measure", "quantity"),
    [
        ("logit", "odds ratio", lambda p: (1 - p) / p),
        (stats.logistic(loc=1), "odds ratio", lambda p: (1 - p) / p),
        ("cloglog", "hazard ratio", lambda p: -np.log(1 - p)),
        ("loglog", "hazard ratio", lambda p: -np.log(p)),
    ],
)
def test_a_ratio_holds_at_every_level(data, distr, measure, quantity):
    fit = smf.suop("PID ~ educ + older", data, distr=distr).fit()
    frame, plain = fit.summary_frame(0.1, eform=True), fit.summary_frame(0.1)
    row = frame.loc["PID.educ"]
    close(ratio(quantity(below(fit))), row["coef"], ROUNDING)
    assert frame["measure"].tolist() == [measure] * 2 + ["coef"] * 6
    ends = np.log(row["coef"]) + np.array([-1, 1]) * stats.norm.isf(0.05) * fit.bse["PID.educ"]
    close(row[["ci_lower", "ci_upper"]], np.exp(ends), ROUNDING)
    close(row["z"], np.log(row["coef"]) / fit.bse["PID.educ"], ROUNDING)
    close(frame["pvalue"], plain["pvalue"])
    pd.testing.assert_frame_equal(frame[2:].drop(columns="measure"), plain[2:])


@pytest.mark.parametrize(("distr", "event"), [("loglog", 1), ("cloglog", 0)])
def test_binary_hazard_ratios_are_those_of_a_glm(data, distr, event):
    fit = smf.mvoprobit("vote ~ educ", data, distr=distr).fit()
    family = sm.families.Binomial(sm.families.links.CLogLog())
    glm = smf.glm(f"I(1 * (vote == {event})) ~ educ", data, family=family).fit(tol=1e-12)
    close(fit.summary_frame(eform=True)["coef"].iloc[0], np.exp(glm.params["educ"]), 1e-6)
    assert f"that of the event {event}." in words(fit.summary(eform=True))


def test_a_lognormal_slope_multiplies_the_mean_and_the_median(data):
    fit = smf.suop("exact(age) ~ educ", data, distr="lognormal").fit()
    row = fit.summary_frame(eform=True).iloc[0]
    close(ratio(fit.predict(STEP, "mean")), row["coef"], ROUNDING)
    assert row["measure"] == "median ratio"


def test_slopes_by_cut_point(data):
    fit = smf.suop("PID ~ educ + older", data, distr="logit", nonparallel="educ").fit()
    frame = fit.summary_frame(eform=True)
    close(ratio(1 / below(fit) - 1), frame["coef"][frame["term"].str.startswith("educ")], ROUNDING)
    assert "at that cut point only" in words(fit.summary(eform=True))


def test_a_term_that_also_scales_has_no_ratio(data):
    fit = smf.suop("PID ~ educ + older", data, distr="logit", scale="C(older)").fit()
    frame = fit.summary_frame(eform=True)
    assert frame["measure"].tolist()[:3] == ["odds ratio", "coef", "scale ratio"]
    close(ratio(1 / below(fit) - 1), frame["coef"].iloc[0], ROUNDING)
    close(frame["coef"][1:3], [fit.params.iloc[1], np.exp(fit.params.iloc[2])], ROUNDING)
    text = words(fit.summary_wide(eform=True))
    assert "older[coef]" in text and "'older' also acts on the scale" in text
    assert "where its scale equation is zero" in text


def test_random_and_fixed_effects():
    data = fixed_effects_panel(units=60)
    random = smf.mvoprobit("y ~ x + (1 | id)", data, distr="logit").fit()
    within = random.predict({"x": [0, 1]}, "cumprob", random="zero").iloc[:, :-1]
    frame = random.summary_frame(eform=True)
    close(ratio(1 / within - 1), frame["coef"].iloc[0], ROUNDING)
    close(frame["coef"].iloc[-1], random.params.iloc[-1])
    fixed = smf.feologit("y ~ x", data, groups="id").fit()
    table = smc.compare({"FE": fixed, "RE": random}, eform=True)
    found = table.summary_frame().loc[("y", "x")].xs("coef", level=1)
    close(found, np.exp([fixed.params.iloc[0], random.params.iloc[0]]), ROUNDING)
    assert "rows that have the same effects" in words(table)
    (ax,) = fixed.plot_coefs(eform=True).axes
    close(ax.containers[0][0].get_xdata(), np.exp(fixed.params), ROUNDING)
    assert ax.get_xlabel().startswith("Odds ratio")
    plt.close(ax.figure)


def test_mixed_links_are_labelled_in_every_table(mixed):
    frame = mixed.summary_frame(eform=True)
    slopes = frame[frame["term"] == "educ"]
    assert slopes["measure"].tolist() == ["odds ratio", "hazard ratio", "coef"]
    text = words(mixed.summary(eform=True))
    assert f"hazard ratio std err z P>|z| [0.025 0.975] {'-' * 78} PID.educ" in text
    assert "Coefficients are shown for 'vote'" in text
    wide = mixed.summary_wide(eform=True, digits=3, drop="cut")
    ends = ["[{:.3f}, {:.3f}]".format(*row) for row in slopes[["ci_lower", "ci_upper"]].to_numpy()]
    assert f"{ends[0]} {ends[1]} ({mixed.bse['vote.educ']:.3f})" in words(wide)
    assert "Slopes as odds ratio hazard ratio coef" in words(wide)
    assert ends[0] in wide.as_html() and ends[0][1:-1] in wide.as_latex()


def test_a_slope_that_links_share_has_a_ratio_only_if_they_agree(data):
    for second, measure in (("logit", "odds ratio"), ("loglog", "coef"), ("probit", "coef")):
        distr = {"selfLR": "logit", "PID": second}
        fit = smf.suop("selfLR + PID ~ educ + older", data, distr=distr, common="educ").fit()
        assert fit.summary_frame(eform=True).loc["educ", "measure"] == measure
        assert ("'educ' is shared" in words(fit.summary(eform=True))) == (measure == "coef")


def test_a_comparison_keeps_or_changes_its_choice(mixed):
    fits = {"alone": mixed.compare_ordered_model(), "system": mixed}
    table = pickle.loads(pickle.dumps(smc.compare(fits, eform=True)))
    assert str(table) == str(smc.compare(fits).summary(eform=True))
    assert str(table.summary(eform=False)) == str(smc.compare(fits))
    ratios, plain = table.summary_frame(), table.summary_frame(eform=False)
    at = ("PID", "educ"), ("alone", "coef")
    close(ratios.loc[at], np.exp(-plain.loc[at]), ROUNDING)
    pd.testing.assert_series_equal(ratios["system", "se_ratio"], plain["system", "se_ratio"])


def test_the_plot_has_ratios_on_a_log_axis(mixed):
    with pytest.warns(smc.InferenceWarning, match="leaves out 'vote.educ', 'vote.older'"):
        (ax,) = mixed.plot_coefs(eform=True).axes
    frame = mixed.summary_frame(eform=True).loc[["PID.educ", "PID.older"]]
    points, _, (bars,) = ax.containers[1]
    close(points.get_xdata(), frame["coef"])
    close(np.array(bars.get_segments())[..., 0], frame[["ci_lower", "ci_upper"]], ROUNDING)
    assert ax.get_xscale() == "log" and ax.get_xlabel().startswith("Odds ratio or hazard ratio")
    plt.close(ax.figure)


def test_a_probit_has_no_ratios(results):
    calls = [results.summary, results.summary_frame, results.summary_wide, results.plot_coefs]
    for call in [*calls, lambda eform: smc.compare([results], eform=eform)]:
        with pytest.raises(smc.NotApplicableError, match="distr='logit'"):
            call(eform=True)


@pytest.mark.parametrize("distr", ["logit", "cloglog"])
def test_intervals_of_ratios_are_those_of_the_frame(data, distr):
    fit = smc.mvoprobit("PID ~ age + educ", data, distr=distr).fit()
    shown = fit.summary_frame(eform=True)[["ci_lower", "ci_upper"]].to_numpy()
    close(fit.conf_int(eform=True).to_numpy(), shown, ROUNDING)
    # In 944 rows a profile is within a percent of Wald's interval.
    close(fit.conf_int(method="profile", params="PID.educ", eform=True), shown[1:2], rtol=0.01)
