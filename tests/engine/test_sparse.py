"""A factor with many levels is held sparse, and gives the fit that dense dummies do."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._checks.assumptions import cheap_findings

from ..fixtures import designs
from ..fixtures.helpers import assert_same_fit, close, misspecified, quietly, warned

pytestmark = misspecified


def grouped(n=2500):
    data = designs.four_kinds(n, 0).data
    row = np.arange(n)
    return data.assign(
        g=row * 7 % 45, h=row % 4, w=1 + row % 3, id=row // 2, t=row % 2, state=row // 2 % 45
    )


SYSTEM = ["health ~ x + C(g) + C(h)", "censored(hours, lower=0) ~ d + C(g)", "exact(income) ~ x"]
PANEL = {"groups": "id", "time": "t"}


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("formula", "has_gaps", "options", "fit"),
    [
        (SYSTEM, False, {"sample_weights": "w"}, {}),
        (SYSTEM, True, {}, {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}),
        ("health + I(income > 8) ~ x + C(g)", False, {"common": "C(g)"}, {}),
        ("health ~ x + C(g)", True, PANEL, {}),
        ("health ~ x + C(state)", False, PANEL | {"wave_cuts": True, "corr": "ar1"}, {}),
    ],
)
def test_the_same_fit_as_with_dense_dummies(monkeypatch, formula, has_gaps, options, fit):
    data, found = grouped(), []
    if has_gaps:
        data.loc[::7, "health"] = data.loc[::50, "g"] = np.nan
    for fewest in (40, np.inf):
        monkeypatch.setattr("statsmodels_coarsened._engine.scaling._FEWEST_INDICATORS", fewest)
        with quietly():
            model = (smf.fmop if "groups" in options else smf.suop)(formula, data, **options)
            found.append(model.fit(**{"cov_type": "robust"} | fit))
        assert (model._problem.system.standardizer.split is None) == (fewest > 40)
    assert_same_fit(*found)
    assert found[0].iterations <= found[1].iterations + 1 and found[0].notes == found[1].notes
    one, other = (cheap_findings(results._fit) for results in found)
    close(
        np.nan_to_num([f.statistic for f in one]), np.nan_to_num([f.statistic for f in other]), 1e-4
    )


def test_separation_and_thin_levels_are_still_found():
    data = grouped()
    with pytest.raises(smc.SeparationError, match=r"C\(g\)\[T.7\]"):
        smf.suop(
            "health ~ x + C(g)", data.assign(health=data["health"].mask(data["g"] == 7, 4))
        ).fit()
    data.loc[:2, "g"] = 99
    warned(
        smc.AssumptionWarning,
        "'income.C(g)[T.99]' rests on",
        lambda: smf.suop("exact(income) ~ x + C(g)", data).fit(cov_type="robust"),
    )
