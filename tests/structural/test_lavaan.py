"""Against lavaan, semTools and psych; tests/reference/structural.R has the models."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import statsmodels_coarsened as smc

from ..fixtures.helpers import REFERENCE, close
from . import samples

R = json.loads((REFERENCE / "structural.json").read_text())
WITH_COVARIATES = ["mimic", "five_mimic", "feedback"]
# lavaan's optimizer stops about 1e-5 short. For groups it divides by N - G where we divide by each
# group's N - 1, which moves errors by 0.02%.
ESTIMATES, RELATIVE = 1e-4, 2e-3


@cache
def fitted(name):
    options = dict(R["models"][name]["options"])
    data = getattr(samples, options.pop("data", "traits"))()
    if options.pop("gaps", False):
        data = data.assign(
            N1=data["N1"].mask(data.index % 7 == 0), C2=data["C2"].mask(data.index % 5 == 0)
        )
    return smc.sem(options.pop("text"), data, **options).fit()


def ours(names):
    """lavaan's names as we write them. Its groups count from one, and these from zero."""
    names = (re.sub(":=.*", "", name).replace("|t", ".cut") for name in names)
    return [re.sub(r"\[(\d)\]", lambda found: f"[{int(found[1]) - 1}]", name) for name in names]


def assert_measures(found, theirs, rtol):
    theirs = pd.Series(theirs).drop("pvalue", errors="ignore")
    close(found[theirs.index], theirs, 1e-9, rtol)


@pytest.mark.parametrize("name", [name for name in R["models"] if name not in WITH_COVARIATES])
def test_without_covariates(name):
    results, theirs = fitted(name), R["models"][name]
    names = ours(theirs["names"])
    assert sorted(results.params.index) == sorted(names)
    close(results.params[names], theirs["coef"], ESTIMATES)
    close(results.bse[names], theirs["std_err"], rtol=RELATIVE)
    assert_measures(results.fit_measures, theirs["measures"], RELATIVE)


def test_the_statistic_of_five_factors():
    assert fitted("five").fit_measures[["chi2", "df"]].round(3).tolist() == [6049.275, 265]


@pytest.mark.parametrize(
    "name", ["mimic", "feedback", pytest.param("five_mimic", marks=pytest.mark.slow)]
)
def test_with_covariates(name):
    """Our cut points solve the paper's conditions, and not the likelihood's."""
    results, theirs = fitted(name), R["models"][name]
    names = ours(theirs["names"])
    assert sorted(results.params.index) == sorted(names)
    close((results.params[names] - theirs["coef"]) / theirs["std_err"], 0, 0.15)
    close(results.bse[names], theirs["std_err"], rtol=0.01)
    if theirs["measures"]["df"]:  # lavaan's SRMR is then not that of its own residuals
        assert_measures(results.fit_measures, pd.Series(theirs["measures"]).drop("srmr"), 0.01)


@pytest.mark.parametrize("name", [name for name, m in R["models"].items() if "standardized" in m])
def test_standardized(name):
    theirs, slack = R["models"][name]["standardized"], 10 if name in WITH_COVARIATES else 1
    found = fitted(name).standardized().loc[ours(theirs["names"])]
    close(found["coef"], theirs["coef"], ESTIMATES * slack)
    close(found["std_err"].fillna(0), theirs["std_err"], 1e-7, RELATIVE * slack)


@pytest.mark.parametrize(("larger", "smaller", "theirs"), R["differences"])
def test_differences(larger, smaller, theirs):
    test = fitted(larger).compare_fit(fitted(smaller))
    close([test.statistic, test.df], theirs, rtol=RELATIVE)


def test_modification_indices_and_residuals():
    found, theirs = fitted("theta").modification_indices(), R["modification"]
    assert sorted(found.index) == sorted(theirs["names"])
    assert found["mi"].is_monotonic_decreasing
    close(found.loc[theirs["names"], ["mi", "epc"]].T, [theirs["mi"], theirs["epc"]], rtol=RELATIVE)
    close(fitted("theta").resid_corr, R["resid_corr"], ESTIMATES)


def test_scores():
    """lavaan searches for each mode by numerical derivatives; test_algebra.py is sharper."""
    close(fitted("gaps").ability(samples.traits()[:20])[["worry", "care"]], R["scores"], 1e-3)


def test_invariance():
    found, theirs = fitted("theta").test_invariance("female"), R["invariance"]
    columns = ["chi2", "df", "cfi", "rmsea", "srmr"]
    close(found.table[columns], pd.DataFrame(theirs["measures"])[columns], rtol=RELATIVE)
    close(found.table[["chi2_diff", "df_diff"]][1:], theirs["differences"], rtol=RELATIVE)
    assert "Unequal intercepts: 'N5'" in repr(found)


def test_omega():
    for scale in ("latent", "answers"):
        close(fitted("one").reliability(scale=scale)["coef"], R["omega"][scale], ESTIMATES)
    general = fitted("higher").reliability().loc["g"]
    close(general["coef"], R["omega"]["psych"], ESTIMATES)
    assert general["reversed"].tolist() == ["A1, E1, C4"] * 2
    assert np.all((general["ci_lower"] < general["coef"]) & (general["coef"] < general["ci_upper"]))


def test_effects_are_the_products_that_lavaan_defines():
    theirs = R["models"]["mediation"]
    defined = pd.DataFrame({k: theirs[k] for k in ("coef", "std_err")}, ours(theirs["names"]))
    found = fitted("mediation").effects().sort_index().loc[("A", "C")].loc[["indirect", "total"]]
    close(found[["coef", "std_err"]], defined.loc[["indirect", "total"]], rtol=RELATIVE)
    found = fitted("mediation").effects(standardized=True).loc[("A", "C", "total")]
    close(
        found[["coef", "std_err"]], [theirs["standardized"][k][-1] for k in defined], rtol=RELATIVE
    )
