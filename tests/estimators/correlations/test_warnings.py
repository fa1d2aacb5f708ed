"""Correlations that cannot be trusted are named."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ...fixtures.helpers import upper, warned


@pytest.mark.parametrize("method", ["moments", "pairwise"])
@pytest.mark.parametrize("sign", [1, -1])
def test_boundary(data, method, sign):
    data = data.assign(a=data["PID"] > 4, b=sign * (data["PID"] > 1))
    results = warned(
        smc.CorrelationWarning,
        "'a' and 'b' have a correlation at the boundary",
        lambda: smf.suop("a + b + TVnews ~ 1", data).fit(corr_method=method),
    )
    assert results.error_corr.loc["a", "b"] == sign
    assert np.isnan(upper(results.error_corr_se)).tolist() == [True, False, False]


def test_a_likelihood_that_goes_flat_on_its_way_to_the_boundary():
    """With an empty cell and thresholds from other rows, it rises by less than rounding."""
    items = pd.DataFrame({"a": [0, 0, 0, 1, 0, 1, None, None], "b": [0, 0, 1, 0, None, None, 0, 1]})
    found = warned(smc.CorrelationWarning, "at the boundary", lambda: smc.polychoric(items))
    assert found.corr.loc["a", "b"] == -1 and np.isnan(found.se.loc["a", "b"])


@pytest.mark.parametrize(
    ("overlap", "message"), [(0, "never observed together"), (4, "hardly ever observed together")]
)
def test_pairs_seldom_seen_together(data, overlap, message):
    data.loc[470:, "PID"] = data.loc[: 469 - overlap, "selfLR"] = np.nan
    formulas = ["PID ~ age", "selfLR ~ educ", "ClinLR ~ income"]
    results = warned(smc.CorrelationWarning, message, lambda: smf.suop(formulas, data).fit())
    assert results.converged and np.isfinite(results.bse).all()
    assert np.isnan(results.error_corr.loc["PID", "selfLR"]) == (overlap == 0)


def contradictory():
    """Each pair is seen on its own, and the three correlations cannot hold together."""
    rng, parts = np.random.default_rng(0), []
    for names, rho in (
        (["a", "b"], 0.9),
        (["b", "c"], 0.9),
        (["a", "c"], -0.9),
        (["a", "b", "c"], 0),
    ):
        x = pd.DataFrame(rng.normal(size=(400 if rho else 5, 2)), columns=["x", "z"])
        corr = rho + (1 - rho) * np.eye(len(names))
        y = smc.simulate(x, [[0.5, 0]] * len(names), [[-1, 0, 1]] * len(names), corr, seed=rng)
        parts.append(x.join(y.set_axis(names, axis=1)))
    return pd.concat(parts, ignore_index=True)


def test_indefinite_matrices():
    model = smf.suop(["a ~ x", "b ~ x + z", "c ~ x"], contradictory())
    results = warned(smc.CorrelationWarning, "in-between covariance is indefinite", model.fit)
    assert results.converged
    assert (
        np.abs(results.params.filter(like=".x") - 0.5) < 3 * results.bse.filter(like=".x")
    ).all()
    assert any("The correlation matrix is indefinite" in note for note in results.notes)
    with pytest.warns(smc.CorrelationWarning, match="moves no entry by more than 0.[34]"):
        repaired = results.nearest_corr()
    assert np.linalg.eigvalsh(results.error_corr)[0] < 0 < np.linalg.eigvalsh(repaired)[0]
    with pytest.warns(smc.CorrelationWarning, match="nearest valid matrix was used"):
        results.simulate(seed=0)


def test_rare_outcomes_that_never_coincide(data):
    data = data.assign(a=data.index % 40 == 0, b=data.index % 40 == 1)
    warned(
        smc.CorrelationWarning,
        "'a' and 'b' have a",
        lambda: smf.suop("a + b ~ age + educ", data).fit(),
    )
