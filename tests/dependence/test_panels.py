"""Each structure by each estimator, in wide and in long form."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.crossing import in_pairs, in_turn
from ..fixtures.helpers import close, differences, quietly, shared_csv, warned
from ..fixtures.panels import SLOPE, TRUE_STRUCTURES, schools, structured_panel, with_answers

PANEL = {"groups": "id", "time": "t"}


def fit_by(method, formula, frame, fit_options=None, **options):
    model = (smf.fmop if method in ("moments", "second step") else smf.mvoprobit)(
        formula, frame, **options
    )
    chosen = {"second step": {"corr_method": "pairwise"}, "pairwise": {"method": "pairwise"}}
    return model.fit(**chosen.get(method, {}), **(fit_options or {}))


METHODS = ["moments", "second step", "pairwise", "full"]


@pytest.mark.slow
@in_turn(
    outcome=["y", pytest.param("exact(v)", marks=pytest.mark.slow)],
    corr=TRUE_STRUCTURES,
    method=METHODS,
)
def test_the_truth_is_recovered(corr, method, outcome):
    fit = fit_by(
        method, f"{outcome} ~ x", structured_panel(corr, 1200, gaps=0.2), corr=corr, **PANEL
    )
    truth, slope = TRUE_STRUCTURES[corr][0], SLOPE * (1 if outcome == "y" else 3)
    assert fit.converged and abs(fit.params["x"] - slope) < 3.5 * fit.bse["x"]
    assert (np.abs(fit.corr_params - truth) < 3.5 * fit.corr_params_se).all()
    assert (fit.corr_params_se < 0.1).all() and corr in fit.summary().as_text()
    assert not fit.check()["verdict"].eq("violated").any()
    fit.remove_data()
    loaded = pickle.loads(pickle.dumps(fit))
    assert loaded.summary().as_text() == fit.summary().as_text()
    close(loaded.corr_params_se, fit.corr_params_se)


def in_long_form(monkeypatch):
    monkeypatch.setattr("statsmodels_coarsened._description.grouping.MAX_WAVES", 1)


@pytest.mark.sampled(3)
@in_pairs(
    cov_type=["robust", pytest.param("jackknife", marks=pytest.mark.slow)],
    outcomes=["y", "y + b"],
    corr=["exchangeable", "ar1", "exchangeable+ar1"],
    method=METHODS[:3],
)
def test_the_two_forms_agree(monkeypatch, corr, method, outcomes, cov_type):
    frame, other = structured_panel(corr, 70, gaps=0.2), structured_panel(corr, 70, seed=1)
    noise = (other["v"] - 2 - 1.5 * other["x"])[frame.index]
    frame["b"] = np.where(frame.index % 11 > 0, frame["v"] - 2 + noise > 0, np.nan)
    options = PANEL | {
        "corr": corr,
        "sample_weights": 1 + frame["id"] % 3,
        "freq_weights": 1 + frame["id"] % 2,
    }
    with quietly():
        wide = fit_by(method, f"{outcomes} ~ x", frame, {"cov_type": cov_type}, **options)
        wide_errors = wide.corr_params_se
        in_long_form(monkeypatch)
        long = fit_by(
            method,
            f"{outcomes} ~ x",
            frame.sample(frac=1, random_state=0),
            {"cov_type": cov_type},
            **options,
        )
        assert len(long.error_corr) < len(wide.error_corr) and long.nobs == wide.nobs
        # The two solve the same equations; a Hessian may be that of the step before.
        close(long.params, wide.params, 1e-6)
        close(long.bse.fillna(0), wide.bse.fillna(0), rtol=1e-3)
        close(long.corr_params, wide.corr_params, 1e-5)
        close(long.corr_params_se.fillna(0), wide_errors.fillna(0), rtol=1e-3)


@pytest.mark.sampled(3)
@in_turn(outcome=["y", "exact(v)"], corr=["exchangeable", "exchangeable+ar1", "factor"])
def test_errors_of_the_structure_are_those_of_refitting(corr, outcome):
    """A unit's influence is the derivative of the estimate in its weight."""
    frame = structured_panel(corr, 300, seed=2, gaps=0.1)
    frame["c"] = frame["id"] % 4
    with quietly():

        def estimate(weights):
            model = smf.fmop(
                f"{outcome} ~ x", frame, corr=corr, sample_weights=weights[frame["c"]], **PANEL
            )
            return model.fit(weighting="identity", cov_kwds={"groups": "c", "jackknife": False})

        moves = differences(lambda w: estimate(w).corr_params.to_numpy(), np.ones(4), 1e-3)
        # The centring of x is not counted in the errors, nor the scaling of an exact outcome.
        close(estimate(np.ones(4)).corr_params_se, np.sqrt((moves**2).sum(1) * 4 / 3), rtol=0.02)


