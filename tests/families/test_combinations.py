"""Every family works with every error law, shape of data, estimator and variance design."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc
from statsmodels_coarsened._distributions import DISTRIBUTIONS
from statsmodels_coarsened._families import FAMILIES

from ..fixtures.crossing import in_pairs
from ..fixtures.helpers import close, upper

LEFT_SIDES = {
    "ordinal": "np.digitize(latent, [-0.6, 0.5])",
    "exact": "exact(latent)",
    "censored": "censored(np.maximum(latent, -0.3), lower=-0.3)",
    "interval": "interval(np.floor(latent), np.floor(latent) + 1)",
}
LAWS = [name for name, law in DISTRIBUTIONS.items() if not law.transforms and name != "loglog"]
LAWS += [pytest.param(law, marks=pytest.mark.slow) for law in ("loglog", stats.t(6))]
CLUSTERS = {"groups": "cluster"}
DESIGNS = [
    {"cov_type": "robust"},
    {"cov_type": "cluster", "cov_kwds": CLUSTERS},
    {"cov_type": "jackknife"},
    {"cov_type": "cluster", "cov_kwds": CLUSTERS | {"strata": "stratum"}},
    {
        "cov_type": "replicate",
        "cov_kwds": {"weights": [f"half{r}" for r in range(8)], "scale": 1 / 8},
    },
]


def sample(distr, is_panel):
    """Two errors with correlation 0.5: of two outcomes, or of one at two waves."""
    rng, n = np.random.default_rng(1), 600
    x = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    corr = [[1, 0.5], [0.5, 1]]
    latent = smc.simulate(x, 0.5 * np.eye(2), [None, None], corr, distr=distr, seed=rng)
    first = x.assign(latent=latent["y1"], other=latent["y2"] > 0, cluster=np.arange(n) // 5, t=0)
    halves = {f"half{r}": rng.choice([0, 2], n) for r in range(8)}
    first = first.assign(stratum=np.arange(n) // 100, **halves)
    second = first.assign(latent=latent["y2"], x=x["z"], t=1)
    return pd.concat([first, second]).reset_index(names="id") if is_panel else first


def test_every_family_is_crossed():
    assert list(LEFT_SIDES) == list(FAMILIES)


@pytest.mark.sampled(4)
@in_pairs(
    family=LEFT_SIDES,
    distr=LAWS,
    is_panel=[pytest.param(False, id="system"), pytest.param(True, id="panel")],
    likelihood=[pytest.param(False, id="moments"), pytest.param(True, id="likelihood")],
)
def test_the_truth_is_recovered(family, distr, is_panel, likelihood):
    data, options = sample(distr, is_panel), {"groups": "id", "time": "t"} if is_panel else {}
    formulas = {"y": f"{LEFT_SIDES[family]} ~ x"} | ({} if is_panel else {"other": "other ~ z"})
    make = smf.mvoprobit if likelihood else smf.fmop if is_panel else smf.suop
    model = make(formulas, data, distr=distr, **options)
    fits = [model.fit(**design) for design in DESIGNS]
    for fit in fits:
        assert abs(fit.params.iloc[0] - 0.5) < 3.5 * fits[0].bse.iloc[0]
        assert abs(upper(fit.error_corr)[0] - 0.5) < 3.5 * upper(fits[0].error_corr_se)[0]
        # The units are independent, so the designs differ by noise: 3.5 of its standard errors.
        noise = 3.5 / np.sqrt(2 * min(fit.df_resid_inference, 119))
        close(fit.bse, fits[0].bse, rtol=noise)
        close(fit.error_corr_se, fits[0].error_corr_se, rtol=noise)
        loaded = pickle.loads(pickle.dumps(fit))
        assert loaded.summary().as_text() == fit.summary().as_text()
    assert np.isfinite(loaded.get_margeff().margeff_se).all() and len(loaded.simulate()) == len(
        data
    )


@pytest.mark.sampled(4)
@in_pairs(family=LEFT_SIDES, distr=LAWS, estimator=["moments", "pairwise", "full", "random effect"])
def test_groups_in_long_form(family, distr, estimator):
    data, formula = sample(distr, True), f"{LEFT_SIDES[family]} ~ x"
    if estimator == "random effect":
        model = smf.mvoprobit({"y": f"{formula} + (1 | id)"}, data, distr=distr)
    else:
        make = smf.fmop if estimator == "moments" else smf.mvoprobit
        model = make({"y": formula}, data, distr=distr, groups="id", corr="exchangeable")
    options = {"method": "pairwise"} if estimator == "pairwise" else {}
    robust, stratified = (model.fit(**design, **options) for design in DESIGNS[::3])
    rho = robust.icc if estimator == "random effect" else robust.corr_params
    assert abs(rho.iloc[0] - 0.5) < 0.13  # three of its standard errors
    close(stratified.bse, robust.bse, rtol=3.5 / np.sqrt(2 * 114))
    loaded = pickle.loads(pickle.dumps(stratified))
    assert loaded.summary().as_text() == stratified.summary().as_text()
    assert np.isfinite(loaded.get_margeff().margeff_se).all() and loaded.simulate().notna().all(
        axis=None
    )
