"""What a fit with random effects reports."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import statsmodels_coarsened as smc

from ...fixtures.crossing import in_turn
from ...fixtures.helpers import assert_same_fit, close, differences, quietly, warned
from ...fixtures.panels import SLOPE, schools, with_answers

TERMS = ["(1 | school)", "(1 | school/class)", "(1 + x | school)"]


@pytest.fixture(scope="module")
def frame():
    return schools(groups=90, slope_sd=0.4)


def test_names(frame):
    expected = {
        "(1|school/class)": ["y.sd[school]", "y.sd[school/class]"],
        "(1|room) + (1|school)": ["y.sd[school]", "y.sd[room]"],
        "(x | school)": ["y.sd[school]", "y.sd[school:x]", "y.corr[school:x]"],
    }
    for term, names in expected.items():
        assert smf.mvoprobit(f"y ~ {term} + x", frame).exog_names[4:] == names
    assert smf.mvoprobit("y ~ (1 | school)", frame, groups="school").exog_names[-1] == "sd[school]"
    one, other = (smf.mvoprobit(f"y ~ x + {term}", frame).fit() for term in list(expected)[:2])
    assert_same_fit(one, other, 1e-6)


@pytest.mark.sampled(3)
@in_turn(outcome=["y", "censored(c, lower=0)"], term=TERMS)
def test_predictions_and_effects(frame, term, outcome):
    frame, distr = frame.assign(c=frame["v"].clip(0)), "logit" if outcome == "y" else "probit"
    with quietly():
        fit = smf.mvoprobit(f"{outcome} ~ x + {term}", frame, distr=distr).fit()
    params, cov, few = fit.params.to_numpy(), fit.cov_params().to_numpy(), frame[:3]

    def effect(at):
        above, below = (
            fit.model.predict(at, frame[["x"]] + h).mean().to_numpy() for h in (1e-4, -1e-4)
        )
        return (above - below) / 2e-4

    def errors(function):
        gradient = differences(function, params, 1e-4)
        return np.sqrt((gradient @ cov * gradient).sum(-1))

    effects = fit.get_margeff()
    close(effects.margeff, effect(params), 1e-7)
    close(effects.margeff_se, errors(effect), rtol=1e-3)
    close(
        fit.get_prediction(few).se,
        errors(lambda at: fit.model.predict(at, few).to_numpy()),
        rtol=1e-5,
    )
    # Against 40,000 draws, each in a school of its own.
    many = pd.DataFrame({"x": 1.5, "school": range(40_000), "class": 0})
    drawn = fit.simulate(many, seed=0).iloc[:, 0]
    shares = drawn.value_counts(normalize=True, sort=False) if outcome == "y" else [drawn.mean()]
    close(fit.predict(many[:1]).iloc[0], shares, 0.01 if outcome == "y" else 0.06)
    if outcome == "y":
        at_zero = special.expit(params[1] - params[0] * few["x"])
        close(fit.predict(few, random="zero").iloc[:, 0], at_zero, 1e-12)
        assert fit.get_margeff(random="zero").margeff.iloc[0] != effects.margeff.iloc[0]


def test_a_variance_of_zero_is_a_result():
    frame = schools(seed=1, sds=(0, 0))
    error = frame["v"] - 3 * SLOPE * frame["x"]
    frame["school"] = error.rank().astype(int) % 60  # groups more alike than by chance
    fit, pooled = (smf.mvoprobit(f"y ~ x{term}", frame).fit() for term in (" + (1 | school)", ""))
    assert fit.converged and fit.params.iloc[-1] == 0 and np.isnan(fit.bse.iloc[-1])
    assert "is zero at the maximum" in fit.summary().as_text().replace("\n ", "")
    close(fit.params[:-1], pooled.params, 1e-6)
    close(fit.get_margeff().margeff_se, pooled.get_margeff().margeff_se, rtol=1e-3)
    assert fit.lr_test_independence().pvalue == 1 and (fit.random_effects() == 0).all(axis=None)


def test_the_likelihood_ratio_respects_the_boundary():
    frame = schools(seed=3, sds=(0.2, 0))
    fit, pooled = (smf.mvoprobit(f"y ~ x{term}", frame).fit() for term in (" + (1 | school)", ""))
    test = fit.lr_test_independence()
    close(test.statistic, 2 * (fit.llf - pooled.llf), 1e-6)
    close(test.pvalue, stats.chi2.sf(test.statistic, 1) / 2, 1e-12)


@pytest.mark.sampled(3)
@in_turn(cov_type=["jackknife", "robust", "nonrobust"], term=TERMS)
def test_frequencies_repeat_whole_groups(frame, term, cov_type):
    frame = frame[frame["school"] < 30]
    twice = pd.concat(
        [frame, frame[frame["school"] < 10].assign(school=lambda d: d["school"] + 100)]
    )
    with quietly():
        weighted = smf.mvoprobit(f"y ~ x + {term}", frame, freq_weights=1 + (frame["school"] < 10))
        one, other = (
            m.fit(nodes=9, cov_type=cov_type)
            for m in (weighted, smf.mvoprobit(f"y ~ x + {term}", twice))
        )
    close(one.params, other.params, 1e-5)
    close(one.bse, other.bse, rtol=2e-3)  # a Hessian may be that of the step before
    assert one.nobs == other.nobs == 40


@pytest.mark.slow
def test_designs_saving_and_checks(frame):
    frame = frame.assign(
        w=1 + frame["school"] % 4, district=frame["school"] // 2, stratum=frame["school"] // 30
    )
    frame.loc[::17, "y"] = np.nan
    with quietly():
        model = smf.mvoprobit("y ~ x + (1 | school)", frame, sample_weights="w")
        plain = model.fit(cov_type="robust")
        own = model.fit(cov_type="cluster", cov_kwds={"groups": "school"})
        close(own.bse, plain.bse * np.sqrt(90 / 89), rtol=1e-9)
        drops = np.column_stack([frame["w"] * (frame["district"] != d) for d in range(45)])
        for design in (
            {"groups": "district", "strata": "stratum"},
            {"strata": "stratum"},
            {"weights": drops, "scale": 44 / 45},
        ):
            close(
                model.fit(cov_kwds=design).bse, plain.bse, rtol=0.25
            )  # the same design, with noise
        close(plain.bootstrap(60, seed=0).bse, plain.bse, rtol=0.3)
    with pytest.raises(smc.DataError, match="must lie in one cluster"):
        model.fit(cov_kwds={"groups": "room"})
    loaded = pickle.loads(pickle.dumps(plain))
    close(loaded.random_effects(), plain.random_effects(), 1e-12)
    assert loaded.check()["verdict"].equals(plain.check()["verdict"])
    loaded.remove_data()
    assert pickle.loads(pickle.dumps(loaded)).summary().as_text() == plain.summary().as_text()
    close(loaded.predict(frame), plain.predict(), 1e-12)


def test_a_regressor_that_is_related_to_the_effect():
    frame = schools(groups=200, classes=1, sds=(0, 0))
    effect = np.random.default_rng(1).normal(size=200)[frame["school"]]
    frame = with_answers(
        frame.assign(x=frame["x"] + effect), (frame["v"] - 2) / 3 - SLOPE * frame["x"] + effect
    )
    warned(
        smc.AssumptionWarning,
        "Add its unit_mean()",
        lambda: smf.mvoprobit("y ~ x + (1 | school)", frame).fit(),
    )
    fit = smf.mvoprobit("y ~ x + unit_mean(x) + (1 | school)", frame).fit()
    assert abs(fit.params["y.x"] - SLOPE) < 3 * fit.bse["y.x"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ (1 | scool)", {}, "Did you mean 'school'"),
        ("y ~ (1 + room | room)", {}, "does not vary within"),
        ("y ~ (1 | x)", {}, "has a single row"),
        ("y + exact(x) ~ (1 | school)", {}, "for one outcome.*corr='exchangeable'"),
        ("y ~ (1 | school)", {"corr": "ar1"}, "do not go with corr="),
    ],
)
def test_refusals(frame, formula, options, message):
    with pytest.raises(smc.CoarsenedError, match=message):
        smf.mvoprobit(formula, frame, **options)


def test_other_estimators_name_the_nearest_model(frame):
    with pytest.raises(smc.SpecificationError, match="smf.mvoprobit.*corr='exchangeable'"):
        smf.fmop("y ~ x + (1 | school)", frame, groups="school")
    with pytest.raises(smc.CoarsenedError, match="smf.mvoprobit"):
        smf.suop("y ~ (1 + x | school)", frame)
    with pytest.raises(smc.SpecificationError, match="need method='full'"):
        smf.mvoprobit("y ~ x + (1 | school)", frame).fit(method="pairwise")
    either = smf.mvoprobit("y ~ (a | b)", frame.assign(a=frame["x"] > 1, b=frame["room"] > 200))
    assert either.exog_names[0] == "y.a | b[T.True]"


@pytest.mark.slow
def test_doubtful_groups_are_named(frame):
    def fit(formula, data):
        return lambda: smf.mvoprobit(formula, data).fit()

    warned(smc.InferenceWarning, "has only 6 groups", fit("y ~ x + (1 | school)", frame[:90]))
    same = frame.assign(y=frame["school"] % 2)
    endless = warned(smc.CorrelationWarning, "at the boundary", fit("y ~ x + (1 | school)", same))
    assert np.isnan(endless.bse.iloc[-1])
    late, centred = (
        fit("y ~ x + (1 + x | school)", frame.assign(x=frame["x"] + c))() for c in (2000, 0)
    )
    assert "far outside the data" in late.notes[-1]
    close([late.llf, late.params.iloc[0]], [centred.llf, centred.params.iloc[0]], 1e-6)


def test_precise_measurements_and_an_outlier_raise_no_alarm():
    frame = schools(sds=(300, 0))
    fit = smf.mvoprobit("exact(v) ~ x + (1 | school)", frame).fit()
    assert abs(fit.params["v.sd[school]"] - 900) < 3 * fit.bse["v.sd[school]"]
    frame = schools()
    frame.loc[frame["y"].idxmin(), "x"] = 300.5
    found = smf.mvoprobit("y ~ x + (1 | school)", frame).fit().check()
    assert found.loc["strict exogeneity", "verdict"] == "ok"
