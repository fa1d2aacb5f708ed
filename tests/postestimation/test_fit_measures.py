"""Information criteria, shares of variance and other single numbers, from their definitions."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

from ..fixtures.helpers import close, quietly
from ..fixtures.panels import schools, structured_panel

ROUNDING = 1e-10  # both sides are closed forms in the same estimates
SAME_MAXIMUM = 1e-4  # two searches, whose Hessians may be numerical or from the step before


def test_the_composite_criteria_charge_takeuchis_trace_for_each_unit():
    """With two waves the pairwise likelihood is the full one, whose sandwich gives the trace."""
    data = structured_panel("exchangeable", 100, times=(0, 1))
    model = smf.mvoprobit("exact(v) ~ x", data, groups="id", time="t", corr="exchangeable")
    pairwise = model.fit(method="pairwise", cov_type="robust")
    plain, robust = (model.fit(cov_type=name).cov_params() for name in ("nonrobust", "robust"))
    trace = np.trace(np.linalg.solve(plain, robust))
    close(pairwise.aic + 2 * pairwise.llf, 2 * trace, rtol=SAME_MAXIMUM)
    close(pairwise.bic + 2 * pairwise.llf, np.log(100) * trace, rtol=SAME_MAXIMUM)


def test_nested_intraclass_correlations_and_their_errors():
    data = schools(0, 40, 2, 3)
    fit = smf.mvoprobit("exact(v) ~ x + (1 | school/class)", data).fit()
    sds, cov = fit.params.to_numpy()[-3:], fit.cov_params().to_numpy()[-3:, -3:]
    shared = np.array([[0, 1, 0], [0, 1, 1]])  # of sigma, the school's sd and the class's
    shares = shared @ sds**2 / (sds @ sds)
    gradient = 2 * sds * (shared - shares[:, None]) / (sds @ sds)
    close(fit.icc, shares, ROUNDING)
    # The package differentiates numerically, by steps of 1e-6.
    close(fit.icc_se**2, np.diag(gradient @ cov @ gradient.T), rtol=1e-6)


def test_r_squared_weighs_the_variance_of_a_random_slope():
    data = schools(0, 40, 1, 4, (0.6, 0), 0.6)
    data["n"] = 1 + 3 * (data.groupby("school")["x"].transform("mean") > 0.5)
    with quietly():  # repeated groups look like more evidence than they are
        fit = smf.mvoprobit("exact(v) ~ x + (1 + x | school)", data, freq_weights="n").fit()
    (slope, _, sigma, level, sd, corr), x = fit.params, np.repeat(data["x"], data["n"])
    explained = np.var(slope * x)
    added = np.mean(level**2 + 2 * corr * level * sd * x + (sd * x) ** 2)
    close(fit.rsquared_mz, explained / (explained + added + sigma**2), ROUNDING)


def test_the_outer_product_covariances_count_repeated_units(data):
    """`covjac` and `covjhj` are statsmodels', on the rows written out."""
    data = data[:200].query("count > 0")
    rows = data.loc[data.index.repeat(data["count"])]
    ours = smf.mvoprobit("vote ~ educ", data, freq_weights="count").fit()
    theirs = OrderedModel(rows["vote"], rows[["educ"]]).fit(ours.params, "newton", disp=False)
    close(ours.covjac, theirs.covjac, rtol=SAME_MAXIMUM)
    close(ours.covjhj, theirs.covjhj, rtol=SAME_MAXIMUM)


def test_j_is_the_units_times_the_squared_mean_conditions(data):
    """Only a fit that stopped short of its root can tell."""
    with quietly():
        fit = smf.suop("selfLR ~ PID", data).fit(maxiter=1)
    mean = fit.model.momcond(fit.params).mean(axis=0)
    assert not fit.converged and fit.jval > 0
    assert fit.jval == pytest.approx(len(data) * mean @ mean, rel=ROUNDING, abs=0)


def test_single_equations_add_up_their_likelihoods(data):
    text = str(
        smf.suop("vote + older ~ educ", data).fit().compare_ordered_model().summary(digits=2)
    )
    llf = sum(smf.probit(f"{name} ~ educ", data).fit(disp=False).llf for name in ("vote", "older"))
    (line,) = [line for line in text.splitlines() if "Log likelihood" in line]
    assert line.split()[2] == f"{llf:.2f}"
