"""Bad input ends in an error that names the column and the remedy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.helpers import quietly
from ..fixtures.untidy import untidy

PANEL = {"groups": "person", "time": "wave"}

ERRORS = [
    ("region ~ age", {}, "'region' has labels with no stated order.*levels="),
    ("nominal ~ age", {}, "'nominal' has labels with no stated order"),
    (
        "region ~ age",
        {"levels": {"region": ["north", "south"]}},
        "not among its stated levels: 'west'",
    ),
    ("PID ~ age", {"levels": {"pid": [1, 2]}}, "levels names 'pid', which is not an outcome"),
    ("one + PID ~ age", {}, "'one' is constant"),
    ("exact(one) ~ age", {}, "'one' is constant"),
    ("PID + PID ~ age", {}, "'PID' is duplicated"),
    ("PID + copy ~ age", {}, "'copy' duplicates 'PID'"),
    ("PID + mirror ~ age", {}, "'mirror' duplicates 'PID'"),
    ("PID ~ age + income + educ + twice", {}, "'age', 'educ', 'twice' are collinear.*'PID'"),
    ("PID ~ older + I(1 - older)", {}, "collinear, with each other or with a constant"),
    ("PID ~ age + one", {}, "'one' is constant on the rows used for 'PID'"),
    ("PID ~ C(one)", {}, r"'C\(one\)' is constant"),
    ("PID ~ endless", {}, "'endless' is infinite in 1 rows"),
    ("PID ~ center(endless)", {}, "is infinite in 1 rows"),
    ("PID ~ np.log(TVnews)", {}, r"'np.log\(TVnews\)' is infinite"),
    ("endless ~ educ", {}, "Outcome 'endless' is infinite"),
    ("PID ~ educ", {"offset": "endless"}, "offset is infinite"),
    ("PID ~ age", {"sample_weights": "mirror"}, r"sample_weights \('mirror'\) is negative"),
    ("PID ~ age", {"freq_weights": "weight"}, "whole numbers.*sample_weights"),
    ("PID ~ age", {"freq_weights": [1, 2]}, "freq_weights has 2 values"),
    ("PID ~ age", {"sample_weights": "region"}, "must be one number per row"),
    ("PID ~ age", {"sample_weights": np.zeros(944)}, "No rows are left"),
    ("PID ~ age", {"subset": np.zeros(944, bool)}, "No rows are left"),
    ("PID ~ age + empty", {}, "No rows are left for 'PID'.*'empty'"),
    ("PID ~ empty", {"missing": "raise"}, r"missing in 'empty' \(944\)"),
    ("PID ~ PID + age", {}, "'PID' is used as a regressor of 'PID'"),
    (
        ["I(PID > 3) ~ age", "vote ~ np.log1p(PID)"],
        {},
        "is used as a regressor of 'vote'.*mvoprobit",
    ),
    ("PID ~ agee", {}, "'agee' in the formula is not a column.*Did you mean 'age'"),
    ("PID ~ id", {}, "'id' in the formula is not a column"),
    ("PID ~ Q('ag e')", {}, "Column 'ag e' is not in the data"),
    (
        "PID ~ age",
        {"sample_weight": "weight"},
        "Unknown option 'sample_weight'. Did you mean 'sample_weights'",
    ),
    ("PID ~ age", {"sample_weights": "wieght"}, "Did you mean 'weight'"),
    ("PID ~ age", {"missing": "none"}, "missing='none' is not a valid choice"),
    ("PID ~ age", {"distr": "normal"}, "distr='normal' is not a valid choice"),
    ("PID + vote ~ age", {"common": ["agee"]}, "common names 'agee'"),
    ("PID ~ cut1", {}, "names clash: 'PID.cut1'"),
    ("amount ~ age", {}, r"'amount' has 944 levels; the limit is 120.*exact\(amount\)"),
    ("PID ~ day", {}, "'day' holds dates"),
    ("PID ~ typed", {}, "'typed' holds numbers as text, mixed with 'n/a'"),
    ("PID * vote ~ age", {}, r"wrap arithmetic in I\(\)"),
    ("PID ~ I(age * 1e200)", {}, "beyond 1e100"),
    ("PID age", {}, "is not a formula"),
    ("PID ~ age +", {}, "could not be read"),
    ("PID ~ np.log(region)", {}, "could not be evaluated"),
    ("PID ~ C(region, Treatment('east'))", {}, "could not be coded"),
    ("interval(high, low) ~ age", {}, "'high' has a bracket whose low exceeds its high"),
    ("censored(TVnews, lower=1) ~ age", {}, "'TVnews' has a value beyond its censoring limit"),
    ("censored(TVnews, 7, 0) ~ age", {}, "lower limit that is not below"),
    ("censored(TVnews) ~ age", {}, "has the wrong arguments"),
    ("exact(region) ~ age", {}, "Outcome 'region' must be one number"),
    ("exact(twice) ~ age + educ", {}, "'twice' is an exact function of its regressors"),
    ("PID ~ age + top", {}, r"Separation.*'PID'.*'top\[T.True\]'"),
    ("PID + vote ~ age + educ + part", {}, "Separation.*'vote'.*'age', 'part'"),
    ("I(copy > 3) ~ mirror + age", {"distr": "logit"}, "Separation.*'mirror'"),
    ("censored(copy, upper=6) ~ age + top", {}, "Separation.*'copy'.*top"),
    ("PID ~ age", {"groups": "person"}, "is for panels|needs groups= .* and time="),
    ("PID ~ age", PANEL | {"time": "older"}, "repeat an id and time, the first for id 0 at time 0"),
    (
        "PID ~ age",
        PANEL | {"time": "day"},
        r"time \('day'\) has 944 distinct values; the limit is 100",
    ),
    ("PID ~ age", PANEL | {"sample_weights": "weight"}, "varies within 236 units"),
    ("PID ~ wave", PANEL | {"wave_cuts": True}, "'wave' is constant"),
]


@pytest.mark.parametrize(("formula", "options", "message"), ERRORS)
def test_errors(formula, options, message):
    with pytest.raises(smc.CoarsenedError, match=message), quietly():
        (smf.fmop if "time" in options else smf.suop)(formula, untidy(), **options).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weighing": "identity"}, "Did you mean 'weighting'"),
        ({"weighting": "none"}, "not a valid choice"),
        ({"cov_type": "HC1"}, "not a valid choice"),
        ({"cov_type": "cluster"}, "need both"),
        ({"cov_type": "robust", "cov_kwds": {"groups": "cluster"}}, "Use cov_type='cluster' or"),
        ({"cov_type": "cluster", "cov_kwds": {"group": "cluster"}}, "Did you mean 'groups'"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "one"}}, "'one' has a single cluster"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "empty"}}, "'empty' is missing"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "wave"}}, "must lie in one cluster"),
        ({"start_params": [0, 1]}, "must be 7 finite numbers"),
        ({"start_params": np.zeros(7)}, "increasing cut points"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"maxiter": 1.5}, "maxiter=1.5"),
        ({"tol": 0}, "tol=0"),
    ],
)
def test_errors_in_fit(options, message):
    with pytest.raises(smc.CoarsenedError, match=message):
        smf.fmop("PID ~ age", untidy(), **PANEL).fit(**options)


def test_errors_with_arrays(data):
    y, x = data[["PID", "vote"]], data[["age"]]
    for exog, message in [
        (x[::-1], "differ in their length or their index"),
        ([x], "2 outcomes in endog and 1 designs"),
        (x.assign(const=1.0), "'const' is constant"),
        (x.join(y["vote"]), "'vote' is used as a regressor"),
    ]:
        with pytest.raises(smc.CoarsenedError, match=message):
            smc.SUOP(y, exog)
    with pytest.raises(smc.SpecificationError, match="'y2' is used as a regressor of 'y1'"):
        smc.SUOP(y.to_numpy(), [y[["vote"]].to_numpy(), None])


@pytest.mark.parametrize("right", ["C(id)", "C(a):C(b)"])
def test_limits_come_before_any_large_allocation(right):
    row = np.arange(30_000)
    data = pd.DataFrame({"y": row % 3, "id": row, "a": row % 170, "b": row // 170})
    tracemalloc.start()
    with pytest.raises(smc.SpecificationError, match="parameters; the limit is 5000"):
        smf.suop(f"y ~ {right}", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7  # the design would be 1e9 bytes or more
    with pytest.raises(smc.SpecificationError, match="501 outcomes"):
        smc.SUOP(np.zeros((5, 501)))
