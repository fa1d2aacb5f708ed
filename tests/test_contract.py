"""The statsmodels interface: every inherited public method works or says why not."""

import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.stats import norm
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.sandbox.regression.gmm import GMM, GMMResults
from threadpoolctl import threadpool_info

import statsmodels_coarsened as smc
from statsmodels_coarsened._numerics.parallel import Runner

from .fixtures import designs
from .fixtures.helpers import anes, close, differences, quietly

SYSTEM = ["selfLR ~ age + C(region)", "PID ~ educ + C(region)"]


@pytest.fixture(scope="module")
def results():
    data = anes()
    data.loc[::8, "PID"] = np.nan
    return smf.suop(SYSTEM, data).fit()


def test_classes(results):
    assert isinstance(results, GMMResults) and isinstance(results.model, GMM)
    assert issubclass(smc.FMOP, GMM) and issubclass(smc.MVOrderedProbit, GenericLikelihoodModel)
    assert results.model.endog_names == "selfLR + PID"


def test_import_adds_three_names_and_nothing_else():
    script = """
import sys, warnings, statsmodels.api, statsmodels.formula.api as smf
def state():
    return {(name, key, id(value)) for name, module in sys.modules.items() if name in names
            for key, value in vars(module).items() if not isinstance(value, type(sys))}
import statsmodels.sandbox.regression.gmm, statsmodels.miscmodels.ordinal_model
names = {name for name in sys.modules if name.startswith("statsmodels")}
before, filters = state(), list(warnings.filters)
import statsmodels_coarsened
from statsmodels.formula.api import *
assert suop is smf.suop and filters == warnings.filters and "matplotlib.pyplot" not in sys.modules
print(sorted(key for _, key, _ in state() ^ before))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "['fmop', 'mvoprobit', 'suop']"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample_weights": "weight"},
        {"distr": "logit", "common": True},
        {"groups": np.arange(944) // 4, "time": "count"},
    ],
)
def test_moments_and_their_jacobian(data, options):
    data.loc[::8, "PID"] = np.nan
    formulas = [*SYSTEM, "censored(TVnews, 0, 7) ~ age", "interval(low, high) ~ educ"]
    with quietly():  # the panel's 16 columns need shrinking
        fit = (smf.fmop if "time" in options else smf.suop)(formulas, data, **options).fit()
    model, params, bse = fit.model, fit.params.to_numpy(), fit.bse.to_numpy()
    moments = model.momcond(params)
    assert moments.shape == (fit.nobs, len(params))
    close(moments.mean(0), 0, atol=1e-8)
    at = params + bse * 0.2
    close(
        model.gradient_momcond(at) * bse,
        differences(model.momcond_mean, at, 1e-4 * bse) * bse,
        atol=1e-8,
    )
    close(
        fit.calc_cov_params(moments, model.gradient_momcond(params)), fit.cov_params(), 1e-12, 1e-7
    )


def test_conditions_are_the_papers(results):
    """(3.6), (3.7) and (3.8a), written out plainly for one outcome of the system."""
    r, index = results.resid_generalized, results.fittedvalues["selfLR"]
    y, age = results.model.endog[:, 0].astype(int), anes()["age"]
    cuts = np.array([-np.inf, *results.params.filter(like="selfLR.cut"), np.inf])
    low, high = cuts[y] - index, cuts[y + 1] - index
    close(r["selfLR"], (norm.pdf(low) - norm.pdf(high)) / (norm.cdf(high) - norm.cdf(low)), 1e-12)
    between = results.between_cov.to_numpy()
    weighted = (r @ np.linalg.inv(between)[0]).fillna(r["selfLR"] / between[0, 0])
    moments, c = results.model.momcond(results.params), cuts[3] - index
    close(moments[:, 2], (age - age.mean()) / age.std(ddof=0) * weighted, 1e-7)
    close(moments[:, 5], norm.pdf(c) / np.where(y < 3, norm.cdf(c), -norm.sf(c)), 1e-12)


def test_each_result_keeps_its_own_weighting(data):
    model = smf.suop(SYSTEM, data)
    fits = [model.fit(), model.fit(weighting="identity")]
    for fit in fits:
        close(fit.model.momcond_mean(fit.params), 0, atol=1e-8)
    close(smf.suop(SYSTEM, data).momcond_mean(fits[0].params), 0, atol=1e-8)


def test_gmm_methods(results):
    model, at = results.model, results.params.to_numpy() * 1.01
    weights = model.start_weights()
    close(
        model.score(at, weights),
        differences(lambda p: model.gmmobjective(p, weights), at, 1e-7),
        1e-7,
    )
    close(model.calc_weightmatrix(model.momcond(at)), np.cov(model.momcond(at).T, ddof=0), 1e-12)
    close([results.q, results.jval], 0, atol=1e-12)
    close(results.get_bse(), results.bse)
    close(results.bse_, results.bse)
    assert not hasattr(results, "llf")
    refused = [model.fitgmm, model.fitgmm_cu, model.fititer, model.gmmobjective_cu, model.score_cu]
    for method in [
        *refused,
        model.set_param_names,
        results.jtest,
        results.compare_j,
        results.initialize,
    ]:
        with pytest.raises(smc.NotApplicableError, match="does not apply"):
            method()


@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
def test_no_public_attribute_fails_without_a_reason(data, make):
    fit = make(SYSTEM, data).fit()
    refused = []
    for owner in (fit, fit.model):
        for name in (name for name in dir(owner) if not name.startswith("_")):
            try:
                getattr(owner, name)
            except smc.NotApplicableError:
                refused.append(name)
    assert refused == (["llf"] if make is smf.suop else [])


def test_hypotheses_by_name(results):
    names = ["selfLR.C(region)[T.west]", "PID.C(region)[T.west]"]
    cov = results.cov_params(column=names).to_numpy()
    z = (results.params[names] @ [1, -1] - 0.1) / np.sqrt([1, -1] @ cov @ [1, -1])
    hypothesis = f"{names[0]} = {names[1]} + 0.1"
    close(results.t_test(hypothesis).tvalue, z, 1e-12)
    close([results.wald_test(hypothesis).statistic, results.f_test(hypothesis).fvalue], z**2, 1e-12)
    close(results.f_test(hypothesis).pvalue, results.t_test(hypothesis).pvalue, 1e-3)
    close(results.t_test(np.eye(18)).conf_int(), results.conf_int(), 1e-12)
    close(results.cov_params(scale=2), 2 * results.cov_params())
    with pytest.raises(smc.SpecificationError, match="names of the summary"):
        results.t_test("age = 0")


def test_terms_and_pairs_cover_all_equations(results):
    region = results.params.filter(like="region")
    table = results.wald_test_terms().table
    assert table["df_constraint"].to_dict() == {"C(region)": 4, "age": 1, "educ": 1}
    cov = results.cov_params(column=list(region.index))
    close(table.loc["C(region)", "statistic"], region @ np.linalg.solve(cov, region), 1e-10)
    assert "C(region)" in str(results.wald_test_terms(skip_single=True, combine_terms=["e"]))
    pairs = results.t_test_pairwise("C(region)").result_frame
    close(pairs.loc["PID: west-south", "coef"], region.iloc[3] - region.iloc[2], 1e-12)
    assert len(pairs) == 6 and len(results.t_test_pairwise("PID.C(region)").result_frame) == 3


def test_latent_correlations_and_rsquared(data):
    fit = smf.suop(
        ["selfLR ~ age + educ", "PID ~ income", "exact(TVnews) ~ age"], data, distr={"PID": "logit"}
    ).fit()
    sd = np.array([1, np.pi / np.sqrt(3), fit.params["TVnews.sigma"]])
    explained = fit.fittedvalues.cov(ddof=0).to_numpy()
    total = explained + fit.error_corr.to_numpy() * np.outer(sd, sd)
    close(fit.polychoric, total / np.sqrt(np.outer(np.diag(total), np.diag(total))), 1e-12)
    close(fit.rsquared_mz, np.diag(explained) / np.diag(total), 1e-12)
    close(fit.between_cov, fit.resid_generalized.T @ fit.resid_generalized / 944, 1e-10)


def test_interrupt_stops_the_threads():
    before, done = (threading.active_count(), threadpool_info()), []

    def work(item):
        done.append(item)
        if item == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(Runner(2).map(work, range(10_000)))
    assert len(done) < 20 and (threading.active_count(), threadpool_info()) == before


def test_old_results_hold_no_scratch_memory():
    design, fits = designs.battery(3000), []
    tracemalloc.start()
    sizes = []
    for _ in range(10):
        fits.append(smf.suop(design.formula, design.data).fit())
        fits[-1].summary()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert (sizes[-1] - sizes[4]) / 5 < 3e6  # a fit's blocks take 10 MB
