"""A remedy exists on the function that gave the message."""

import ast
import inspect
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._expressions.steps import PANEL_FUNCTIONS
from statsmodels_coarsened._postestimation.effects.table import Effects

from .fixtures.helpers import assert_same_fit, quietly
from .fixtures.source import nodes_of

MODEL_FUNCTIONS = [smc.suop, smc.fmop, smc.mvoprobit, smc.SUOP.fit, smc.MVOrderedProbit.fit]
# Arguments that belong to pandas or patsy, and are named with their function.
FOREIGN = {"decimal", "thousands", "skiprows", "convert_categoricals", "errors", "dropna", "df"}
FOREIGN |= {"constraints", "lower", "upper", "keep_default_na"}


def arguments_of(*functions):
    return {name for function in functions for name in inspect.signature(function).parameters}


def named_arguments(text):
    return set(re.findall(r"\b([a-z_]+)=", text)) - FOREIGN


def messages_in_source():
    for path in Path(smc.__file__).parent.rglob("*.py"):
        docstrings = {node.value for node in nodes_of(path) if isinstance(node, ast.Expr)}
        for node in set(nodes_of(path)) - docstrings:
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and " " in node.value and "<" not in node.value:
                yield path.name, node.value


def test_every_argument_and_method_that_a_message_names_exists():
    owners = [smc, smc.SUOP, smc.MVOrderedProbit, smc.MomentResults, smc.LikelihoodResults]
    owners += [smc.PolychoricResults, smc.FixedEffectsResults, Effects, smc.SEM, smc.SEMResults]
    members = {n: getattr(o, n) for o in owners for n in dir(o) if not n.startswith("_")}
    every = [getattr(o, n) for o in owners for n in dir(o) if n in members]
    functions = [f for f in every if inspect.isfunction(f) or inspect.ismethod(f)]
    known = arguments_of(*functions, *MODEL_FUNCTIONS, smc.polychoric, smc.SEM)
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


@pytest.mark.sampled(3)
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


def said_by(call):
    """The text of all warnings, and of any refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except smc.CoarsenedError as error:
            return str(error)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("share", [0.7, 1.0], ids=["dropout", "selection"])
def test_a_pairwise_fit_is_sent_to_full_likelihood(share):
    rng = np.random.default_rng(0)
    x, z, shared, e, f, u = (*rng.normal(size=(5, 800)), rng.random(800))
    a, b = 1 * (x + z + shared + e > 0), np.digitize(x + shared + f, [-1, 1])
    frame = pd.DataFrame({"x": x, "z": z, "a": a, "b": np.where(u < share * (1 - a), np.nan, b)})
    model = smf.mvoprobit(["a ~ x + z", "b ~ x"], frame)
    text = said_by(lambda: model.fit(method="pairwise"))
    assert "Use fit(method='full')" in text and not re.search("mvoprobit|leaves out", text)
    model.fit(method="full")


def test_no_remedy_is_what_was_just_done():
    rng, row = np.random.default_rng(0), np.arange(320)
    latent = rng.normal(size=80)[row // 4] + rng.normal(size=320)
    frame = pd.DataFrame({"id": row // 4, "t": row % 4, "g": row // 40, "y": 1 * (latent > 0)})
    panel = {"data": frame, "groups": "id", "time": "t"}
    tied = {"data": frame, "groups": "id", "corr": "exchangeable"}
    few = smf.suop("y ~ t", frame).fit(cov_type="jackknife", cov_kwds={"groups": "g"})
    for call, problem, applied in [
        (
            lambda: smf.mvoprobit("y ~ t + (1 | g)", frame).fit(cov_type="jackknife"),
            "only 8 groups",
            "cov_type",
        ),
        (lambda: few.bootstrap(20, seed=0), "too short", "cov_type"),
        (
            lambda: smf.mvoprobit("y ~ lag(y) + (1 | id)", **panel).fit(),
            "Add initial(y);",
            "mvoprobit|a random effect",
        ),
        (lambda: smf.fmop("y ~ lag(y) + initial(y)", **panel).fit(), "wave back", r"initial\("),
        (lambda: smf.mvoprobit("y ~ y.shift()", **panel), "write lag()", "mvoprobit"),
        (lambda: smf.fmop("y ~ t", wave_cuts=True, **tied), "A panel needs", "exchangeable"),
        (lambda: smf.mvoprobit("y ~ t + (1 | id)", **tied), "Random effects", "exchangeable"),
        (lambda: smc.polychoric(troubles()[-1], repair=True), "is indefinite", "repair="),
    ]:
        text = said_by(call)
        assert problem in text and not re.search(applied, text), text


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
