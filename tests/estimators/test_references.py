"""Agreement with other software: a separate solver, statsmodels, and R."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import statsmodels_coarsened as smc

from ..fixtures.helpers import (
    SAME_ROOT,
    close,
    differences,
    misspecified,
    quietly,
    r_reference,
    shared,
    shared_csv,
    upper,
)
from ..reference.anes96 import ANES_BY_WEIGHTING, ANES_FORMULAS

R = r_reference()

SUR = [
    "exact(income) ~ age + educ",
    "exact(TVnews) ~ age + logpopul",
    "exact(selfLR) ~ educ + vote",
]


def as_probit(values, sign=-1):
    """From (constant, slopes) to our (slopes, cut)."""
    values = np.asarray(values)
    return np.append(values[1:], sign * values[0])


@pytest.mark.parametrize("weighting", ANES_BY_WEIGHTING)
def test_separate_solver_on_anes96(data, weighting):
    expected = ANES_BY_WEIGHTING[weighting]
    with quietly():
        results = smf.suop(ANES_FORMULAS, data).fit(weighting=weighting)
    close((results.params - expected["params"]) / expected["bse"], 0, atol=1e-4)
    close(results.bse, expected["bse"], rtol=1e-4)
    close(results.between_cov, expected["between_cov"], atol=1e-7)
    close(upper(results.error_corr), expected["error_corr"], atol=1e-5)


@pytest.mark.parametrize("case", ["bfi", "arthritis", "soep_health"])
def test_separate_solver(case):
    reference = json.loads(shared("reference/moments.json").read_text())[case]
    data = shared_csv(case)
    if case == "soep_health":
        data["hsat"] = data["hsat"].round()
    call = reference["call"]
    make, weighting = getattr(smf, call.pop("model")), call.pop("weighting")
    with quietly():
        results = make(data=data, **call).fit(weighting=weighting)
    params, bse = pd.Series(reference["params"]), pd.Series(reference["bse"])
    assert list(results.params.index) == list(params.index)
    assert list(results.error_corr.index) == reference["labels"]
    close((results.params - params) / bse, 0, atol=1e-4)
    # The file has eight decimals, which leaves the error of hhninc three digits.
    assert ((results.bse - bse).abs() <= np.maximum(1e-4 * bse, 5e-9)).all()
    close(results.between_cov, reference["between_cov"], atol=1e-7)
    for first, second, rho in reference["error_corr"]:
        close(results.error_corr.loc[first, second], rho, atol=1e-5)


@misspecified
def test_standard_error_of_a_slope_per_currency_unit():
    """What the rounded reference cannot show: the income error is right to all its digits."""
    data = shared_csv("soep_health").assign(hsat=lambda d: d["hsat"].round())
    raw, scaled = (
        smf.fmop(f"hsat ~ age + {income}", data, groups="ID", time="year").fit()
        for income in ("hhninc", "I(hhninc / 1e4)")
    )
    close(raw.bse.iloc[1] * 1e4, scaled.bse.iloc[1], rtol=SAME_ROOT)


def test_binary_outcome_is_probit(data):
    offset = data["educ"] / 10
    ours = smf.suop("vote ~ age + income", data, offset=offset).fit()
    theirs = smf.probit("vote ~ age + income", data, offset=offset).fit(cov_type="HC0", disp=0)
    close(ours.params, as_probit(theirs.params), SAME_ROOT)
    close(ours.bse, as_probit(theirs.bse, 1), rtol=SAME_ROOT)


def test_weighted_clustered_probit(data):
    cluster = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}
    ours = smf.suop("vote ~ age + educ", data, sample_weights="weight").fit(**cluster)
    close(ours.params, as_probit(R["survey_probit"]["coef"]), SAME_ROOT)
    # R's bread is the expected information and ours the observed; they are equal in a saturated
    # model, and for the logit likelihood.
    saturated = smf.suop("vote ~ region", data, sample_weights="weight").fit(**cluster)
    close(saturated.bse, as_probit(R["survey_saturated"]["se"], 1), rtol=1e-6)
    unweighted = smf.suop("vote ~ region", data).fit(**cluster)
    close(unweighted.bse, as_probit(R["sandwich_saturated"], 1), rtol=1e-6)
    logit = smf.mvoprobit("vote ~ age + educ", data, sample_weights="weight", distr="logit").fit(
        **cluster
    )
    close(logit.params, as_probit(R["survey_logit"]["coef"]), 1e-6)
    close(logit.bse, as_probit(R["survey_logit"]["se"], 1), rtol=1e-6)


def test_clustered_probit_differs_from_statsmodels_by_the_documented_factor(data):
    ours = smf.suop("vote ~ age + educ", data).fit(
        cov_type="cluster", cov_kwds={"groups": data["cluster"]}
    )
    options = {"groups": data["cluster"], "use_correction": False}
    theirs = smf.probit("vote ~ age + educ", data).fit(cov_type="cluster", cov_kwds=options, disp=0)
    close(ours.bse, as_probit(theirs.bse, 1) * np.sqrt(79 / 78), rtol=SAME_ROOT)


@pytest.mark.sampled(3)
@misspecified
@pytest.mark.parametrize(("case", "common"), [("sur", None), ("sur_tied", ["age", "educ"])])
@pytest.mark.parametrize("model", [smf.suop, smf.mvoprobit])
def test_exact_outcomes_are_iterated_sur(data, model, case, common):
    results = model(SUR, data, common=common).fit()
    table = results.compare_ordered_model().summary_frame().iloc[:, 2].to_numpy().reshape(3, 4)
    cov = np.array(R[case]["cov"])
    close(table[:, [2, 0, 1]].ravel(), R[case]["coef"], 1e-6)
    close(table[:, 3], np.sqrt(np.diag(cov)), 1e-6)
    close(results.error_corr, cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov))), 1e-6)


@pytest.mark.parametrize(
    ("case", "outcome"),
    [
        ("censored", "censored(TVnews, lower=0, upper=7)"),
        ("interval", "interval(low, high)"),
        ("row_limits", "censored(capped, upper=16 + count * 2)"),
        ("censored_logistic", "censored(TVnews, 0, 7)"),
    ],
)
def test_one_coarsened_outcome_is_survreg(data, case, outcome):
    data["capped"] = np.minimum(data["income"], 16 + data["count"] * 2)
    theirs, distr = R[case], "logit" if "logistic" in case else "probit"
    order, stretch = [1, 2, 0, 3], [1, 1, 1, theirs["scale"]]  # survreg has log(sigma)
    params = np.append(theirs["coef"], theirs["scale"])[order]
    full = smf.mvoprobit(f"{outcome} ~ age + educ", data, distr=distr).fit()
    close(full.params, params, 1e-6)
    close(full.llf, theirs["loglik"], 1e-6)
    close(full.bse, np.array(theirs["se"])[order] * stretch, rtol=1e-5)  # a differenced Hessian
    if distr == "probit":
        moments = smf.suop(f"{outcome} ~ age + educ", data).fit()
        close(moments.params, params, 1e-6)
        if case != "interval":  # see the next test
            close(moments.bse, np.array(theirs["robust_se"])[order] * stretch, rtol=1e-6)


def test_robust_errors_of_an_interval_outcome(data):
    """survreg's robust errors for closed brackets are up to 0.5% from the textbook sandwich."""
    results = smf.suop("interval(low, high) ~ age + educ", data).fit()

    def loglikes(at):
        latent = stats.norm(data[["age", "educ"]] @ at[:2] + at[2], at[3])
        return np.log(latent.cdf(data["high"]) - latent.cdf(data["low"]))

    def scores(at):
        return differences(loglikes, at, 1e-3 * results.bse.to_numpy())

    hessian = differences(
        lambda at: scores(at).sum(0), results.params, 1e-2 * results.bse.to_numpy()
    )
    influence = np.linalg.solve(hessian, scores(results.params).T)
    close(results.bse, np.sqrt((influence**2).sum(1)), rtol=1e-5)


