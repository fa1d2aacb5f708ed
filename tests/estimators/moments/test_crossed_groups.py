"""Crossed designs by moments: fmop with two columns in groups=."""

import pickle

import numpy as np
import pandas as pd
import pytest

import statsmodels_coarsened as smc

from ...fixtures.helpers import close
from ...fixtures.panels import ratings

# With fewer groups the summary warns that the correlations are rough.
DATA = ratings(1, 60, 50).sample(frac=0.3, random_state=0).reset_index(drop=True)
DATA["w"] = 1 + DATA["subject"] % 3
WAYS = {"groups": ["subject", "item"], "corr": "exchangeable"}
SHARES = np.array([0.49, 0.25]) / 1.74

pytestmark = pytest.mark.filterwarnings("ignore:Correlations rest on as few")


def fit(formula="y ~ within + x", data=DATA, fitting=None, **options):
    return smc.fmop(formula, data, **WAYS | options).fit(**fitting or {})


def test_slopes_and_errors_are_those_of_two_way_clusters():
    ours = fit()
    pooled = smc.suop("y ~ within + x", DATA).fit(cov_kwds={"groups": WAYS["groups"]})
    close(ours.params.to_numpy(), pooled.params.to_numpy(), 1e-9)
    close(ours.bse.to_numpy(), pooled.bse.to_numpy(), 1e-9)
    assert list(ours.params.index[:2]) == ["within", "x"]
    assert list(ours.corr_params.index) == ["rho[subject]", "rho[item]"]


@pytest.mark.parametrize("weights", [None, "w"])
def test_exact_outcome_has_the_mean_product_of_pairs_that_share_one_way_alone(weights):
    again = DATA[:300].assign(v=lambda d: d["v"] + np.cos(np.arange(300)))  # repeated cells
    data = pd.concat([DATA, again], ignore_index=True)
    results = fit("exact(v) ~ x", data, sample_weights=weights)
    params, w = results.params, np.ones(len(data)) if weights is None else data["w"].to_numpy()
    e = ((data["v"] - params["Intercept"] - params["x"] * data["x"]) / params["sigma"]).to_numpy()
    same = [data[way].to_numpy()[:, None] == data[way].to_numpy() for way in WAYS["groups"]]
    for rho, own, other in zip(results.corr_params, same, same[::-1]):
        size = own.sum(1)
        pairs = (own & ~other) * np.outer(w * size / (own @ w) / (size - 1), w)
        means = (own * w) @ np.c_[np.ones(len(w)), data["x"]] / (own @ w)[:, None]
        cov = results.cov_params().loc[["Intercept", "x"], ["Intercept", "x"]].to_numpy()
        absorbed = np.average((means @ cov * means).sum(1), weights=w) / params["sigma"] ** 2
        plain = e @ pairs @ e / pairs.sum()
        close(rho, plain + (1 - plain) * absorbed, 1e-6)  # the search stops at 1e-7


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ within", {}),
        ("y + exact(v) ~ within", {}),
        pytest.param("censored(c, lower=0) ~ within", {}, marks=pytest.mark.slow),
        pytest.param("y ~ within", {"scale": "x"}, marks=pytest.mark.slow),
    ],
)
def test_recovers_the_shares_of_variance(formula, options):
    data = ratings(2, 200, 150).sample(frac=0.15, random_state=0)
    data = data.assign(v=data["v"] - 0.3 * data["between"], c=data["v"].clip(0))
    if "+ exact" in formula:  # a second outcome of its own, with the same shares
        data["v"] = ratings(3, 200, 150)["v"]
    results = fit(formula + " + between", data, **options)
    assert (np.abs(results.corr_params[:2] - SHARES) < 3 * results.corr_params_se[:2]).all()
    assert (results.corr_params_se[:2] < 0.04).all()


