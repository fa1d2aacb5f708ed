"""Likelihood ratios: against R, against fits of the smaller model, and their refusals."""

import json
import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures import real
from ..fixtures.helpers import REFERENCE, close, misspecified, quietly
from ..fixtures.panels import fixed_effects_panel, ratings, schools, structured_panel
from ..fixtures.surveys import stratified

pytestmark = misspecified
R = json.loads((REFERENCE / "ratio_results.json").read_text())
MAXIMA = 1e-6  # both sides maximize far more precisely than this
PANEL = {"groups": "id", "time": "t"}


def fit(formula, data, method="full", cov_kwds=None, nodes=None, **options):
    with quietly():
        model = smc.mvoprobit(formula, data, **options)
        return model.fit(method=method, cov_kwds=cov_kwds, nodes=nodes)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("link", R["links"])
def test_clm(link):
    wine, theirs = real.load("ordinal", "wine"), R["links"][link]
    full = fit("rating ~ temp + contact", wine, distr=link)
    close([full.llnull, full.llr], [theirs["llnull"], theirs["null"][0]], MAXIMA)
    close(full.llr_pvalue, theirs["null"][1], rtol=MAXIMA)
    found = full.compare_lr_test(fit("rating ~ temp", wine, distr=link))
    close(found, theirs["contact"], rtol=MAXIMA)


def test_clm_with_scale_and_nominal_effects():
    soup, formula = real.soup(), "SURENESS ~ PROD + C(DAY)"
    plain = fit(formula, soup, distr="logit")
    for name, options in (("scale", {"scale": "PROD"}), ("nominal", {"nonparallel": "C(DAY)"})):
        larger = fit(formula, soup, distr="logit", **options)
        close(larger.compare_lr_test(plain), R["predictors"][name], rtol=MAXIMA)
        close(larger.llnull, plain.llnull, MAXIMA)


@pytest.mark.parametrize("cuts", R["cuts"])
def test_clm_with_structured_cut_points(cuts):
    wine, formula, theirs = real.load("ordinal", "wine"), "rating ~ temp + contact", R["cuts"][cuts]
    held = fit(formula, wine, distr="logit", cuts=cuts)
    close(fit(formula, wine, distr="logit").compare_lr_test(held), theirs["free"], rtol=MAXIMA)
    expected = [theirs["llnull"], *theirs["null"][:2]]
    close([held.llnull, held.llr, held.llr_pvalue], expected, rtol=MAXIMA)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("options", [{"nonparallel": "older"}, {"scale": "older"}])
def test_patterns_of_cut_points_within_each_other(data, options):
    even, mirrored = (
        fit("PID ~ older", data, cuts=cuts, **options) for cuts in ("equidistant", "symmetric")
    )
    statistic, _, df = mirrored.compare_lr_test(even)
    close(statistic - 2 * df, even.aic - mirrored.aic, MAXIMA)
    close(even.llr_pvalue, stats.chi2.sf(even.llr, 2), rtol=MAXIMA)
    with pytest.raises(smc.SpecificationError, match="not nested.*cuts="):
        fit("PID ~ C(educ)", data, cuts="equidistant").compare_lr_test(fit("PID ~ 1", data))


def test_the_design_effect_under_structured_cut_points(data):
    """With five levels symmetry is one constraint, whose design effect is a ratio of variances."""
    data = data.assign(y=data["PID"].clip(1, 5))
    design = {"cov_kwds": {"groups": "cluster"}}
    free, mirrored, even = (
        [fit("y ~ age", data, cuts=cuts, **options) for options in (design, {})]
        for cuts in ("flexible", "symmetric", "equidistant")
    )
    for full, small, contrast in (
        (free, mirrored, [0, -1, 1, 1, -1]),
        (mirrored, even, [0, 1, -2, 1, 0]),
    ):
        robust, plain = (contrast @ each.cov_params() @ contrast for each in full)
        expected = 2 * (full[0].llf - small[0].llf) * plain / robust
        close(full[0].compare_lr_test(small[0])[0], expected, rtol=MAXIMA)


def test_clmm_and_the_boundary():
    wine, theirs = real.load("ordinal", "wine"), R["random"]
    full, fewer, fixed = (
        fit(f"rating ~ temp {terms}", wine, distr="logit")
        for terms in ("+ contact + (1 | judge)", "+ (1 | judge)", "+ contact")
    )
    close(full.llnull, theirs["llnull"], 1e-4)  # two rules of quadrature
    for small, name, share in ((fewer, "without_contact", 1), (fixed, "without_judge", 0.5)):
        statistic = 2 * (theirs["llf"] - theirs[name])
        expected = statistic, share * stats.chi2.sf(statistic, 1), 1
        close(full.compare_lr_test(small), expected, rtol=1e-4)


