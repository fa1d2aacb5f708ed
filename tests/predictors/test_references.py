"""scale= and nonparallel= against R's clm, closed forms and likelihoods written out by hand."""

import json

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

from ..fixtures import designs
from ..fixtures.helpers import SAME_ROOT, close, shared, shared_csv

FORMULA = "warm ~ yr89 + male + white + age + ed + prst"


def as_ours(name):
    """clm's name of a coefficient in our terms, and the sign between the two."""
    if "|" not in name:
        return (f"scale.{name[:-2]}" if name.endswith(".1") else name), 1
    term = name[4:]
    return (f"cut{name[0]}", 1) if term in ("", "(Intercept)") else (f"{term}[cut{name[0]}]", -1)


@pytest.mark.parametrize("law", ["probit", "logit"])
@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("heteroskedastic", {"scale": "yr89 + male"}),
        ("partial_po", {"nonparallel": ["yr89", "male"]}),
        ("generalized", {"nonparallel": True}),
    ],
)
def test_clm(file, options, law):
    theirs = json.loads(shared(f"reference/{file}_ordwarm.json").read_text())["fit"][law]
    ours = smf.mvoprobit(FORMULA, shared_csv("ordwarm"), distr=law, **options).fit()
    names, signs = zip(*map(as_ours, theirs["coef"]))
    names = [f"warm.{name}" for name in names]
    assert sorted(names) == sorted(ours.params.index)
    # Both stop at steps of about 1e-6.
    close(ours.params[names] * list(signs), list(theirs["coef"].values()), 1e-6)
    close(ours.bse[names], list(theirs["se"].values()), rtol=1e-5)
    close(ours.llf, theirs["llf"], 1e-6)


def test_the_tests_name_the_terms_that_the_textbooks_free():
    """Long and Freese's Brant test rejects for yr89 and male, and so do clm's likelihood ratios."""
    data = shared_csv("ordwarm")
    results = smf.suop(FORMULA, data, distr="logit").fit()
    by_term = results.test_parallel_lines(by_term=True).loc["warm"]
    assert by_term["pvalue"].idxmin() == "male" and by_term.loc["yr89", "pvalue"] < 0.01
    assert by_term.loc[["white", "ed", "prst"], "pvalue"].min() > 0.05
    assert "By term" in repr(results.test_parallel_lines())
    table = results.check()
    assert "nonparallel={'warm': ['male'," in table.loc["parallel lines", "remedy"]
    assert "scale={'warm': 'male + yr89'}" in table.loc["equal variance", "remedy"]

    scaled = smf.suop(FORMULA, data, distr="logit", scale="male + yr89").fit()
    assert scaled.check().loc["equal variance", "verdict"] == "ok"
    freed = smf.suop(FORMULA, data, distr="logit", nonparallel="male + yr89").fit()
    assert list(freed.test_parallel_lines(True).loc["warm"].index) == ["white", "age", "ed", "prst"]


def test_all_slopes_free_are_a_probit_for_each_cut_point(data):
    data["y"] = np.digitize(data["PID"], [2, 5])
    ours = smf.suop("y ~ age + educ", data, nonparallel=True).fit()
    for cut in (1, 2):
        theirs = smf.probit("above ~ age + educ", data.assign(above=1 * (data["y"] >= cut)))
        theirs = theirs.fit(disp=False, cov_type="HC0", tol=1e-12)
        names = [f"y.cut{cut}", f"y.age[cut{cut}]", f"y.educ[cut{cut}]"]
        close(ours.params[names] * [-1, 1, 1], theirs.params, SAME_ROOT)
        close(ours.bse[names], theirs.bse, rtol=1e-6)


def test_two_groups_of_an_exact_outcome_have_their_own_mean_and_variance(data):
    groups = data.groupby("older")["logpopul"]
    mean, sd = groups.mean(), groups.std(ddof=0)
    for make in (smf.suop, smf.mvoprobit):
        results = make("exact(logpopul) ~ older", data, scale="older").fit()
        close(results.params, [mean[1] - mean[0], np.log(sd[1] / sd[0]), mean[0], sd[0]], 1e-6)
        close(
            results.resid_generalized["logpopul"], data["logpopul"] - groups.transform("mean"), 1e-6
        )
        close(results.rsquared_mz, groups.transform("mean").var() / data["logpopul"].var(), 1e-6)


def test_a_system_against_scipy():
    data = designs.unequal_variances(60, 0).data
    model = smf.mvoprobit("a + exact(c) ~ x + d", data, scale="z", nonparallel="d")
    params = [0.5, 0.3, 0.1, -0.2, 0.4, -0.8, 0, 0.9, 0.8, 0.5, -0.2, 1, 2, 0.3]
    x, z, d, a, c = (data[name].to_numpy() for name in "xzdac")
    cuts = np.array([-np.inf, -0.8, 0, 0.9, np.inf])[:, None] - np.c_[[0, 0.3, 0.1, -0.2, 0]] * d
    ends = (cuts[[a, a + 1], range(60)] - 0.5 * x) / np.exp(0.4 * z)
    second = stats.norm(1 + 0.8 * x + 0.5 * d, 2 * np.exp(-0.2 * z))
    low, high = stats.norm.cdf(ends, 0.3 * (c - second.mean()) / second.std(), np.sqrt(0.91))
    close(model.loglikeobs(params), second.logpdf(c) + np.log(high - low), 1e-10)


def test_a_scale_acts_on_the_error_that_the_random_effect_leaves():
    data = designs.varying_panel(40, 0).data
    model = smf.mvoprobit("y ~ x + (1 | id)", data, scale="x + d", distr="logit")
    x, d, y = (data[name].to_numpy().reshape(40, 4, 1) for name in "xdy")
    u, edges = np.linspace(-8, 8, 401), np.array([-np.inf, -0.6, 0.6, np.inf])
    low, high = special.expit((edges[[y, y + 1]] - 0.5 * x - 0.9 * u) / np.exp(0.2 * x - 0.3 * d))
    expected = np.log((high - low).prod(axis=1) @ stats.norm.pdf(u) * 0.04)
    close(model.loglikeobs([0.5, 0.2, -0.3, -0.6, 0.6, 0.9]), expected, 1e-6)  # 21 nodes


def test_latent_correlations_are_those_of_the_latent_outcomes():
    rng = np.random.default_rng(0)
    x, z, first, second = rng.normal(size=(4, 20_000))
    one, other = x + np.exp(0.5 * z) * first, x + np.exp(-0.4 * z) * (0.8 * first + 0.6 * second)
    data = {"x": x, "z": z, "a": np.digitize(one, [-1, 0, 1]), "b": other}
    results = smf.suop("a + exact(b) ~ x", data, scale="z").fit()
    expected = (1 + 0.8 * np.exp(0.1**2 / 2)) / np.sqrt((1 + np.exp(0.5)) * (1 + np.exp(0.32)))
    close(results.polychoric.iloc[0, 1], expected, 3 * results.polychoric_se.iloc[0, 1])
    close(results.rsquared_mz, 1 / (1 + np.exp([0.5, 0.32])), 0.015)  # 3 standard errors
