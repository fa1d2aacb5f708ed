"""Save fits with labels of every kind on one stack, and open them on another.

    python tests/storage/across_stacks.py save|open FILE

pandas21.zip was saved by release 0.1.0 under pandas 2.1.1 and NumPy 1.26.0.
"""

import io
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd

import statsmodels_coarsened as smc

ROW = np.arange(40)


def kinds_of_label():
    """Two waves in each kind of label."""
    letters = ["Y", "Q", "M", "W", "D", "h", "2h", "min", "s", "ms", "us", "ns"]
    found = {f"period {f}": pd.period_range("2020", periods=2, freq=f) for f in letters}
    found["June"] = pd.period_range("2020", periods=2, freq=pd.offsets.YearEnd(month=6))
    days = pd.date_range("2020", periods=2)
    found["zone"], found["utc"] = days.tz_localize("Europe/Berlin"), days.tz_localize("UTC")
    found["offset"] = pd.to_datetime(["2020-01-01 00:00+01:30", "2020-01-02 00:00+01:30"])
    found["timedelta"] = pd.to_timedelta([1, 2], "D")
    found["interval"] = pd.IntervalIndex.from_breaks(pd.to_timedelta([0, 1, 2], "D"))
    return found


def panel_with(labels):
    time = labels[ROW % 2]
    columns = {"id": ROW // 2, "x": np.cos(ROW), "y": ROW * 7 // 5 % 3, "t": time}
    return pd.DataFrame(columns).set_axis(time)


def fit_with(labels):
    model = smc.fmop("y ~ center(x) + C(t)", panel_with(labels), groups="id", time="t")
    return model.fit(weighting="identity", cov_type="robust")


def save_all(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, labels in kinds_of_label().items():
            fit_with(labels).save(file := io.BytesIO())
            archive.writestr(name, file.getvalue())


def open_all(path):
    """Each saved fit has the labels, the estimates and the predictions of a new one."""
    with zipfile.ZipFile(path) as archive:
        for name, labels in kinds_of_label().items():
            saved = smc.load(io.BytesIO(archive.read(name)))
            new = fit_with(labels)
            data = panel_with(labels)
            assert list(saved.error_corr.index) == list(labels), name
            assert list(saved.fittedvalues.index) == list(data.index), name
            # Two solutions of the same equations agree to the solver's tolerance.
            np.testing.assert_allclose(saved.params, new.params, atol=1e-7)
            np.testing.assert_allclose(saved.predict(data), new.predict(), atol=1e-7)


if __name__ == "__main__":
    warnings.simplefilter("ignore", smc.CoarsenedWarning)
    {"save": save_all, "open": open_all}[sys.argv[1]](sys.argv[2])
