"""Statistics, degrees of freedom and p-values of the tests, worked out from public numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import SAME_ROOT, close, quietly, upper
from ..fixtures.panels import schools, structured_panel

ROUNDING = 1e-10  # both sides are closed forms in the same estimates
CLUSTERS = 60
BY_CLUSTER = {"groups": "cluster", "jackknife": False}


def hotelling(statistic, size):
    """The tail of T^2 for the mean of the clusters."""
    return stats.f.sf(
        statistic * (CLUSTERS - size) / (size * (CLUSTERS - 1)), size, CLUSTERS - size
    )


def test_the_structure_of_correlations_is_gls_on_fishers_z(data):
    cov_kwds = BY_CLUSTER | {"groups": np.arange(len(data)) % CLUSTERS}
    free = smc.polychoric(data[["selfLR", "PID", "vote"]], cov_kwds=cov_kwds)
    fit = smf.suop("selfLR + PID + vote ~ 1", data).fit(corr_method="pairwise", cov_kwds=cov_kwds)
    rho = upper(free.corr)
    z, weight = np.arctanh(rho), np.linalg.inv(free.cov_params() / np.outer(*[1 - rho**2] * 2))
    close(fit.test_corr("independent").statistic, z @ weight @ z, rtol=SAME_ROOT)

    mean, test = (weight @ z).sum() / weight.sum(), fit.test_corr("exchangeable")
    close(test.statistic, (z - mean) @ weight @ (z - mean), rtol=SAME_ROOT)
    common = np.tanh(mean)
    close(test.table.iloc[0], [common, (1 - common**2) / weight.sum() ** 0.5], SAME_ROOT)
    assert test.df == 2
    close(test.pvalue, hotelling(test.statistic, 2), rtol=ROUNDING)


def test_each_outcome_of_a_panel_has_its_own_autoregression():
    """Doubling the times takes the root of rho, and its error follows by the delta method."""
    data = structured_panel("ar1", 200, times=(0, 1, 2))
    data["w"] = structured_panel("ar1", 200, 1, times=(0, 1, 2))["v"]
    with quietly():
        single, double = (
            smf.fmop("exact(v) + exact(w) ~ 1", data, groups="id", time=data["t"] * factor)
            .fit()
            .test_corr("ar1")
            for factor in (1, 2)
        )
    assert single.df == 2 * (3 - 1)
    close(single.pvalue, stats.chi2.sf(single.statistic, 4), ROUNDING)
    rho, error = single.table.to_numpy().T
    close(double.table, np.c_[rho**0.5, error / (2 * rho**0.5)], SAME_ROOT)


def test_the_weighting_is_tested_by_scores_that_are_not_centred():
    """So under clusters T^2 = W / (1 - W / (G - 1))."""
    design = designs.different_regressors(300, 0)
    model = smf.suop(design.formula[:2], design.data.assign(cluster=np.arange(300) % CLUSTERS))
    weighted, plain = (model.fit(weighting=w, cov_kwds=BY_CLUSTER) for w in ("between", "identity"))
    test = weighted.test_weighting()
    squared = test.statistic / (1 - test.statistic / (CLUSTERS - 1))
    close(test.pvalue, hotelling(squared, test.df), ROUNDING)
    difference = (weighted.params - plain.params)[test.table.index]
    close(test.table["difference"], difference, SAME_ROOT)


@pytest.fixture(scope="module")
def scale():
    """Four measures of a trait in three groups. In the last group `a` is higher on its own."""
    rng, n = np.random.default_rng(0), 300
    group = np.arange(n) * 3 // n
    values = (0.3 * group + rng.normal(size=n))[:, None] + 0.8 * rng.normal(size=(n, 4))
    values[:, 0] += 0.6 * (group == 2)
    data = pd.DataFrame(values, columns=list("abcd"))
    return data.assign(g=group, last=1 * (group == 2), cluster=np.arange(n) % CLUSTERS)


def dif_of(data, items, term):
    formula = " + ".join(f"exact({item})" for item in items) + f" ~ {term}"
    with quietly():
        return smf.suop(formula, data).fit(cov_kwds=BY_CLUSTER).test_dif(term)


def test_dif_spends_a_degree_of_freedom_on_each_column_of_the_term(scale):
    test = dif_of(scale, "bcd", "C(g)")
    assert test.df == 2 * (3 - 1)
    close(test.pvalue, hotelling(test.statistic, 4), rtol=ROUNDING)


def test_an_items_dif_is_what_it_adds_to_the_statistic(scale):
    whole, rest = (dif_of(scale, items, "last") for items in ("abcd", "bcd"))
    # Exact in GLS with a known covariance. Here the loadings are fitted again without the item.
    close(whole.table.loc[("last", "a"), "z"] ** 2, whole.statistic - rest.statistic, rtol=0.05)


def test_check_allows_for_picking_the_worst_equation():
    design = designs.different_regressors(300, 0)
    with quietly():
        fit = smf.suop(design.formula[1:], design.data).fit()
    smallest = fit.test_parallel_lines()["pvalue"].min()
    assert 1e-3 < smallest < 0.5
    close(fit.check().loc["parallel lines", "pvalue"], 2 * smallest, ROUNDING)


def test_check_is_two_sided_and_allows_for_picking_the_worst_regressor():
    data = schools(0, CLUSTERS, 1, 4, (0.6, 0))
    data["u"] = np.random.default_rng(1).normal(size=len(data))
    table = smf.mvoprobit("exact(v) ~ x + u + (1 | school)", data).fit().check()
    statistic, pvalue = table.loc["strict exogeneity", ["statistic", "pvalue"]]
    assert pvalue < 1
    close(pvalue, 2 * 2 * stats.t.sf(statistic, CLUSTERS - 1), ROUNDING)


def test_f_has_the_answers_less_the_parameters(results):
    left = results.nobs_by_equation.sum() - len(results.params)
    assert results.df_resid == results.f_test("PID.educ = 0").df_denom == left


def test_f_under_many_clusters_has_statsmodels_degrees_of_freedom(data):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(len(data)) // 4}}
    ours, theirs = (
        model.fit(**options)
        for model in (smf.suop("exact(income) ~ age", data), smf.ols("income ~ age", data))
    )
    assert not ours.use_t
    assert ours.f_test([1, 0, 0]).df_denom == theirs.f_test("age = 0").df_denom


def test_pairs_of_levels_are_rejected_at_the_level_asked_for(data):
    fit = smf.suop("exact(age) ~ C(educ)", data).fit()
    frame = fit.t_test_pairwise("C(educ)", method="holm", alpha=0.5).result_frame
    rejected, adjusted, *_ = multipletests(frame["P>|z|"], 0.5, "holm")
    close(frame["pvalue-holm"], adjusted, ROUNDING)
    assert frame["reject-holm"].tolist() == rejected.tolist() and adjusted[rejected].max() > 0.05
