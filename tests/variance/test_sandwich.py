"""Robust and clustered errors, against refits and plain sums."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import close, differences, misspecified, upper


@pytest.mark.sampled(2)
@pytest.mark.parametrize("method", ["moments", "pairwise"])
def test_all_standard_errors_are_the_infinitesimal_jackknife(method):
    """Moving one cluster's weight and fitting again gives its influence, with no formula."""
    design = designs.four_kinds(360, 4)
    data, groups = design.data, np.arange(360) % 12
    data["other"] = np.digitize(data["income"] + data["x"].to_numpy()[::-1] / 2, [7.7, 8.4])
    data.loc[::7, "health"] = np.nan
    # The sandwich holds the centre of x fixed, so no cluster's weight may move it.
    data[["x", "d"]] -= data.groupby([groups, data["health"].isna()])[["x", "d"]].transform("mean")

    def fit(tilt, **options):
        model = smf.suop(
            [*design.formula, "other ~ d"],
            data,
            sample_weights=1 + tilt[groups],
            distr={"other": "logit"},
        )
        return model.fit(weighting="identity", corr_method=method, tol=1e-11, **options)

    def everything(tilt):
        results = fit(tilt)
        return np.concatenate(
            [results.params, upper(results.error_corr), upper(results.polychoric)]
        )

    influence = differences(everything, np.zeros(12), 1e-2)
    with pytest.warns(smc.InferenceWarning, match="only 12 clusters"):
        results = fit(np.zeros(12), cov_type="cluster", cov_kwds={"groups": groups})
    with pytest.warns(smc.InferenceWarning, match="as few as 12"):
        errors = np.concatenate(
            [results.bse, upper(results.error_corr_se), upper(results.polychoric_se)]
        )
    close(errors, np.sqrt(12 / 11 * (influence**2).sum(1)), rtol=1e-4)  # the series' own tolerance


SYSTEM = ["selfLR ~ age + educ", "PID ~ educ + income", "vote ~ age"]


@misspecified
def test_one_cluster_per_unit_is_robust_but_for_the_factor(gappy):
    model = smf.suop(SYSTEM, gappy)
    robust = model.fit()
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(944)[::-1]})
    close(clustered.bse, robust.bse * np.sqrt(944 / 943), rtol=1e-10)
    close(clustered.error_corr_se, robust.error_corr_se * np.sqrt(944 / 943), rtol=1e-10)


def test_clusters_that_span_blocks():
    design = designs.battery(12_000)
    groups = np.minimum(np.random.default_rng(0).geometric(0.02, 12_000), 60) // 2  # one is huge
    results = smf.suop(design.formula, design.data).fit(
        cov_type="cluster", cov_kwds={"groups": groups}
    )
    sums = pd.DataFrame(results.model.momcond(results.params)).groupby(groups).sum().to_numpy()
    influence = np.linalg.solve(results.model.gradient_momcond(results.params), sums.T) / 12_000
    close(results.bse, np.sqrt((influence**2).sum(1) * 31 / 30), rtol=1e-8)
