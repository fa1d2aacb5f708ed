"""Recursive and selection models: identification, other maxima; and narrow brackets."""

import ast
import json
import re

import numpy as np
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ...fixtures.crossing import in_pairs
from ...fixtures.helpers import close, shared, shared_csv
from ...fixtures.violations import pair, selected


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust", "jackknife"])
@pytest.mark.parametrize(
    ("formulas", "named"),
    [
        (["vote ~ selfLR + age", "exact(selfLR) ~ age"], "selfLR"),
        (["exact(TVnews) ~ selfLR + age", "exact(selfLR) ~ age"], "selfLR"),
        (["vote ~ selfLR + age", "exact(selfLR) ~ months"], "selfLR"),  # no real instrument
        (["vote ~ selfLR + income", "exact(selfLR) + exact(income) ~ educ"], "income"),
        (["vote ~ older", "older ~ 1"], "older"),
        (["vote ~ region", "asked ~ region"], "vote"),
    ],
)
def test_a_model_that_is_not_identified_is_refused(data, formulas, named, cov_type):
    data = data.assign(months=12 * data["age"], asked=data["older"].where(data["vote"] == 1))
    with pytest.raises(smc.SpecificationError, match=f"equation of '{named}' needs an instrument"):
        smf.mvoprobit(formulas, data).fit(cov_type=cov_type)


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    "formulas", [["works ~ x + z", "b ~ x + z + works"], ["works + exact(wage) ~ x + z"]]
)
def test_functional_form_alone_is_noted(formulas):
    results = smf.mvoprobit(formulas, selected(3000, 0)).fit()
    assert "identified by functional form alone" in " ".join(results.notes)
    assert results.check().loc["identification", "verdict"] == "minor" and results.converged


def test_an_instrument_needs_no_note():
    results = smf.mvoprobit(["works ~ x + z", "I(wage > 0.8) ~ x"], selected(2000, 0)).fit()
    assert results.check().loc[["identification", "highest maximum"], "verdict"].tolist() == [
        "ok",
        "ok",
    ]
    assert abs(results.params.iloc[-1] - 0.84**2) < 3 * results.bse.iloc[-1]
    assert "Warning" not in results.summary().as_text()


def start_params_in(warning):
    return ast.literal_eval(re.search(r"start_params=(\[.*\])", str(warning.message))[1])


def test_mroz_has_a_higher_maximum():
    theirs = json.loads(shared("reference/selection_continuous_two_maxima.json").read_text())
    formulas = [
        "lfp ~ age + age2 + faminc + kids + educ",
        "exact(wage) ~ exper + exper2 + educ + city",
    ]
    model = smf.mvoprobit(formulas, shared_csv("mroz_greene"))
    with pytest.warns(smc.AssumptionWarning, match=r"-1479\.654.* is 0\.993") as caught:
        textbook = model.fit()
    for results, case in (
        (textbook, "textbook"),
        (model.fit(start_params_in(caught[0])), "higher_maximum"),
    ):
        close(
            [results.llf, results.params.iloc[-1]],
            [theirs[case]["llf"], theirs[case]["coef"]["rho"]],
            1e-5,
        )


def test_the_start_values_in_the_warning_reach_the_higher_maximum():
    """A skewed outcome gives a selection model a second maximum near a correlation of one."""
    data = pair(800, 0, loading=0.0)
    data = data.assign(works=data["a"] > 1, wage=np.exp(0.4 * data["wage"]).where(data["a"] > 1))
    model = smf.mvoprobit(["works ~ x + z", "exact(wage) ~ x"], data)
    with pytest.warns(smc.AssumptionWarning, match="higher maximum") as caught:
        first = model.fit()
    second = model.fit(start_params_in(caught[0]))
    assert second.llf > first.llf + 1 and f"{second.llf:.3f}" in str(caught[0].message)


@pytest.mark.sampled(4)
@in_pairs(
    scale=[30, 300, 3e3, 1e5, 1e9],
    others=["", " + vote", " + vote + PID + selfLR"],
    make=[smf.mvoprobit, smf.suop],
)
def test_a_narrow_bracket_has_the_errors_of_an_exact_value(data, make, others, scale):
    noise = np.random.default_rng(0).normal(size=944)
    data["y"] = np.round(scale * (5 + 0.01 * data["age"] + 0.5 * data["vote"] + noise))
    options = {"draws": 64} if make is smf.mvoprobit else {"corr_method": "pairwise"}
    bracket, exact = (
        make({"y": f"{left} ~ age"} | {k: f"{k} ~ age" for k in others.split(" + ")[1:]}, data).fit(
            **options
        )
        for left in ("interval(y - 0.5, y + 0.5)", "exact(y)")
    )
    # A bracket adds 1 / 12 to the variance; simulated errors are good to 2%.
    rtol = 0.02 if getattr(bracket, "draws", 0) else 1e-5 + 1 / scale**2
    close(bracket.bse, exact.bse, rtol=rtol)
    close(bracket.error_corr_se, exact.error_corr_se, rtol=rtol)
    if make is smf.mvoprobit and not bracket.draws:
        close([bracket.llf, bracket.model.loglikeobs(bracket.params).sum()], exact.llf, 0.01)


def test_a_narrow_bracket_counts_its_width(data):
    data["y"] = data["income"] + np.random.default_rng(0).normal(size=944)
    bracket, exact = (
        smf.mvoprobit(f"{left} + vote ~ age", data, freq_weights="count").fit()
        for left in ("interval(y, y + 1e-6)", "exact(y)")
    )
    close(bracket.llf, exact.llf + exact.nobs * np.log(1e-6), 1e-4)
    close(bracket.lr_test_independence().statistic, exact.lr_test_independence().statistic, 1e-4)
