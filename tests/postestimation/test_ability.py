"""Ability scores, against a known factor."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc
from statsmodels_coarsened._postestimation.items.factor import posterior

from ..fixtures.helpers import close


@pytest.mark.sampled(2)
@pytest.mark.parametrize("loadings", [np.full(10, 0.7), np.linspace(0.4, 0.9, 10)])
def test_ability_scores(loadings):
    rng = np.random.default_rng(0)
    data, factor = pd.DataFrame({"x": rng.normal(size=3000)}), rng.normal(size=3000)
    cuts, unique = np.sort(rng.normal(0, 0.7, (10, 2))), np.sqrt(1 - loadings**2)
    grid = np.linspace(-6, 6, 241)[:, None]
    weight = stats.norm.pdf(grid)
    for k in range(10):
        data[f"y{k}"] = y = np.digitize(
            0.5 * data["x"] + loadings[k] * factor + unique[k] * rng.normal(size=3000), cuts[k]
        )
        edges = np.array([-np.inf, *cuts[k], np.inf])
        mean = 0.5 * data["x"].to_numpy() + loadings[k] * grid
        weight = weight * (
            stats.norm.cdf(edges[y + 1], mean, unique[k])
            - stats.norm.cdf(edges[y], mean, unique[k])
        )
    truth = 0.5 * data["x"] + loadings.mean() * factor
    exact = 0.5 * data["x"] + loadings.mean() * (grid * weight).sum(0) / weight.sum(0)
    formula = " + ".join(data.columns[1:]) + " ~ x"
    scores = smf.suop(formula, data, common=True).fit().ability()
    assert scores["ability"].corr(truth) > exact.corr(truth) - 0.01
    close(scores["ability"], scores["explained"] + scores["individual"], 1e-12)
    close(((scores["ability"] - truth) / scores["std_err"]).std(), 1, 0.05)
    top = (data.iloc[:, 1:] == 2).all(axis=1)
    assert top.any() and np.isfinite(scores[top]).all(axis=None)
    with pytest.raises(smc.NotApplicableError, match="common=True"):
        smf.suop(formula, data).fit().ability()


def test_ability_warns_of_reversed_items(data):
    with pytest.warns(smc.CorrelationWarning, match="'ClinLR' load negatively"):
        smf.suop("selfLR + PID + ClinLR ~ 1", data).fit().ability()


@pytest.mark.parametrize("loading", [0.7, 0.93, 0.99])
def test_the_posterior_against_a_fine_grid(loading):
    ends, u = np.array([[-np.inf, -1], [-1, 0], [1, np.inf]]).T, np.linspace(-9, 9, 9001)[:, None]
    below, above = stats.norm.cdf(ends[:, None], loading * u, np.sqrt(1 - loading**2))
    mass = stats.norm.pdf(u) * (above - below) ** 4  # four items with the same answer
    mean = (u * mass).sum(0) / mass.sum(0)
    sd = np.sqrt(((u - mean) ** 2 * mass).sum(0) / mass.sum(0))
    close(posterior(np.repeat(ends[:, None], 4, 1), np.full(4, loading)), [mean, sd], 1e-6)
