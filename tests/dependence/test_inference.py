"""Tests and intervals for the parameters of the dependence, and the criteria that compare fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import statsmodels_coarsened as smc
from statsmodels_coarsened._dependence.one_factor import OneFactor

from ..fixtures.crossing import in_turn
from ..fixtures.helpers import close, quietly
from ..fixtures.panels import schools, with_answers

PANEL = {"groups": "id", "time": "t"}


def autoregressive(rho, units=150, waves=3):
    rng, t = np.random.default_rng(1), np.arange(waves)
    errors = rng.multivariate_normal(np.zeros(waves), rho ** np.abs(t[:, None] - t), units)
    frame = pd.DataFrame({"id": np.repeat(range(units), waves), "t": np.tile(t, units)})
    return with_answers(frame.assign(x=rng.normal(size=len(frame))), errors.ravel())


def line(results, name):
    return next(row for row in str(results.summary()).splitlines() if row.startswith(name)).split()


def test_bic_counts_rows_whatever_the_groups():
    data = autoregressive(0.3)
    for formula, options in (
        ("y ~ x", {}),
        ("y ~ x + (1 | id)", {}),
        ("y ~ x", {"corr": "independent", **PANEL}),
        ("y ~ x", {"corr": "exchangeable", "groups": "id"}),
    ):
        fit = smf.mvoprobit(formula, data.assign(n=2), freq_weights="n", **options).fit()
        close(fit.bic, -2 * fit.llf + np.log(2 * len(data)) * len(fit.params), 1e-9)


def test_two_exchangeable_outcomes_are_the_free_model():
    wide = autoregressive(0.1, waves=2).pivot(index="id", columns="t", values="y").add_prefix("y")
    found, free = (
        smf.mvoprobit("y0 + y1 ~ 1", wide, corr=corr).fit()
        for corr in ("exchangeable", "unstructured")
    )
    assert found.nodes and not free.nodes
    test = found.lr_test_independence()
    close(test.pvalue, stats.chi2.sf(test.statistic, 1), 1e-12)
    close(test.pvalue, free.lr_test_independence().pvalue, 1e-4)


def test_nested_variances_have_the_mixture_of_their_cone():
    """Self and Liang's case 7. A third of the pairs in a school are in one class."""
    data = schools(3, groups=40, classes=2, pupils=2, sds=(0.3, 0.3))
    test = smf.mvoprobit("exact(v) ~ x + (1 | school/class)", data).fit()
    test = test.lr_test_independence()
    draws = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -1], [-1, 3]], 20000)
    close(test.mixture[0], (draws > 0).all(axis=1).mean(), 0.01)
    close(test.pvalue, np.dot(test.mixture[:2], stats.chi2.sf(test.statistic, [2, 1])), 1e-12)


@pytest.mark.parametrize("size", [3, 5, 10])
def test_the_null_of_one_factor_is_its_best_fit_to_noise(size):
    noise = np.triu(np.random.default_rng(0).normal(size=(3000, size, size)), 1)
    noise = noise + noise.transpose(0, 2, 1)
    values, vectors = np.linalg.eigh(noise)
    loadings = vectors[..., -1] * np.sqrt(values[:, -1:])
    for k in list(range(size)) * 30:
        others = (loadings**2).sum(1) - loadings[:, k] ** 2
        loadings[:, k] = (noise[:, k] * loadings).sum(1) / others
    ratio = ((loadings**2).sum(1) ** 2 - (loadings**4).sum(1)) / 2
    null = OneFactor(size).null(size, False)
    close(np.mean(stats.chi2.sf(ratio - null.shift, null.df) < 0.05), 0.05, 0.012)


