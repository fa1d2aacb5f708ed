"""Scores and Hessians against differences, and the likelihoods against brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

from ..fixtures.crossing import in_turn
from ..fixtures.helpers import close, differences, quietly, upper
from ..fixtures.panels import schools, structured_panel

PANEL = {"groups": "id", "time": "t"}


def small_panel(corr="exchangeable", **options):
    frame = structured_panel(corr, 60, gaps=0.25, **options)
    rng = np.random.default_rng(1)
    frame["w"] = (1 + frame["id"] % 3) / 2
    frame["c"] = (frame["v"] + 3 * rng.normal(size=len(frame))).clip(0)
    frame["b"] = (frame["v"] + 3 * rng.normal(size=len(frame)) > 2) * np.where(
        rng.random(len(frame)) < 0.1, np.nan, 1
    )
    return frame


def small_schools():
    frame = schools(groups=14, pupils=3, slope_sd=0.5)
    return frame.assign(c=frame["v"].clip(0), w=1 + frame["school"] % 3)


CENSORED = "censored(c, lower=0)"
CASES = [
    ("y ~ x + (1 | school)", {}, "full"),
    ("y ~ x + (1 | school/class)", {"distr": "logit"}, "full"),
    (f"{CENSORED} ~ x + (1 + x | school)", {}, "full"),
    (f"{CENSORED} ~ x + (1 | school/class)", {"distr": "logit"}, "full"),
    ("y ~ x", {"groups": "id", "corr": "exchangeable", "distr": "logit"}, "full"),
    (f"{CENSORED} ~ x", PANEL | {"corr": "factor", "distr": "logit"}, "full"),
    (f"y + b + {CENSORED} ~ x", {"corr": "exchangeable", "distr": {"b": "logit"}}, "full"),
    ("y ~ x", PANEL | {"corr": "independent"}, "full"),
    (f"y + b + {CENSORED} + exact(x) ~ t", {"distr": {"c": "logit", "b": "logit"}}, "pairwise"),
    (f"y + {CENSORED} ~ x", PANEL | {"corr": "exchangeable+ar1"}, "pairwise"),
    ("y + b ~ x", {"groups": "id", "corr": "exchangeable", "common": True}, "pairwise"),
    ("y ~ x", PANEL | {"corr": "factor", "wave_cuts": True}, "pairwise"),
]


@pytest.mark.sampled(4)
@pytest.mark.parametrize(("formula", "options", "method"), CASES)
def test_scores_and_hessians(formula, options, method):
    frame = small_schools() if "school" in formula else small_panel()
    with quietly():
        model = smf.mvoprobit(formula, frame, sample_weights="w", **options)
        fit = model.fit(method=method, nodes=24, cov_type="robust")
    assert fit.converged
    close(model.loglike(fit.params), fit.llf, 1e-8)
    at = fit.params.to_numpy() * (0.93 + 0.04 * np.cos(np.arange(len(fit.params))))
    tail = slice(len(at) - len(fit.corr_params), None)
    at[tail] = np.where(np.abs(at[tail]) < 0.1, 0.3, np.clip(at[tail], -0.8, 0.8))
    score, hessian = model.score(at), model.hessian(at)
    # The scores are those of the exact integral, which 24 nodes give to about 1e-6.
    close(score, differences(model.loglike, at), 1e-5 * np.abs(score).max())
    close(hessian, differences(model.score, at), 1e-5 * np.abs(hessian).max())
    assert model.score_obs(at).shape == (fit.nobs, len(at))


@in_turn(term=["(1 | school)", "(1 | school/class)", "(1 + x | school)"], distr=["probit", "logit"])
def test_random_effects_against_a_grid(term, distr):
    frame, law = small_schools(), stats.norm if distr == "probit" else stats.logistic
    with quietly():
        fit = smf.mvoprobit(f"y ~ x + {term}", frame, distr=distr).fit()
    slope, *cuts = fit.params[:4]
    sds, edges = np.append(fit.params[4:], [0, 0]), np.array([-np.inf, *cuts, np.inf])
    grid = np.linspace(-6, 6, 97)
    (u, v), weight = np.meshgrid(grid, grid, indexing="ij"), special.softmax(-(grid**2) / 2)
    total, means = 0.0, []
    for _, school in frame.groupby("school"):
        given = np.ones(len(grid))
        for _, part in school.groupby("class" if "class" in term else "school"):
            x, y = (part[name].to_numpy()[:, None, None] for name in "xy")
            second = v if "class" in term else x * (sds[2] * u + np.sqrt(1 - sds[2] ** 2) * v)
            eta = slope * x + sds[0] * u + sds[1] * second
            given *= (law.cdf(edges[y + 1] - eta) - law.cdf(edges[y] - eta)).prod(0) @ weight
        total += np.log(given @ weight)
        mean = sds[0] * (given * grid) @ weight / (given @ weight)
        means.append(
            [mean, np.sqrt((given * (sds[0] * grid - mean) ** 2) @ weight / (given @ weight))]
        )
    close(fit.llf, total, 1e-3)  # the bound at which the nodes stop rising
    close(fit.random_effects()[["mean", "sd"]].groupby("school").first(), means, 1e-3)


@pytest.mark.parametrize("corr", ["exchangeable", "factor", "ar1", "exchangeable+ar1"])
@pytest.mark.slow
def test_structures_against_the_free_likelihood(corr):
    frame = structured_panel(corr, 250, gaps=0.1)
    with quietly():
        fit = smf.mvoprobit("y ~ x", frame, corr=corr, **PANEL).fit(draws=1024)
        free = smf.mvoprobit("y ~ x", frame, **PANEL)
    at = np.append(fit.params[:4], upper(fit.error_corr))
    close(fit.llf, free.loglike(at), 0.02)  # the simulation error of 1,024 draws
    assert bool(fit.nodes) == (corr in ("exchangeable", "factor")) != bool(fit.draws)
    if fit.draws:
        hessian = differences(fit.model.score, fit.params.to_numpy())
        close(fit.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=2e-3)


def test_two_outcomes_by_pairs_are_the_full_likelihood(gappy):
    with quietly():
        model = smf.mvoprobit("selfLR + censored(TVnews, 0, 7) ~ age + educ", gappy)
        full, pairs = model.fit(cov_type="robust"), model.fit(method="pairwise")
    close(pairs.llf, full.llf, 1e-7)
    close(pairs.params, full.params, 1e-6)
    close(pairs.bse, full.bse, rtol=1e-3)  # the Hessian may be that of the step before


def test_exact_outcomes_are_a_linear_mixed_model():
    frame = schools(slope_sd=0.5, sds=(0.6, 0))
    ours = smf.mvoprobit("exact(v) ~ x + (1 + x | school)", frame).fit()
    theirs = smf.mixedlm("v ~ x", frame, groups="school", re_formula="~x").fit(
        reml=False, gtol=1e-9
    )
    sd = np.sqrt(np.diag(theirs.cov_re))
    expected = [
        *theirs.fe_params[::-1],
        theirs.scale**0.5,
        *sd,
        theirs.cov_re.iloc[0, 1] / sd.prod(),
    ]
    close(ours.params, expected, 1e-4)
    close(ours.llf, theirs.llf, 1e-6)
    close(ours.random_effects()[["mean", "x.mean"]], pd.DataFrame(theirs.random_effects).T, 1e-3)