@pytest.mark.sampled(3)
@in_turn(scale=[1, 1000, 0.01], method=METHODS[:3])
def test_ar1_in_real_time(method, scale):
    frame = structured_panel("ar1", 500, times=range(6), irregular=True)
    fit = fit_by(method, "y ~ x", frame.assign(t=frame["t"] * scale), corr="ar1", **PANEL)
    assert abs(fit.corr_params["rho"] ** scale - 0.6) < 0.06
    with pytest.raises(smc.SpecificationError, match="long form.*method='pairwise'"):
        fit_by("full", "y ~ x", frame, corr="ar1", **PANEL)


def test_dates_say_their_unit():
    frame = structured_panel("ar1", 300)
    days = frame.assign(t=pd.Timestamp("2020") + pd.to_timedelta(frame["t"], "D"))
    fit = smf.fmop("y ~ x", days, corr="ar1", **PANEL).fit()
    close(fit.corr_params, smf.fmop("y ~ x", frame, corr="ar1", **PANEL).fit().corr_params, 1e-9)
    assert "over one day" in fit.summary().as_text()


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    "method", ["moments", "second step", pytest.param("pairwise", marks=pytest.mark.slow), "full"]
)
def test_groups_of_any_size(method):
    frame = schools(groups=40, classes=1, pupils=150, sds=(0.6, 0))
    frame = frame[(frame.index % 150 < 1 + frame["school"] ** 2 / 5)].sort_values("y")
    with quietly():
        fit = fit_by(method, "y ~ x", frame, groups="school", corr="exchangeable")
    assert (
        fit.nobs == 40
        and abs(fit.corr_params["rho"] - 0.36 / 1.36) < 2.5 * fit.corr_params_se["rho"]
    )
    assert abs(fit.params["x"] - SLOPE / 1.36**0.5) < 3 * fit.bse["x"]


