"""A value that stands for no answer among the unselected, and an answer that was read as none."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.helpers import quietly

FILLED = "a stand-in for missing values"


@pytest.fixture
def whole():
    """The answers of everyone, though only those with s = 1 are asked."""
    rng = np.random.default_rng(0)
    x, z, e, f = rng.normal(size=(4, 400))
    latent, chosen = x + 0.4 * e + f, z + x + e
    return pd.DataFrame({"x": x, "z": z, "s": 1 * (chosen > 0), "wage": np.exp(latent / 2)}).assign(
        k=np.digitize(chosen, [-1, 0]),
        y=1 + np.digitize(latent, [0, 1]),
        b=1 * (latent > 0.5),
        spent=np.maximum(latent, 0),
        low=lambda d: np.ceil(d["wage"]),
        high=lambda d: d["low"] + 1,
    )


def notes_of(formulas, frame, **options):
    with pytest.warns(smc.DataWarning) as caught:
        smf.mvoprobit(formulas, frame, **options)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("deciding", "left", "columns", "filler", "remedy"),
    [
        ("s", "exact(wage)", ["wage"], 0, "na_values={'wage': [0]}"),
        ("s", "exact(np.log1p(wage))", ["wage"], 0, "na_values={'wage': [0]}"),
        ("s", "censored(wage, lower=0)", ["wage"], 0, "na_values={'wage': [0]}"),
        ("k", "exact(wage)", ["wage"], 1.5, "na_values={'wage': [1.5]}"),
        ("s", "interval(low, high)", ["low", "high"], 0, "na_values={'low': [0], 'high': [0]}"),
        ("s", "y", ["y"], 0, "na_values={'y': [0]}"),
        ("k", "y", ["y"], 4, "na_values={'y': [4]}"),
        ("s", "b", ["b"], 0, "set it to NaN in those rows."),
        ("s", "exact(spent)", ["spent"], 0, "set it to NaN in those rows."),
    ],
)
def test_a_filler_among_the_unselected(whole, deciding, left, columns, filler, remedy):
    formulas, unasked = [f"{left} ~ x", f"{deciding} ~ x + z"], whole["s"] == 0
    smf.mvoprobit(formulas, whole)
    filled, masked = (
        whole.assign(**{name: whole[name].mask(unasked, value) for name in columns})
        for value in (filler, np.nan)
    )
    (text,) = (note for note in notes_of(formulas, filled) if FILLED in note)
    assert f"value {filler} in {unasked.sum()} rows where '{deciding}' is 0" in text
    assert text.endswith(remedy)
    smf.mvoprobit(formulas, filled, na_values=dict.fromkeys(columns, ()))
    right = smf.mvoprobit(formulas, masked)
    if "=" in remedy:
        cured = smf.mvoprobit(formulas, filled, **eval(f"dict({remedy})"))
        np.testing.assert_array_equal(cured.endog, right.endog)


def test_fillers_in_regimes_counts_and_large_frames(whole):
    regimes = whole.assign(w0=whole["wage"] * (1 - whole["s"]), w1=whole["wage"] * whole["s"])
    regimes.loc[regimes.index[regimes["s"] == 0][:3], "w1"] = 2.5
    large = pd.concat([regimes] * 6, ignore_index=True)
    first, second = notes_of(["s ~ z", "exact(w0) + exact(w1) ~ x"], large)
    assert first.startswith("'w0' has") and "'s' is 1" in first and "'s' is 0" in second
    (text,) = notes_of(["I(w0 > 0) ~ z", "exact(w0) ~ x"], regimes)
    assert text.endswith("set it to NaN in those rows.")
    table = whole.assign(y=whole["y"] * whole["s"]).value_counts(["s", "y"]).reset_index()
    assert FILLED in notes_of("s + y ~ 1", table, freq_weights="count")[0]


def test_items_that_agree_closely_are_not_filled():
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(500, 1)) + 0.2 * rng.normal(size=(500, 8))
    smc.SUOP(1 * (latent > np.linspace(-1, 1, 8)))
    smc.SUOP(np.digitize(latent[:, :4], [-1.5, 0, 1.5]))


def reread(whole, labels, **options):
    text = whole.assign(y=np.array(labels)[whole["y"] - 1]).to_csv(index=False)
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("formula", "labels", "is_stated"),
    [
        ("y ~ x", ["None", "Some", "Marked"], True),
        ("y ~ x", ["n/a", "B", "B"], True),
        ("y ~ x", ["null", "1", "2"], True),
        ("s ~ C(y, Treatment('NA'))", ["NA", "EU", "AS"], False),
        ("s ~ C(y, levels=['NA', 'EU', 'AS'])", ["NA", "EU", "AS"], False),
        ("s ~ I(y == 'None')", ["None", "A", "B"], False),
        ("s ~ y", ["None", "Mild", "Severe"], False),
    ],
)
def test_a_level_that_pandas_read_as_missing(whole, formula, labels, is_stated):
    options = {"levels": list(dict.fromkeys(labels))} if is_stated else {}
    lost = reread(whole, labels)
    try:
        with quietly():
            text = " ".join(smf.suop(formula, lost, **options).fit().notes)
    except smc.CoarsenedError as error:
        text = str(error)
    assert f"'y' is missing in {(whole['y'] == 1).sum()} rows" in text
    assert "keep_default_na=False, na_values=['']" in text and f".fillna('{labels[0]}')" in text
    kept = reread(whole, labels, keep_default_na=False, na_values=[""])
    for cured in (kept, lost.assign(y=lost["y"].astype(object).fillna(labels[0]))):
        assert smf.suop(formula, cured, **options).fit().nobs == len(whole)


def test_a_lost_level_is_known_from_categories_and_value_labels(whole):
    labels = ["None", "Some", "Marked"]
    lost = reread(whole, labels)
    unsure = lost.assign(y=lost["y"].mask(lost.index < 9, "DK"))
    assert "keep_default_na" in notes_of("y ~ x", unsure, levels=labels, na_values=["DK"])[0]
    unsure["y"] = unsure["y"].fillna("Some")
    assert "pandas" not in " ".join(notes_of("y ~ x", unsure, levels=labels, na_values=["DK"]))
    ordered = lost.assign(y=pd.Categorical(lost["y"], labels, ordered=True))
    assert "keep_default_na" in notes_of("y ~ x", ordered)[0]
    assert "keep_default_na" in notes_of("y ~ x", lost, levels=dict(enumerate(labels)))[0]
    for formula, options in (
        ("y ~ x", {"levels": labels[1:]}),
        ("s ~ y", {"na_values": {"y": []}}),
    ):
        assert "keep_default_na" not in " ".join(notes_of(formula, lost, **options))
    smf.suop("s ~ y.fillna('None')", lost)
