"""Saved fits open whole: later, elsewhere, and whatever became of the user's frame."""

import copy
import io
import json
import pickle
import pickletools
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._data.variables import to_variable
from statsmodels_coarsened._expressions.expression import Expression
from statsmodels_coarsened._pickles import read_pickle
from statsmodels_coarsened._storage.state import FORMAT_VERSION
from statsmodels_coarsened._storage.tree import RECORDS, field_names

from ..fixtures.helpers import assert_same_fit, close, quietly
from .across_stacks import open_all, save_all


def test_a_newer_format_is_refused(data, monkeypatch):
    results = smf.suop("PID ~ age", data).fit()
    with monkeypatch.context() as patch:
        patch.setattr("statsmodels_coarsened._storage.state.FORMAT_VERSION", 99)
        saved = pickle.dumps(results)
    with pytest.raises(smc.SpecificationError, match="saved in format 99.*Upgrade"):
        pickle.loads(saved)


@pytest.mark.slow
def test_new_process_without_the_callers_functions(data, tmp_path):
    power = 0.5

    def bend(values):
        return np.abs(values) ** power

    formula = "selfLR + PID ~ bend(age) + bs(income, df=4) + C(region) + pd.cut(educ, [0, 3, 7])"
    results, new = smf.suop(formula, data).fit(), data[:3].to_dict("list")
    results.save(tmp_path / "fit.pickle")
    assert b"statsmodels_coarsened._" not in (tmp_path / "fit.pickle").read_bytes()
    script = (
        "import pickle, sys; from numpy import inf; fit = pickle.load(open(sys.argv[1], 'rb'));"
        f"print(fit.predict({new}).to_numpy().tolist()); print(fit.summary())"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "fit.pickle"],
        capture_output=True,
        text=True,
        check=True,
    )
    predicted, summary = run.stdout.split("\n", 1)
    close(json.loads(predicted), results.predict(data[:3]), 1e-14)
    assert summary.strip() == results.summary().as_text().strip()


def test_an_object_that_cannot_be_saved_spoils_only_new_predictions(data):
    lock = threading.Lock()

    def guarded(values):
        with lock:
            return values + 1

    results = smf.suop("PID ~ guarded(age)", data).fit()
    loaded = pickle.loads(pickle.dumps(results))
    close(loaded.predict(), results.predict())
    with pytest.raises(smc.SpecificationError, match="Define 'guarded'"):
        loaded.predict(data)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
def test_later_changes_to_the_frame(data, make):
    knots, original = [40], data.copy()
    formula = "selfLR + PID ~ bs(age, knots=knots) + educ + region"
    results = make(formula, data, sample_weights="weight").fit()
    expected = make(formula, original, sample_weights="weight").fit()
    data.loc[:, ["age", "educ", "PID", "weight"]] = 1.0
    knots[0] = 60
    for fit in (results, copy.deepcopy(results)):
        assert_same_fit(fit, expected, 1e-10)
        close(fit.predict(original), expected.predict(), 1e-12)
        close(fit.get_margeff().margeff, expected.get_margeff().margeff, 1e-12)


@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
def test_remove_data(data, make, tmp_path):
    long = pd.concat([data] * 10)
    model = make("selfLR + PID ~ center(age) + region", long)
    results, kept = model.fit(), model.fit()
    results.save(tmp_path / "small.pickle", remove_data=True)
    assert (tmp_path / "small.pickle").stat().st_size < len(long) * 2
    loaded = sm.load(tmp_path / "small.pickle")
    assert_same_fit(loaded, kept, 1e-12)
    assert loaded.summary().as_text() == kept.summary().as_text()
    close(loaded.get_prediction(data).se, kept.get_prediction(data).se)
    with pytest.raises(smc.NotApplicableError, match="remove_data"):
        loaded.get_margeff()


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=944, tz="Europe/Berlin", name="day"),
        pd.period_range("1900", periods=944, freq="M"),
        pd.MultiIndex.from_product([["a", "b"], range(472)], names=["g", None]),
        pd.CategoricalIndex(["b", "a"] * 472, ["b", "a"]),
    ],
)
def test_the_index_is_saved(data, index):
    loaded = pickle.loads(pickle.dumps(smf.suop("PID ~ age", data.set_axis(index)).fit()))
    found = loaded.fittedvalues.index
    assert found.equals(index) and found.dtype == index.dtype and found.names == index.names


def test_fits_of_format_1_open():
    fits = read_pickle(io.BytesIO(Path(__file__).with_name("format1.pickle").read_bytes()))
    expected = json.loads(Path(__file__).with_name("format1.json").read_text())
    new = pd.DataFrame({"x": [0.1, -0.5], "d": [0, 1], "z": [1.0, 0.3], "wave": [1, 3]})
    close(fits.pop("polychoric").corr, expected["polychoric"], 1e-9)
    for name, fit in fits.items():
        found = fit.params, fit.bse, fit.error_corr, fit.polychoric_se, fit.predict(new)
        for actual, desired in zip(found, expected[name]):
            close(actual, desired, 1e-6, 1e-4)  # correlations are recomputed, to their tolerance
        assert "Error correlations" in fit.summary().as_text()
    close(fits["mvoprobit"].model.loglike(fits["mvoprobit"].params), fits["mvoprobit"].llf, 0.05)
    assert len(fits["fmop"].get_margeff().margeff) == 6


