"""Every estimator against R, on data that are installed with the tests or drawn from a seed.

The scripts in tests/reference made the numbers. Fits here stop at steps of about 1e-6 and R's files
have eight decimals, so two routes to one exact solution agree to `SAME`.
"""

import json

import numpy as np
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures import real
from ..fixtures.helpers import REFERENCE, close, misspecified, quietly, upper
from ..fixtures.panels import fading_panel, small_schools

pytestmark = misspecified  # a peer must agree whether or not the model is true

PEERS, MOMENTS, LIKELIHOODS = (
    json.loads((REFERENCE / f"{name}_results.json").read_text())
    for name in ("peer", "moment", "likelihood")
)
SAME = 1e-5
STOPPED = 5e-5  # where the optimizers of lavaan and clmm stop
DIFFERENCED = 1e-4  # relative, for errors from a Hessian that one side has by differences
PANEL = {"groups": "id", "time": "t"}
STRUCTURES = ["unstructured", "exchangeable", "ar1", "exchangeable+ar1", "factor"]


def assert_same_maximum(fit, theirs):
    close([*fit.params, fit.llf], [*theirs["params"], theirs["llf"]], SAME)
    close(fit.bse, theirs["se"], rtol=DIFFERENCED)


def settled(model, **options):
    """Fit, and fit again from there: a first fit's Hessian may be that of the step before."""
    first = model.fit(**options)
    second = model.fit(first.params, **options)
    close(first.params, second.params, SAME)
    close(first.bse, second.bse, rtol=5e-3)
    return second


def assert_same_root(fit, theirs):
    close(fit.params, theirs["params"], SAME)
    close(fit.bse, theirs["se"], rtol=DIFFERENCED)
    close(fit.corr_params, theirs["corr"], SAME)
    close(fit.corr_params_se, theirs["corr_se"], rtol=1e-3)  # from a shorter series, good to 0.05%


@pytest.mark.parametrize("weighting", ["identity", "between"])
def test_suop_solves_the_papers_conditions(weighting):
    model = smf.suop(["N1 ~ age", "N2 ~ age + gender", "N3 ~ gender"], real.worries())
    assert_same_root(model.fit(weighting=weighting), MOMENTS["suop"][weighting])


@pytest.mark.parametrize("corr", ["independent", *STRUCTURES])
def test_fmop_solves_the_papers_conditions(corr):
    fit = smf.fmop("y ~ x", fading_panel(), corr=corr, **PANEL).fit(weighting="identity")
    assert_same_root(fit, MOMENTS["fmop"][corr])


def test_fmop_with_the_papers_weighting():
    fit = smf.fmop("y ~ x", fading_panel(), **PANEL).fit(weighting="between")
    assert_same_root(fit, MOMENTS["weighted_fmop"])


def test_polychoric_is_lavaans():
    found = smc.polychoric(real.bfi().iloc[:, :25])
    close(upper(found.corr), PEERS["polychoric"], 1e-4)  # where lavaan's optimizer stops


def three_waves(corr):
    return smf.mvoprobit("y ~ x", fading_panel().query("t != 2"), corr=corr, **PANEL)


@pytest.mark.parametrize("corr", ["exchangeable", "factor"])
def test_full_likelihood_by_quadrature(corr):
    assert_same_maximum(three_waves(corr).fit(), LIKELIHOODS["full"][corr])


@pytest.mark.parametrize("corr", ["unstructured", "ar1", "exchangeable+ar1"])
def test_full_likelihood_by_simulation(corr):
    fit, theirs = three_waves(corr).fit(draws=256), LIKELIHOODS["full"][corr]
    # These draws leave errors of up to 4e-5 in an estimate, and 1e-6 in a unit's log likelihood.
    close(fit.params, theirs["params"], 2e-4)
    close(fit.llf, theirs["llf"], 2e-3)
    close(fit.bse, theirs["se"], rtol=1e-3)


@pytest.mark.parametrize("corr", STRUCTURES)
def test_pairwise_likelihood(corr):
    theirs = LIKELIHOODS["pairwise"][corr]
    fit = settled(three_waves(corr), method="pairwise")
    assert_same_maximum(fit, theirs | {"se": theirs["sandwich"]})


@pytest.mark.parametrize("corr", ["unstructured", "exchangeable", "factor"])
def test_pairwise_likelihood_is_lavaans(corr):
    model = smf.mvoprobit("N1 + N2 + N3 + N4 ~ age + gender", real.worries(), corr=corr)
    fit, theirs = settled(model, method="pairwise"), PEERS["lavaan"][corr]
    close(fit.params, theirs["params"], STOPPED)
    close(fit.bse, theirs["se"], rtol=DIFFERENCED)


@pytest.mark.parametrize("distr", ["probit", "logit"])
def test_a_random_intercept_is_clmms(distr):
    formula, theirs = "y ~ trt + baseline + time + (1 | id)", PEERS["clmm"][distr]
    with quietly():  # some ratings are missing
        fit = smf.mvoprobit(formula, real.arthritis(), distr=distr).fit()
    close([*fit.params, fit.llf], [*theirs["params"], theirs["llf"]], STOPPED)
    close(fit.bse[:-1], theirs["se"], rtol=DIFFERENCED)


TWO_EFFECTS = {"nested": "x + (1 | school/class)", "slope": "x + (1 + x | school)"}


@pytest.mark.parametrize("name", TWO_EFFECTS)
def test_two_random_effects(name):
    fit = smf.mvoprobit(f"y ~ {TWO_EFFECTS[name]}", small_schools()).fit(nodes=15)
    assert_same_maximum(fit, LIKELIHOODS["effects"][name])
    laplace = PEERS["clmm"][name]["params"]
    close((fit.params - laplace) / fit.bse, 0, 0.1)  # Laplace's error, in groups of eight
    assert fit.model.loglike(laplace) < fit.llf


@pytest.mark.parametrize("name", TWO_EFFECTS)
def test_random_effects_of_an_exact_outcome_are_lmers(name):
    fit = smf.mvoprobit(f"exact(v) ~ {TWO_EFFECTS[name]}", small_schools()).fit()
    theirs = PEERS["lmer"][name]
    close([*fit.params, fit.llf], [*theirs["params"], theirs["llf"]], SAME)


@pytest.mark.parametrize("distr", ["probit", "logit"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("scale", {"scale": "age + gender"}),
        ("partial", {"nonparallel": "gender"}),
        ("generalized", {"nonparallel": True}),
        ("both", {"scale": "age", "nonparallel": "gender"}),
    ],
)
def test_scale_and_nonparallel_are_clms(name, options, distr):
    fit = smf.mvoprobit("N3 ~ age + gender", real.worries(), distr=distr, **options).fit()
    assert_same_maximum(fit, PEERS["clm"][distr][name])


LINKED = {
    "selection": ["bracket ~ educ + city"],
    "heckman": ["exact(np.log(wage)) ~ educ + city"],
    "switching": ["exact(working) + exact(at_home) ~ educ"],
    "recursive": ["income ~ lfp + educ + city"],
}


@pytest.mark.sampled(3)
@pytest.mark.parametrize("name", LINKED)
def test_selection_switching_and_recursion(name):
    data = real.mroz()
    income, works = np.log(data["faminc"]), data["lfp"] == 1
    data = data.assign(working=income.where(works), at_home=income.mask(works))
    fit = smf.mvoprobit(["lfp ~ educ + kids5 + age", *LINKED[name]], data).fit()
    assert_same_maximum(fit, LIKELIHOODS[name])
