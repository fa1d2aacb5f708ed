"""Random effects against clmm, and the pairwise likelihood against mvord.

Most of the data are in ../shared. test_peers.py has the same estimators on data that are installed.
"""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from ..fixtures import real
from ..fixtures.helpers import REFERENCE, close, quietly, shared, shared_csv
from ..fixtures.panels import fading_panel


def reference(name):
    return json.loads(shared(f"reference/{name}.json").read_text())


def assert_is_clmm(fit, expected):
    order = np.roll(range(len(expected["coef"])), fit.df_model)  # clmm puts its cut points first
    close(fit.params[:-1], np.array(list(expected["coef"].values()))[order], 1e-3)
    close(fit.bse[:-1], np.array(list(expected["se"].values()))[order], rtol=5e-3)
    close([fit.params.iloc[-1], fit.llf], [expected["sd_u"], expected["llf"]], 1e-3)


@pytest.mark.parametrize("distr", ["probit", "logit"])
def test_schizophrenia(distr):
    formula = "imps79o ~ TxDrug + SqrtWeek + TxSWeek + (1 | id)"
    with quietly():
        fit = smf.mvoprobit(formula, shared_csv("schizophrenia"), distr=distr).fit()
    assert_is_clmm(fit, reference("random_effects_schizophrenia")["fit"][distr])
    assert fit.params.index[-1] == "imps79o.sd[id]"


def test_tvsfp():
    with quietly():
        fit = smf.mvoprobit(
            "thksord ~ thkspre + cc + tv + cctv + (1 | school)", shared_csv("tvsfp")
        ).fit()
    assert_is_clmm(fit, reference("random_effects_tvsfp")["fit"])


SOEP = "health ~ age10 + inc + educ + female"


def test_soep():
    with quietly():
        fit = smf.mvoprobit(SOEP + " + (1 | id)", shared_csv("soep4")).fit()
    assert_is_clmm(fit, reference("structured_corr_soep")["clmm"])


def test_exchangeable_is_the_random_intercept_on_another_scale():
    expected = json.loads((REFERENCE / "peer_results.json").read_text())["clmm"]["probit"]
    (*conditional, sd), frame = expected["params"], real.arthritis()
    formula = "y ~ trt + baseline + time"
    with quietly():
        effects = smf.mvoprobit(formula + " + (1 | id)", frame).fit()
        for time in ("time", None):
            fit = smf.mvoprobit(formula, frame, groups="id", time=time, corr="exchangeable").fit()
            close(fit.llf, expected["llf"], 1e-3)
            close(fit.params[:-1] * np.hypot(1, sd), conditional, 1e-3)
            close(
                [fit.corr_params["rho"], fit.corr_params_se["rho"]],
                [*effects.icc, *effects.icc_se],
                1e-4,
            )
    close(effects.predict(), fit.predict(), 1e-5)
    close(effects.get_prediction().se, fit.get_prediction().se, 1e-5)
    close(
        effects.get_margeff().summary_frame()[["dydx", "std_err"]],
        fit.get_margeff().summary_frame()[["dydx", "std_err"]],
        1e-5,
    )
    close(effects.rsquared_mz, fit.rsquared_mz, 1e-5)


REGRESSORS = ["age10", "inc", "educ", "female"]


def as_mvord_reads(frame):
    """mvord 1.2.5 standardizes each wave on its own. With shared cut points it undoes that with
    the first wave's mean, but this wave's scale, and so fits other regressors than it was given."""
    waves = frame.groupby("year")[REGRESSORS]
    origin = waves.transform("std") * (waves.mean() / waves.std()).iloc[0]
    return frame.assign(**(frame[REGRESSORS] - waves.transform("mean") + origin))


def by_pairs(frame, corr):
    with quietly():
        model = smf.mvoprobit(SOEP, frame, groups="id", time="year", corr=corr)
        return model.fit(method="pairwise")


@pytest.mark.parametrize(
    ("corr", "name"), [("exchangeable", "equi"), ("ar1", "ar1"), ("unstructured", "general")]
)
def test_mvord(corr, name):
    expected = reference("structured_corr_soep")["mvord"][name]
    fit = by_pairs(as_mvord_reads(shared_csv("soep4")), corr)
    close(fit.params[:8], [*expected["coef"].values(), *expected["cuts"]], 1e-3)
    close(fit.error_corr, expected["corr"], 1e-3)
    close(fit.llf, expected["pairwise_llf"], 1e-3)


def pairs_as_units(frame):
    """Every pair of a person's waves, and every lone wave, as a unit of its own."""
    parts = [frame[frame.groupby("id")["id"].transform("size") == 1].assign(pair=0, year=0)]
    for number, years in enumerate(itertools.combinations(sorted(set(frame["year"])), 2), 1):
        both = frame[frame["year"].isin(years)]
        both = both[both.duplicated("id", keep=False)]
        parts.append(both.assign(pair=number, year=1 * (both["year"] == years[1])))
    return pd.concat(parts).assign(unit=lambda d: 10 * d["id"] + d["pair"])


def test_the_pairwise_likelihood_is_the_full_one_of_mvords_pairs():
    frame = fading_panel().rename(columns={"t": "year"})
    panel = {"groups": "id", "time": "year", "corr": "exchangeable"}
    fit = smf.mvoprobit("y ~ x", frame, **panel).fit(method="pairwise")
    full = smf.mvoprobit("y ~ x", pairs_as_units(frame), groups="unit", time="year")
    clustered = full.fit(cov_kwds={"groups": "id"})
    close([*fit.params, fit.llf], [*clustered.params, clustered.llf], 1e-6)
    # Without the clusters' G / (G - 1). A Hessian may be that of the step before.
    close(fit.bse, clustered.bse * np.sqrt(1 - 1 / fit.nobs), rtol=2e-3)


def test_the_gap_from_mvords_errors_is_its_outer_product():
    """We use the Hessian. mvord puts the pairs' squared scores in its place, with n / (n - p)."""
    expected, frame = reference("structured_corr_soep")["mvord"]["equi"], shared_csv("soep4")
    fit, pairs = by_pairs(frame, "exchangeable"), pairs_as_units(frame)
    full = smf.mvoprobit(SOEP, pairs, groups="unit", time="year")
    close(fit.llf, full.loglike(fit.params.to_numpy()), 1e-7)
    scores = full.score_obs([*expected["coef"].values(), *expected["cuts"], expected["corr"][0][1]])
    people = pd.DataFrame(scores).groupby(np.unique(pairs["unit"]) // 10).sum().to_numpy()
    moves = np.linalg.solve(scores.T @ scores, people.T)
    errors = np.sqrt((moves**2).sum(1) * fit.nobs / (fit.nobs - 9))
    close(errors[:8], [*expected["se"].values(), *expected["cuts_se"]], rtol=1e-4)
    clustered = full.fit(cov_kwds={"groups": "id"})
    close(fit.bse, clustered.bse, rtol=2e-3)  # the clusters' G / (G - 1) is 0.04%


@pytest.mark.parametrize(("name", "laplace_error"), [("nested", 0.02), ("slope", 0.3)])
def test_laplace_fits_of_clmm(name, laplace_error):
    """In standard errors. It is small for classes of twelve, and not for four visits."""
    expected = json.loads((REFERENCE / "mixed_results.json").read_text())[name]
    with quietly():
        fit = smf.mvoprobit(expected["formula"], shared_csv(expected["data"])).fit()
    assert (((fit.params - expected["params"]) / fit.bse).abs() < laplace_error).all()
    assert fit.model.loglike(expected["params"]) < fit.llf