def test_the_stored_records_are_those_of_the_format():
    """A change here needs a new format version, and a step in the migrations."""
    schema = json.loads(Path(__file__).with_name(f"format{FORMAT_VERSION}_fields.json").read_text())
    assert {tag: " ".join(field_names(kind)) for tag, kind in RECORDS.items()} == schema


class Renamed(smc.SUOP):
    pass


def test_a_users_subclass_and_a_copy(data):
    fit = Renamed.from_formula("selfLR + PID ~ age", data).fit()
    assert type(pickle.loads(pickle.dumps(fit)).model) is Renamed
    stripped = copy.copy(fit)
    stripped.remove_data()
    assert stripped.model.endog is None and len(fit.resid_generalized) == len(fit.model.endog)


@pytest.mark.slow
def test_labels_of_every_kind(tmp_path):
    with quietly():
        open_all(Path(__file__).with_name("pandas21.zip"))
        save_all(tmp_path / "now.zip")
        open_all(tmp_path / "now.zip")


def test_a_file_holds_nothing_that_another_stack_lacks(data):
    data.index = pd.date_range("2020", periods=len(data), tz="Europe/Berlin")
    formula = "PID ~ center(age) + standardize(educ) + region.map(income.groupby(region).mean())"
    smf.suop(formula, data.assign(educ=data["educ"].astype(np.longdouble))).fit().save(
        file := io.BytesIO()
    )
    operations = [(op.name, argument) for op, argument, _ in pickletools.genops(file.getvalue())]
    words = {argument for _, argument in operations if isinstance(argument, str)}
    assert operations[0] == ("PROTO", 4) and not words & {"f16", "f12", "pytz"}
    assert not any(word.startswith("pandas.") for word in words)


@pytest.mark.parametrize(
    "term",
    [
        "I(age - frame.age.mean())",
        "I(age - held['frame'].age.mean())",
        "frame.age",
        "C(educ, levels=np.sort(frame.educ.unique()))",
    ],
)
def test_a_formula_does_not_carry_the_frame_into_the_file(data, term):
    frame, file = data.assign(secret="unused-column"), io.BytesIO()
    fit = smf.suop(
        f"PID ~ {term}", frame, eval_env={"frame": frame, "held": {"frame": frame}}
    ).fit()
    expected = fit.predict()
    fit.save(file, remove_data=True)
    assert b"unused-column" not in file.getvalue() and len(file.getvalue()) < 9000
    if term != "frame.age":
        close(smc.load(io.BytesIO(file.getvalue())).predict(data), expected, 1e-12)


def test_nor_does_a_function_that_holds_it(data):
    frame, file = data.assign(secret="unused-column"), io.BytesIO()

    def centred(x):
        return x - frame["age"].mean()

    fit = smf.suop("PID ~ centred(age)", frame).fit()
    expected = fit.predict()
    with pytest.warns(smc.DataWarning, match="'centred' in the formula holds data by row"):
        fit.save(file, remove_data=True)
    assert b"unused-column" not in file.getvalue()
    close(fit.predict(data), expected, 1e-12)
    with pytest.raises(smc.SpecificationError, match="Define 'centred'"):
        smc.load(io.BytesIO(file.getvalue())).predict(data)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copied_model_finds_columns_by_name(data, clone):
    data = data.assign(c=data.index % 50, s=data.index % 2, odd=[[1]] * len(data))
    model = smf.suop(
        "PID ~ age", data.set_axis(data.index[::-1]), subset=data["age"].to_numpy() > 30
    )
    for design in ({"groups": "c"}, {"groups": "c", "strata": "s"}):
        assert_same_fit(clone(model).fit(cov_kwds=design), model.fit(cov_kwds=design), 0)


def test_saved_results_keep_only_the_columns_in_the_model(data):
    saved = pickle.dumps(smf.suop("PID ~ age", data.assign(secret="unused-column")).fit())
    assert b"unused-column" not in saved
    assert pickle.loads(saved).model.fit(cov_kwds={"groups": "age"}).n_clusters == 71
    with pytest.raises(smc.SpecificationError, match="Pass its values"):
        pickle.loads(saved).model.fit(cov_kwds={"groups": "cluster"})


def test_format_1_never_rebuilds_a_summary_from_new_data():
    variables = {"x": to_variable([1.0, 2.0], "x")}
    close(Expression("I(x * 2)", ("x",)).evaluate(variables, 2).values, [2, 4])
    with pytest.raises(smc.SpecificationError, match="depends on other rows"):
        Expression("I(x / x.max())", ("x",)).evaluate(variables, 2)
