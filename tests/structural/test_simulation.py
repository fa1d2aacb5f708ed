"""Coverage and size under known truths. benchmarks/structural.py has more samples and designs."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_coarsened as smc

from ..fixtures.helpers import quietly
from . import samples

pytestmark = [pytest.mark.slow, pytest.mark.simulation]
SAMPLES = 400  # a share of 5% then has a standard error of 1.1%; the bounds are three of those
SURVEY = {"groups": "cluster", "strata": "stratum"}


def feedback(seed):
    return smc.sem(samples.FEEDBACK, samples.feedback(1000, seed), parameterization="theta").fit()


def survey(seed):
    data = samples.factors(1000, seed, cluster_size=5)
    model = smc.sem(samples.FACTORS, data, parameterization="theta", sample_weights="weight")
    return model.fit(cov_kwds=SURVEY)


@pytest.mark.parametrize(
    ("fit", "truth"), [(feedback, samples.FEEDBACK_TRUTH), (survey, samples.FACTORS_TRUTH)]
)
def test_coverage_and_size(fit, truth):
    truth, covered, pvalues = pd.Series(truth), [], []
    for seed in range(SAMPLES):
        with quietly():
            results = fit(seed)
        covered.append(truth.between(*results.conf_int().loc[truth.index].to_numpy().T))
        pvalues.append(results.fit_measures["pvalue"])
    assert np.abs(np.mean(covered, axis=0) - 0.95).max() < 0.033
    assert fit is feedback or abs(np.mean(np.less(pvalues, 0.05)) - 0.05) < 0.033
