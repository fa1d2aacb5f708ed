"""Checks that one level, one rare answer or one idle regressor could lead astray."""

import numpy as np
import pytest

import statsmodels_coarsened as smc

from ..fixtures.helpers import close, quietly


def nested(seed, related=1.0):
    rng, school = np.random.default_rng(seed), np.arange(3000) // 10
    effect = rng.normal(size=300)[school]
    x = related * effect + rng.normal(size=3000)
    latent = 0.5 * x + effect + 0.5 * rng.normal(size=60)[school // 5] + rng.normal(size=3000)
    return {"y": np.digitize(latent, [-1, 0, 1]), "x": x, "school": school, "area": school // 5}


@pytest.mark.parametrize("nodes", [pytest.param(None, marks=pytest.mark.slow), 1])
def test_a_regressor_that_is_related_to_the_inner_effect(nodes):
    data, formula = nested(0), "y ~ x + (1 | area/school)"
    with pytest.warns(smc.AssumptionWarning, match="related to the random effect") as caught:
        smc.mvoprobit(formula, data).fit(nodes=nodes)
    promised = float(str(caught[0].message).split("about ")[1].split()[0])
    mended = smc.mvoprobit(formula + " + unit_mean(x)", data).fit(nodes=nodes)
    close(promised, mended.params["y.x"], 2 * mended.bse["y.x"])  # it is one Newton step


def rare_top(seed):
    rng = np.random.default_rng(seed)
    data = dict(zip("abcde", rng.exponential(size=(5, 1500))))
    latent = -0.5 * (data["a"] + data["b"]) + rng.logistic(size=1500)
    return data | {"y": np.digitize(latent, [-1, 0, 1, 4, 4.8, 5.5])}


def test_rare_levels_alone_do_not_reject_parallel_lines():
    fit = smc.suop("y ~ a + b + c + d + e", rare_top(1), distr="logit").fit()
    with pytest.warns(smc.InferenceWarning, match="only through levels with few answers"):
        assert fit.test_parallel_lines()["pvalue"].iloc[0] < 0.003
    assert fit.check().loc["parallel lines", "verdict"] == "ok"


def test_an_idle_instrument_is_noted():
    rng = np.random.default_rng(0)
    x, z, idle, e, u = rng.normal(size=(5, 1000))
    chosen = x + z + e > 0
    data = {"x": x, "z": z, "idle": idle, "s": chosen, "v": np.where(chosen, x + e + u, np.nan)}
    for instrument, verdict in (("z", "ok"), ("idle", "minor")):
        fit = smc.mvoprobit([f"s ~ x + {instrument}", "exact(v) ~ x"], data).fit()
        found = fit.check().loc["identification"]
        assert found["verdict"] == verdict
    close(found["statistic"], fit.tvalues["s.idle"] ** 2, 1e-8)
    assert any("are weak" in note for note in fit.notes)


@pytest.mark.slow
@pytest.mark.simulation
def test_true_models_are_seldom_rejected():
    with quietly():
        fits = (smc.mvoprobit("y ~ x + (1 | area/school)", nested(s, 0)) for s in range(200))
        unrelated = [fit.fit(nodes=1).check().loc["strict exogeneity", "pvalue"] for fit in fits]
        fits = (smc.suop("y ~ a + b + c + d + e", rare_top(s), distr="logit") for s in range(200))
        parallel = [fit.fit().check().loc["parallel lines", "pvalue"] for fit in fits]
    print(np.mean(np.less([unrelated, parallel], [[[0.003]], [[0.05]]]), axis=2))
    assert np.less([unrelated, parallel], 0.003).sum(axis=1).max() <= 4  # Poisson, at a mean of 0.6
