"""The conditional likelihood and its standard errors, against independent computations."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import statsmodels_coarsened as smc

from ...fixtures.helpers import REFERENCE, close, differences
from ...fixtures.panels import FIXED_SLOPES, fixed_effects_panel

PANEL = fixed_effects_panel()
CLOGIT = json.loads((REFERENCE / "conditional_results.json").read_text())
STOP = 1e-6  # fits stop within 1e-6 standard errors, which are below one
ROUNDING = 1e-10  # relative, between two ways to add up the same terms


def model(data=PANEL, formula="y ~ x + d", **options):
    return smf.feologit(formula, data, groups="id", **options)


def same(one, other):
    close(one.params, other.params, STOP)
    close(one.cov_params(), other.cov_params(), STOP * one.bse.min() ** 2)


def by_enumeration(data, params):
    """Each unit's log likelihood, from the list of all arrangements of its answers."""
    values = []
    for _, unit in data.groupby("id"):
        eta, y, value = unit[["x", "d"]].to_numpy() @ params, unit["y"].to_numpy(), 0.0
        for cut in range(data["y"].max()):
            sums = [sum(rows) for rows in itertools.combinations(eta, (y > cut).sum())]
            value += eta[y > cut].sum() - np.logaddexp.reduce(np.array(sums, float))
        values.append(value)
    return np.array(values)


def test_clogit_on_blown_up_rows():
    fit, theirs = model(formula="y ~ C(t) + x + d").fit(), CLOGIT["exact"]
    close(fit.params, theirs["params"], STOP)
    close(fit.llf, theirs["llf"], STOP)
    close(np.linalg.inv(fit.model.information(fit.params)), theirs["cov"], 1e-2 * STOP)


def test_the_sandwich_of_clogit_with_weights_and_clusters():
    two = PANEL.query("t < 2")
    fit, theirs = model(two).fit(cov_type="robust"), CLOGIT["by_unit"]
    close(fit.params, theirs["params"], STOP)
    close(fit.cov_params(), theirs["cov"], rtol=STOP)
    fit = model(two, sample_weights="w").fit(cov_type="cluster", cov_kwds={"groups": "town"})
    close(fit.params, CLOGIT["by_town"]["params"], STOP)
    # survival has no factor G / (G - 1).
    close(fit.cov_params() * (1 - 1 / fit.n_clusters), CLOGIT["by_town"]["cov"], rtol=STOP)


def test_the_list_of_permutations():
    """Units of 4 to 10 rows, so that some share a batch with longer ones."""
    data = fixed_effects_panel(12, 10, gaps=0.25)
    made = model(data)
    for params in ([0.7, -0.2], [300.0, -900.0]):  # the second overflows unless in logs
        close(made.loglike(params), by_enumeration(data, np.array(params)).sum(), rtol=ROUNDING)
    with pytest.warns(smc.InferenceWarning, match="only 12 units"):
        fit = made.fit(cov_type="robust")
    scores = differences(lambda params: by_enumeration(data, params), fit.params)
    moves = np.linalg.solve(made.hessian(fit.params), scores.T)
    close(fit.cov_params(), moves @ moves.T, rtol=1e-7)  # the error of the differences


@pytest.mark.sampled(2)
@pytest.mark.parametrize("waves", [7, 40])
def test_derivatives(waves):
    made, at = model(fixed_effects_panel(40, waves), sample_weights="w"), np.array([0.3, 0.8])
    # Central differences with a step of 1e-5 keep eight digits.
    close(made.score(at), differences(made.loglike, at), rtol=1e-7)
    close(made.hessian(at), differences(made.score, at), rtol=1e-7)


@pytest.mark.slow
def test_a_unit_of_many_rows():
    """At zero, a split of T rows has one chance in (T choose s), which is beyond 1e-308."""
    data = fixed_effects_panel(1, 1100, gaps=0)
    above = np.array([(data["y"] > cut).sum() for cut in range(4)])
    with pytest.warns(smc.InferenceWarning, match="too few for standard errors"):
        made = model(data)
    close(
        made.loglike([0, 0]), (special.betaln(above + 1, 1101 - above) + np.log(1101)).sum(), 1e-8
    )


