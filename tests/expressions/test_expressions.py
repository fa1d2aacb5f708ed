"""Expressions mean what they mean in patsy, and the same on new data as in the fit."""

import pickle
import re

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc
from statsmodels_coarsened._data.reader import FrameReader
from statsmodels_coarsened._description.build import build
from statsmodels_coarsened._description.options import Options
from statsmodels_coarsened._description.rows import PredictionRows
from statsmodels_coarsened._formula.requests import from_formulas

from ..fixtures.helpers import close, quietly

NUMBERS = ["x", "z", "k", "np.abs(x)", "I(x * z)", "I(k**2)", "I(x - x.mean())", "I(z / z.max())"]
NUMBERS += ["np.exp(z / 4)", "x.clip(upper=x.quantile(0.8))", "z.fillna(z.median())"]
NUMBERS += ["x.map(np.tanh)", "I(x - x.groupby(id).transform('mean'))", "x.rank()"]
NUMBERS += ["x.shift(1)", "z.diff()", "z.rolling(2).mean()", "x.groupby(id).shift(1)"]
NUMBERS += ["z.cumsum()", "x.groupby(level='unit').diff()", "np.log(z.shift(2)**2)", "z.ffill()"]
FACTORS = ["g", "C(k)", "C(code)", "C(g, Sum)", "C(k, Poly)", "rank", "flag", "pd.qcut(x, 3)"]
FACTORS += ["C(g, Treatment('b'))", "g.str.upper()", "pd.cut(id, 2)", "C(id % 2)"]


def generated(seed):
    rng, n = np.random.default_rng(seed), 240
    frame = pd.DataFrame(
        {
            "y": np.arange(n) % 3,
            "id": np.arange(n) // 4,
            "x": rng.normal(size=n),
            "z": rng.normal(size=n),
            "k": rng.integers(1, 4, n),
            "g": pd.Series(rng.choice(list("abc"), n), dtype=object),
            "code": pd.Series(rng.choice(["1.1", "1.10", "1.2", "2"], n), dtype=object),
            "rank": pd.Categorical.from_codes(rng.integers(3, size=n), ["lo", "mid", "hi"]),
            "flag": rng.random(n) < 0.5,
        }
    )
    for name in ("x", "z"):
        frame.loc[rng.random(n) < rng.choice([0, 0.05]), name] = np.nan
    frame.index = pd.MultiIndex.from_arrays([frame["id"], np.arange(n) % 4], names=["unit", "t"])
    numbers, factors = (list(rng.permutation(pool)) for pool in (NUMBERS, FACTORS))
    terms = [numbers.pop() for _ in range(rng.integers(1, 3))]
    terms += [factors.pop() for _ in range(rng.integers(2))]
    terms.append(rng.choice(["{}:{}", "{}*{}", "{1}/{0}"]).format(numbers.pop(), factors.pop()))
    return frame.iloc[rng.permutation(n)] if seed % 2 else frame, " + ".join(terms)


def described(formula, frame):
    """The design, without the refusal of collinear columns that a model would add."""
    reader = FrameReader(frame)
    spec, data = build(from_formulas(formula, reader, {"pd": pd}), reader, Options(), formula)
    return spec, data, data.arrays.responses[0] >= 0


@pytest.mark.sampled(4)
@pytest.mark.parametrize("seed", range(80))
def test_generated_formulas_against_patsy(seed):
    frame, right = generated(seed)
    expected = patsy.dmatrix(right, frame, return_type="dataframe").iloc[:, 1:]
    spec, data, used = described(f"y ~ {right}", frame)
    design = spec.outcomes[0].design
    assert frame.index[used].equals(expected.index)
    assert [column.name for column in design.columns] == list(expected)
    close(np.column_stack(data.arrays.regressors)[used], expected, 1e-12)
    few = frame[used][:3]
    if re.search(r"shift|diff|rolling|cumsum|transform|rank\(", right):
        with pytest.raises(smc.SpecificationError, match="depends on other rows"):
            PredictionRows.of_new(spec, few).design(0)
    elif "ffill" not in right:
        close(np.column_stack(PredictionRows.of_new(spec, few).design(0)), expected[:3], 1e-12)


def column(term, frame):
    with quietly():
        return smf.suop(f"PID ~ {term}", frame).exog[:, 0]


