"""The jackknife, against plain refits; and the rules by which the default turns to it."""

import pickle
import re
from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import SAME_ROOT, assert_same_fit, close, quietly, warned
from ..fixtures.panels import schools

FORMULAS = ["health ~ x + d", "censored(hours, lower=0) ~ x", "exact(income) ~ d"]
JACKKNIFE = {"cov_type": "jackknife"}


@pytest.fixture(scope="module")
def small():
    data = designs.four_kinds(90, 3).data.assign(weight=1 + np.arange(90) % 3, g=np.arange(90) // 6)
    data.loc[::7, "health"] = np.nan
    return data


@pytest.mark.parametrize("groups", [None, "g"])
@pytest.mark.slow
def test_one_step_is_near_fitting_again(small, groups):
    def fit(data, **options):
        return smf.suop(FORMULAS[::2], data, sample_weights="weight").fit(**options)

    labels = small.index if groups is None else small[groups]
    with quietly():
        results = fit(small, cov_kwds={"groups": groups}, **JACKKNIFE)
        left_out = [fit(small[labels != g], cov_type="robust").params for g in np.unique(labels)]
    count = len(left_out)
    plain = np.sqrt(((left_out - results.params.to_numpy()) ** 2).sum(0))
    # One step leaves out terms of order 1 / sqrt(G), and holds W and the centring fixed.
    close(results.bse, plain, rtol=0.1 if groups else 0.06)
    assert results.use_t and results.df_resid_inference == count - 1


@pytest.mark.parametrize("groups", [None, "g"])
@pytest.mark.slow
def test_a_likelihood_takes_the_newton_step_of_the_rest(small, groups):
    small = small.assign(g=np.arange(90) % 60)  # up to 50 clusters would be fitted again
    model = partial(smf.mvoprobit, FORMULAS[::2], sample_weights="weight")
    results = model(small).fit(cov_kwds={"groups": groups}, **JACKKNIFE)
    labels, at = small.index if groups is None else small[groups], results.params
    rests = (model(small[labels != g]) for g in np.unique(labels))
    steps = np.array([np.linalg.solve(rest.hessian(at), rest.score(at)) for rest in rests])
    expected = np.sqrt((steps**2).sum(0))
    close(results.bse, expected, rtol=1e-3)  # the units' Hessians are forward differences


def test_for_least_squares_the_step_is_exact(small):
    results = smf.suop("exact(income) ~ x + d", small).fit(**JACKKNIFE)
    hc3 = smf.ols("income ~ x + d", small).fit(cov_type="HC3").bse[["x", "d", "Intercept"]]
    close(results.bse[:3], hc3, rtol=SAME_ROOT)


@pytest.mark.parametrize("options", [{}, {"common": True}, {"groups": "g", "time": "t"}])
def test_units_as_clusters_of_one(small, options):
    """The two ways to find each part of the Jacobian share no code."""
    data, make = small.assign(t=small.index % 6), smf.fmop if "time" in options else smf.suop
    model, units = make(FORMULAS, data, **options), data["g"] if "time" in options else data.index
    with quietly():
        by_unit = model.fit(**JACKKNIFE)
        by_cluster = model.fit(cov_kwds={"groups": units}, **JACKKNIFE)
        close(by_unit.cov_params(), by_cluster.cov_params(), 1e-10, 1e-8)
        close(by_unit.error_corr_se.fillna(0), by_cluster.error_corr_se.fillna(0), rtol=1e-3)


@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
def test_frequency_weights_leave_out_one_copy(small, make):
    weighted = make(FORMULAS[::2], small, freq_weights="weight").fit(**JACKKNIFE)
    repeated = make(FORMULAS[::2], small.loc[small.index.repeat(small["weight"])]).fit(**JACKKNIFE)
    assert_same_fit(weighted, repeated, 1e-6)


def test_every_report_uses_t(small):
    results = smf.suop(FORMULAS, small).fit(cov_kwds={"groups": "g"})
    radius, name = stats.t.ppf(0.975, 14), "health.x"
    close(results.conf_int()[1], results.params + radius * results.bse, 1e-12)
    close(results.pvalues, 2 * stats.t.sf(results.tvalues.abs(), 14), 1e-12)
    tests = results.t_test(name), results.wald_test(name), results.f_test(name)
    close([test.pvalue for test in tests], results.pvalues[name], 1e-12)
    assert results.wald_test_terms().table.loc["x", ["df_constraint", "df_denom"]].tolist() == [
        2,
        14,
    ]
    effects = results.get_margeff().summary_frame()
    close(effects["ci_upper"], effects["dydx"] + radius * effects["std_err"], 1e-12)
    index = results.get_prediction(small[:2], "linpred")
    close(index.conf_int()[1], index.predicted + radius * index.se, 1e-12)
    with pytest.warns(smc.InferenceWarning, match="as few as 15"):
        text = results.summary().as_text()
    assert "P>|t|" in text and "P>|z|" not in text and re.search(r"Df of t: +14", text)
    results.remove_data()
    assert pickle.loads(pickle.dumps(results)).summary().as_text() == text


@pytest.mark.parametrize(
    ("units", "waves", "weighting", "cov_type"),
    [
        (40, 20, "exchangeable", "jackknife"),
        (150, 3, "between", "jackknife"),
        (300, 20, "exchangeable", "robust"),
        (300, 4, "between", "robust"),
    ],
)
def test_the_default_follows_the_sample_and_says_so(units, waves, weighting, cov_type):
    design = designs.panel(units, 0, 0.5 + 0.5 * np.eye(waves), range(waves))
    results = smf.fmop(design.formula, design.data, **design.options).fit()
    assert (results.weighting, results.cov_type) == (weighting, cov_type)
    with quietly():
        head = results.summary().as_text()
    assert re.search(f"Weighting: +{weighting}", head) and re.search(f"Type: +{cov_type}", head)


def test_explicit_choices_are_obeyed_with_a_warning():
    design = designs.panel(40, 0, 0.5 + 0.5 * np.eye(8), range(8))
    model = smf.fmop(design.formula, design.data, **design.options)
    between = warned(
        smc.InferenceWarning, "Use weighting='auto'", lambda: model.fit(weighting="between")
    )
    robust = warned(smc.InferenceWarning, "only 40 units", lambda: model.fit(cov_type="robust"))
    assert between.weighting == "between" and robust.cov_type == "robust" and not robust.use_t


def test_few_clusters(data):
    model, groups = smf.suop("selfLR + PID ~ age", data), {"groups": data.index % 12}
    assert model.fit(cov_type="cluster", cov_kwds=groups).cov_type == "jackknife"
    plain = warned(
        smc.InferenceWarning,
        "only 12 clusters",
        lambda: model.fit(cov_type="cluster", cov_kwds=groups | {"jackknife": False}),
    )
    assert plain.cov_type == "cluster" and plain.df_resid_inference == 11
    assert model.fit(cov_type="cluster", cov_kwds={"groups": "cluster"}).cov_type == "cluster"
    assert model.fit(cov_kwds={"groups": "cluster"}).cov_type == "jackknife"


def test_a_slope_of_one_unit_spoils_no_other_error(small):
    with quietly():
        base, more = (
            smf.suop(f"exact(income) ~ x{extra}", small.assign(one=1 * (small.index == 1))).fit()
            for extra in ("", " + one")
        )
    assert np.isfinite(more.bse).all() and more.bse.max() < 1
    close(more.bse["income.x"], base.bse["income.x"], rtol=0.05)  # one unit of 90 is lost


@pytest.mark.simulation
@pytest.mark.slow
@pytest.mark.parametrize(
    ("units", "waves", "lowest"), [(9, 8, 0.9), (20, 20, 0.93), (40, 20, 0.93)]
)
def test_small_panels_cover(units, waves, lowest):
    covered = []
    for seed in range(1000):
        design = designs.panel(units, seed, 0.5 + 0.5 * np.eye(waves), range(waves))
        with quietly():
            ends = smf.fmop(design.formula, design.data, **design.options).fit().conf_int()
        covered.append((ends[0] < design.params) & (design.params < ends[1]))
    assert lowest <= np.mean(covered) <= 0.97


def test_correlations_from_few_units_are_warned_of():
    def fit(units):
        design = designs.panel(units, 0, 0.5 + 0.5 * np.eye(4))
        return smf.fmop(design.formula, design.data, **design.options).fit()

    warned(smc.InferenceWarning, "as few as 25 units", lambda: fit(25))
    assert "Warning" not in fit(60).summary().as_text()


@pytest.mark.parametrize("formula", ["y ~ x + (1 | school)", "exact(v) + y ~ x"])
def test_a_small_likelihood_is_fitted_again(formula):
    """One step makes the error of the sd nearly half as large again."""
    data = schools(1, groups=7, classes=1, pupils=10, sds=(0.8, 0))
    data["v"] += np.random.default_rng(0).normal(0, 5, len(data))
    with quietly():
        found = smf.mvoprobit(formula, data).fit(**JACKKNIFE, cov_kwds={"groups": "school"})
        refits = [smf.mvoprobit(formula, data[data["school"] != j]).fit().params for j in range(7)]
    close(found.bse, np.sqrt(((np.array(refits) - [found.params]) ** 2).sum(0)), rtol=1e-3)


def test_a_rest_without_a_maximum_takes_one_step():
    """Only one cluster has the top level, so its cut point would leave for infinity."""
    data = schools(1, groups=7, classes=1, pupils=10, sds=(0.0, 0))
    data.loc[:1, "y"] = 4
    with quietly():
        model = smf.mvoprobit("y ~ x", data)
        found = model.fit(**JACKKNIFE, cov_kwds={"groups": "school"})
    assert (found.bse < 5 * model.fit().bse).all()
