"""Inside another program: its threads, streams, frames and plots."""

import copy
import datetime
import io
import pickle
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm

import statsmodels_coarsened as smc

from ..fixtures.helpers import close, quietly
from ..fixtures.source import nodes_of

HEAD = """
import numpy as np, statsmodels.api as sm, statsmodels_coarsened as smc
data = sm.datasets.anes96.load_pandas().data
"""


def run(folder, source):
    (folder / "script.py").write_text(HEAD + source)
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert "Traceback" not in done.stderr and not done.returncode, done.stderr
    return done.stdout


@pytest.mark.slow
def test_no_code_touches_the_warning_filters():
    """Even catch_warnings does: it is shared by all threads."""
    for path in Path(smc.__file__).parent.rglob("*.py"):
        names = {getattr(node, "attr", "") for node in nodes_of(path)}
        assert not names & {"catch_warnings", "simplefilter", "filterwarnings"}, path


@pytest.mark.slow
def test_a_spawned_workers_function_and_distribution_are_saved(tmp_path, data):
    source = """
import multiprocessing
from scipy import stats
class Own(stats.rv_continuous):
    def _pdf(self, x): return stats.norm.pdf(x)
    def _cdf(self, x): return stats.norm.cdf(x)
    def _ppf(self, x): return stats.norm.ppf(x)
def root(x): return np.sqrt(x)
def job(): return smc.suop("vote ~ root(age)", data, distr=Own()).fit()
if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(job).save("fit")
"""
    run(tmp_path, source)
    fit, normal = smc.load(tmp_path / "fit"), smc.suop("vote ~ np.sqrt(age)", data).fit()
    close(fit.predict(data[:3]), normal.predict(data[:3]), 1e-6)  # the tables' accuracy
    assert "Own()" in fit.summary().as_text()


@pytest.mark.slow
def test_a_thread_that_outlives_the_main_one(tmp_path):
    source = """
import threading
big = data.sample(200000, replace=True, random_state=0)
big["age"] += np.linspace(0, 1, len(big))
def job():
    threading.main_thread().join()
    print(smc.suop("selfLR + PID ~ age + educ", big).fit(n_jobs=2).converged)
threading.Thread(target=job).start()
"""
    assert run(tmp_path, source).strip() == "True"


class Log:
    def write(self, text):
        pass


def closed():
    (stream := io.StringIO()).close()
    return stream


@pytest.mark.parametrize("disp", [None, True])
@pytest.mark.parametrize("stream", [Log, closed, lambda: None])
def test_a_replaced_stderr(data, monkeypatch, stream, disp):
    monkeypatch.setattr(sys, "stderr", stream())
    assert smc.suop("PID ~ age", data).fit(disp=disp).converged


def test_polars_keeps_its_time_zone(data):
    hours = pd.to_timedelta(np.arange(len(data)) * 7 % 24, "h")
    data["when"] = (pd.Timestamp("2000") + hours).tz_localize("Asia/Tokyo")
    data["hour"] = data["when"].dt.hour
    fit = smc.suop("vote ~ when.dt.hour", pl.from_pandas(data)).fit()
    close(fit.params, smc.suop("vote ~ hour", data).fit().params)


def test_later_edits_do_not_reach_a_fit(data):
    data["old"] = 1 * (data["age"] > 40)
    model = smc.suop("vote ~ age", data)
    expected = copy.deepcopy(model).fit().margins(by="old").margeff
    data.loc[:500, "old"] = 0
    close(model.fit().margins(by="old").margeff, expected)


@pytest.mark.parametrize("unit", ["D", "s", "ms", "us", "ns"])
def test_dates_in_any_unit(data, unit):
    days = np.array(["2020-01-01", "2021-01-01", "2022-01-01"], f"M8[{unit}]")
    data["code"] = np.arange(len(data)) % 3
    data["day"] = days[data["code"]]
    with pytest.warns(smc.DataWarning, match="314 of 944 rows"):
        fit = smc.suop("vote ~ age + C(day)", data, na_values={"day": days[2:]})
    plain = smc.suop("vote ~ age + C(code)", data[data["code"] < 2]).fit()
    found = fit.fit().margins(at={"day": days[:2]})
    close(found.margeff, plain.margins(at={"code": [0, 1]}).margeff)