def test_lags_do_not_reach_across_gaps(data):
    data = data.assign(id=data.index // 4, x=data["age"].where(data.index % 8 != 1))
    same = np.testing.assert_array_equal
    same(column("x.groupby(id).shift(1)", data)[:4], [np.nan, 36, np.nan, 24])
    same(column("x.astype(int).shift(1)", data), data["x"].shift(1))
    mixed = data.sample(frac=1, random_state=0)
    window = mixed.groupby("id")["x"].transform(lambda x: x.rolling(2).mean())
    same(column("x.groupby(id).rolling(2).mean()", mixed), window)


@pytest.mark.parametrize(
    "term",
    [
        "I(x > 40)",
        "np.where(x > 40, 1, 0)",
        "np.digitize(x, [40])",
        "I(x > np.median(x))",
        "x.astype(int)",
        "x.isin([36, 24])",
        "stats.zscore(x)",
        "x.map(lambda x: int(x > 40))",
    ],
)
def test_a_gap_stays_a_gap(data, term):
    data["x"] = data["age"].where(data.index % 8 != 1)
    with quietly():
        found = smf.suop(f"PID ~ {term}", data, eval_env={"stats": stats})
        complete = smf.suop(f"PID ~ {term}", data.dropna(), eval_env={"stats": stats})
    assert found.nobs == complete.nobs
    close(found.exog[data["x"].notna()], complete.exog, 1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "I(income > income.median())",
        "I(TVnews / TVnews.max())",
        "I((age - np.mean(age)) / np.std(age))",
        "I(age / len(age))",
        "I(age - frame[frame.vote == 1].age.mean())",
        "np.minimum(popul, np.percentile(popul, 99))",
        "pd.qcut(age, 4)",
        "pd.cut(age, 3, labels=False)",
        "C(pd.cut(age, 3, labels=['a', 'b', 'c'], right=False))",
        "region.astype('category').cat.codes",
        "pd.Categorical(region).codes",
        "region.map(age.groupby(region).mean())",
        "center(np.log(age / age.min()))",
        "I(age / center(age).max())",
    ],
)
def test_what_a_term_learned_is_frozen(data, term):
    with quietly():
        fit = smf.suop(f"PID ~ {term}", data, eval_env={"pd": pd, "frame": data}).fit()
    fit = pickle.loads(pickle.dumps(fit))
    for rows in (data.query("2 <= TVnews <= 4 and income > 18 and region == 'west'"), data[7:8]):
        close(fit.predict(rows), fit.predict().loc[rows.index], 1e-12)


def test_effects_hold_a_summary_fixed(data):
    frozen = smf.suop("PID ~ I(age / age.max())", data).fit().get_margeff()
    close(frozen.margeff, smf.suop("PID ~ age", data).fit().get_margeff().margeff, 1e-8)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x / x.max(),
        lambda x: x > x.median(),
        lambda x: x.clip(upper=x.quantile(0.995)),
        lambda x: x - x.min(),
        lambda x: pd.factorize(x)[0],
        lambda x: x + (x.index == 500),
    ],
)
def test_a_function_that_looks_at_the_column_is_refused_for_new_data(data, function):
    data.index = np.roll(data.index, 500)
    fit = smf.suop("PID ~ f(age)", data, eval_env={"f": function}).fit()
    with pytest.raises(smc.SpecificationError, match=r"'f\(age\)' depends on other rows"):
        fit.predict(data)


def test_a_column_from_outside_the_data_is_refused_for_new_data(data):
    for term in ("other.age", "I(educ + other.age)", "np.log(other['age'])"):
        fit = smf.suop(f"PID ~ {term}", data, eval_env={"other": data}).fit()
        with pytest.raises(smc.SpecificationError, match="depends on other rows"):
            fit.predict(data[::-1])


def test_category_codes_are_those_of_the_fit(data):
    data["e"] = pd.cut(data["educ"], [0, 3, 5, 7], labels=["low", "mid", "high"])
    fit = smf.suop("vote ~ e.cat.codes", data).fit()
    for new in (pd.Categorical(["high"]), ["high"]):
        close(fit.predict({"e": new}).iloc[0], fit.predict()[data["e"] == "high"].iloc[0], 1e-12)
    with pytest.raises(smc.DataError, match="has not seen: 'top'"):
        fit.predict({"e": ["top"]})
    fit = smf.suop("vote ~ I(e == 'low')", data).fit()
    close(fit.predict({"e": ["top"]}), fit.predict({"e": ["mid"]}))


def test_limits_are_frozen_too(data):
    fit = smf.suop("censored(TVnews, lower=TVnews.min(), upper=TVnews.max()) ~ age", data).fit()
    stated = smf.suop("censored(TVnews, lower=0, upper=7) ~ age", data).fit()
    close(fit.predict({"age": [30]}), stated.predict({"age": [30]}), 1e-12)


def test_text_that_looks_like_numbers(data):
    data["code"] = np.resize(["1.1", "1.10", "1.2", "2.1"], len(data))
    assert smf.suop("vote ~ C(code)", data).exog.shape[1] == 3
    close(column("code.str.len()", data), data["code"].str.len())
    with pytest.warns(smc.DataWarning, match="'age', which holds numbers as text"):
        fit = smf.suop("vote ~ np.log(age)", data.astype({"age": str})).fit()
    close(fit.predict({"age": ["36"]}), fit.predict()[:1], 1e-12)


def test_whole_numbers_do_not_wrap_around(data):
    data["n"] = (data["age"] * 1000).astype("int32")
    close(column("I(n**5)", data), (data["age"] * 1000) ** 5, rtol=1e-14)
    close(column("I(n**-1)", data), 1 / data["n"], rtol=1e-14)
    assert "PID.C(n // 50000 * 2)[T.2]" in smf.suop("PID ~ C(n // 50000 * 2)", data).exog_names
