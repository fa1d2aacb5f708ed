"""Selection and switching, against Stata's cmp, sampleSelection and a separate R likelihood."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._dependence.incomplete import Incomplete

from ...fixtures.helpers import close, quietly, shared, shared_csv
from ...fixtures.panels import structured_panel


def published(name):
    return json.loads(shared(f"reference/{name}.json").read_text())


def by_our_names(found, names):
    return pd.Series({ours: found[theirs] for theirs, ours in names.items()})


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("name", "left"), [("wage", "exact(wage)"), ("wage2", "wage2"), ("wage3", "wage3")]
)
def test_heckman_heckprobit_and_heckoprobit(name, left):
    expected, frame = published("selection_womenwk_stata")["fit"][name], shared_csv("womenwk")
    frame[name] = frame[name].where(frame["sel"] == 1)
    fit = smf.mvoprobit(
        [f"{left} ~ education + age", "sel ~ married + children + education + age"], frame
    ).fit()
    names = {
        key: key.replace("selectvar", "sel")
        for key in expected["coef"]
        if key.replace("selectvar", "sel") in fit.params
    }
    names |= {"rho_12": f"rho.{name}.sel"} | ({"sig_1": "wage.sigma"} if name == "wage" else {})
    coef, se = (by_our_names(expected[part], names) for part in ("coef", "se"))
    close(fit.params[coef.index], coef, 1e-5)
    close(fit.params["sel.cut1"], -expected["coef"]["selectvar._cons"], 1e-5)
    close(fit.bse[se.index], se, 1e-5)
    close(fit.llf, expected["llf"], 1e-4)  # as printed
    text = " ".join(fit.summary().as_text().split())
    assert f"Selection by 'sel': '{name}' is seen only where it is 1, for 1343 of 2000" in text
    assert "Warning" not in text


def catholic():
    frame = shared_csv("catholic")
    return frame.assign(
        **{f"O{j + 1}": frame["math12"].where(frame["cathhs"] == j) for j in (0, 1)}
    )


@pytest.mark.slow
def test_a_binary_regime():
    expected, right = published("switching_catholic")["fit"], "lfaminc + motheduc + fatheduc"
    formulas = {"S": f"cathhs ~ parcath + {right}"} | {
        y: f"exact({y}) ~ {right}" for y in ("O1", "O2")
    }
    fit = smf.mvoprobit(formulas, catholic()).fit()
    names = {
        key: key.replace("(Intercept)", "Intercept") for key in expected["coef"] if key[0] in "SO"
    }
    names |= {f"sigma{j}": f"O{j}.sigma" for j in (1, 2)} | {
        f"rho{j}": f"rho.S.O{j}" for j in (1, 2)
    }
    names["S.(Intercept)"] = "S.cut1"
    coef, se = (by_our_names(expected[part], names) for part in ("coef", "se"))
    coef["S.cut1"] *= -1
    assert set(coef.index) == set(fit.params.index)
    close(fit.params[coef.index], coef, 1e-4)
    close(fit.bse[se.index], se, rtol=1e-3)
    close(fit.llf, expected["llf"], 1e-4)
    for found in (fit.error_corr, fit.error_corr_se, fit.polychoric, fit.polychoric_se):
        assert np.isnan(found.loc["O1", "O2"]) and found.notna().sum(axis=None).sum() == 7
    fit.remove_data()
    text = " ".join(pickle.loads(pickle.dumps(fit)).summary().as_text().split())
    assert "their correlation is not identified" in text and "Warning" not in text
    assert fit.lr_test_independence().df == len(fit.corr_params) == 2


@pytest.mark.slow
def test_an_ordered_regime():
    expected, frame = published("switching_ordered_telework")["refit"], shared_csv("telework")

    def right(equation):
        terms = [
            key.partition(".")[2] for key in expected["coef"] if key.startswith(f"{equation}.")
        ]
        return " + ".join(term for term in terms if term != "Intercept")

    formulas = {"S": f"twing_status ~ {right('S')}"}
    for j in (1, 2, 3):
        frame[f"O{j}"] = frame["vmd_ln"].where(frame["twing_status"] == j)
        formulas[f"O{j}"] = f"exact(O{j}) ~ {right(f'O{j}')}"
    with quietly():
        fit = smf.mvoprobit(formulas, frame).fit()
    names = {key: key for key in expected["coef"]} | {f"cut{j}": f"S.cut{j}" for j in (1, 2)}
    names |= {f"sigma{j}": f"O{j}.sigma" for j in (1, 2, 3)} | {
        f"rho{j}": f"rho.S.O{j}" for j in (1, 2, 3)
    }
    coef = by_our_names(expected["coef"], names)
    close(fit.params[coef.index], coef, 1e-4)
    close(fit.llf, expected["llf"], 1e-4)


@pytest.mark.parametrize("method", ["full", "pairwise"])
def test_a_rotating_panel(method):
    frame = structured_panel("ar1", 1500, times=range(4))
    frame = frame[(frame["t"] - frame["id"] % 3).isin([0, 1])]
    fit = smf.mvoprobit("y ~ x", frame, groups="id", time="t").fit(method=method)
    assert list(fit.corr_params.index) == ["rho.0.1", "rho.1.2", "rho.2.3"]
    assert (np.abs(fit.corr_params - 0.6) < 3.5 * fit.corr_params_se).all()


def test_a_ring_is_refused():
    frame = structured_panel("ar1", 400, times=range(4))
    with pytest.raises(smc.DataError, match="never observed together.*form a ring"):
        smf.mvoprobit("y ~ x", frame[(frame["t"] - frame["id"]) % 4 < 2], groups="id", time="t")


def test_strong_correlations_that_zeros_could_not_complete():
    together = np.array([[1, 1, 1, 1], [1, 1, 0, 1], [1, 0, 1, 0], [1, 1, 0, 1]], dtype=bool)
    structure, params = Incomplete(4, together), np.array([0.9, -0.9, 0.5, 0.6])
    assert np.linalg.eigvalsh(structure.matrix(params))[0] > 0
    close(structure.approximate(structure.matrix(params)), params, 1e-12)
    close(structure.from_free(structure.to_free(params))[0], params, 1e-12)


def test_a_switching_model_draws_each_units_own_regime():
    rng = np.random.default_rng(0)
    z, wish, luck = rng.normal(size=(3, 4000))
    data = pd.DataFrame({"z": z, "s": z + wish > 0})
    data["a"], data["b"] = (1 + wish + luck), (luck - 0.5 * wish)
    data = data.assign(a=data["a"].where(data["s"]), b=data["b"].mask(data["s"]))
    fit = smf.mvoprobit(["s ~ z", "exact(a) + exact(b) ~ 1"], data).fit()
    fit.remove_data()
    drawn = pickle.loads(pickle.dumps(fit)).simulate(data[["z"]], seed=1)
    assert (drawn["a"].notna() == drawn["s"].astype(bool)).all()
    assert (drawn["a"].isna() == drawn["b"].notna()).all()
    close(drawn[["a", "b"]].mean(), data[["a", "b"]].mean(), 0.09)  # three standard errors


def test_pairs_that_no_answer_keeps_apart_are_drawn_with_a_warning():
    frame = structured_panel("ar1", 600, times=range(3))
    frame = frame[(frame["t"] - frame["id"] % 2).isin([0, 1])]
    fit = smf.mvoprobit("y ~ x", frame, groups="id", time="t").fit()
    with pytest.warns(smc.CorrelationWarning, match="drawn as unrelated given the other"):
        assert fit.simulate(seed=0).notna().all()