def test_lazy_frames(data):
    frame = pl.from_pandas(data.assign(weight=data["educ"]))
    lazy, outcomes, design = frame.lazy(), ["selfLR", "PID"], ["age", "educ"]
    expected = smc.SUOP(frame[outcomes], frame[design], sample_weights=frame["weight"]).fit()
    for exog in (lazy.select(design), [lazy.select(design)] * 2):
        fit = smc.SUOP(lazy.select(outcomes), exog, sample_weights=lazy.select("weight")).fit()
        close(fit.params, expected.params)
        close(fit.predict(exog), expected.predict())
    close(smc.polychoric(lazy.select(outcomes)).corr, smc.polychoric(data[outcomes]).corr)
    fit = smc.suop("vote ~ age", lazy).fit()
    close(fit.margins(exog=lazy).margeff, fit.margins().margeff)
    drawn = (smc.simulate(x.select("age"), [[0.1]], [[4]], seed=0) for x in (frame, lazy))
    pd.testing.assert_frame_equal(*drawn)


@pytest.mark.parametrize("kind", [np.int8, np.uint32, np.int64])
def test_positions_of_any_integer_kind(results, kind):
    found = results.get_nlfun(lambda p: [p[kind(0)], *p[np.array([1, 2], kind)]])
    close(found.margeff, results.params.iloc[:3])
    expected = results.get_margeff(atexog={0: 30}).margeff
    close(results.get_margeff(atexog={kind(0): 30}).margeff, expected)


@pytest.mark.parametrize(
    "untidy",
    [
        [datetime.date(2000, 1, 1), "unknown"],
        [datetime.date(2000, 1, 1), datetime.datetime(2000, 1, 2, 12)],
        [pd.Timestamp("2000"), pd.Timestamp("2001", tz="UTC")],
        [[1], {2: 3}],
        [(1, 2), 1.5],
        [b"a", 1j],
    ],
)
def test_an_untidy_unused_column_does_not_stop_a_copy(data, untidy):
    model = smc.suop("vote ~ age", data.assign(unused=pd.Series(untidy * 472, dtype=object)))
    for again in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        close(again.fit().params, model.fit().params)


@pytest.mark.parametrize("parse_math, dollar", [(True, r"\$"), (False, "$")])
def test_labels_in_plots_are_as_written(data, parse_math, dollar):
    levels = ["_low", "$10k-$20k"]
    data["y"] = pd.Categorical.from_codes(data["vote"].astype(int), levels, ordered=True)
    fit = smc.suop("y ~ age", data).fit()
    with matplotlib.rc_context({"text.parse_math": parse_math}):
        for figure in (fit.margins(at={"age": [30, 40, 50]}).plot(), fit.plot_predictions("age")):
            found = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
            assert found == [level.replace("$", dollar) for level in levels]
            plt.close(figure)


def test_a_large_plot_of_coefficients(data):
    left = "selfLR + PID + ClinLR + DoleLR + vote + TVnews + educ"
    with quietly():
        figure = smc.suop(left + " ~ C(income) + age + popul", data).fit().plot_coefs()
    assert len(figure.axes[0].get_yticklabels()) == 25
    plt.close(figure)


def test_effects_can_be_assigned_to(results):
    effects = results.get_margeff()
    before = effects.margeff.copy()
    effects.margeff *= 100
    close(effects.margeff, 100 * before)
    close(effects.summary_frame()["dydx"], before)


def test_tables_take_the_arguments_of_statsmodels(results):
    summary = results.summary()
    assert r"\begin{center}" not in summary.tables[1].as_latex_tabular(center=False)
    assert ";" in summary.tables[1].as_csv(colsep=";")
    summary.tables.append(sm.iolib.SimpleTable([[1.23456]], ["a"], ["row"], data_fmts=["%.1f"]))
    assert summary.as_csv().count("row,1.2\n") == 1