def test_statsmodels_probit_and_least_squares(data):
    ours, x = fit("vote ~ age + educ", data), sm.add_constant(data[["age", "educ"]])
    theirs = sm.Probit(data["vote"], x).fit(disp=False)
    for name in ("llnull", "llr", "llr_pvalue", "prsquared"):
        close(getattr(ours, name), getattr(theirs, name), rtol=1e-5)  # its null is by BFGS
    large, small = (sm.OLS(data["income"], x.iloc[:, :k]).fit() for k in (3, 2))
    ours = fit("exact(income) ~ age + educ", data)
    found = ours.compare_lr_test(fit("exact(income) ~ age", data))
    close(found, large.compare_lr_test(small), rtol=MAXIMA)
    with pytest.raises(smc.NotApplicableError, match="rsquared_mz"):
        ours.prsquared  # noqa: B018


def test_the_adjustment_is_that_of_the_survey_package():
    options = {"distr": "logit", "sample_weights": "weight"}
    options["cov_kwds"] = {"groups": "psu", "strata": "stratum"}
    data, theirs = stratified(), R["survey"]
    full, small = (fit(f"vote ~ selfLR {x}", data, **options) for x in ("+ age + educ", ""))
    expected = theirs["chisq"] / np.mean(theirs["lambda"]), theirs["pvalue"], 2
    close(full.compare_lr_test(small), expected, rtol=1e-5)  # glm's weights lag one step


def test_fixed_effects():
    data = fixed_effects_panel().assign(above=lambda d: 1 * (d["y"] >= 2))
    binary = smc.feologit("above ~ x + d", data, groups="id").fit()
    close([binary.llnull, binary.llf], R["conditional"], MAXIMA)
    # Each answer counts at several cut points, which the plain ratio takes for more data.
    formulas = "y ~ C(t) + x + d", "y ~ C(t) + x"
    full, small = (smc.feologit(formula, data, groups="id").fit() for formula in formulas)
    clogit = json.loads((REFERENCE / "conditional_results.json").read_text())["exact"]
    effect = full.bse["d"] ** 2 / clogit["cov"][-1][-1]
    close(full.compare_lr_test(small)[0], 2 * (clogit["llf"] - small.llf) / effect, rtol=MAXIMA)
    assert effect > 1.4


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("formula", "null", "options"),
    [
        ("PID + selfLR ~ age + educ", "PID + selfLR ~ 1", {"common": "age"}),
        ("PID + selfLR + vote ~ age", "PID + selfLR + vote ~ 1", {"method": "pairwise"}),
        ("censored(TVnews, 0, 7) ~ age", "censored(TVnews, 0, 7) ~ 1", {"scale": "educ"}),
        ("PID ~ age", "PID ~ 1", {"offset": "older", "freq_weights": "count"}),
        ("interval(low, high) ~ age", "interval(low, high) ~ 1", {"sample_weights": "weight"}),
        ("PID ~ age + (1 | cluster)", "PID ~ (1 | cluster)", {"cuts": "symmetric"}),
        ("PID + vote ~ age", "PID + vote ~ 1", {"cuts": "equidistant", "sample_weights": "weight"}),
        ("PID ~ age + (1 + older | cluster)", "PID ~ (1 + older | cluster)", {}),
        (["older ~ TVnews", "PID ~ older"], ["older ~ TVnews", "PID ~ 1"], {}),
    ],
)
def test_the_null_model_is_the_fit_without_slopes(data, formula, null, options):
    kept = {key: value for key, value in options.items() if key not in ("common", "scale")}
    full, small = fit(formula, data, **options), fit(null, data, **kept)
    close(full.llnull, small.llf, 1e-5)
    close(full.llr_pvalue, full.compare_lr_test(small)[1], rtol=1e-4)


def test_a_model_without_slopes_is_its_own_null(data):
    empty = fit("PID ~ 1", data)
    assert (empty.llr, empty.prsquared) == (0, 0) and np.isnan(empty.llr_pvalue)


def test_the_null_outlives_the_data_once_it_is_known(data):
    asked, unasked = fit("PID ~ age", data), fit("PID ~ age", data)
    before = asked.llr, asked.llr_pvalue
    asked.remove_data(), unasked.remove_data()
    asked = pickle.loads(pickle.dumps(asked))
    assert (asked.llr, asked.llr_pvalue) == before
    assert not hasattr(unasked, "prsquared")
    with pytest.raises(smc.NotApplicableError, match="ask for llnull first"):
        unasked.llnull  # noqa: B018


