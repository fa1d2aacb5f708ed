"""A file that was read badly gets its true cause named."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.helpers import SAME_ROOT, assert_same_fit, close, quietly, warned


def test_ages_as_a_categorical(data):
    data["age"] = pd.Categorical(data["age"].map(lambda age: "89 or older" if age > 88 else age))
    cause = "Categorical of \\d+ numbers.*convert_categoricals=False"
    with pytest.warns(smc.DataWarning, match=cause):
        model = smf.suop("vote ~ age", data)
    with pytest.raises(smc.SeparationError, match=f"{cause}.*Separation"), quietly():
        model.fit()
    for formula in ("vote ~ np.log(age)", "exact(age) ~ vote"):
        with pytest.raises(smc.DataError, match=cause):
            smf.suop(formula, data)


def test_decimal_commas(data):
    data["x"] = data["popul"] + 0.5
    typed = data.assign(x=data["x"].map(lambda v: f"{v:_.1f}".replace(".", ",").replace("_", ".")))
    fit = warned(smc.DataWarning, "decimal comma", lambda: smf.suop("PID ~ x", typed).fit())
    assert_same_fit(fit, smf.suop("PID ~ x", data).fit())
    close(fit.predict(typed[:3]), fit.predict()[:3], 1e-12)
    for formula in ("exact(x) ~ age", "x ~ age", "PID ~ np.log(x)"):
        with pytest.raises(smc.DataError, match="decimal comma.*decimal=','"):
            smf.suop(formula, typed)
    with pytest.raises(smc.DataError, match="decimal comma"):
        smf.suop("PID ~ age", typed, sample_weights="x")
    with pytest.raises(smc.DataError, match="thousands=','"):
        smf.suop("PID ~ x", data.assign(x=data["popul"].map("{:,.0f}".format)))


@pytest.mark.parametrize(
    ("formula", "levels"),
    [("PID ~ 1", None), ("exact(age) ~ 1", None), ("region ~ 1", ["north", "south", "west"])],
)
def test_question_text_in_the_first_rows(data, formula, levels):
    header = pd.DataFrame([["How do you feel?"] * 3, ['{"ImportId":"QID1"}'] * 3])
    columns = ["PID", "age", "region"]
    export = pd.concat([header.set_axis(columns, axis=1), data[columns].astype(str)])
    with pytest.raises(
        smc.DataError, match=r"first 2 rows hold a header.*skiprows=\[1, 2\]"
    ) as error:
        smf.suop(formula, export, levels=levels)
    assert "levels=" not in str(error.value)


def test_text_order(data):
    text = (data["selfLR"] + data["educ"]).astype(int).astype(str)
    data["y"] = pd.Categorical(text, ordered=True)
    warned(smc.DataWarning, "are in text order", lambda: smf.suop("y ~ age", data).fit())
    with pytest.warns(smc.DataWarning, match="are in text order"):
        smf.suop("y ~ age", data.assign(y=text), levels=sorted(set(text)))


@pytest.mark.parametrize(
    ("term", "column", "stray", "rows", "message"),
    [
        ("region", "region", "Don't know", 30, """na_values={'region': ["Don't know"]}"""),
        ("C(educ)", "educ", -9, 30, "na_values={'educ': [-9]}"),
        ("region", "region", "?", 1, "reference level '?', which has only 1 of the rows"),
    ],
)
def test_a_stray_reference_level(data, term, column, stray, rows, message):
    data.loc[: rows - 1, column] = stray
    with pytest.warns(smc.DataWarning, match=re.escape(message)):
        model = smf.suop(f"vote ~ {term}", data)
    if rows == 1:
        with pytest.raises(smc.SeparationError, match=re.escape(message)):
            model.fit()


def test_a_limit_that_misses_its_heap(data):
    data["y"] = np.log(data["popul"].clip(lower=3))
    for limit in (1.0986, 1, 0):
        with pytest.warns(smc.DataWarning, match=r"284 values.*heaped.* at 1\.09861228866"):
            smf.suop(f"censored(y, lower={limit}) ~ age", data)
    with pytest.warns(smc.DataWarning, match="inside its upper limit"):
        smf.suop("censored(I(-y), upper=-1.0986) ~ age", data)
    with pytest.raises(smc.DataError, match=r"All of them are 1\.09861228866"):
        smf.suop("censored(y, lower=1.1) ~ age", data)
    with quietly():
        fit = smf.mvoprobit("censored(y, lower=np.log(3)) ~ age", data).fit()
    close(fit.params["y.sigma"], 2.78, 0.005)
    assert "Censored: 284 rows at the lower limit, 0 at the upper" in fit.summary().as_text()


def tables(data):
    pair = data[["selfLR", "PID"]]
    gappy = pd.concat([pair, pair[:50].assign(PID=np.nan)])
    plain = pd.crosstab(data["selfLR"], data["PID"])
    return {
        "holds the table's totals": pd.crosstab(data["selfLR"], data["PID"], margins=True),
        "'Zusammen' of": pd.crosstab(
            data["selfLR"], data["PID"], margins=True, margins_name="Zusammen"
        ),
        "were sorted": plain.iloc[[3, 0, 6, 1, 2, 5, 4], [1, 0, 2, 3, 4, 6, 5]],
        "are not in order": pd.crosstab((data["selfLR"] + 5).astype(int).astype(str), data["PID"]),
        "cells that are NaN": plain.where(plain > 0),
        "has a level NaN": gappy.groupby(["selfLR", "PID"], dropna=False)
        .size()
        .unstack(fill_value=0),
    }


def test_crosstabs(data):
    expected = smc.polychoric(data[["selfLR", "PID"]]).corr
    for message, table in tables(data).items():
        found = warned(smc.DataWarning, message, partial(smc.polychoric_table, table))
        close(found.corr, expected, SAME_ROOT)


def test_crosstabs_that_are_only_doubted(data):
    plain = pd.crosstab(data["selfLR"], data["PID"])
    for message, table in {
        "turns the sign": plain.iloc[::-1],
        "sums of the others": tables(data)["holds the table's totals"].to_numpy(),
        "alphabetical order": pd.crosstab(data["region"], data["PID"]),
        "na_values={'selfLR': [99]}": plain.rename(index={7: 99}),
    }.items():
        warned(smc.DataWarning, message, partial(smc.polychoric_table, table))
    with quietly():
        cured = smc.polychoric_table(plain.rename(index={7: 99}), na_values={"selfLR": [99]})
    assert cured.levels["selfLR"] == [1, 2, 3, 4, 5, 6]
    some = plain.iloc[:3].set_axis(pd.Index(["None", "Some", "All"], name="selfLR"))
    assert smc.polychoric_table(some).levels["selfLR"] == ["None", "Some", "All"]