@pytest.mark.sampled(3)
@pytest.mark.parametrize("method", ["moments", "pairwise", "full"])
def test_a_negative_exchangeable_correlation(method):
    rng = np.random.default_rng(0)
    errors = rng.multivariate_normal(np.zeros(3), 1.3 * np.eye(3) - 0.3, 700).ravel()
    frame = with_answers(
        pd.DataFrame(
            {"id": np.arange(2100) // 3, "t": np.arange(2100) % 3, "x": rng.normal(size=2100)}
        ),
        errors,
    )
    fit = fit_by(method, "y ~ x", frame, corr="exchangeable", **PANEL)
    assert abs(fit.corr_params["rho"] + 0.3) < 3 * fit.corr_params_se["rho"]
    if method == "full":
        fit = fit_by(method, "y ~ x", frame, corr="exchangeable", groups="id")
        assert fit.corr_params["rho"] < 1e-7 and "no negative correlation" in fit.notes[-1]


@pytest.mark.slow
def test_many_outcomes_by_likelihood():
    rng, loadings = np.random.default_rng(0), np.linspace(0.4, 0.8, 24) * np.resize([1, 1, -1], 24)
    corr = np.where(np.eye(24), 1, np.outer(loadings, loadings))
    frame = pd.DataFrame({"x": rng.normal(size=500)})
    frame = frame.join(smc.simulate(frame, np.full((24, 1), 0.3), [[0.0]] * 24, corr, seed=1))
    formula = " + ".join(frame.columns[1:]) + " ~ x"
    for fit in (
        smf.mvoprobit(formula, frame, corr="factor").fit(),
        smf.suop(formula, frame, corr="factor").fit(),
    ):
        assert fit.corr_params.index[0] == "loading.y1"
        assert (np.abs(fit.corr_params - loadings) < 3.5 * fit.corr_params_se).all()
    with pytest.warns(smc.CorrelationWarning, match="load negatively"):
        close(fit.loadings, fit.corr_params, 1e-4)
    with pytest.raises(smc.SpecificationError, match="limit for full likelihood is 20.*pairwise"):
        smf.mvoprobit(formula, frame).fit()
    assert (
        np.linalg.eigvalsh(smf.mvoprobit(formula, frame).fit(method="pairwise").error_corr)[0] > 0
    )


def test_pairwise_gives_a_valid_matrix_where_the_pairs_do_not():
    rng, row = np.random.default_rng(0), np.arange(900)
    a, noise = rng.normal(size=(2, 900))
    frame = pd.DataFrame(
        {
            "a": a,
            "b": a + noise / 2,
            "c": np.where(row % 3 == 1, -1, 1) * (a + rng.normal(size=900) / 2),
        }
    )
    frame = frame.round().clip(-1, 1).mask(row[:, None] % 3 == np.arange(3))
    with quietly():
        assert np.linalg.eigvalsh(smf.suop("a + b + c ~ 1", frame).fit().error_corr)[0] < -0.3
    fit = warned(
        smc.CorrelationWarning,
        "singular",
        lambda: smf.mvoprobit("a + b + c ~ 1", frame).fit(method="pairwise"),
    )
    assert fit.converged and 0 < np.linalg.eigvalsh(fit.error_corr)[0] < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"corr": "ar2", **PANEL}, "not a valid choice"),
        ({"corr": "ar1", "groups": "id"}, "needs groups= .* and time="),
        ({"groups": "id"}, "corr='exchangeable'"),
        ({"corr": "ar1", "groups": "id", "time": "name"}, "holds labels"),
        ({"corr": "exchangeable+ar1", "subset": slice(0, 1), **PANEL}, "constant|not identified"),
        ({"corr": "exchangeable", "groups": "row"}, "not identified"),
        (
            {"corr": "exchangeable", "groups": "id", "sample_weights": "row"},
            "varies within 50 units",
        ),
    ],
)
def test_refusals(options, message):
    frame = structured_panel("ar1", 50)
    frame = frame.assign(name="w" + frame["t"].astype(str), row=frame.index + 1)
    with pytest.raises(smc.CoarsenedError, match=message), quietly():
        smf.fmop("y ~ x", frame, **options).fit()


def test_too_few_waves_for_a_structure():
    frame = structured_panel("ar1", 50, times=(0, 1))
    for corr in ("exchangeable+ar1", "factor"):
        with pytest.raises(smc.SpecificationError, match="not identified"):
            smf.fmop("y ~ x", frame, corr=corr, **PANEL)


def test_a_structure_is_tested_with_sparse_waves():
    with quietly():
        options = {"groups": "id", "time": "Week"}
        fits = [
            smf.fmop(
                "imps79o ~ TxDrug + SqrtWeek", shared_csv("schizophrenia"), corr=corr, **options
            ).fit(weighting="identity")
            for corr in ("unstructured", "ar1")
        ]
    with quietly(), pytest.warns(smc.InferenceWarning, match="The test leaves out"):
        tests = [fit.test_corr("ar1") for fit in fits]
    assert tests[0].df == 5 and tests[0].statistic == pytest.approx(tests[1].statistic)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("corr", ["exchangeable", "exchangeable+ar1"])
def test_new_draws_in_long_form(monkeypatch, corr):
    in_long_form(monkeypatch)
    frame = structured_panel(corr, 4000, gaps=0.1)
    fit = smf.fmop("y ~ x", frame, corr=corr, **PANEL).fit()
    for new in (None, frame[::-1]):
        again = smf.fmop(
            "y ~ x", frame.assign(y=fit.simulate(new, seed=0)), corr=corr, **PANEL
        ).fit()
        assert (np.abs(again.corr_params - fit.corr_params) < 3.5 * again.corr_params_se).all()
