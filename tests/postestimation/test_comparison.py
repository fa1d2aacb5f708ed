"""Comparisons with fits of one equation at a time."""

import pytest
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import close


def test_comparison_with_ordered_model(data):
    results = smf.suop(["PID ~ age + educ", "selfLR ~ 1", "vote ~ age"], data).fit()
    comparison = results.compare_ordered_model()
    table = comparison.summary_frame()
    for formula in ("PID ~ age + educ", "selfLR ~ 1", "vote ~ age"):
        alone = smf.mvoprobit(formula, data).fit()
        rows = table["OrderedModel"].loc[alone.model.endog_names]
        close(rows["coef"], alone.params, 1e-6)
        close(rows["std_err"], alone.bse, rtol=1e-4)  # OrderedModel's Hessian is numerical
        close(
            comparison.rsquared_mz["OrderedModel"][alone.model.endog_names], alone.rsquared_mz, 1e-6
        )
    close(table["SUOP", "se_ratio"], results.bse.to_numpy() / table["OrderedModel", "std_err"])
    assert isinstance(comparison.ordered_results["PID"].model, OrderedModel)
    three = smc.compare(
        {"OP": comparison, "SUOP": results, "ML": smf.mvoprobit("PID + vote ~ age", data).fit()}
    )
    assert list(three.summary_frame().columns.unique(0)) == [
        "OP",
        "SUOP",
        "ML",
    ] and "PID, vote" in str(three)


@pytest.mark.parametrize("left", ["PID", "censored(TVnews, 0, 7)"])
@pytest.mark.parametrize("weights", [{"freq_weights": "count"}, {"sample_weights": "weight"}])
@pytest.mark.parametrize("errors", [{}, {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}])
def test_comparison_honours_the_design(data, left, weights, errors):
    table = (
        smf.suop(f"{left} ~ age", data, **weights)
        .fit(**errors)
        .compare_ordered_model()
        .summary_frame()
    )
    alone = smf.mvoprobit(f"{left} ~ age", data, **weights).fit(**errors)
    close(table.iloc[:, 0], alone.params, 1e-6)
    close(table.iloc[:, 1], alone.bse, rtol=1e-4)


def test_pooled_ordered_model_understates_panel_errors():
    design = designs.panel(800, 0, keep=0.9)
    table = (
        smf.fmop(design.formula, design.data, **design.options)
        .fit()
        .compare_ordered_model()
        .summary_frame()
    )
    close(table.iloc[:, 0], smf.mvoprobit(design.formula, design.data).fit().params, 1e-6)
    assert table["FMOP", "se_ratio"]["y", "z"] > 1.4
