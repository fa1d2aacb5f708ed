"""An empty cell of an interaction is named, and so is a dummy for each unit of a short panel."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.helpers import quietly


@pytest.fixture
def cells():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.choice(list("ABC"), 300), "b": rng.choice(list("uv"), 300)})
    return frame.assign(
        y=rng.integers(3, size=300),
        x=rng.normal(size=300),
        d=1.0 * (frame["b"] == "v"),
        e=rng.integers(2, size=300),
    )


@pytest.mark.parametrize(
    ("right", "gone", "cell"),
    [
        ("a * b", "a == 'C' and b == 'v'", "(a = 'C', b = 'v')"),
        ("a * b", "a == 'A' and b == 'u'", "(a = 'A', b = 'u')"),
        ("a:b + x", "a == 'B' and b == 'u'", "(a = 'B', b = 'u')"),
        ("C(a, Sum) * b", "a == 'C' and b == 'v'", "(C(a, Sum) = 'C', b = 'v')"),
        ("d * e", "d == 0 and e == 1", "(d = 0, e = 1)"),
        ("a * I(x > 0)", "a == 'B' and x > 0", "(a = 'B', I(x > 0) = True)"),
        ("a * b * C(e)", "a == 'A' and b == 'v' and e == 0", "(a = 'A', b = 'v', C(e) = 0)"),
    ],
)
def test_an_empty_cell_is_named_with_a_factor_that_fits(cells, right, gone, cell):
    frame = cells.assign(y=cells["y"].mask(cells.eval(gone)))
    with quietly():
        with pytest.raises(smc.DataError, match=re.escape(f"no row there has {cell}.")) as caught:
            smf.mvoprobit(f"y ~ {right}", frame)
        assert "Remove" not in str(caught.value)
        factor = re.search(r"write (C\(.*\)), which", str(caught.value))[1]
        kept = frame.dropna()
        assert np.isfinite(smf.suop(f"y ~ {factor}", frame).fit().predict(kept)).all(axis=None)


def test_cells_of_slopes_and_of_the_scale(cells):
    flat = cells.assign(x=cells["x"].mask(cells["a"] == "B", 2.0))
    with pytest.raises(smc.DataError, match=r"'x' has a single value in the rows with \(a = 'B'\)"):
        smf.suop("y ~ a * x", flat)
    with pytest.raises(smc.DataError, match="empty cells"):
        smf.suop("y ~ x", cells.query("a != 'B' or b == 'u'"), scale="a * b")
    with pytest.raises(smc.DataError, match="Remove one of them"):
        smf.suop("y ~ a * b + d", cells)


@pytest.fixture
def panel():
    rng, unit = np.random.default_rng(1), np.arange(400) // 4
    trait = rng.normal(size=100)[unit]
    x = rng.normal(size=400) + trait
    w = x + trait + rng.normal(size=400)
    frame = pd.DataFrame({"id": unit, "t": np.arange(400) % 4, "x": x, "w": w, "n": 10})
    return frame.assign(y=np.digitize(w, [-1.5, 0, 1.5]), v=1 * (w + rng.normal(size=400) > 0))


def test_unit_dummies_in_any_spelling(panel):
    made = pd.get_dummies(panel["id"], prefix="u", drop_first=True).assign(x=panel["x"])
    for call in (
        lambda: smf.mvoprobit("y ~ x + C(id)", panel),
        lambda: smf.suop("y ~ x + id", panel.assign(id=panel["id"].map("p{}".format))),
        lambda: smf.suop("y ~ x + C(id // 10) : C(id % 10)", panel),
        lambda: smf.fmop("y ~ x + C(id, Sum) + C(t)", panel, groups="id", time="t"),
        lambda: smf.suop("censored(np.maximum(w, 0), lower=0) ~ x + C(id)", panel),
        lambda: smc.SUOP(panel["y"], made),
    ):
        with quietly(), pytest.warns(smc.InferenceWarning, match=r"about 4 answers.*unit_mean\(\)"):
            call()


def test_the_remedies_for_unit_dummies_work(panel):
    with quietly():
        with pytest.raises(smc.SeparationError, match=r"with \(1 \| id\)"):
            smf.mvoprobit("y ~ x + C(id)", panel).fit()
        with pytest.warns(smc.InferenceWarning, match="groups='id' and corr='exchangeable'"):
            smf.suop("y + v ~ x + C(id)", panel)
    fit = smf.mvoprobit("y ~ x + unit_mean(x) + (1 | id)", panel).fit()
    low, high = fit.conf_int().loc["y.x"]
    assert low < 1 < high
    smf.fmop("y + v ~ x + unit_mean(x)", panel, groups="id", corr="exchangeable").fit()
    with pytest.warns(smc.InferenceWarning, match="give smf.feologit groups='id'"):
        smf.suop("y ~ x + C(id)", panel)
    low, high = smf.feologit("y ~ x", panel, groups="id").fit().conf_int().loc["x"]
    assert low < 1.7 < high  # a probit's slope of one, on the logit's scale


def test_dummies_that_do_no_harm(panel):
    smf.suop("exact(w) ~ x + C(id)", panel)
    smf.suop("y ~ x + C(id // 5)", panel)
    smf.suop("y ~ x + C(id)", panel, freq_weights="n")
    smf.suop("y + v ~ x + C(id // 4)", panel, common=True)
    smc.SUOP(panel["y"], 1 * (np.random.default_rng(0).random((400, 30)) < 0.05))
