"""A remedy exists on the function that gave the message."""

import ast
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._expressions.steps import PANEL_FUNCTIONS
from statsmodels_coarsened._postestimation.effects.table import Effects

from .fixtures.helpers import assert_same_fit, quietly

MODEL_FUNCTIONS = [smc.suop, smc.fmop, smc.mvoprobit, smc.SUOP.fit, smc.MVOrderedProbit.fit]
# Arguments that belong to pandas or patsy, and are named with their function.
FOREIGN = {"decimal", "thousands", "skiprows", "convert_categoricals", "errors", "dropna", "df"}
FOREIGN |= {"constraints", "lower", "upper"}


def arguments_of(*functions):
    return {name for function in functions for name in inspect.signature(function).parameters}


def named_arguments(text):
    return set(re.findall(r"\b([a-z_]+)=", text)) - FOREIGN


def messages_in_source():
    for path in Path(smc.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in set(ast.walk(tree)) - docstrings:
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and " " in node.value and "<" not in node.value:
                yield path.name, node.value


def test_every_argument_and_method_that_a_message_names_exists():
    owners = [smc, smc.SUOP, smc.MVOrderedProbit, smc.MomentResults, smc.LikelihoodResults]
    owners += [smc.PolychoricResults, Effects]
    members = {n: getattr(o, n) for o in owners for n in dir(o) if not n.startswith("_")}
    functions = [f for f in members.values() if inspect.isfunction(f) or inspect.ismethod(f)]
    known = arguments_of(*functions, *MODEL_FUNCTIONS, smc.polychoric)
    for file, text in messages_in_source():
        assert named_arguments(text) <= known, (file, text)
        assert set(re.findall(r"(?<![.\w])([a-z_]{2,})\(\)", text)) <= {
            *members,
            *PANEL_FUNCTIONS,
        }, (file, text)


# Users filter warnings by their opening words, so these stay as they were released.
OLD_OPENINGS = ("The gaps in ", "The error law of ", "Rows of exog with gaps were left out")


def test_messages_say_missing_and_distribution():
    stored = {"records.py", "migrations.py"}  # tags of saved files
    for file, text in messages_in_source():
        for opening in OLD_OPENINGS:
            text = text.removeprefix(opening)
        assert file in stored or not re.search(r"\b(gaps?|laws?)\b", text, re.I), (file, text)


def troubles():
    """Pairs of items with each thing that can be wrong with them."""
    rng, row = np.random.default_rng(0), np.arange(300)
    a, b = rng.integers(1, 5, (2, 300))
    seconds = [a * 2 // 5, np.sqrt(row), np.sqrt(row % 110), np.where(row < 9, 99, b), row * 0]
    seconds += [np.where(row < 3, 2.5, b), np.where(row < 8, b, np.nan), np.where(a > 3, b, np.nan)]
    seconds += [np.resize(names, 300) for names in (["a", "b"], ["1", "2", "DK"], ["1,5", "2,5"])]
    frames = [pd.DataFrame({"a": a, "b": second}) for second in seconds]
    noisy = np.where(row % 9, a, b)
    cycle = {"a": np.where(row < 200, a, np.nan), "b": np.where(row >= 100, noisy, np.nan)}
    cycle["c"] = np.where(row < 100, noisy, np.where(row >= 200, 5 - a, np.nan))
    return [*frames, frames[3][9:29], pd.DataFrame(cycle)]


CALLS = {
    "formula": (
        lambda frame: smf.suop(" + ".join(frame) + " ~ 1", frame).fit(),
        [smc.suop, smc.SUOP.fit],
    ),
    "likelihood": (
        lambda frame: smf.mvoprobit("a + b ~ 1", frame).fit(maxiter=3),
        [smc.mvoprobit, smc.MVOrderedProbit.fit],
    ),
    "arrays": (lambda frame: smc.SUOP(frame[["a"]], frame[["b"]]).fit(), [smc.SUOP, smc.SUOP.fit]),
    "array items": (lambda frame: smc.SUOP(frame).fit(), [smc.SUOP, smc.SUOP.fit]),
    "items": (smc.polychoric, [smc.polychoric]),
    "moments": (lambda frame: smc.polychoric(frame, method="moments"), [smc.polychoric]),
    "table": (
        lambda frame: smc.polychoric_table(pd.crosstab(frame["a"], frame["b"])),
        [smc.polychoric_table],
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_each_function_gives_only_its_own_remedies(name):
    call, functions = CALLS[name]
    said = []
    for frame in troubles():
        if name == "likelihood" and 20 < frame["b"].nunique() <= 120:
            continue  # slow, and it has the messages of "formula"
        try:
            with quietly():
                fit = call(frame)
                fit.summary()
            said += fit.notes
        except smc.CoarsenedError as error:
            said.append(str(error))
    assert len(said) >= 3
    for text in said:
        assert named_arguments(text) <= arguments_of(*functions), text
        if name not in ("formula", "likelihood"):
            assert not re.search(r"\b(exact|C)\(", text) or "smf.suop" in text, text
        if name in ("items", "moments", "table"):
            assert "nearest_corr" not in text and "maxiter" not in text


def test_statsmodels_habits(data):
    model = smf.suop("selfLR + PID ~ age", data[:150])
    for theirs, ours in (("HC0", "robust"), ("HC3", "jackknife")):
        assert_same_fit(model.fit(cov_type=theirs), model.fit(cov_type=ours), 0)
    for call, message in [
        (lambda: model.fit(cov_type="HC1"), "'robust', which is HC0"),
        (lambda: model.fit(method="bfgs"), "no optimizer to choose"),
        (lambda: model.fit(sample_weights="weight"), "belong to the model"),
        (lambda: smf.suop("PID ~ age", data, weights="weight"), "sample_weights=.*freq_weights="),
        (lambda: smf.suop("PID ~ age", data, cov_type="HC0"), r"chosen in fit\(\)"),
        (lambda: smc.polychoric(data[["PID", "vote"]], weights=1), "sample_weights="),
    ]:
        with pytest.raises(smc.SpecificationError, match=message):
            call()
