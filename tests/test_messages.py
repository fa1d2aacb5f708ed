"""Bad input ends in an error or a warning that names the column and the remedy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._numerics.weighting import Usable

from .fixtures import designs
from .fixtures.helpers import anes, close, quietly, shared_csv, upper


def untidy():
    data = anes()
    row = data.index.to_numpy()
    return data.assign(
        one=1,
        copy=data["PID"],
        mirror=-data["PID"],
        twice=2 * data["age"] - data["educ"],
        endless=np.where(row == 3, np.inf, data["age"]),
        empty=np.nan,
        cut1=data["age"],
        amount=row * 1.5,
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(row, "h"),
        typed=data["age"].astype(str).where(row > 0, "n/a"),
        person=row // 4,
        wave=row % 4,
        nominal=pd.Categorical(data["region"]),
        top=(data["PID"] == 6) & (row % 50 == 0),
        part=data["vote"] - data["age"] / 7,
    )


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
        ({"cov_kwds": {"groups": "cluster"}}, "need both"),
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


def warned(category, message, make):
    """The warning is given, and is also under the summary."""
    with quietly(), pytest.warns(category, match=message):
        results = make()
        summary = results.summary()
    assert message in " ".join(summary.as_text().split())
    return results


@pytest.mark.parametrize("code", [99, -9, 9, 999, -1, "Don't know"])
def test_missing_codes(data, code):
    answers = [
        code if row % 30 == 0 else int(value)
        for row, value in enumerate(data["selfLR"].clip(upper=5))
    ]
    data["y"] = (
        pd.Categorical(answers, [1, 2, 3, 4, 5, code], ordered=True)
        if isinstance(code, str)
        else answers
    )
    shown = f"'{code}'" if isinstance(code, str) else code
    warned(
        smc.DataWarning,
        f"missing-value codes, and were fitted as answers: {shown}",
        lambda: smf.suop("y ~ age", data).fit(),
    )


def test_small_samples(data):
    data["y"] = np.sqrt(data.index)
    warned(
        smc.DataWarning,
        "'y' has 60 levels for 60 answers",
        lambda: smf.suop("y ~ 1", data[:60]).fit(),
    )
    with pytest.warns(smc.InferenceWarning, match="7 parameters for 5 independent units"):
        smf.fmop("PID ~ age", data[:200], groups=np.arange(200) % 5, time=np.arange(200) // 5)


def test_imputed_values():
    with pytest.warns(smc.DataWarning, match="'hsat' has 40 non-integer values"):
        model = smf.fmop("hsat ~ age + female", shared_csv("soep_health"), groups="ID", time="year")
    assert model.fit().converged


def test_lookalike_labels(data):
    data.loc[::5, "region"] = data["region"].str.upper() + " "
    warned(
        smc.DataWarning,
        "differ only in case or outer spaces",
        lambda: smf.suop("PID ~ region", data).fit(),
    )
    levels = ["north", "south", "west"]
    results = warned(
        smc.DataWarning,
        "were read as those levels",
        lambda: smf.suop("region ~ age", data, levels=levels).fit(),
    )
    close(results.params, smf.suop("region ~ age", anes(), levels=levels).fit().params)


def test_regressor_held_as_text(data):
    typed = data.astype({"age": str})
    results = warned(
        smc.DataWarning, "was read as numbers", lambda: smf.suop("PID ~ age", typed).fit()
    )
    close(results.params, smf.suop("PID ~ age", data).fit().params)


@pytest.mark.parametrize("method", ["moments", "pairwise"])
@pytest.mark.parametrize("sign", [1, -1])
def test_boundary(data, method, sign):
    data = data.assign(a=data["PID"] > 4, b=sign * (data["PID"] > 1))
    results = warned(
        smc.CorrelationWarning,
        "'a' and 'b' have a correlation at the boundary",
        lambda: smf.suop("a + b + TVnews ~ 1", data).fit(corr_method=method),
    )
    assert results.error_corr.loc["a", "b"] == sign
    assert np.isnan(upper(results.error_corr_se)).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("overlap", "message"), [(0, "never observed together"), (4, "hardly ever observed together")]
)
def test_pairs_seldom_seen_together(data, overlap, message):
    data.loc[470:, "PID"] = data.loc[: 469 - overlap, "selfLR"] = np.nan
    formulas = ["PID ~ age", "selfLR ~ educ", "ClinLR ~ income"]
    results = warned(smc.CorrelationWarning, message, lambda: smf.suop(formulas, data).fit())
    assert results.converged and np.isfinite(results.bse).all()
    assert np.isnan(results.error_corr.loc["PID", "selfLR"]) == (overlap == 0)


def test_rotating_panel_needs_no_repair():
    lag = np.abs(np.subtract.outer(range(4), range(4)))
    design = designs.panel(1500, 0, 0.9**lag)
    data = design.data[(design.data["wave"] - 1 - design.data["id"] % 3).isin([0, 1])]
    results = smf.fmop(design.formula, data, **design.options).fit()  # a warning would fail here
    assert (np.abs(results.params - design.params) < 3 * results.bse).all()


def contradictory():
    """Each pair is seen on its own, and the three correlations cannot hold together."""
    rng, parts = np.random.default_rng(0), []
    for names, rho in (
        (["a", "b"], 0.9),
        (["b", "c"], 0.9),
        (["a", "c"], -0.9),
        (["a", "b", "c"], 0),
    ):
        x = pd.DataFrame(rng.normal(size=(400 if rho else 5, 2)), columns=["x", "z"])
        corr = rho + (1 - rho) * np.eye(len(names))
        y = smc.simulate(x, [[0.5, 0]] * len(names), [[-1, 0, 1]] * len(names), corr, seed=rng)
        parts.append(x.join(y.set_axis(names, axis=1)))
    return pd.concat(parts, ignore_index=True)


def test_indefinite_matrices():
    model = smf.suop(["a ~ x", "b ~ x + z", "c ~ x"], contradictory())
    results = warned(smc.CorrelationWarning, "in-between covariance is indefinite", model.fit)
    assert results.converged
    assert (
        np.abs(results.params.filter(like=".x") - 0.5) < 3 * results.bse.filter(like=".x")
    ).all()
    assert any("The correlation matrix is indefinite" in note for note in results.notes)
    with pytest.warns(smc.CorrelationWarning, match="moves no entry by more than 0.[34]"):
        repaired = results.nearest_corr()
    assert np.linalg.eigvalsh(results.error_corr)[0] < 0 < np.linalg.eigvalsh(repaired)[0]
    with pytest.warns(smc.CorrelationWarning, match="nearest valid matrix was used"):
        results.simulate(seed=0)


def test_not_converged(data):
    results = warned(
        smc.ConvergenceWarning,
        "did not converge",
        lambda: smf.suop("PID ~ age + educ", data).fit(maxiter=1),
    )
    assert not results.converged and " NO " in results.summary().as_text()


def test_one_exception_is_not_separation():
    data = untidy()
    data.loc[data["PID"].idxmin(), "top"] = True
    assert smf.suop("PID ~ age + top", data).fit().converged


def test_separation_where_the_moments_have_a_root():
    """Through the centring, these conditions are met at a finite and meaningless slope."""
    design = designs.battery(40_000)
    data = design.data.assign(rare=(design.data["y3"] == 1) & (design.data.index % 400 == 0))
    with pytest.raises(smc.SeparationError, match="'y3'.*rare"):
        smf.suop([design.formula[0], design.formula[2] + " + rare"], data).fit()


def test_separation_in_one_of_many_equations():
    design = designs.binary_items(3000, 30)
    with pytest.raises(
        smc.SeparationError, match=r"answers to 'y\d+' are predicted perfectly by 'rare'"
    ):
        smf.suop(
            design.formula + " + rare", design.data.assign(rare=1 * (design.data.index < 6))
        ).fit()


def test_rare_outcomes_that_never_coincide(data):
    data = data.assign(a=data.index % 40 == 0, b=data.index % 40 == 1)
    warned(
        smc.CorrelationWarning,
        "'a' and 'b' have a",
        lambda: smf.suop("a + b ~ age + educ", data).fit(),
    )


def test_iteration_on_the_weighting_falls_back(data, monkeypatch):
    """An in-between covariance that never stands still must not stop the fit."""
    rng, formulas = np.random.default_rng(0), ["PID ~ age", "selfLR ~ educ"]

    def restless(system, covariance):
        return Usable(np.eye(2) + rng.uniform(0, 0.6) * (1 - np.eye(2)), 0.0)

    monkeypatch.setattr("statsmodels_coarsened._numerics.moments.make_usable", restless)
    results = warned(
        smc.CorrelationWarning, "held at its first estimate", smf.suop(formulas, data).fit
    )
    assert results.converged
    close(results.model.momcond_mean(results.params), 0, atol=1e-8)


def test_a_bad_start_still_finds_the_root(data):
    model = smf.suop(["PID ~ age + educ", "censored(TVnews, 0, 7) ~ age"], data)
    base = model.fit()
    start = base.params.copy()
    start[["PID.age", "TVnews.age", "TVnews.sigma"]] = 0.5, -2, 0.05
    close(model.fit(start).params, base.params, 1e-7)
