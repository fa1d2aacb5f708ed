"""Negative numbers as spreadsheets write them give the fit of the plain numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._data.numerals import with_odd_negatives

from ..fixtures.helpers import SAME_ROOT, close, quietly, warned

READ = "holds negative numbers as a spreadsheet writes them"


@pytest.fixture
def plain():
    rng = np.random.default_rng(0)
    x, z, e = rng.normal(size=(3, 150)).round(2)
    low = rng.choice([-1.5, -1.0, 0.25], 150)
    y = np.digitize(x + e, [-1, 0, 1]) - 2
    return pd.DataFrame(
        {"x": x, "z": z, "y": y, "low": low, "top": np.maximum(x + e, low).round(2)}
    )


def spelt(column, spelling="({})"):
    return column.map(lambda v: spelling.format(-v) if v < 0 else str(v))


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (
            ["\u22121.5", "\u2013 2", "\u20143", "\u20114", "\uff0d5", "6"],
            [-1.5, -2, -3, -4, -5, 6],
        ),
        (["(1.5)", " ( 2 ) ", "3-", "4 \u2212", "+5", 6.5], [-1.5, -2, -3, -4, 5, 6.5]),
        (["($1,200.50)", "$ (3.00)", "-$4", "$-5", "$1,000"], [-1200.5, -3, -4, -5, 1000]),
        (["1.200,50- €", "(0,5)", "1\u00a0000", "\u22121,234"], [-1200.5, -0.5, 1000, -1.234]),
        (["(1,234,567)", "1,234", "CHF 1'000", "12,34,567"], [-1234567, 1234, 1000, 1234567]),
        (["\u22121.5e\u221203", "(.5)"], [-0.0015, -0.5]),
        (["(1,234)", "567"], None),
        (["(1.5)", "2,5"], None),
        (["(1)", "(2)"], None),
        (["18-", "19-24"], None),
        (["(1.5)", "-"], None),
        (["-1,5", "2"], None),
    ],
)
def test_spellings(texts, numbers):
    assert with_odd_negatives(texts) == numbers


@pytest.mark.sampled(3)
@pytest.mark.parametrize("spelling", ["\u2212{}", "({})", "{}-"])
@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("y ~ x", "x"),
        ("y ~ np.exp(x)", "x"),
        ("y ~ x", "y"),
        ("y ~ x", "z"),
        ("exact(top) ~ x", "top"),
        ("censored(top, lower=low) ~ x", "low"),
        ("interval(low, top) ~ x", "low"),
    ],
)
def test_every_role(plain, formula, column, spelling):
    typed = plain.assign(**{column: spelt(plain[column], spelling)})
    right = smf.suop(formula, plain, offset="z").fit()
    fit = warned(
        smc.DataWarning, f"'{column}' {READ}", lambda: smf.suop(formula, typed, offset="z").fit()
    )
    close(fit.params, right.params, SAME_ROOT)
    close(fit.predict(typed), right.predict(), SAME_ROOT)
    close(right.predict(typed), right.predict(), 1e-12)  # rounding


def test_codes_levels_and_weights_go_by_value(plain):
    coded = plain.assign(
        x=plain["x"].mask(plain.index < 6, -99), w=1.5 - 10.5 * (plain.index > 145)
    )
    typed = coded.apply(spelt)
    with pytest.raises(smc.DataError, match="is negative in 4 rows"):
        smf.suop("y ~ x", typed, sample_weights="w")
    with quietly():
        assert "na_values={'x': [-99]}" in " ".join(smf.suop("y ~ x", typed).fit().notes)
        options = {"na_values": {"x": [-99], "w": [-9]}, "levels": [1, 0, -1, -2]}
        fit, right = (
            smf.suop("y ~ x", d, sample_weights="w", **options).fit() for d in (typed, coded)
        )
    close(fit.params, right.params, SAME_ROOT)


def test_what_is_in_doubt_is_named_with_a_remedy_that_works(plain):
    whole = plain.assign(x=(1000 * plain["x"]).round())
    right = smf.suop("y ~ x", whole[:147]).fit().params
    commas = whole["x"].map(lambda v: f"({-v:,.0f})" if v < 0 else f"{v:,.0f}")[:147]
    dashes = spelt(whole["x"]).mask(whole.index >= 147, "-")
    for column, cause, cured, options in (
        (commas, r"\.str\.replace\(',', ''\)", commas.str.replace(",", ""), {}),
        (dashes, r"na_values=\{'x': \['-'\]\}", dashes, {"na_values": {"x": ["-"]}}),
    ):
        typed = whole.assign(x=column)
        with pytest.raises(smc.DataError, match=f"negative numbers.*{cause}"):
            smf.suop("exact(x) ~ y", typed)
        with quietly(), pytest.warns(smc.DataWarning, match=f"dummy.*negative numbers.*{cause}"):
            smf.suop("y ~ x", typed)
        with quietly():
            fit = smf.suop("y ~ x", whole.assign(x=cured), **options).fit()
        close(fit.params, right, SAME_ROOT)


def test_amounts_with_a_unit(plain):
    typed = plain.assign(x=plain["x"].map(lambda v: f"({-v}%)" if v < 0 else f"{v}%"))
    with pytest.warns(smc.DataWarning, match="dummy.*amounts with a unit"):
        smf.suop("y ~ x", typed)
    with pytest.raises(smc.DataError, match="amounts with a unit"):
        smf.suop("exact(x) ~ y", typed)
    with quietly():
        cured = smf.suop("y ~ x", typed.assign(x=typed["x"].str.replace("%", ""))).fit()
    close(cured.params, smf.suop("y ~ x", plain).fit().params, SAME_ROOT)


def test_a_few_labels_stay_categories(plain):
    typed = plain.assign(low=spelt(plain["low"]))
    fit = warned(smc.DataWarning, "write I(low)", lambda: smf.suop("y ~ low", typed).fit())
    close(fit.predict(), smf.suop("y ~ C(low)", typed).fit().predict(), 1e-6)  # another reference
    with quietly():
        slope = smf.suop("y ~ I(low)", typed).fit()
    close(slope.params, smf.suop("y ~ low", plain).fit().params, SAME_ROOT)
    numbered = plain.assign(y=(plain["y"] + 3).map("({})".format))
    close(smf.suop("y ~ x", numbered).fit().params, smf.suop("y ~ x", plain).fit().params)
    assert len(smf.suop("exact(x) ~ y", numbered).exog_names) == 3 + 2
    with pytest.raises(smc.DataError, match="may be a negative number or a code"):
        smf.suop("exact(y) ~ x", numbered)
