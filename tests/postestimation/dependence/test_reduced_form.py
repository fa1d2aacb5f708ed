"""R-squared and polychoric of recursive systems, against the latent outcomes themselves."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ...fixtures.helpers import close, quietly, upper


def draws(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "q", "r"])
    return data, 0.5**0.5 * (rng.normal(size=n) + rng.normal(size=(3, n)))


def linear(n, seed=0):
    data, e = draws(n, seed)
    data["w"] = 0.7 * data["q"] + e[0]
    return data.assign(u=0.8 * data["w"] + 0.3 * data["x"] + e[1])


def test_exact_outcomes_have_pearsons_correlation_and_the_r_squared_of_least_squares():
    data = linear(400)
    fit = smf.mvoprobit(["exact(w) ~ q + x", "exact(u) ~ w + x"], data).fit()
    close(fit.polychoric.iloc[0, 1], data["w"].corr(data["u"]), 1e-6)
    close(fit.rsquared_mz, [smf.ols(f"{y} ~ q + x", data).fit().rsquared for y in "wu"], 1e-6)
    # The error of Pearson's correlation, for normal data.
    close(fit.polychoric_se.iloc[0, 1], (1 - fit.polychoric.iloc[0, 1] ** 2) / 20, rtol=0.05)
    formulas = ["exact(np.log(v)) ~ q + x", "exact(u) ~ np.log(v) + x"]
    logged = smf.mvoprobit(formulas, data.assign(v=np.exp(data["w"]))).fit()
    close(logged.polychoric, fit.polychoric, 1e-6)
    fit.remove_data()
    close(logged.polychoric_se, fit.polychoric_se, 1e-6)


def chain(b, x, q, r, e):
    """Return three latent outcomes, and what is seen of the first two."""
    first = b["a.q"] * q + b["a.x"] * x + e[0]
    a = np.digitize(first, [b["a.cut1"], b["a.cut2"]])
    second = b["c.Intercept"] + b["c.r"] * r + b["c.C(a)[T.1]"] * (a == 1) + b["c.sigma"] * e[1]
    second = second + b["c.C(a)[T.2]"] * (a == 2)
    c = np.maximum(second, 0)
    third = b["y.x"] * x + b["y.c"] * c + b["y.x:c"] * x * c + np.exp(b["y.scale.c"] * c) * e[2]
    return np.array([first, second, third]), a, c


@pytest.mark.slow
def test_a_chain_against_a_simulation_from_the_estimates():
    data, e = draws(500)
    truth = {"a.q": 0.8, "a.x": 0.3, "a.cut1": -0.4, "a.cut2": 0.6, "c.Intercept": -0.2, "c.r": 1}
    truth |= {"c.C(a)[T.1]": 0.5, "c.C(a)[T.2]": 1, "c.sigma": 1.2, "y.x": 0.3, "y.c": 0.5}
    latent, a, c = chain(truth | {"y.x:c": 0.2, "y.scale.c": 0.1}, *data.to_numpy().T, e)
    formulas = ["a ~ q + x", "censored(c, lower=0) ~ r + C(a)", "y ~ x * c"]
    with quietly():
        model = smf.mvoprobit(
            formulas, data.assign(a=a, c=c, y=1 * (latent[2] > 0.5)), scale={"y": "c"}
        )
        fit = model.fit(draws=16, tol=1e-3)
    errors = np.random.default_rng(1).multivariate_normal(np.zeros(3), fit.error_corr, (1000, 500))
    latent = chain(fit.params, *data.to_numpy().T, errors.transpose(2, 0, 1))[0]
    # Half a million draws give each to about 0.001.
    close(upper(fit.polychoric), upper(np.corrcoef(latent.reshape(3, -1))), 0.003)
    close(fit.rsquared_mz, latent.mean(axis=1).var(axis=1) / latent.var(axis=(1, 2)), 0.003)


def test_a_regressor_that_the_outcome_does_not_give_leaves_nan():
    data = linear(300)
    with quietly():
        fit = smc.mvoprobit(["I(1 * (w > 0)) ~ q + x", "exact(u) ~ w + x"], data).fit()
    assert np.isnan([fit.rsquared_mz.iloc[1], fit.polychoric.iloc[0, 1]]).all()
    assert "does not give 'w'" in fit.notes[-1]


@pytest.mark.simulation
@pytest.mark.slow
def test_the_error_of_the_polychoric_of_a_treatment():
    found = []
    for seed in range(100):
        data, e = draws(500, seed)
        data["d"] = 1 * (0.8 * data["q"] + e[0] > 0)
        data["v"] = 0.5 * data["x"] + data["d"] + e[1]
        with quietly():
            fit = smf.mvoprobit(["d ~ q", "exact(v) ~ x + d"], data).fit()
        found.append([fit.polychoric.iloc[0, 1], fit.polychoric_se.iloc[0, 1]])
    values, errors = np.transpose(found)
    close(errors.mean(), values.std(ddof=1), rtol=0.2)  # three standard errors
