"""The Laplace approximation: against clmm and lme4, a dense version, and quadrature."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures import real
from ..fixtures.helpers import REFERENCE, close, differences, quietly
from ..fixtures.panels import ratings, schools

CROSSED = "y ~ within + between + (1 | subject) + (1 | item)"
VERBAL = "~ Gender + btype + situ + Anger + (1 | id) + (1 | item)"
SLOPES = "(1 + within | subject) + (1 + within | item)"


def reference(name):
    return json.loads((REFERENCE / "crossed_results.json").read_text())[name]


def assert_spreads(fit, theirs, tolerance):
    for group, expected in theirs["spreads"].items():
        close(fit.params.filter(regex=rf"\[{group}[]:]"), expected, tolerance)
    close(fit.llf, theirs["llf"], 1e-3)


@pytest.mark.parametrize(
    ("name", "formula", "data", "distr"),
    [
        ("verbal", f"y {VERBAL}", real.verbal_aggression, "probit"),
        ("soup", "SURENESS ~ PROD + (1 + PROD | RESP) + (1 | PRODID)", real.soup, "logit"),
        (
            "maximal",
            "y ~ within + between + (1 + within + between | subject) + (1 + within | item)",
            lambda: ratings(slope_sd=0.6),
            "probit",
        ),
    ],
    ids=["verbal", "soup", "maximal"],
)
def test_clmm(name, formula, data, distr):
    """clmm's errors come from rough differences. On the first model it stops 3e-4 below the maximum
    of the same function, which leaves its estimates up to sqrt(2 * 3e-4) standard errors away.
    """
    with quietly():
        fit, theirs = smf.mvoprobit(formula, data(), distr=distr).fit(), reference(name)
    assert fit.converged and fit.nodes == 1
    size, labels = len(theirs["fixed"]), fit.params.index.str.extract(r"\[(\w+)")[0]
    spreads = [value for label in labels[size:].unique() for value in theirs["spreads"][label]]
    close(fit.model.loglike([*theirs["fixed"], *spreads]), theirs["llf"], 1e-4)
    shortfall = np.sqrt(2 * max(fit.llf - theirs["llf"], 0)) * fit.bse[:size]
    assert (abs(fit.params[:size] - theirs["fixed"]) < np.maximum(1e-3, shortfall)).all()
    close(fit.bse[:size], theirs["se"], rtol=0.02)
    assert_spreads(fit, theirs, 1e-3)


def test_glmer():
    fit = smf.mvoprobit(f"I(y > 0) {VERBAL}", real.verbal_aggression(), distr="logit").fit()
    theirs = reference("binary")
    close(fit.params[:6] * [1, 1, 1, 1, 1, -1], np.roll(theirs["fixed"], -1), 1e-3)
    close(fit.bse[:6], np.roll(theirs["se"], -1), rtol=0.02)
    assert_spreads(fit, theirs, 1e-3)


def test_lmer():
    fit = smf.mvoprobit(f"exact(v) ~ within + between + {SLOPES}", ratings(slope_sd=0.6)).fit()
    theirs = reference("exact")
    close(fit.params[:4], [*np.roll(theirs["fixed"], -1), theirs["sigma"]], 1e-4)
    close(fit.bse[:3], np.roll(theirs["se"], -1), rtol=0.02)  # lmer holds the variances fixed
    close(fit.random_effects("item")[["mean", "within.mean"]], theirs["items"], 1e-4)
    assert_spreads(fit, theirs, 1e-4)
    assert fit.llf_simulation_error < 1e-6  # the approximation is exact


def test_an_exact_outcome_is_multivariate_normal():
    data = ratings(3, 12, 8, 0.6)[lambda d: d["x"] < 1]
    with quietly():
        fit = smf.mvoprobit("exact(v) ~ x + (1 + x || subject) + (1 | item)", data).fit()
    slope, level, sigma, *sds = fit.params
    subjects, items = (pd.get_dummies(data[name], dtype=float) for name in ("subject", "item"))
    z = np.hstack([subjects, subjects.mul(data["x"], axis=0), items])
    prior = np.repeat(np.square(sds), [12, 12, 8])
    cov, residual = (
        z * prior @ z.T + sigma**2 * np.eye(len(z)),
        data["v"] - level - slope * data["x"],
    )
    close(fit.llf, stats.multivariate_normal(cov=cov).logpdf(residual), 1e-6)
    gain = np.linalg.solve(cov, z * prior).T
    moments = np.c_[gain @ residual, np.sqrt(prior - (gain * (z * prior).T).sum(1))]
    close(fit.random_effects("item"), moments[24:], 1e-6)
    close(fit.random_effects("subject"), np.hstack([moments[:12], moments[12:24]]), 1e-6)


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (f"y ~ x + {SLOPES}", {"scale": "x"}),
        ("y ~ x + (1 | subject) + (0 + x | item)", {"nonparallel": ["x"], "distr": "cloglog"}),
        (f"censored(top, upper=1) ~ x + {SLOPES}", {"distr": "logit"}),
        ("exact(v) ~ x + (1 | subject) + (1 | item)", {"distr": stats.t(8), "scale": "within"}),
        ("interval(low, low + 1) ~ x + (1 + x + within | subject)", {"distr": "loglog"}),
    ],
)
def test_the_gradient(formula, options):
    data = ratings(1, 20, 10, 0.6).assign(
        top=lambda d: d["v"].clip(upper=1), low=lambda d: d["v"] // 1
    )
    with quietly():
        fit = smf.mvoprobit(formula, data, **options).fit()
    assert fit.converged
    at, names = fit.params.to_numpy() * 0.9, fit.params.index
    at[names.str.contains("sd[", regex=False)] += 0.1
    # The mode's own error, over the step of the differences.
    close(fit.model.score(at), differences(fit.model.loglike, at), 2e-3, 1e-4)


def test_the_error_is_measured_and_warned_of():
    data = schools(0, 600, 1, 2, (1.5, 0)).assign(y=lambda d: d["y"] > 1)
    model = smf.mvoprobit("y ~ x + (1 | school)", data)
    with pytest.warns(smc.InferenceWarning, match="Laplace approximation is poor.*nodes=1"):
        rough = model.fit(nodes=1)
    exact = model.fit()
    close(rough.llf_simulation_error, model.loglike(rough.params) - rough.llf, rtol=0.1)  # 7 nodes
    ratio = rough.simulation_error.iloc[-1] / (exact.params - rough.params).iloc[-1]
    assert 0.5 < ratio < 2  # one Newton step of a long way
    assert "Laplace Error:" in rough.summary().as_text()


def test_independent_groups_keep_their_scores():
    data = schools(2, 60, sds=(0.6, 0.5), slope_sd=0.4).assign(w=lambda d: 1 + d["school"] % 2)
    formula = "y ~ x + (1 + x | school) + (1 | school:class)"
    weighted = smf.mvoprobit(formula, data, freq_weights="w").fit(cov_type="robust")
    again = data[data["w"] == 2].assign(school=lambda d: d["school"] + 100)
    repeated = smf.mvoprobit(formula, pd.concat([data, again])).fit(cov_type="robust")
    close(weighted.params, repeated.params, 1e-5)
    close(weighted.bse, repeated.bse, rtol=1e-3)  # a Hessian from differences
    alone = smf.mvoprobit(formula, data[data["school"] < 20]).loglike(weighted.params)
    close(repeated.model.loglikeobs(weighted.params)[:20].sum(), alone, 1e-6)


def test_a_saved_fit_gives_the_same():
    data = ratings()
    fit = smf.mvoprobit(CROSSED, data).fit()
    saved = pickle.loads(pickle.dumps(fit))
    assert saved.summary().as_text() == fit.summary().as_text()
    close(saved.model.loglike(fit.params), fit.llf, 1e-6)
    close(saved.predict(data, random="known"), fit.predict(random="known"), 1e-6)
    saved.remove_data()
    assert saved.summary().as_text() == fit.summary().as_text()
    close(saved.predict(data, random="known"), fit.predict(random="known"), 1e-6)
