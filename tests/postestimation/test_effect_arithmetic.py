"""Contrasts, tests, intervals and elasticities, worked out from the margins that they rest on."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

from ..fixtures.helpers import anes, close

ROUNDING = 1e-10  # both sides are closed forms in the same estimates


@pytest.fixture(scope="module")
def fit():
    return smf.suop("vote ~ educ + age", anes()).fit()


@pytest.fixture(scope="module")
def margins(fit):
    return fit.margins(at={"educ": [1, 4, 7]}, event={"vote": 1})


def test_pairwise_contrasts_are_the_later_less_the_earlier(margins):
    low, middle, high = margins.margeff
    frame = margins.contrast(pairwise=True).summary_frame()
    assert frame["educ"].tolist() == ["4 - 1", "7 - 1", "7 - 4"]
    close(frame["predicted"], [middle - low, high - low, high - middle], ROUNDING)


def test_a_hypothesis_keeps_its_right_side(margins):
    matrix, constants = np.array([[1, 0, 0], [0, -1, 1]]), np.array([0.3, 0.1])
    gap, cov = matrix @ margins.margeff - constants, matrix @ margins.cov().to_numpy() @ matrix.T
    close(margins.contrast((matrix, constants)).margeff, gap, ROUNDING)
    test, statistic = margins.wald_test((matrix, constants)), gap @ np.linalg.solve(cov, gap)
    close([test.statistic, test.pvalue], [statistic, stats.chi2.sf(statistic, 2)], ROUNDING)


def test_the_interval_of_a_probability_is_symmetric_in_its_logit(margins):
    p, error = margins.margeff.to_numpy(), margins.margeff_se.to_numpy()
    ends = stats.norm.interval(0.9, special.logit(p), error / (p * (1 - p)))
    close(margins.conf_int(0.1), special.expit(ends).T, ROUNDING)


def test_the_semi_elasticity_of_a_count_is_its_central_change_times_its_value(fit, data):
    (slope, _, cut), educ = fit.params, data["educ"]
    index = data[["educ", "age"]] @ fit.params.to_numpy()[:2] - cut
    change = (stats.norm.cdf(index + slope) - stats.norm.cdf(index - slope)) / 2
    found = fit.get_margeff(method="dyex", count=True).margeff
    close(found["vote", 1, "educ"], np.mean(educ * change), ROUNDING)
