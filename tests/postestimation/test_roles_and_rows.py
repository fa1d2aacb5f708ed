"""A variable moves in all its roles, and every average says which rows it is over."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import statsmodels_coarsened as smc

from ..fixtures.helpers import close, quietly

DERIVATIVE = 1e-7  # central differences with a step of 1e-4 on one side of the comparison


def frame(n=800, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "q", "e", "f"])
    data = data.assign(id=np.arange(n) // 4, t=np.arange(n) % 4, g=np.arange(n) // 20)
    data["y"] = np.digitize(0.5 * data["x"] + 0.7 * data["q"] + data["e"], [-0.5, 0.6])
    data["hours"] = np.maximum(data["x"] + data["f"], data["q"] - 1)
    return data.assign(w=rng.uniform(1, 3, 200)[data["id"] % 200])


def slope_of_predictions(fit, data, name):
    above, below = (fit.predict(data.assign(**{name: data[name] + h})) for h in (1e-4, -1e-4))
    return (above - below).mean() / 2e-4


def effects_of(fit, name, **options):
    return fit.get_margeff(**options).margeff.xs(name, level="term")


@pytest.mark.parametrize("at", ["overall", "mean", "median", "zero"])
def test_an_offset_that_is_a_regressor_changes_no_effect(at):
    plain, shifted = (smc.suop("y ~ x + q", frame(), offset=o).fit() for o in (None, "q"))
    found, expected = (fit.get_margeff(at).summary_frame() for fit in (shifted, plain))
    close(found[["dydx", "std_err"]], expected[["dydx", "std_err"]], 1e-6)  # the solver's tolerance
    close(shifted.margins({"q": 1}).margeff, plain.margins({"q": 1}).margeff, 1e-6)


def test_an_offset_alone_can_be_set():
    fit = smc.suop("y ~ x", data := frame(), offset="q").fit()
    close(fit.margins({"q": 1}).margeff, fit.predict(data.assign(q=1)).mean(), 1e-12)


def test_a_limit_moves():
    fit = smc.suop("censored(hours, lower=q - 1) ~ x + q", data := frame()).fit()
    close(effects_of(fit, "q"), slope_of_predictions(fit, data, "q"), DERIVATIVE)
    close(fit.margins({"q": 2}).margeff, fit.predict(data.assign(q=2)).mean(), 1e-12)


def test_a_variable_with_only_a_random_slope_has_an_effect():
    data = frame()
    by_unit = np.random.default_rng(1).normal(size=(2, 200))[:, data["id"]]
    data["y"] = 1 * (data["q"] + by_unit[0] + by_unit[1] * data["x"] + data["e"] > 1)
    fit = smc.mvoprobit("y ~ q + (1 + x | id)", data).fit()
    close(effects_of(fit, "x"), slope_of_predictions(fit, data, "x"), DERIVATIVE)


@pytest.mark.parametrize(
    "formula, option", [("y ~ x + C(t)", {"wave_slopes": ["x"]}), ("y ~ x", {"wave_cuts": True})]
)
def test_the_wave_moves(formula, option):
    fit = smc.fmop(formula, data := frame(), groups="id", time="t", **option).fit()
    first, last = (fit.predict(data.assign(t=t)).mean() for t in (0, 3))
    close(fit.margins({"t": 3}).margeff, last, 1e-12)
    if "C(t)" in formula:
        close(effects_of(fit, "t[3]"), last - first, 1e-12)
    with pytest.raises(smc.DataError, match="has not seen: 9"):
        fit.margins({"t": 9})


def test_a_derivative_in_time_says_that_it_holds_the_wave():
    fit = smc.fmop("y ~ x + t", frame(), groups="id", time="t", wave_slopes=["x"]).fit()
    with pytest.warns(smc.DataWarning, match="only as a regressor"):
        fit.get_margeff()
    assert len(fit.margins(at={"t": [0, 1]}).contrast().margeff) == 3


@pytest.fixture(scope="module")
def switching():
    data = frame(1200)
    data["s"] = 1 * (data["q"] + data["x"] + data["e"] > 0)
    noise = np.random.default_rng(1).normal(size=(2, 1200))
    data["y0"] = (1 + 0.5 * data["e"] + noise[0]).where(data["s"] == 0)
    data["y1"] = (2 + data["x"] + data["f"] + 0.5 * data["e"] + noise[1]).where(data["s"] == 1)
    return data


def test_after_selection_the_average_is_over_everyone(switching):
    fit = smc.mvoprobit(["s ~ q + x", "exact(y1) ~ x + f"], switching).fit()
    found = fit.margins()
    close(found.margeff["y1"], fit.predict(which="mean").mean(), 1e-12)
    assert "Taken over all rows: 1200 for 'y1'." in found.notes


def test_rows_that_cannot_be_predicted(switching):
    data = switching.assign(f=switching["f"].where(switching["s"] == 1))
    fit = smc.mvoprobit(["s ~ q + x", "exact(y0) ~ x", "exact(y1) ~ x + f"], data).fit()
    words = f"left out: {(data['s'] == 0).sum()} for 'y1 - y0'. They lack 'f'"
    with pytest.warns(smc.DataWarning, match=words):
        assert words in " ".join(fit.treatment_effect("s").notes)
    with pytest.raises(smc.DataError, match="No row has all.*'f' is missing"):
        fit.treatment_effect("s", on="untreated")
    notes = fit.treatment_effect("s", on="treated").notes
    assert f"Taken over the rows with s = 1: {data['s'].sum()}." in notes


DESIGNS = {
    "independent": {"cov_type": "robust"},
    "clusters": {"cov_kwds": {"groups": "g", "jackknife": False}},
    "strata": {"cov_kwds": {"groups": "g", "strata": "h"}},
}


@pytest.mark.parametrize("make", [smc.suop, smc.mvoprobit])
@pytest.mark.parametrize("design", DESIGNS)
def test_unconditional_shares_of_a_saturated_model_are_survey_means(make, design):
    data = frame().eval("d = x > 0").eval("h = g // 4").eval("top = y == 2")
    fit = make("top ~ d", data, sample_weights="w").fit(**DESIGNS[design])
    found = fit.margins(unconditional=True).summary_frame().iloc[1]
    mean = np.average(data["top"], weights=data["w"])
    parts = data["w"] * (data["top"] - mean) / data["w"].sum()
    sums = parts.groupby(data["g"]).sum()
    variance = {
        "independent": (parts**2).sum(),
        "clusters": len(sums) * sums.var(),
        "strata": 4 * sums.groupby(sums.index // 4).var().sum(),
    }[design]
    close(
        found[["predicted", "std_err"]], [mean, np.sqrt(variance)], 1e-6
    )  # the solvers' tolerance


@pytest.mark.parametrize("make", [smc.suop, smc.mvoprobit])
@pytest.mark.slow
def test_unconditional_errors_agree_with_refitting_without_each_cluster(make):
    data = frame(2000).eval("z = x + e + f > 0").eval("d = q > 0").eval("g = g // 2.5")

    def averages(fit, **options):
        return [
            fit.margins({"x": 1}, "d", event={"y": 2, "z": True}, **options),
            fit.get_margeff(**options),
            fit.treatment_effect("d", "treated", **options),
        ]

    def values(kept):
        return np.concatenate([a.margeff for a in averages(make("y + z ~ x + d", kept).fit())])

    fit = make("y + z ~ x + d", data).fit(cov_kwds={"groups": "g"})
    found = np.concatenate([a.margeff_se for a in averages(fit, unconditional=True)])
    with quietly():
        again = np.array([values(data[data["g"] != g]) for g in range(40)])
    # The jackknife and the linearization differ by terms of order 1 / 40.
    close(found, np.sqrt(39 * again.var(axis=0)), rtol=0.05)


def test_the_default_says_that_rows_are_fixed_and_warns_if_that_matters():
    data = frame()
    data["x"] += 2 * np.random.default_rng(0).normal(size=40)[data["g"]]
    model = smc.suop("top ~ x", data.eval("top = x + e > 0"))
    assert "take the rows as fixed; unconditional=True" in model.fit().margins().notes[-1]
    fit = model.fit(cov_kwds={"groups": "g"})
    with pytest.warns(smc.InferenceWarning, match="times as large under this design"):
        fixed = fit.margins()
    assert (fit.margins(unconditional=True).margeff_se > 2 * fixed.margeff_se).all()
    with pytest.raises(smc.NotApplicableError, match="rows of the fit"):
        fit.margins("mean", unconditional=True)


@pytest.mark.simulation
@pytest.mark.slow
def test_unconditional_margins_cover_the_population_under_a_survey_design():
    """Twelve strata of unequal weight, with four clusters of 20. x and the errors are clustered."""
    rng, g = np.random.default_rng(0), np.arange(960) // 20
    h, centres, weights = g // 4, np.linspace(-1, 1, 12), np.linspace(1, 3, 12)
    sd = np.sqrt(1 + 0.8**2)  # of the latent outcome, given the stratum and d
    low, high = (stats.norm.cdf((0.8 * centres + d - 0.6) / sd) @ weights / 24 for d in (0, 0.4))
    truth, covers = np.array([(low + high) / 2, low, high]), []
    settings = None, {"d": [0, 1]}
    for _ in range(3000):  # a standard error of 0.4 points
        x, e = (
            share**0.5 * rng.normal(size=48)[g] + (1 - share) ** 0.5 * rng.normal(size=960)
            for share in (0.5, 0.05)
        )
        data = pd.DataFrame({"x": x + centres[h], "d": rng.integers(2, size=960), "g": g, "h": h})
        data["y"] = np.digitize(0.8 * data["x"] + 0.4 * data["d"] + e, [-0.5, 0.6])
        model = smc.suop("y ~ x + d", data, sample_weights=weights[h])
        with quietly():
            fit = model.fit(cov_kwds={"groups": "g", "strata": "h"})
            tables = (fit.margins(at, event={"y": 2}, unconditional=True) for at in settings)
            found = pd.concat(table.summary_frame() for table in tables)
        covers.append((found["ci_lower"] < truth) & (truth < found["ci_upper"]))
    print(shares := np.mean(covers, axis=0))  # the figures of docs/inference.md
    assert ((shares >= 0.93) & (shares <= 0.97)).all()


def test_rows_that_answered_nothing_are_not_called_all_rows():
    data = frame().eval("d = q > 0")
    data["y"] = data["y"].where(data["t"] > 0)
    with quietly():
        fit = smc.suop("y ~ x + d", data).fit()
    for table in fit.margins(event={"y": 2}), fit.treatment_effect("d"):
        assert "Taken over the rows that the fit uses, of 800 in the data: 600." in table.notes


@pytest.mark.parametrize("change", [np.positive, np.exp])
def test_an_offset_given_as_values_is_said_to_stay_fixed(change):
    data = frame()
    with quietly():
        fit = smc.suop("y ~ x + q", data, offset=change(data["q"].clip(-1, 1))).fit()
    for ask in fit.get_margeff, lambda: fit.margins({"q": 1}):
        with pytest.warns(smc.DataWarning, match="stays fixed while 'q' moves"):
            ask()
    fit.margins({"x": 1})


def test_r_squared_and_polychoric_say_that_they_leave_out_an_offset():
    fit = smc.suop("y + I(f > 0) ~ x", frame(), offset={"y": "q"}).fit()
    assert "leave the offset out" in fit.summary().as_text()
    for name in "polychoric", "rsquared_mz":
        with pytest.warns(smc.InferenceWarning, match="offset out of the latent outcome of 'y'"):
            getattr(fit, name)
