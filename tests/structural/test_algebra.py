"""Derivatives, and identities that hold whatever the data."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import statsmodels_coarsened as smc
from statsmodels_coarsened._special.matrices import central_differences
from statsmodels_coarsened._special.pair_terms import pair_terms
from statsmodels_coarsened._special.pairs import all_pairs
from statsmodels_coarsened._structural.statistics.pair_scores import PairScores

from ..fixtures.helpers import close
from . import samples

DATA = samples.factors(500)
DATA["score"] = DATA[["y7", "y8"]] @ [-1, 1] + np.random.default_rng(0).normal(size=500)
TWO = "f =~ y1 + y2 + y3\ng =~ y5 + y6 + y8\n"
SAME = 1e-5  # two searches for one minimum stop within this many standard errors of it


@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_the_jacobian(parameterization):
    text = "f =~ y1 + y2 + y3\nf ~ x\ny4 ~ f\ny5 ~ y4 + x\nscore ~ y5\ny1 ~~ y4"
    options = {"by": "d", "equal": ["thresholds", "loadings"], "partial": ["y4", "y5", "score"]}
    model = smc.sem(text, DATA, continuous="score", parameterization=parameterization, **options)
    fit = model.fit()._fit

    def residuals(params):
        return fit.distance.residuals(fit.structure.at(params)).ravel()

    close(
        fit.distance.jacobian(fit.params), -central_differences(residuals, fit.params, 1e-6), 1e-6
    )


def test_the_series_gives_the_scores_of_bivariate_probabilities():
    data = DATA.assign(y1=DATA["y1"].mask(DATA.index % 9 == 0), x=DATA["x"] ** 3)
    fit = smc.suop("y1 + y2 + y5 + y7 + exact(score) ~ x", data).fit()._fit.solution
    bounds, pairs = (
        fit.system.at(fit.theta).bounds(fit.system.source.block(slice(None))),
        all_pairs(5),
    )
    rho = np.array([0.0, 0.05, -0.3, 0.5, 0.58, -0.45, 0.3, 0.9, 0.2, -0.6])
    with np.errstate(all="ignore"):
        found = PairScores(bounds)(pairs, rho, in_ends=True)
        for i, (k, m) in enumerate(pairs.T):
            ends = np.array([end.value[column] for column in (k, m) for end in bounds[:2]])
            seen = np.isfinite(ends[:2]).any(axis=0)
            at = np.vstack([ends, np.full(500, rho[i])])[:, seen]
            exact = pair_terms(at, at[:4:2] == at[1:4:2], True)
            # What the series leaves out is 1e-6 of its first term, and grows with each derivative.
            close(found[0][i, seen], exact.gradient[4], 1e-4, 1e-4)
            close(found[1][i, seen], exact.hessian[4, 4], 5e-3, 1e-3)
            close(found[2:, i, seen], exact.gradient[:4], 1e-4, 1e-4)
            assert not found[0][i, ~seen].any()


def test_scalings_of_one_model_agree():
    text = TWO + "y4 ~ f + x\ng ~ y4"  # an ordinal mediator, whose residual delta must solve for
    first, *others = (
        smc.sem(text, DATA, **options).fit()
        for options in ({}, {"parameterization": "theta"}, {"std_lv": True})
    )
    for other in others:
        close(other.fit_measures, first.fit_measures, SAME)
        one, two = (r.standardized()[["coef", "std_err"]].fillna(0) for r in (first, other))
        close(two, one.loc[two.index], SAME)
        close(other.rsquared, first.rsquared, SAME)
        z = [r.ability()["g"] / r.ability()["g_se"] for r in (first, other)]
        close(*z, 1e-4)


def test_units_and_the_order_of_the_text_do_not_matter():
    options = {"continuous": "score"}
    plain = smc.sem(TWO + "score ~ g + x\ng ~ f", DATA, **options).fit()
    data = DATA.assign(score=DATA["score"] * 1e5 + 3e6, x=DATA["x"] * 1e-3 + 2)
    other = smc.sem(
        "g ~ f\nscore ~ x + g\n" + "\n".join(TWO.split("\n")[::-1]), data, **options
    ).fit()
    close(other.fit_measures, plain.fit_measures, 1e-4)  # scores in single precision
    close(
        other.params[["score~g", "score~x"]] / [1e5, 1e8],
        plain.params[["score~g", "score~x"]],
        1e-4,
    )
    close(other.tvalues["score~g"], plain.tvalues["score~g"], 1e-3)


def test_a_just_identified_system_of_exact_outcomes_is_two_stage_least_squares():
    data = DATA.assign(t=DATA["y1"] + DATA["y2"] * 1.0)
    model = smc.sem("score ~ t\nt ~ x\nscore ~~ t", data, continuous=["score", "t"])
    results = model.fit(information="observed")
    x, t, y = (data[name] - data[name].mean() for name in ("x", "t", "score"))
    slope = x @ y / (x @ t)
    error = np.sqrt(((x * (y - slope * t)) ** 2).sum() * 500 / 499) / abs(x @ t)
    close([results.params["score~t"], results.bse["score~t"]], [slope, error], SAME)


def test_effects_under_feedback_are_those_of_the_reduced_form():
    data = samples.feedback()
    results = smc.sem(samples.FEEDBACK, data).fit()
    reduced = smc.suop("health + sleep ~ age + noise", data).fit(weighting="identity")
    total = results.effects().xs("total", level="effect")["coef"]
    for outcome in ("health", "sleep"):
        for cause in ("age", "noise"):
            close(total[outcome, cause], reduced.params[f"{outcome}.{cause}"], SAME)


def test_a_score_is_the_mode_of_the_posterior():
    text = "f =~ y1 + y2 + score\nf ~ x"
    results = smc.sem(text, DATA, continuous="score", parameterization="theta").fit()
    b, new = (
        results.params,
        pd.DataFrame({"y1": [3, None], "y2": None, "score": [0.5, None], "x": 1.0}),
    )

    def loss(f):
        prior = stats.norm.logpdf(f, b["f~x"], np.sqrt(b["f~~f"]))
        exact = stats.norm.logpdf(0.5, b["score~1"] + b["f=~score"] * f, np.sqrt(b["score~~score"]))
        return -(prior + exact + stats.norm.logcdf(f - b["y1.cut3"]))

    mode = optimize.minimize_scalar(loss, tol=1e-10).x
    curvature = (loss(mode + 1e-3) + loss(mode - 1e-3) - 2 * loss(mode)) / 1e-6
    found = results.ability(new)
    close(found.loc[0], [mode, curvature**-0.5], 1e-5)
    assert found.loc[1].isna().all()


def test_scores_allow_for_correlated_errors():
    """With exact outcomes they are those of the regression method."""
    names, rng = ["a", "b", "c", "e"], np.random.default_rng(0)
    f, shared = rng.normal(size=(2, 500, 1))
    data = pd.DataFrame(f + shared * [1, 1, 0, 0] + rng.normal(size=(500, 4)), columns=names)
    results = smc.sem("f =~ a + b + c + e\na ~~ b", data, continuous=names).fit()
    b = results.params
    loadings = np.append(1, b[["f=~b", "f=~c", "f=~e"]])
    cov = b["f~~f"] * np.outer(loadings, loadings) + np.diag(b[[f"{n}~~{n}" for n in names]])
    cov[[0, 1], [1, 0]] += b["a~~b"]
    expected = (data - data.mean()) @ np.linalg.solve(cov, b["f~~f"] * loadings)
    close(results.ability()["f"], expected, 1e-6)


def test_a_modification_index_foretells_the_test_of_its_parameter():
    """The score test and the difference test agree to first order."""
    data, text = samples.factors(2000, shift=0.3), "f =~ y1 + y2 + y3 + y4\nf ~ d"
    small, large = (smc.sem(t, data).fit() for t in (text, text + "\ny3 ~ d"))
    top = small.modification_indices().iloc[0]
    assert top.name == "y3~d"
    close(
        [top["chi2"], top["epc"]],
        [large.compare_fit(small).statistic, large.params["y3~d"]],
        rtol=0.05,
    )
