"""Bootstrap samples and replicates of a mean, for which each has a closed form."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.helpers import SAME_ROOT, close, quietly

ROUNDING = 1e-12  # both sides are closed forms in the same replicates


@pytest.fixture(scope="module")
def sample():
    """Four clusters of equal size, in two strata."""
    cluster = np.arange(40) // 10
    values = 2.0**cluster + np.random.default_rng(0).normal(size=40)
    return pd.DataFrame({"v": values, "cluster": cluster, "stratum": cluster // 2, "share": 0.36})


def bootstrap(data, n_samples, **cov_kwds):
    with quietly():  # few clusters
        fit = smf.suop("exact(v) ~ 1", data).fit(cov_kwds=cov_kwds or None)
        return fit.bootstrap(n_samples, seed=0)


def assert_among(found, possible):
    close(np.abs(np.subtract.outer(found.to_numpy(), possible)).min(axis=1), 0, SAME_ROOT)


def test_one_cluster_fewer_is_drawn_than_there_are(sample):
    means = sample.groupby("cluster")["v"].mean()
    found = bootstrap(sample, 5, groups="cluster").replicates.iloc[:, 0]
    assert_among(found, np.mean(list(itertools.product(means, repeat=3)), axis=1))


def test_a_finite_population_shrinks_the_samples_by_a_root(sample):
    """Each stratum of two keeps one cluster, which moves the mean by a quarter of their gap."""
    gaps = np.diff(sample.groupby("cluster")["v"].mean())[::2]
    moves = np.array(list(itertools.product([-1, 1], repeat=2))) @ gaps / 4
    found = bootstrap(sample, 5, groups="cluster", strata="stratum", fpc="share")
    assert_among(found.replicates.iloc[:, 0], sample["v"].mean() + (1 - 0.36) ** 0.5 * moves)


def test_percentiles_are_order_statistics_and_errors_are_standard_deviations(sample):
    """Nine samples cut the line into ten parts that are equally likely."""
    found = bootstrap(sample, 9)
    ordered = np.sort(found.replicates, axis=0)
    close(found.conf_int(0.2), ordered[[0, 8]].T, ROUNDING)
    close(found.summary_frame(0.4)[["ci_lower", "ci_upper"]], ordered[[1, 7]].T, ROUNDING)
    close(found.bse, ordered.std(axis=0, ddof=1), ROUNDING)


def test_the_other_replicates_stand_in_for_one_that_fails(sample):
    """Without the first cluster, nobody has the answer one."""
    data = sample.assign(y=1 * (sample.index < 5))
    weights = 1.0 * (data["cluster"].to_numpy()[:, None] != range(4))
    model = smf.suop("y + exact(v) ~ 1", data)
    with quietly(), pytest.warns(smc.InferenceWarning, match="under 1 of 4 replicate"):
        fit = model.fit(cov_kwds={"weights": weights, "scale": 0.75})
    means = (data["v"] @ weights / 30)[1:]
    close(fit.bse.iloc[1] ** 2, 0.75 * 4 / 3 * ((means - means.mean()) ** 2).sum(), SAME_ROOT)