def test_nesting_is_judged_by_predictions_and_not_by_names_or_order(data):
    small = fit("PID ~ I(2 * educ)", data.sample(frac=1, random_state=0))
    full = fit("PID ~ C(educ)", data)
    statistic = 2 * (full.llf - small.llf)
    close(full.compare_lr_test(small), [statistic, stats.chi2.sf(statistic, 5), 5], MAXIMA)


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("larger", "smaller", "shares"),
    [
        ("(1 + x | school)", "(1 | school)", {2: 0.5, 1: 0.5}),
        ("(1 | school/room)", "(1 | school)", {1: 0.5}),
        ("(1 + x | school)", "(1 + x || school)", {1: 1}),
        ("I(x ** 2) + (1 | school)", "1", {2: 0.5, 1: 0.5}),
    ],
)
def test_variances_have_stram_and_lees_mixtures(larger, smaller, shares):
    data = schools(groups=30, classes=2, sds=(0.5, 0.3), slope_sd=0.3)
    full, small = fit(f"y ~ x + {larger}", data), fit(f"y ~ x + {smaller}", data)
    statistic = 2 * (full.llf - small.llf)
    pvalue = sum(share * stats.chi2.sf(statistic, df) for df, share in shares.items())
    close(full.compare_lr_test(small), [statistic, pvalue, max(shares)], rtol=MAXIMA)


def test_crossed_effects():
    data = ratings(n_subjects=20, n_items=12)
    full = fit("y ~ within + (1 | subject) + (1 | item)", data)
    small = fit("y ~ within + (1 | subject)", data, nodes=1)
    statistic = 2 * (full.llf - small.llf)
    close(full.compare_lr_test(small), [statistic, stats.chi2.sf(statistic, 1) / 2, 1], MAXIMA)
    close(full.llnull, fit("y ~ (1 | subject) + (1 | item)", data).llf, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("larger", "smaller", "df", "share"),
    [
        ("exchangeable+ar1", "ar1", 1, 0.5),  # a variance of zero
        ("exchangeable+ar1", "exchangeable", 1, 1),  # rho_ar1 may be negative
        ("unstructured", "ar1", 2, 1),
    ],
)
def test_structures_of_correlation(larger, smaller, df, share):
    data = structured_panel("exchangeable+ar1", 80, times=(0, 1, 2))
    full, small = (fit("y ~ x", data, corr=corr, **PANEL) for corr in (larger, smaller))
    statistic = 2 * (full.llf - small.llf)
    expected = statistic, share * stats.chi2.sf(statistic, df), df
    close(full.compare_lr_test(small), expected, MAXIMA)


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("PID ~ patchy", {}, "different rows.*subset="),
        ("PID ~ educ + age + older", {}, "on the larger fit"),
        ("PID ~ educ + older", {}, "not nested: both have 8"),
        ("PID ~ older", {}, "not nested.*'PID.older'"),
        ("PID ~ educ", {"offset": "older"}, "not nested.*another offset"),
        ("PID ~ educ", {"distr": "logit"}, "different error distributions"),
        ("selfLR ~ educ", {}, "same outcomes"),
        ("PID ~ educ", {"sample_weights": "weight"}, "Only the restricted fit"),
        ("PID ~ educ", {"freq_weights": "twice"}, "different rows|different weights"),
        ("PID ~ (1 | cluster)", {}, "only the restricted one has"),
    ],
)
def test_refusals(data, formula, options, message):
    data = data.assign(patchy=data["age"].where(data.index > 5), twice=2)
    with pytest.raises(smc.CoarsenedError, match=message):
        fit("PID ~ educ + age", data).compare_lr_test(fit(formula, data, **options))


def test_as_many_rows_but_others_are_refused(data):
    with pytest.raises(smc.DataError, match="different rows"):
        fit("PID ~ educ + age", data[:-1]).compare_lr_test(fit("PID ~ educ", data[1:]))


@pytest.mark.slow
def test_a_ratio_that_an_approximation_may_decide_is_warned_of():
    data = fixed_effects_panel(600, 3).assign(y=lambda d: 1 * (d["y"] > 2))
    full = fit("y ~ x + female + (1 | id)", data, nodes=1)
    with pytest.warns(smc.InferenceWarning, match="may be off by.*nodes=1"):
        full.compare_lr_test(fit("y ~ x + (1 | id)", data))
    alike = full.compare_lr_test(fit("y ~ x + (1 | id)", data, nodes=1))[0]
    exact = fit("y ~ x + female + (1 | id)", data).compare_lr_test(fit("y ~ x + (1 | id)", data))[0]
    close(alike, exact, 0.1)  # without the remedy it is off by 0.9


