"""The two-way tables of items give what a pass over the units gives."""

import warnings

import numpy as np
import pandas as pd
import pytest

import statsmodels_coarsened as smc


def items(n=600):
    """Two to seven levels, with gaps at random, one item's by another's answer."""
    rng = np.random.default_rng(0)
    latent = 0.7 * rng.normal(size=n) + 0.7 * rng.normal(size=(5, n))
    cuts = [np.linspace(-1, 1.2, count) for count in (1, 1, 2, 4, 6)]
    frame = pd.DataFrame(dict(zip("abcde", map(np.digitize, latent, cuts))))
    frame = frame.mask(rng.random(frame.shape) < 0.1)
    return frame.assign(e=frame["e"].mask((frame["d"] > 2) & (rng.random(n) < 0.6)))


ITEMS, COUNTS = items(), 1 + np.arange(600) % 3
SELECTED = ITEMS.assign(c=ITEMS["c"].where(ITEMS["a"] == 1))
EMPTY_CELL = ITEMS.assign(b=ITEMS["b"].mask((ITEMS["a"] == 1) & (ITEMS["b"] == 0), 1))
CASES = {
    "plain": (ITEMS, {}),
    "weights": (ITEMS, {"freq_weights": COUNTS, "sample_weights": 1 + np.cos(np.arange(600)) / 2}),
    "moments": (ITEMS, {"method": "moments"}),
    "clusters": (ITEMS, {"cov_kwds": {"groups": np.arange(600) // 2}}),
    "selection": (SELECTED, {}),
    "empty cell": (EMPTY_CELL, {"correct": 0.5}),
}


def both_ways(monkeypatch, fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.CoarsenedWarning)
        by_tables = fit()
        monkeypatch.setattr("statsmodels_coarsened._engine.level_tables._MOST_ROWS", 0)
        return by_tables, fit()


@pytest.mark.parametrize("case", CASES)
def test_polychoric(monkeypatch, case):
    frame, options = CASES[case]

    def fit():
        found = smc.polychoric(frame, **options)
        numbers = found.corr, found.se, found.thresholds_se, found.cov_params()
        return numbers, found.notes, found._fit.solution.system.tables

    (ours, notes, tables), (theirs, their_notes, none) = both_ways(monkeypatch, fit)
    assert tables is not None and none is None
    assert notes == their_notes and any("gaps in" in n or "decides" in n for n in notes)
    for one, other in zip(ours, theirs):
        np.testing.assert_allclose(one, other, atol=1e-12)  # the same sums in another order


def test_a_panel_whose_waves_share_cut_points(monkeypatch):
    panel = pd.DataFrame({"y": ITEMS["d"], "id": ITEMS.index // 3, "wave": ITEMS.index % 3})

    def fit():
        found = smc.fmop("y ~ 1", panel, groups="id", time="wave").fit(corr_method="pairwise")
        return found.bse, found.error_corr, found.error_corr_se, found.check()["statistic"]

    for one, other in zip(*both_ways(monkeypatch, fit)):
        np.testing.assert_allclose(one, other, atol=1e-12)