@in_turn(
    rho=[0.4, -0.3],
    method=["moments", *(pytest.param(m, marks=pytest.mark.slow) for m in ("pairwise", "full"))],
)
def test_the_test_of_an_ar1_does_not_depend_on_the_unit_of_time(rho, method):
    data = autoregressive(rho)

    def tested(time, power):
        timed, options = data.assign(t=time), {"corr": "ar1", **PANEL}
        if method == "moments":
            fit = smf.fmop("y ~ x", timed, **options).fit()
            found = [fit.test_corr("ar1").statistic]
        else:
            fit = smf.mvoprobit("y ~ x", timed, **options).fit(method=method)
            ends = fit.conf_int().loc["rho"]
            null = np.sign(rho) * 0.2 ** (1 / power)
            found = [fit.tvalues["rho"], fit.t_test(([0, 0, 0, 0, 1], null)).tvalue.item()]
            found += [
                fit.wald_test("rho = 0").statistic ** 0.5,
                *np.sign(ends) * np.abs(ends) ** power,
            ]
        return [*found, float(line(fit, "rho")[3])]

    right = tested(data["t"], 1)
    start = pd.Timestamp("2020-01-01")
    # A likelihood's Hessian is from an earlier step, or from differences.
    close(tested(2 * data["t"], 2), right, rtol=5e-3)
    close(tested(start + pd.to_timedelta(2 * data["t"], "min"), 1 / 30), right, rtol=5e-3)
    close(tested(start + pd.to_timedelta(data["t"], "s"), 1), right, rtol=5e-3)


def test_a_very_short_lag_is_warned_of():
    data = autoregressive(0.8)
    with pytest.warns(smc.InferenceWarning, match="counts the waves"):
        smf.fmop("y ~ x", data.assign(t=data["t"] / 365), corr="ar1", **PANEL)


def test_an_sd_has_a_positive_interval_and_no_test():
    with quietly():
        fit = smf.mvoprobit("exact(v) ~ x + (1 | school)", schools(2, 6, 1, 4, (0.4, 0))).fit()
    name = fit.params.index[-1]
    sd, error, radius = fit.params[name], fit.bse[name], stats.norm.ppf(0.975) * np.array([-1, 1])
    assert sd < 1.96 * error
    ends = sd * np.exp(radius * error / sd)
    close(fit.conf_int().loc[name], ends, 1e-12)
    close(fit.summary_frame().loc[name, ["ci_lower", "ci_upper"]], ends, 1e-12)
    close(line(fit, name)[1:], [sd, error, *ends], 1e-4)
    icc, error = fit.icc.iloc[0], fit.icc_se.iloc[0]
    ends = special.expit(special.logit(icc) + radius * error / (icc * (1 - icc)))
    close(line(fit, "school")[1:], [icc, error, *ends], 1e-4)
    assert np.isnan([fit.pvalues[name], fit.tvalues[name]]).all()
    for test in (fit.t_test, fit.wald_test):
        with pytest.warns(smc.InferenceWarning, match="lr_test_independence"):
            assert np.isnan(test([0, 0, 0, 1]).pvalue)
    assert 0 < fit.lr_test_independence().pvalue < 1 and fit.t_test(([0, 0, 0, 1], 1)).pvalue < 1


def test_tables_give_an_sd_no_stars():
    fit = smf.mvoprobit("exact(v) ~ x + (1 | school)", schools()).fit()
    for table in (
        smc.compare({"a": fit}).summary(),
        fit.summary_wide(),
        fit.summary_wide(keep="x"),
    ):
        rows = [row for row in str(table).splitlines() if "sd[" in row or "sigma" in row]
        assert rows and not any("*" in row for row in rows)
        assert "Error correlations" not in str(table)


def test_groups_limit_only_the_parameters_that_are_constant_within_them():
    data = schools(0, groups=6, classes=8, pupils=2, sds=(0.8, 0))
    with quietly():
        model = smf.mvoprobit("y ~ x + C(Q('class')) + (1 | school)", data)
        assert "mean anything" not in " ".join(model.fit().notes)
    with pytest.warns(smc.InferenceWarning, match="6 parameters that do not vary within units"):
        smf.mvoprobit("y ~ x + C(school) + (1 | school)", data)