def test_polyserial_is_lavaans(data):
    found = smc.polychoric(
        data[["selfLR", "PID", "vote", "age", "logpopul"]], continuous=["age", "logpopul"]
    )
    close(found.corr, R["mixed_correlations"], 1e-5)  # lavaan's optimiser stops near 1e-6


def test_bivariate_probit_is_mvords():
    reference = json.loads(shared("reference/soep_biprobit_mvord.json").read_text())
    theirs = reference["biprobit"]
    data = shared_csv("soep_health").assign(inc=lambda d: d["hhninc"] / 1e4)
    terms = "female + age + inc + hhkids + educ + married"
    results = smf.mvoprobit(
        {"doctor": f"I(docvis > 0) ~ {terms}", "hospital": f"I(hospvis > 0) ~ {terms}"}, data
    ).fit()
    expected = {f"{name}.cut1": cut for name, cut in theirs["cuts"].items()} | {
        "rho.doctor.hospital": theirs["rho"]
    }
    for key, slope in theirs["slopes"].items():
        expected[f"{'doctor' if key[-1] == '1' else 'hospital'}.{key[:-2]}"] = slope
    close(results.llf, theirs["loglik"], 0.01)
    close(results.params, pd.Series(expected)[results.params.index], 1e-4)
    table = pd.crosstab(data["docvis"] > 0, data["hospvis"] > 0)
    close(upper(smc.polychoric_table(table).corr), reference["tetrachoric"], 1e-4)


@pytest.mark.parametrize("distr", ["probit", "logit"])
def test_one_outcome_by_likelihood_is_ordered_model(data, distr):
    x = (data[["age", "educ"]] - [47, 4.5]) / [16, 1.6]  # OrderedModel differentiates numerically
    theirs = OrderedModel(data["PID"], x, distr=distr).fit(
        method="bfgs", gtol=1e-9, maxiter=500, disp=0
    )
    ours = smc.MVOrderedProbit(data["PID"], x, distr=distr).fit()
    cuts = theirs.model.transform_threshold_params(theirs.params)[1:-1]
    close(ours.params, [*theirs.params[:2], *cuts], 1e-6)
    close(ours.bse.iloc[:3], theirs.bse.iloc[:3], rtol=1e-5)
    close([ours.llf, ours.aic, ours.bic], [theirs.llf, theirs.aic, theirs.bic], 1e-6)
    close(ours.predict(), theirs.predict(), 1e-6)


def test_exact_data_errors_are_gls(data):
    results = smf.suop(["selfLR ~ age + educ", "PID ~ income"], data).fit()
    x = data[["age", "educ", "income"]] - data[["age", "educ", "income"]].mean()
    stacked = np.vstack([x * [1, 1, 0], x * [0, 0, 1]])
    gls = sm.GLS(
        np.zeros(len(stacked)), stacked, sigma=np.kron(results.error_corr, np.eye(len(x)))
    ).fit()
    assert list(results.bse_exact.index) == ["selfLR.age", "selfLR.educ", "PID.income"]
    close(results.bse_exact, np.sqrt(np.diag(gls.normalized_cov_params)), rtol=1e-9)
