"""Tests of the specification and of linear hypotheses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import close, misspecified, quietly


def test_fitted_correlation_structures():
    waves = np.array([1984, 1985, 1987, 1991])
    design = designs.panel(4000, 0, 0.8 ** np.abs(waves[:, None] - waves), waves)
    results = smf.fmop(design.formula, design.data, **design.options).fit()
    ar1 = results.test_corr("ar1")
    rho, error = ar1.table.iloc[0]
    assert abs(rho - 0.8) < 3 * error and ar1.df == 5 and ar1.pvalue > 0.01
    close(ar1.fitted.loc[1984, 1991], rho**7, 1e-12)
    assert results.test_corr("exchangeable").pvalue < 1e-6 and results.test_corr().df == 6
    halves = (
        smf.fmop(design.formula, design.data, groups="id", time=design.data["wave"] / 2)
        .fit()
        .test_corr("ar1")
    )
    close([halves.statistic, halves.table.iloc[0, 0]], [ar1.statistic, rho**2], 1e-6)


@pytest.mark.parametrize(
    ("start", "days", "unit", "waves_per_unit"),
    [
        (pd.Timestamp("2020-03-01"), 7, "day", 1 / 7),
        (pd.Timedelta(0), 1, "day", 1),
        (pd.Timestamp("2020-03-01", tz="UTC"), 91, "year", 365.25 / 91),
    ],
)
def test_dated_waves_name_the_unit_of_their_correlation(start, days, unit, waves_per_unit):
    waves = np.array([0, 1, 3])
    design = designs.panel(1000, 0, 0.8 ** np.abs(waves[:, None] - waves), waves)
    times = design.data["wave"], start + pd.to_timedelta(days * design.data["wave"], "D")
    plain, dated = (
        smf.fmop(design.formula, design.data, groups="id", time=time).fit().test_corr("ar1")
        for time in times
    )
    assert dated.hypothesis.endswith(f"over one {unit}")
    close(dated.statistic, plain.statistic, 1e-6)
    close(dated.table.iloc[0, 0], plain.table.iloc[0, 0] ** waves_per_unit, 1e-6)


@misspecified
def test_specification_tests_have_power():
    design = designs.different_regressors(3000, 0)
    assert (
        smf.suop(["y1 ~ x0", "y2 ~ x0 + x2 + x1", "y3 ~ x3"], design.data)
        .fit()
        .test_weighting()
        .pvalue
        < 1e-6
    )
    with pytest.raises(smc.NotApplicableError, match="changes nothing"):
        smf.suop("y1 + y2 ~ x0", design.data).fit().test_weighting()
    bent = design.data.assign(
        y3=design.data["y3"].mask((design.data["y3"] == 5) & (design.data["x0"] > 0), 4)
    )
    table = smf.suop(design.formula, bent).fit().test_parallel_lines()
    assert (
        table["df"].to_dict() == {"y2": 2, "y3": 6}
        and table["pvalue"]["y3"] < 1e-6 < table["pvalue"]["y2"]
    )


def test_hypotheses_by_name(results):
    names = ["selfLR.C(region)[T.west]", "PID.C(region)[T.west]"]
    cov = results.cov_params(column=names).to_numpy()
    z = (results.params[names] @ [1, -1] - 0.1) / np.sqrt([1, -1] @ cov @ [1, -1])
    hypothesis = f"{names[0]} = {names[1]} + 0.1"
    close(results.t_test(hypothesis).tvalue, z, 1e-12)
    close([results.wald_test(hypothesis).statistic, results.f_test(hypothesis).fvalue], z**2, 1e-12)
    close(results.f_test(hypothesis).pvalue, results.t_test(hypothesis).pvalue, 1e-3)
    close(results.t_test(np.eye(18)).conf_int(), results.conf_int(), 1e-12)
    close(results.cov_params(scale=2), 2 * results.cov_params())
    with pytest.raises(smc.SpecificationError, match="names of the summary"):
        results.t_test("age = 0")


def test_terms_and_pairs_cover_all_equations(results):
    region = results.params.filter(like="region")
    table = results.wald_test_terms().table
    assert table["df_constraint"].to_dict() == {"C(region)": 4, "age": 1, "educ": 1}
    cov = results.cov_params(column=list(region.index))
    close(table.loc["C(region)", "statistic"], region @ np.linalg.solve(cov, region), 1e-10)
    assert "C(region)" in str(results.wald_test_terms(skip_single=True, combine_terms=["e"]))
    pairs = results.t_test_pairwise("C(region)").result_frame
    close(pairs.loc["PID: west-south", "coef"], region.iloc[3] - region.iloc[2], 1e-12)
    assert len(pairs) == 6 and len(results.t_test_pairwise("PID.C(region)").result_frame) == 3
    named = results.t_test_pairwise("PID.C(region)", factor_labels=np.array(["N", "S", "W"]))
    assert named.contrast_labels[-1] == "PID: W-S"
    with pytest.raises(smc.SpecificationError, match="2 names, but .* has 3 levels"):
        results.t_test_pairwise("C(region)", factor_labels=["N", "S"])


@pytest.mark.simulation
@pytest.mark.slow
def test_the_size_of_the_tests_against_larger_models():
    """One term is not parallel, or one scale is fitted; the tests of the rest must hold."""
    pvalues = []
    for seed in range(500):
        with quietly():
            data, formula, _, _, options = designs.unequal_variances(800, seed)
            scaled = smf.suop(formula, data, **options).fit()
            by_cut = smf.suop("a ~ x + z + d", designs.slopes_by_cut(800, seed).data).fit()
            plain = smf.suop("c ~ x + z + d", designs.slopes_by_cut(800, seed).data).fit()
        pvalues.append(
            [
                scaled.test_parallel_lines().loc["a", "pvalue"],
                scaled.check().loc["equal variance", "pvalue"],
                plain.check().loc["equal variance", "pvalue"],
                by_cut.test_parallel_lines(by_term=True).loc[("a", "x"), "pvalue"],
            ]
        )
    close(np.mean(np.less(pvalues, 0.05), axis=0), 0.05, 0.03)  # three standard errors
