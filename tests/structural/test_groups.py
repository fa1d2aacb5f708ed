"""Groups, and the steps of invariance."""

import re

import pytest

import statsmodels_coarsened as smc

from ..fixtures.helpers import close, quietly
from . import samples

TWO = "f =~ y1 + y2 + y3 + y4\ng =~ y5 + y6 + y7 + y8"
ONE, SCALAR = TWO.split("\n")[0], ["thresholds", "loadings"]
BIASED = samples.factors(3000, shift=0.6)


def test_the_item_that_breaks_invariance_is_named_and_can_be_freed():
    results = smc.sem(TWO, BIASED).fit()
    found = results.test_invariance("d", alpha=0.001)
    assert found.items.index.tolist() == [("intercepts", "y3")]
    close(found.items["change"], 0.6, 0.2)  # three standard errors
    partial = results.test_invariance("d", partial="y3", alpha=0.001)
    assert partial.items.empty and partial.table["df_diff"][1:].tolist() == [7, 5, 5, 7]
    scalar = smc.sem(
        TWO, BIASED, by="d", equal=SCALAR, partial="y3", parameterization="theta"
    ).fit()
    close(scalar.fit_measures["chi2"], partial.table.loc["intercepts", "chi2"], 1e-4)
    assert abs(scalar.params["f~1[1]"] + 0.3) < 3 * scalar.bse["f~1[1]"]
    close(scalar.test_invariance().table.fillna(0), found.table.fillna(0), 1e-4)


@pytest.mark.parametrize("options", [{}, {"std_lv": True}])
def test_the_first_item_can_be_freed_too(options):
    found = (
        smc.sem("f =~ y3 + y1 + y2 + y4", BIASED, **options)
        .fit()
        .test_invariance("d", partial="y3")
    )
    other = smc.sem(ONE, BIASED, by="d").fit().test_invariance(partial="y3")
    close(found.table.fillna(0), other.table.fillna(0), 1e-3)


@pytest.mark.parametrize(
    ("levels", "df"),
    [([2, 2, 2, 2], [0, 0, 2, 4]), ([3, 3, 3, 3], [0, 3, 3, 4]), ([2, 3, 4, 0], [1, 2, 3, 4])],
)
def test_degrees_of_freedom_by_kind_of_item(levels, df):
    """Zero levels stand for a continuous item."""
    data = BIASED.assign(
        **{f"y{k}": BIASED[f"y{k}"].clip(4 - n, 3) for k, n in enumerate(levels, 1) if n}
    )
    with quietly():
        results = smc.sem(ONE, data, continuous=["y4"] * (0 in levels)).fit()
    table = results.test_invariance("d").table
    assert table["df_diff"][1:].tolist() == df
    assert table["pvalue"][1:].isna().tolist() == [count == 0 for count in df]


def test_what_invariance_refuses():
    for text, by, message in [
        (ONE, None, "Name the column of the groups"),
        (ONE + "\ny1 | 0*t1", "d", "sets thresholds, intercepts"),
        ("f =~ y1 + a*y2 + a*y3", "d", "would not be nested"),
        ("y1 + y2 ~ x", "d", "the model has none"),
        (ONE + "\nf ~ d", "d", "cannot be in the model too"),
    ]:
        with pytest.raises(smc.CoarsenedError, match=message):
            smc.sem(text, BIASED[:400]).fit().test_invariance(by)


@pytest.mark.parametrize("dtype", [int, "category"])
def test_a_level_that_one_group_lacks_has_a_remedy_that_works(dtype):
    data = BIASED[:600].copy()
    data.loc[(data["d"] == 1) & (data["y2"] == 3), "y2"] = 2
    data["y2"] = data["y2"].astype(dtype)
    with pytest.raises(smc.DataError, match="Nobody uses level 3 of 'y2' in group 1") as error:
        smc.sem(ONE, data, by="d")
    exec(re.search(r"data\.loc.*", str(error.value))[0], {"data": data})
    with quietly():
        assert smc.sem(ONE, data, by="d").fit().levels["y2"] == [0, 1, 2]


def test_troubles_name_their_group():
    data = BIASED[:600].assign(side=lambda d: d["d"].map({0: "west", 1: "east"}).mask(d.index < 9))
    with pytest.warns(smc.DataWarning, match="9 rows were dropped because 'side' is missing"):
        results = smc.sem(ONE, data, by="side").fit()
    assert results.nobs == 591 and results.params.index[0] == "f=~y2[east]"
    assert results.ability()["f"].isna().tolist() == (data.index < 9).tolist()
    close(results.ability(data[9:]), results.ability()[9:], 1e-12)
    with pytest.raises(smc.DataError, match="north"):
        results.ability(data.assign(side="north"))
    with pytest.raises(smc.DataError, match="Where 'd' is 0: Regressor 'x' is constant"):
        smc.sem(ONE + "\nf ~ x", data.assign(x=data["x"] * data["d"]), by="d").fit()
    with pytest.raises(smc.DataError, match="'y1' does not vary where 'd' is 0"):
        smc.sem(ONE, data.assign(y1=data["y1"] * data["d"]), by="d")
    with pytest.raises(smc.DataError, match="fewer than two groups"):
        smc.sem(ONE, data.assign(d=1), by="d")


def test_the_steps_do_not_depend_on_a_covariates_origin():
    text, far = ONE + "; f ~ x", BIASED.assign(x=1980 - 10 * BIASED["x"])
    near, moved = (smc.sem(text, each).fit().test_invariance("d").table for each in (BIASED, far))
    close(moved.fillna(0), near.fillna(0), 1e-3)  # each fit stops within 1e-5 standard errors
    with pytest.warns(smc.InferenceWarning, match="zero of 'x' that lies far"):
        smc.sem(text, BIASED.eval("x = x + 4"), by="d", equal=SCALAR).fit()


def test_tied_loadings_would_not_nest():
    tied = smc.sem("f =~ y1 + a*y2 + a*y3 + y4", BIASED, parameterization="theta").fit()
    with pytest.raises(smc.NotApplicableError, match="would not be nested"):
        tied.test_invariance("d")


def test_the_steps_as_a_table():
    found = smc.sem(ONE, BIASED).fit().test_invariance("d")
    latex = found.summary().as_latex()
    assert f"{found.table.loc['intercepts', 'chi2_diff']:.1f}" in latex and "y3" in latex
