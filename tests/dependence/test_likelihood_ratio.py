"""The p-value of the likelihood ratio comes from the distribution that the docs give it."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from ..fixtures.helpers import close, quietly
from ..fixtures.panels import schools

ROUNDING = 1e-12  # both sides are closed forms in the same statistic


def ratio_of(formula, data, **options):
    with quietly():  # the samples are small and their dependence weak
        fit = smf.mvoprobit(formula, data, **options).fit(cov_type="nonrobust")
    test = fit.lr_test_independence()
    assert 1e-3 < test.pvalue < 0.9  # further out, all distributions agree
    return fit, test


def test_an_intercept_and_a_slope_have_the_mixture_of_a_circular_cone():
    """The 2 x 2 covariance matrices are a cone of 45 degrees, which is its own dual."""
    data = schools(1, 30, 1, 4, (0.4, 0), 0.3)
    fit, test = ratio_of("exact(v) ~ x + (1 + x | school)", data)
    inside = (1 - np.cos(np.pi / 4)) / 2  # the cap's share of the sphere
    shares = [inside, 0.5 - inside, 0.5 - inside, inside]
    close(test.mixture, shares, ROUNDING)
    pvalue = shares[:3] @ stats.chi2.sf(test.statistic, [3, 2, 1])
    close(test.pvalue, pvalue, ROUNDING)
    with quietly():
        text = fit.summary().as_text()
    assert re.search(rf"LR chibar2\(3\), sd = 0: +{test.statistic:.2f}", text)
    assert re.search(rf"LR p-value: +{pvalue:.4f}", text)


def test_two_nested_intercepts_have_the_mixture_of_a_quadrant():
    """A third of a school's pairs share a class, so the variances correlate by -1 / sqrt(3)."""
    data = schools(3, 30, 2, 2, (0.3, 0.3))
    _, test = ratio_of("exact(v) ~ x + (1 | school/class)", data)
    both = 0.25 + np.arcsin(-(3**-0.5)) / (2 * np.pi)  # Sheppard's formula
    close(test.mixture, [both, 0.5, 0.5 - both], ROUNDING)
    close(test.pvalue, [both, 0.5] @ stats.chi2.sf(test.statistic, [2, 1]), ROUNDING)


@pytest.mark.parametrize(("corr", "options"), [("exchangeable", {}), ("ar1", {"time": "t"})])
def test_a_correlation_that_cannot_be_negative_halves_the_pvalue(corr, options):
    """So it is in long form, and at gaps that are no multiples of one period."""
    data = schools(1, 40, 1, 3, (0.67, 0)).assign(t=np.tile([0, 1, 1 + 2**0.5], 40))
    _, test = ratio_of("exact(v) ~ x", data, corr=corr, groups="school", **options)
    close(test.pvalue, stats.chi2.sf(test.statistic, 1) / 2, ROUNDING)


def test_one_factor_has_a_degree_of_freedom_for_each_loading_and_a_shift():
    data = schools(1, 60, 1, 5, (0.2, 0)).assign(t=np.tile(range(5), 60))
    _, test = ratio_of("exact(v) ~ x", data, corr="factor", groups="school", time="t")
    assert test.df == 5
    # The docs give the shift as "about K - 3"; one degree of freedom would move it by over 1.
    close(test.statistic - stats.chi2.isf(test.pvalue, 5), 5 - 3, 0.2)