@pytest.mark.slow
def test_what_does_not_matter():
    fit = model().fit()
    same(fit, model(PANEL.sample(frac=1, random_state=0), time="t").fit())
    same(fit, model(PANEL.assign(x=PANEL["x"] + 1e4 * PANEL["id"])).fit(start_params=[3, 3]))
    same(fit, smc.FEOrderedLogit(PANEL["y"], PANEL[["x", "d"]], groups=PANEL["id"]).fit())
    other = model(PANEL.assign(x=1e-30 * PANEL["x"]), levels=[4, 3, 2, 1, 0]).fit()
    close(other.tvalues, -fit.tvalues, STOP)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("time", [None, "t"])
@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "jackknife"}, {"cov_kwds": {"groups": "town"}}]
)
def test_frequencies_are_repeated_units(time, options):
    copies = [PANEL[PANEL["n"] > i].eval(f"id = id + {1000 * i}") for i in range(3)]
    weighted = model(freq_weights="n", sample_weights="w", time=time).fit(**options)
    repeated = model(pd.concat(copies, ignore_index=True), sample_weights="w").fit(**options)
    same(weighted, repeated)
    assert (weighted.nobs, weighted.n_unchanging) == (repeated.nobs, repeated.n_unchanging)
    assert weighted.notes[0] == repeated.notes[0]


def test_missing_values_subsets_and_panel_functions():
    coded = PANEL.assign(y=PANEL["y"].mask(PANEL.index % 7 == 0, 9))
    with pytest.warns(smc.DataWarning, match="dropped"):
        fit = model(coded, "y ~ x + lag(x)", time="t", na_values=[9], subset=coded["id"] > 9).fit()
    by_hand = coded.merge(coded.eval("t = t + 1")[["id", "t", "x"]], on=["id", "t"])
    same(fit, model(by_hand.query("y < 9 and id > 9"), "y ~ x_x + x_y").fit())


@pytest.mark.sampled(2)
@pytest.mark.parametrize("unit", ["town", "id"])
def test_the_jackknife_takes_a_newton_step_without_each(unit):
    data = PANEL.query("id < 30")
    data = data[data.groupby("id")["y"].transform("nunique") > 1]
    fit = model(data).fit(cov_kwds={"groups": "town"} if unit == "town" else None)
    assert fit.cov_type == "jackknife" and fit.df_resid_inference == data[unit].nunique() - 1
    rests = (model(data[data[unit] != each]) for each in data[unit].unique())
    steps = np.array([np.linalg.solve(m.hessian(fit.params), m.score(fit.params)) for m in rests])
    close(fit.cov_params(), steps.T @ steps, rtol=10 * STOP)


@pytest.mark.slow
def test_two_way_clusters_of_units():
    made = model(PANEL.eval("job = id % 47"))
    town, job, unit = (
        made.fit(cov_type="cluster", cov_kwds={"groups": name}).cov_params()
        for name in ("town", "job", "id")
    )
    both = made.fit(cov_kwds={"groups": ["town", "job"], "adjust": False})
    close(both.cov_params(), town + job - unit, rtol=ROUNDING)
    with pytest.raises(smc.DataError, match="Each unit must lie in one cluster"):
        made.fit(cov_kwds={"groups": ["id", "t"]})


@pytest.mark.slow
def test_replicates_fit_again_and_strata_count_all_units():
    halves = {f"r{i}": 2 * PANEL["w"] * (PANEL["id"] // 2**i % 2) for i in range(4)}
    data = PANEL.assign(**halves)
    made = model(data, sample_weights="w")
    fit = made.fit(cov_kwds={"weights": list(halves), "scale": 0.25, "mse": True})
    moves = np.array([model(data, sample_weights=r).fit().params - fit.params for r in halves])
    close(fit.cov_params(), moves.T @ moves / 4, STOP)
    n_units, surveyed = PANEL["id"].nunique(), made.fit(cov_kwds={"strata": 0 * PANEL["id"]})
    close(surveyed.cov_params(), made.fit().cov_params() * n_units / (n_units - 1), rtol=STOP)


@pytest.mark.slow
@pytest.mark.parametrize(("units", "waves"), [(500, 2), (40, 30)])
def test_coverage(units, waves):
    """300 intervals: the share has a standard error of 1.3 points. The benchmark has more."""
    fits = (model(fixed_effects_panel(units, waves, seed, gaps=0)).fit() for seed in range(150))
    truth = pd.Series(FIXED_SLOPES)
    covered = [truth.between(*fit.conf_int().T.to_numpy()) for fit in fits]
    assert abs(np.mean(covered) - 0.95) < 0.032  # 2.5 standard errors
