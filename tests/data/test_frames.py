"""Untidy data give the same result as the clean frame."""

import decimal
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.helpers import assert_same_fit, clean, close, quietly

FORMULA = "y + vote ~ age + I(age**2) + C(g)"

WORDS = ["very bad", "bad", "fair", "good", "excellent"]


def words(frame):
    return frame["y"].map(dict(enumerate(WORDS)))


def text(column):
    return column.map(lambda value: None if np.isnan(value) else str(int(value)))


VARIANTS = {
    "ordered": lambda d: d.assign(y=pd.Categorical(words(d), WORDS, ordered=True)),
    "boolean": lambda d: d.assign(vote=d["vote"].astype("boolean")),
    "object booleans": lambda d: d.assign(vote=d["vote"].map({0: False, 1: True})),
    "from one": lambda d: d.assign(y=d["y"] + 1),
    "negative": lambda d: d.assign(y=d["y"] - 2, vote=2 * d["vote"] - 1),
    "spaced": lambda d: d.assign(y=d["y"] ** 2 * 100),
    "fractions": lambda d: d.assign(y=d["y"] / 4),
    "text numbers": lambda d: d.assign(y=text(d["y"] * 2 + 2), g=text(d["g"])),
    "blank text": lambda d: d.assign(y=text(d["y"]).fillna(" ")),
    "nullable": lambda d: d.astype({"y": "Int8", "age": "Int8", "g": "Int64", "vote": "Float64"}),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda d: pa.table(VARIANTS["ordered"](d)).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "string dtype": lambda d: d.assign(y=text(d["y"]).astype("string")),
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(
        age=d["age"].map(lambda v: None if np.isnan(v) else decimal.Decimal(v))
    ),
    "single precision": lambda d: d.astype("float32"),
    "number categories": lambda d: d.astype({"y": "category", "g": "category"}),
    "polars": lambda d: pl.from_pandas(d.convert_dtypes()),
    "polars enum": lambda d: pl.from_pandas(d.assign(y=words(d), g=text(d["g"]))).cast(
        {"y": pl.Enum(WORDS)}
    ),
    "duplicate index": lambda d: d.set_axis(np.arange(len(d)) % 5),
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "multiindex": lambda d: d.set_index([d.index // 3, "g"]),
    "dict": lambda d: {name: column.to_numpy() for name, column in d.items()},
}


@cache
def clean_fit(gaps):
    with quietly():
        fit = smf.suop(FORMULA, clean(gaps)).fit()
    return fit, fit.get_margeff().margeff


@pytest.mark.sampled(4)
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("variant", VARIANTS)
def test_same_result_as_the_clean_frame(variant, gaps):
    data, (expected, effects) = VARIANTS[variant](clean(gaps)), clean_fit(gaps)
    with quietly() if gaps else np.errstate(all="raise"):
        results = smf.suop(FORMULA, data).fit()
    assert_same_fit(results, expected)
    assert len(results.notes) == len(expected.notes)
    close(results.predict(data).fillna(-1), results.predict().fillna(-1), 1e-12)
    close(results.get_margeff().margeff, effects, 1e-6)
    if isinstance(data, pd.DataFrame):
        assert results.fittedvalues.index.equals(data.index)


def test_labels_with_stated_levels():
    results = smf.suop(FORMULA, clean().assign(y=words), levels={"y": WORDS}).fit()
    assert_same_fit(results, smf.suop(FORMULA, clean()).fit())
    assert_same_fit(
        smf.suop(FORMULA.replace("y", "C(y, levels=WORDS)"), clean().assign(y=words)).fit(), results
    )
    assert results.levels["y"] == WORDS == list(results.predict()["y"].columns)
    assert "y: very bad < bad < fair < good < excellent" in results.summary().as_text()


def test_stata_and_spss_files(tmp_path):
    data = clean(True)
    data.convert_dtypes().astype({"age": "Int8"}).to_stata(
        tmp_path / "a.dta", write_index=False, value_labels={"y": dict(enumerate(WORDS))}
    )
    pyreadstat.write_sav(
        data, str(tmp_path / "a.sav"), variable_value_labels={"y": dict(enumerate(WORDS))}
    )
    with quietly():
        expected = smf.suop(FORMULA, data).fit()
        assert_same_fit(smf.suop(FORMULA, pd.read_stata(tmp_path / "a.dta")).fit(), expected)
        spss = pd.read_spss(tmp_path / "a.sav")
        assert_same_fit(smf.suop(FORMULA, spss, levels={"y": WORDS}).fit(), expected)
    with pytest.raises(smc.DataError, match="no stated order"):  # read_spss sorts labels by letter
        smf.suop(FORMULA, spss)


def test_small_integers_do_not_overflow():
    small = smf.suop("y ~ I(age**2) + age:g + I(age * g * g)", clean().astype("int8")).fit()
    assert_same_fit(
        small, smf.suop("y ~ I(age**2) + age:g + I(age * g * g)", clean().astype(float)).fit()
    )


def test_column_names_with_spaces_dots_and_accents():
    data = clean().rename(columns={"y": "état de santé", "vote": "a.vote", "age": "âge", "g": "C"})
    results = smf.suop("Q('état de santé') + a.vote ~ âge + I(âge**2) + C(C)", data).fit()
    assert_same_fit(results, smf.suop(FORMULA, clean()).fit())
    assert list(results.error_corr) == ["état de santé", "a.vote"]
    close(results.t_test("état de santé.âge = 0").tvalue, results.tvalues.iloc[3], 1e-12)
    assert smf.suop("`état de santé` ~ âge", data).exog_names[0] == "état de santé.âge"


def test_unused_levels_get_no_parameter():
    data = clean().assign(y=lambda d: pd.Categorical(d["y"], range(-1, 5), ordered=True))
    data.loc[data["g"] == 2, "age"] = np.nan  # empties the reference level
    with pytest.warns(smc.DataWarning) as caught:
        results = smf.suop(FORMULA, data, subset=data["y"] != 2).fit()
    messages = " ".join(str(warning.message) for warning in caught)
    assert "'y' has unused levels, which were dropped and get no parameter: -1, 2" in messages
    assert "'C(g)' has unused levels" in messages and "unused levels" in results.summary().as_text()
    assert_same_fit(results, smf.suop(FORMULA, clean().query("g != 2 and y != 2")).fit())
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "term", ["center(age)", "bs(age, df=4)", "standardize(np.log(age))", "I(age > 40)"]
)
def test_one_gap_costs_one_row(term):
    data = clean().astype(float)
    data.loc[3, "age"] = data.loc[4, "y"] = np.nan
    with pytest.warns(smc.DataWarning, match="2 of 944 rows were dropped"):
        results = smf.suop(f"y ~ {term}", data).fit()
    assert_same_fit(results, smf.suop(f"y ~ {term}", data.dropna()).fit())
    assert results.resid_generalized["y"].isna().to_numpy().nonzero()[0].tolist() == [3, 4]


def test_a_formula_may_handle_gaps_itself():
    data = clean(True).dropna(subset="y")
    assert smf.suop("y ~ age.fillna(0) + age.isna()", data).nobs == len(data)


def test_missing_options():
    data, formulas = clean(True), ["y ~ age", "vote ~ g"]
    with quietly():
        available = smf.suop(formulas, data).fit()
        dropped = smf.suop(formulas, data, missing="drop").fit()
    close(
        available.nobs_by_equation,
        [len(data[["y", "age"]].dropna()), len(data[["vote", "g"]].dropna())],
    )
    assert_same_fit(dropped, smf.suop(formulas, data.dropna()).fit())
    assert any(note.startswith("Warning: Answers to 'y'") for note in available.notes)


def test_the_main_cause_of_dropped_rows_comes_first(data):
    data.loc[:1, "PID"] = data.loc[:49, "educ"] = data.loc[900:, "vote"] = np.nan
    with pytest.warns(smc.DataWarning, match=r"These are in 'educ' \(50\), 'PID' \(2\)\.$"):
        smf.suop("PID + vote ~ educ", data)


def test_weights_align_by_index(data):
    by_name = smf.suop("PID ~ age", data, sample_weights="weight").fit()
    assert_same_fit(smf.suop("PID ~ age", data, sample_weights=data["weight"][::-1]).fit(), by_name)


def test_the_users_data_are_not_changed():
    def vandal(values):
        values[:] = values * 2
        return values

    data = clean(True)
    before = data.copy()
    with quietly():
        results = smf.suop("y + censored(g, lower=2) ~ age + I(vandal(age)**2)", data).fit()
    results.summary(), results.predict(data), results.get_margeff()
    pd.testing.assert_frame_equal(data, before)
