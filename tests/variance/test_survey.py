"""Strata, finite populations, subpopulations and replicate weights, against R's survey."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.crossing import in_turn
from ..fixtures.helpers import (
    close,
    differences,
    quietly,
    r_reference,
    shared,
    shared_csv,
    upper,
    warned,
)
from ..fixtures.surveys import REPLICATES, stratified

R = r_reference()
STRATA = {"groups": "psu", "strata": "stratum"}
REPLICATED = {"weights": REPLICATES, "scale": 0.13}


@pytest.fixture(scope="module")
def survey():
    return stratified()


def logit(data, cov_kwds, **options):
    model = smf.mvoprobit(
        "vote ~ age + educ", data, distr="logit", sample_weights="weight", **options
    )
    return model.fit(
        cov_type="replicate" if "weights" in cov_kwds else "cluster", cov_kwds=cov_kwds
    )


def assert_is_rs(results, case, rtol=1e-6):
    close(results.params, np.roll(R[case]["coef"], -1) * [1, 1, -1], 1e-6)
    close(results.bse, np.roll(R[case]["se"], -1), rtol=rtol)  # our Hessian is differenced


@pytest.mark.parametrize(
    ("case", "cov_kwds"),
    [
        ("strata", STRATA),
        ("fpc", STRATA | {"fpc": "population"}),
        ("strata_of_units", {"strata": "stratum"}),
        ("replicates", REPLICATED),
        ("replicates_mse", REPLICATED | {"mse": True}),
    ],
)
def test_designs_are_rs(survey, case, cov_kwds):
    results = logit(survey, cov_kwds)
    # Each refit stops within 1e-5 standard errors of its maximum.
    assert_is_rs(results, case, 1e-4 if "weights" in cov_kwds else 1e-6)
    assert results.df_resid_inference == R[case]["df"] and results.use_t


def test_a_stratified_jackknife_as_replicates(survey):
    sizes, weights, scales = survey.groupby("stratum")["psu"].nunique(), [], []
    for stratum, psu in survey.groupby(["stratum", "psu"]).groups:
        others = (survey["psu"] != psu) * sizes[stratum] / (sizes[stratum] - 1)
        weights.append(survey["weight"] * others.where(survey["stratum"] == stratum, 1))
        scales.append(1 - 1 / sizes[stratum])
    results = logit(survey, {"weights": np.transpose(weights), "scale": scales})
    assert_is_rs(results, "stratified_jackknife", 1e-4)
    assert results.df_resid_inference == R["stratified_jackknife"]["df"]


def test_fpc_may_be_the_fraction_sampled(survey):
    fraction = survey.groupby("stratum")["psu"].transform("nunique") / survey["population"]
    assert_is_rs(logit(survey, STRATA | {"fpc": fraction}), "fpc")


def test_a_subpopulation_keeps_its_sampling_units(survey):
    member = survey["member"] == 1
    with quietly():
        fits = [
            logit(survey, STRATA, subset=member),
            logit(survey.assign(weight=survey["weight"] * member), STRATA),
            logit(survey.assign(age=survey["age"].where(member)), STRATA),
        ]
    for results in fits:
        assert_is_rs(results, "subpopulation")
        assert "4 sampling units have no row in the fit" in results.summary().as_text()
    assert np.abs(logit(survey[member], STRATA).bse / fits[0].bse - 1).max() > 0.01


def test_a_stratum_with_one_sampling_unit(survey):
    cov_kwds = STRATA | {"strata": "lonely"}
    results = warned(
        smc.InferenceWarning, "Stratum 8 has a single", lambda: logit(survey, cov_kwds)
    )
    assert_is_rs(results, "lonely")
    certain = logit(survey, cov_kwds | {"fpc": 1.0 * (survey["lonely"] == 8)})  # no warning
    assert (certain.bse < results.bse).all()


@pytest.mark.parametrize(
    ("case", "cov_kwds"),
    [
        ("strata_psu", {"groups": "SDMVPSU", "strata": "SDMVSTRA"}),
        ("psu_only", {"groups": "psu"}),
        ("weights_only", None),
    ],
)
def test_nhanes(case, cov_kwds):
    theirs = json.loads(shared("reference/survey_strata_nhanes.json").read_text())[case]
    data, formula = shared_csv("nhanes"), "health ~ Age + female + Poverty + BMI"
    model = smf.mvoprobit(formula, data, subset=data["use"] == 1, sample_weights="w")
    results = model.fit(cov_type="cluster" if cov_kwds else "robust", cov_kwds=cov_kwds)
    close(results.params, list(theirs["coef"].values()), 1e-4)
    close(results.bse, list(theirs["se"].values()), rtol=1e-4)
    assert case != "strata_psu" or results.df_resid_inference == theirs["design_df"]


def everything(results):
    pairs = results.error_corr, results.polychoric
    return np.concatenate([results.params, *map(upper, pairs)])


def errors(results):
    pairs = results.error_corr_se, results.polychoric_se
    return np.concatenate([results.bse, *map(upper, pairs)])


@pytest.mark.slow
def test_every_error_under_replicates_is_the_spread_of_refits(survey):
    def fit(weights, **options):
        formula = "selfLR + PID + exact(income) ~ age + educ"
        return smf.suop(formula, survey, sample_weights=weights).fit(**options)

    results = fit("weight", cov_type="replicate", cov_kwds=REPLICATED)
    spread = np.std([everything(fit(name)) for name in REPLICATES], axis=0)
    close(errors(results), np.sqrt(0.13 * 24) * spread, rtol=1e-5)  # correlations are to 1e-6
    assert re.search(r"No. Replicates: +24", results.summary().as_text())


@pytest.mark.slow
def test_every_error_under_strata_is_the_infinitesimal_jackknife(survey):
    psu = survey.groupby(["stratum", "psu"]).ngroup().to_numpy()
    # The sandwich holds the centre of x fixed, so no sampling unit's weight may move it.
    data = survey.assign(age=survey["age"] - survey.groupby(psu)["age"].transform("mean"))

    def fit(tilt, **options):
        model = smf.suop("selfLR + PID ~ age", data, sample_weights=1 + tilt[psu])
        return model.fit(tol=1e-11, **options)

    influence = pd.DataFrame(differences(lambda t: everything(fit(t)), np.zeros(36), 1e-2).T)
    by_stratum = influence.groupby(survey.groupby(psu)["stratum"].first())
    variance = by_stratum.var().mul(by_stratum.size(), axis=0).sum()
    results = fit(np.zeros(36), cov_type="cluster", cov_kwds=STRATA)
    close(errors(results), np.sqrt(variance), rtol=1e-3)  # the series' errors are good to 0.05%


def test_polychoric_takes_the_design_by_name(survey):
    items, exact = ["age", "income"], {"continuous": ["age", "income"], "sample_weights": "weight"}
    found = smc.polychoric(survey[[*items, "weight", *REPLICATES]], cov_kwds=REPLICATED, **exact)
    close(upper(found.se), R["replicate_correlation"], rtol=1e-5)
    found = smc.polychoric(
        survey[["PID", "vote", "psu", "stratum"]], cov_type="cluster", cov_kwds=STRATA
    )
    expected = smf.suop("PID + vote ~ 1", survey).fit(corr_method="pairwise", cov_kwds=STRATA)
    close(found.se, expected.error_corr_se, 1e-12)
    assert re.search(r"No. Strata: +8", found.summary().as_text())


@pytest.mark.sampled(3)
@in_turn(cov_kwds=[STRATA, {"strata": "stratum"}, REPLICATED], make=[smf.fmop, smf.mvoprobit])
def test_a_panel_under_each_design_is_saved_and_compared(survey, make, cov_kwds):
    data = pd.concat(
        [survey.assign(t=0, y=survey["PID"]), survey.assign(t=1, y=survey["selfLR"] - 1)]
    )
    options = {"groups": "id", "time": "t", "sample_weights": "weight", "wave_cuts": True}
    results = make("y ~ income", data.reset_index(names="id"), **options).fit(cov_kwds=cov_kwds)
    ratios = results.compare_ordered_model().summary_frame().iloc[:, -1]
    assert ratios.between(0.3, 3).all() and results.use_t
    text = results.summary().as_text()
    results.remove_data()
    saved = pickle.dumps(results)
    assert pickle.loads(saved).summary().as_text() == text and len(saved) < 20_000


def test_a_replicate_that_loses_a_level_is_reported(survey):
    data = survey.assign(rw3=survey["rw3"] * (survey["selfLR"] > 1))
    model = smf.suop("selfLR ~ age", data, sample_weights="weight")
    results = warned(
        smc.InferenceWarning, "under 1 of 24 replicate", lambda: model.fit(cov_kwds=REPLICATED)
    )
    assert np.isfinite(results.bse).all()


@pytest.mark.parametrize(
    ("cov_kwds", "message"),
    [
        (STRATA | {"fpc": "age"}, r"fpc.*'age'.* varies within a stratum"),
        (STRATA | {"fpc": np.full(944, 2)}, "below the number of sampling units"),
        ({"groups": "stratum", "strata": "stratum"}, "Every stratum has a single"),
        (STRATA | {"strata": np.where(np.arange(944) == 3, np.nan, 1)}, "missing in 1 rows"),
        (STRATA | {"stratum": "stratum"}, "Did you mean 'strata'"),
        (STRATA | {"jackknife": True}, "takes no strata"),
        ({"weights": REPLICATES}, "1/R for BRR"),
        (REPLICATED | {"scale": [1, 2]}, "or one for each replicate"),
        (REPLICATED | {"groups": "psu"}, "does not go with cov_type='replicate'"),
        (REPLICATED | {"weights": ["rw0", "low"]}, "'low' is infinite"),
        (REPLICATED | {"weights": np.resize([0.5, 1.5, 1.5, 0.5, 1], (944, 24))}, "are factors"),
    ],
)
def test_mistakes_in_the_design(survey, cov_kwds, message):
    with pytest.raises(smc.CoarsenedError, match=message):
        smf.suop("vote ~ age", survey, sample_weights="weight").fit(cov_kwds=cov_kwds)


def test_replicates_need_the_full_samples_weights(survey):
    with pytest.raises(smc.DataError, match="Pass the full sample's as sample_weights"):
        smf.suop("vote ~ age", survey).fit(cov_kwds=REPLICATED)


@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
def test_negative_replicate_weights_count_with_their_sign(make):
    """Weighted least squares by hand; and a row's weight may be split as -1 and 2 over twins."""
    rng = np.random.default_rng(0)
    x, shared = rng.normal(size=(2, 200))
    data = pd.DataFrame({"x": x, "u": x + shared + rng.normal(size=200)})
    data["y"] = np.digitize(x + shared + rng.normal(size=200), [-1, 1])
    data["z"] = 1 * (shared + rng.normal(size=200) > 0)
    weights = rng.choice([-0.3, 0.7, 1.3, 2.3], (200, 4))

    def fit(formula, frame, replicates):
        model = make(formula, frame.assign(w=1.0), sample_weights="w")
        return model.fit(cov_kwds={"weights": replicates, "scale": 1.0})

    design = np.c_[x, np.ones(200)]
    slopes = [np.linalg.solve(design.T * w @ design, design.T * w @ data["u"]) for w in weights.T]
    close(fit("exact(u) ~ x", data, weights).bse[:2], 2 * np.std(slopes, axis=0), rtol=1e-4)
    sizes, twins = np.abs(weights), pd.concat([data, data], ignore_index=True)
    split, plain = (
        fit("y + z ~ x", twins, np.vstack([share * sizes, (1 - share) * sizes]))
        for share in (np.where(x > 1, -1, 0.5)[:, None], 0.5)
    )
    close(split.bse, plain.bse, rtol=1e-4)
    close(split.error_corr_se, plain.error_corr_se, rtol=1e-4)
    with pytest.raises(smc.DataError, match="Replicate 1 is negative on the whole"):
        fit("y ~ x", data, -weights)