def test_counts_are_repeated_rows():
    counted = fit(freq_weights="w")
    repeated = fit(data=DATA.loc[DATA.index.repeat(DATA["w"])])
    for name in ("params", "bse", "corr_params", "corr_params_se"):
        close(getattr(counted, name), getattr(repeated, name), 1e-7)


def test_order_labels_arrays_and_saving_change_nothing():
    plain, data = fit(), DATA[::-1].assign(item=lambda d: "item " + d["item"].astype(str))
    arrays = smc.FMOP(
        data["y"], data[["within", "x"]], groups=data[WAYS["groups"]], corr="exchangeable"
    )
    for other in (fit(data=data), arrays.fit(), pickle.loads(pickle.dumps(fit()))):
        close(other.corr_params, plain.corr_params, 1e-7)
        close(other.corr_params_se, plain.corr_params_se, 1e-7)


def test_simulate_draws_both_effects():
    results, new = fit("exact(v) ~ x"), ratings(0, 300, 300)
    errors = results.simulate(new, seed=0) - results.params["x"] * new["x"]
    shares = [errors.groupby(new[way]).mean().var() / errors.var() for way in WAYS["groups"]]
    # The variance of 300 effects has a relative standard error of 8%.
    assert np.abs(shares / results.corr_params - 1).max() < 0.25


def test_larger_clusters_must_hold_whole_groups():
    data = DATA.assign(school=DATA["subject"] // 2)
    assert fit(data=data, fitting={"cov_kwds": {"groups": ["school", "item"]}}).n_clusters == 30
    for fitting in ({"cov_kwds": {"groups": "school"}}, {"cov_type": "robust"}):
        with pytest.raises(smc.SpecificationError, match="clustered by both"):
            fit(data=data, fitting=fitting)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"corr": "unstructured"}, "need corr='exchangeable'"),
        ({"time": "item"}, "no waves"),
        ({"groups": ["subject", "item", "w"]}, "two crossed ones at most"),
        ({"groups": ["w", "subject"]}, "'subject' is nested in 'w'"),
        ({"groups": ["subject", "x"]}, "Every group of 'x' has a single row"),
        ({"formula": "y ~ unit_mean(x)"}, "needs one unit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(smc.CoarsenedError, match=message):
        fit(**options)


def test_likelihoods_point_to_random_effects():
    with pytest.raises(smc.SpecificationError, match="only smf.fmop"):
        smc.mvoprobit("y ~ x", DATA, groups=WAYS["groups"])


@pytest.mark.slow
@pytest.mark.simulation
def test_errors_of_the_correlations_match_their_spread():
    samples = (ratings(seed, 150, 100).sample(frac=0.2, random_state=0) for seed in range(400))
    fits = [fit("y ~ within + between", data) for data in samples]
    spread = np.std([each.corr_params for each in fits], axis=0)
    typical = np.sqrt(np.mean([each.corr_params_se**2 for each in fits], axis=0))
    assert np.abs(typical / spread - 1).max() < 0.11  # three standard errors of a spread


@pytest.mark.slow
def test_a_way_without_variance_has_no_negative_correlation():
    """Centring the residuals alone would make it minus the other way's over its groups, -0.016."""

    def estimate(seed):
        rng, (subject, item) = np.random.default_rng(seed), np.divmod(np.arange(1200), 60)
        y = np.digitize(0.7 * rng.normal(size=20)[subject] + rng.normal(size=1200), [-0.5, 0.5])
        return fit("y ~ 1", {"subject": subject, "item": item, "y": y}).corr_params["rho[item]"]

    found = [estimate(seed) for seed in range(40)]
    assert abs(np.mean(found)) < 3 * np.std(found) / np.sqrt(40) < 0.006


def test_an_outcome_on_few_items_sets_the_degrees_of_freedom():
    data = DATA.assign(v=DATA["v"].where(DATA["item"] < 8))
    with pytest.warns(smc.InferenceWarning, match="only 8 clusters in one of the two ways for 'v'"):
        assert fit("y + exact(v) ~ x", data).df_resid_inference == 7
