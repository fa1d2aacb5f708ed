"""Polychoric correlations of items and of tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import SAME_ROOT, close, quietly, upper


def test_polychoric_of_a_table():
    found = smc.polychoric_table([[40, 10], [10, 40]])
    close(upper(found.corr), np.sin(np.pi * 0.3), 1e-10)  # P(agree) = 1/2 + asin(rho) / pi
    close(upper(found.se), np.pi * np.cos(np.pi * 0.3) * np.sqrt(0.8 * 0.2 / 100), 1e-8)
    assert (
        0.8
        < upper(smc.polychoric_table([[20, 5, 0], [4, 30, 6], [0, 3, 25], [0, 1, 9]]).corr)[0]
        < 1
    )
    with pytest.warns(smc.CorrelationWarning, match="boundary"):
        assert upper(smc.polychoric_table([[10, 0], [0, 10]]).corr) == 1
    with pytest.raises(smc.DataError, match="whole numbers"):
        smc.polychoric_table([[1, -1], [2, 3]])


@pytest.mark.parametrize("method", ["ml", "moments"])
def test_polychoric_of_items(data, method):
    items = data[["selfLR", "PID", "vote", "age"]].copy()
    items.loc[::5, "PID"] = np.nan
    found = smc.polychoric(
        items.join(data["count"]), continuous=["age"], method=method, freq_weights="count"
    )
    long = items.loc[items.index.repeat(data["count"])]
    close(found.se, smc.polychoric(long, continuous=["age"], method=method).se, SAME_ROOT)
    close(found.pearson, long.corr(), 1e-12)
    close(found.nobs, long.notna().T.astype(int) @ long.notna())
    close(
        found.thresholds.loc["PID"],
        stats.norm.ppf(long["PID"].value_counts(normalize=True).sort_index().cumsum().iloc[:-1]),
        1e-9,
    )
    assert found.thresholds.loc["vote"].count() == 1 and "selfLR, PID" in found.summary().as_text()
    table = smc.polychoric_table(pd.crosstab(long["selfLR"], long["vote"]), method=method)
    close(upper(table.corr), found.corr.loc["selfLR", "vote"], 1e-6)


def test_polychoric_repair_is_opt_in():
    design = designs.binary_items(80, 12, 3)
    with quietly():
        plain, repaired = (
            smc.polychoric(design.data.iloc[:, :12], repair=flag) for flag in (False, True)
        )
    assert np.linalg.eigvalsh(plain.corr)[0] < 0 < np.linalg.eigvalsh(repaired.corr)[0]
    assert "The nearest valid matrix" in repaired.notes[-1]
