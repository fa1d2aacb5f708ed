"""Spellings from R and Stata get the right spelling back, and long formulas are read."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._data.reader import FrameReader
from statsmodels_coarsened._description.build import build
from statsmodels_coarsened._description.options import Options
from statsmodels_coarsened._formula.requests import from_formulas

from ..fixtures.helpers import close, warned


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(age^2)", "bitwise XOR"),
        ("age^2", "I(age**2)"),
        ("(1|educ)", "no random effects"),
        ("age**2", "I(age**2)"),
        ("(age)**3", r"no power of it"),
        ("age*age", "I(age**2)"),
        ("I((educ > 4) + (income > 12))", "adds booleans"),
        ("I(age > age.shift())", "compares 1 undefined values"),
    ],
)
def test_habits_that_run(data, term, message):
    whole = data[["vote", "age", "educ", "income"]].astype(int)
    warned(smc.DataWarning, message, lambda: smf.suop(f"vote ~ age + {term}", whole).fit())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(age^2)", r"I\(age\*\*2\)"),
        ("(age + educ)^2", r"\(a \+ b\)\*\*2"),
        ("(1 | educ)", "no random effects"),
        ("offset(np.log(age))", "Pass offset="),
        ("factor(region)", r"C\(region\)"),
        ("as.factor(region)", r"C\(region\)"),
        ("i.region", r"C\(region\)"),
        ("ib2.educ", r"C\(educ\)"),
        ("c.age##c.age", r"I\(x\*\*2\)"),
        ("L.age", r"lag\(age\)"),
        ("log(age)", r"np\.log"),
        ("poly(age, 2)", r"I\(age\*\*2\)"),
        (".", "list them"),
        ("age/10", r"I\(\)"),
        ("G1[SQ001]", r"Q\('G1\[SQ001\]'\)"),
        ("net pay", r"Q\('net pay'\)"),
        ("q-1a", r"Q\('q-1a'\)"),
        ("class", r"Q\('class'\)"),
    ],
)
def test_habits_that_fail(data, term, message):
    data[["G1[SQ001]", "net pay", "q-1a", "class"]] = 1.0
    with pytest.raises(smc.CoarsenedError, match=message):
        smf.suop(f"vote ~ {term}", data, eval_env={"i": 3})


def test_honest_operators_are_not_doubted(data):
    formula = "PID ~ (age + educ)**2 + I((age > 60) | (income > 20)) + I(vote.astype(int) | older)"
    assert not smf.suop(formula, data.astype({"older": int})).fit().notes[1:]


@pytest.mark.slow
def test_long_formulas():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(1500, 1200))).add_prefix("x")
    frame, everything = x.assign(y=np.arange(1500) % 3), " + ".join(x)
    spec = described_only(f"y ~ x0 - x0 + {everything} - x5 + x7:x8", frame)
    assert [column.name for column in spec.columns] == [*x.columns.drop("x5"), "x7:x8"]
    assert len(described_only(f"y ~ ({everything}):x0", frame).columns) == 1200
    total = smf.suop(f"y ~ I({' + '.join(x.columns[:600])})", frame)
    close(total.exog[:, 0], x.iloc[:, :600].sum(axis=1), 1e-11)
    close(total.fit().predict(frame[:2]), total.fit().predict()[:2], 1e-12)


def described_only(formula, frame):
    reader = FrameReader(frame)
    return build(from_formulas(formula, reader, {}), reader, Options())[0].outcomes[0].design


@pytest.mark.parametrize("right", ["({sum})**3", "{product}", "C(g)*x0", "({sum})*C(h)"])
def test_parameters_are_counted_before_any_column_is_built(right):
    row = np.arange(50_000)
    x = pd.DataFrame({f"x{i}": np.cos(row * (i + 1.0)) for i in range(39)})
    formula = "y ~ " + right.format(sum=" + ".join(x), product="*".join(x))
    frame = x.assign(y=row % 3, g=row % 3000, h=row % 150)
    tracemalloc.start()
    with pytest.raises(smc.SpecificationError, match="parameters; the limit is 5000"):
        smf.suop(formula, frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The data take 1.6e7 bytes, and the design would take 2e9 or more. pandas 2 has no lazy
    # copies, so there a model copies the frame to keep later edits out.
    assert peak < 3e7 + 1.6e7 * pd.__version__.startswith("2.")
