"""A test holds for the fitted model or says that it cannot be run, in check() and on its own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures.helpers import close, quietly
from ..fixtures.panels import CUT_POINTS, dynamic_panel, schools


def linked(n=1500):
    """d is a regressor of y, and selects `chosen`."""
    rng = np.random.default_rng(0)
    x, q, shared, first, second = rng.normal(size=(5, n))
    d, error = 1 * (q + shared + 0.5 * first > 0), (shared + 0.5 * second) / 1.25**0.5
    data = pd.DataFrame({"x": x, "q": q, "d": d, "y": np.digitize(x / 2 + d + error, [0, 1])})
    return data.assign(chosen=data["y"].where(d == 1))


ONLY_BY_LIKELIHOOD = {
    "treatment": lambda: (["d ~ q + x", "y ~ x + d"], linked(), "y"),
    "selection": lambda: (["d ~ q + x", "chosen ~ x"], linked(), "chosen"),
    "slope": lambda: ("y ~ x + (1 + x | school)", schools(0, 150, 1, 6, (0.7, 0), 0.7), "y"),
}


@pytest.mark.sampled(3)
@pytest.mark.parametrize("case", ONLY_BY_LIKELIHOOD)
def test_the_score_tests_follow_the_likelihood_ratio(case):
    """The two differ by terms that vanish with the sample; each column alone would reject."""
    formula, data, name = ONLY_BY_LIKELIHOOD[case]()

    def fit(**larger):
        return smf.mvoprobit(formula, data, **larger).fit(nodes=5)

    with quietly():
        results, terms = fit(), ["x", "d"][: 1 + (case == "treatment")]
        lines, scale = fit(nonparallel={name: terms}), fit(scale={name: " + ".join(terms)})
    table, test = results.check(), results.test_parallel_lines().loc[name]
    close(test["statistic"], 2 * (lines.llf - results.llf), 0.15, 0.15)
    close(table.loc["parallel lines", "pvalue"], test["pvalue"], 1e-12)
    assert "violated" not in set(table["verdict"])
    if case == "slope":
        close(table.loc["equal variance", "statistic"], 2 * (scale.llf - results.llf), 0.15, 0.15)


def test_the_moments_cannot_test_a_selected_outcome():
    formula, data = ["d ~ q + x", "chosen ~ x"], linked()
    with quietly():
        results = smf.suop(formula, data).fit()
    with pytest.warns(smc.InferenceWarning, match="'chosen' is seen only where .* smf.mvoprobit"):
        table = results.test_parallel_lines()
    assert table["pvalue"].isna().all() and table["df"].tolist() == [1]
    assert results.check().loc["parallel lines", "verdict"] == "not tested"


def test_a_structure_is_not_tested_by_moments_under_a_lag():
    data, panel = dynamic_panel(150, waves=4), {"groups": "id", "time": "t"}
    with quietly():
        stated, free = (
            smf.mvoprobit("y ~ lag(y) + initial(y)", data, corr=corr, **panel).fit(draws=32)
            for corr in ("exchangeable", "unstructured")
        )
    with pytest.warns(smc.InferenceWarning, match="lagged outcome. .* without corr="):
        assert np.isnan(stated.test_corr("exchangeable").pvalue)
    assert free.test_corr("exchangeable").pvalue > 0.01
    with pytest.warns(smc.InferenceWarning, match=r"polychoric leaves out how lag\(y\)"):
        assert free.polychoric.shape == (3, 3)
    assert smc.polychoric(data.pivot(index="id", columns="t", values="y")).corr.shape == (4, 4)


def test_few_clusters_have_hotellings_distribution():
    """With 12 strata of two, a statistic on 2 degrees of freedom is 24 / 11 times an F(2, 11)."""
    data = schools(0, 24, 1, 20, (0.3, 0)).assign(h=lambda d: d["school"] // 2)
    model = smf.suop("y ~ x", data)
    fit = model.fit(cov_kwds={"groups": "school", "strata": "h"})
    statistic, _, pvalue = fit.test_parallel_lines().iloc[0]
    close(pvalue, stats.f.sf(statistic * 11 / 24, 2, 11), 1e-12)
    close(fit.check().loc["parallel lines", "pvalue"], pvalue, 1e-12)
    with pytest.warns(smc.InferenceWarning, match="Report Hotelling's"):
        fit.wald_test((np.eye(4)[1:], CUT_POINTS))
    # Without strata the meat is not centred: T^2 = W / (1 - W / (G - 1)).
    statistic, _, pvalue = model.fit(cov_kwds={"groups": "school"}).test_parallel_lines().iloc[0]
    close(pvalue, stats.f.sf(statistic / (1 - statistic / 23) * 22 / 46, 2, 22), 1e-12)


def items(n, booklets=1, dif=0.0):
    """Six binary items of a trait that is higher, and three times as variable, in group one."""
    rng, group = np.random.default_rng(0), np.arange(n) % 2
    trait = 0.5 * group + np.where(group, 3**0.5, 1) * rng.normal(size=n)
    latent = 0.7 * trait[:, None] + 0.51**0.5 * rng.normal(size=(n, 6)) - np.linspace(-1, 1, 6)
    latent[:, 2] += dif * group
    data = pd.DataFrame(1 * (latent > 0), columns=list("abcdef"))
    is_asked = rng.integers(booklets, size=(n, 1)) == np.arange(6) // (6 // booklets)
    return data.where(is_asked).assign(g=group)


@pytest.mark.slow
@pytest.mark.parametrize("booklets", [1, 2])
def test_dif_allows_for_the_traits_variance(booklets):
    with quietly():
        fair, unfair = (
            smf.suop("a + b + c + d + e + f ~ g", items(3000, booklets, dif)).fit().test_dif("g")
            for dif in (0.0, 0.5)
        )
    assert fair.pvalue > 0.01 and unfair.pvalue < 1e-3
    assert unfair.table["pvalue"].idxmin() == ("g", "c")


def test_dif_needs_each_item_in_each_group():
    data = items(600)
    data["a"] = data["a"].where(data["g"] == 1)
    with quietly():
        fit = smf.suop("a + b + c + d + e + f ~ g", data, common=True).fit()
    with pytest.warns(smc.InferenceWarning, match="Leave out items that only some"):
        assert np.isnan(fit.test_dif("g").pvalue)
    with quietly():
        assert smf.suop("b + c + d + e + f ~ g", data, common=True).fit().test_dif("g").pvalue > 0


def test_dif_counts_a_term_that_is_also_an_offset():
    data, formula = items(400), "a + b + c ~ g"
    with quietly():
        plain, shifted = (
            smf.suop(formula, data, offset=offset).fit().test_dif("g")
            for offset in (None, {"a": "g"})
        )
    # The two likelihoods are one, each maximized to a thousandth of a standard error.
    close(shifted.table["slope"], plain.table["slope"], 1e-3)
    close(shifted.statistic, plain.statistic, 1e-2)


def test_dif_names_nonparallel_as_the_obstacle():
    data = items(400).eval("h = a + d")
    with quietly():
        fit = smf.suop("h + b + c ~ g", data, nonparallel="g").fit()
    with pytest.raises(smc.SpecificationError, match="and not in nonparallel="):
        fit.test_dif("g")


def test_a_weighted_random_effect_is_given_a_test_that_runs():
    data = schools(0, 60, 1, 4, (0.9, 0)).eval("w = 1 + school % 2")
    remedy = "smf.fmop without the random terms, with groups='school', corr='exchangeable'"
    with quietly():
        fit = smf.mvoprobit("y ~ x + (1 | school)", data, sample_weights="w").fit(nodes=5)
        other = smf.fmop("y ~ x", data, groups="school", corr="exchangeable", sample_weights="w")
        other = other.fit()
    for test in fit.lr_test_independence, fit.test_corr:
        with pytest.raises(smc.NotApplicableError, match=remedy):
            test()
    with pytest.warns(smc.InferenceWarning, match=remedy):
        fit.t_test(np.eye(len(fit.params))[-1])
    assert other.corr_params["rho"] > 2 * other.corr_params_se["rho"]