def test_a_boundary_under_weights_points_to_another_test():
    data = fixed_effects_panel(60)
    full = fit("y ~ x + (1 | id)", data, sample_weights="w")
    with pytest.raises(smc.NotApplicableError, match="boundary.*wald_test"):
        full.compare_lr_test(fit("y ~ x", data, sample_weights="w"))


def test_names_from_statsmodels_point_to_ours(data, results):
    full, fixed = fit("PID ~ age", data), smc.feologit("PID ~ age", data, groups="cluster").fit()
    for found, name, ours in [
        (full, "resid", "resid_quantile"),
        (full, "rsquared", "rsquared_mz"),
        (full, "f_pvalue", "llr_pvalue"),
        (results, "resid_pearson", "resid_quantile"),
        (results, "llr", "wald_test_terms"),
        (results, "compare_lr_test", "wald_test"),
        (results, "prsquared", "rsquared_mz"),
        (fixed, "resid", "smf.mvoprobit"),
        (fixed, "rsquared", "prsquared"),
    ]:
        assert not hasattr(found, name)  # as table packages ask
        with pytest.raises(smc.NotApplicableError, match=ours):
            getattr(found, name)
    with pytest.raises(AttributeError, match="no attribute 'nothing'"):
        full.nothing  # noqa: B018
    with pytest.raises(smc.NotApplicableError, match="smf.mvoprobit"):
        full.compare_lr_test(results)
    with pytest.raises(smc.SpecificationError, match="different kinds"):
        full.compare_lr_test(fixed)
    with pytest.raises(smc.SpecificationError, match="not a str"):
        full.compare_lr_test("PID ~ 1")


def noisy_panel(seed):
    """Two regressors without an effect: one of the town, and one of the row.

    There are 200 towns, since with 50 the sandwich itself is too small, for Wald's test too.
    """
    rng, data = np.random.default_rng([1, seed]), fixed_effects_panel(400, 3, seed, 0.0, 0.0)
    data = data.assign(town=data["id"] // 2)
    shock, level = rng.normal(size=(2, 200))[:, data["town"]]
    latent = data["x"] + shock + rng.normal(size=400)[data["id"]] + rng.logistic(size=len(data))
    y = np.digitize(latent, [-2, 0, 2])
    return data.assign(y=y, a=level + rng.normal(size=len(data)) / 2, b=rng.normal(size=len(data)))


TOWNS = {"groups": "town"}
ADJUSTED = {
    "weights and clusters": lambda formula, data: fit(
        formula, data, cov_kwds=TOWNS, sample_weights="w", distr="logit"
    ),
    "pairwise": lambda formula, data: fit(
        formula, data, "pairwise", TOWNS, corr="exchangeable", **PANEL
    ),
    "fixed effects": lambda formula, data: smc.feologit(formula, data, groups="id").fit(),
}


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize("design", ADJUSTED)
def test_the_size_of_the_adjusted_test(design):
    rejected = []
    for data in map(noisy_panel, range(400)):
        with quietly():
            full, small = (ADJUSTED[design](f"y ~ x {x}", data) for x in ("+ a + b", ""))
        low, high = full.conf_int(method="profile", params=full.params.index[1]).iloc[0]
        plain = stats.chi2.sf(2 * (full.llf - small.llf), 2)
        rejected.append([full.compare_lr_test(small)[1] < 0.05, low * high > 0, plain < 0.05])
    print(design, sizes := np.mean(rejected, axis=0))
    close(sizes[:2], 0.05, 0.033)  # three standard errors
    assert sizes[2] > 0.1


def test_a_sandwich_by_unit_adjusts_as_clusters_of_the_units_do():
    model = smc.mvoprobit("y ~ x", noisy_panel(0), corr="independent", **PANEL)
    with quietly():
        robust, clustered = model.fit(cov_type="robust"), model.fit(cov_kwds={"groups": "id"})
    # The clusters have a factor of G / (G - 1) in the variance, a part in 800 of a width.
    widths = (np.diff(each.conf_int(method="profile")) for each in (robust, clustered))
    close(*widths, rtol=2e-3)
    close(np.log(robust.llr_pvalue), np.log(clustered.llr_pvalue), rtol=4e-3)


def test_few_crossed_groups_are_warned_of():
    with quietly():
        few = smc.mvoprobit("y ~ between + (1 | subject) + (1 | item)", ratings(0, 12, 8)).fit()
    with pytest.warns(smc.InferenceWarning, match="only 6 degrees of freedom"):
        assert few.llr_pvalue < few.pvalues.iloc[0]
