"""The intervals, p-values and stars that tables print are those of SciPy's distributions."""

import numpy as np
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures.helpers import close
from ..fixtures.surveys import stratified

DESIGN = {"groups": "psu", "strata": "stratum"}
DF = 36 - 8  # sampling units less strata


def by_fisher(rho, error):
    """The p-value and the 95% interval of a correlation."""
    ends = stats.t.interval(0.95, DF, np.arctanh(rho), error / (1 - rho**2))
    return [2 * stats.t.sf(abs(rho) / error, DF), *np.tanh(ends)]


def test_polychoric_intervals_are_fishers_with_the_designs_t():
    found = smc.polychoric(stratified()[["selfLR", "educ", "psu", "stratum"]], cov_kwds=DESIGN)
    line = found.summary_frame().iloc[0]
    expected = by_fisher(line["corr"], line["std_err"])
    close(line[["pvalue", "ci_lower", "ci_upper"]], expected, 1e-12)  # closed forms


def test_the_summary_prints_a_correlation_with_the_designs_t():
    fit = smf.suop("vote + older ~ 1", stratified()).fit(cov_kwds=DESIGN)
    lines = fit.summary().as_text().splitlines()
    (line,) = [line for line in lines if line.startswith("vote, older")]
    expected = by_fisher(fit.error_corr.iloc[0, 1], fit.error_corr_se.iloc[0, 1])
    close(line.split()[-3:], expected, 5e-4)  # three decimals are printed


def test_stars_follow_the_legend(data):
    """Adding a multiple of a regressor moves its slope to any p-value, and leaves the errors."""
    names, formula = ["educ", "age", "PID", "TVnews"], "exact(income) ~ educ + age + PID + TVnews"
    plain = smf.suop(formula, data).fit()
    wanted = stats.norm.isf(np.array([0.11, 0.09, 0.04, 0.009]) / 2) * plain.bse.iloc[:4]
    data["income"] += data[names] @ (wanted - plain.params.iloc[:4]).to_numpy()
    text = smf.suop(formula, data).fit().summary_wide().as_text()
    stars = {line.split()[0]: line.count("*") for line in text.splitlines() if line.strip()}
    assert [stars[name] for name in names] == [0, 1, 2, 3]
    assert "* p<0.1, ** p<0.05, *** p<0.01" in text
