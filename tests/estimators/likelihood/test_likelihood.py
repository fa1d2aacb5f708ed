"""Full maximum likelihood."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc
from statsmodels_coarsened._likelihoods.ghk.hessian import hessian_from, loglike_hessian
from statsmodels_coarsened._special.boxes.curvature import by_louis

from ...fixtures import designs
from ...fixtures.helpers import close, differences, misspecified, quietly, upper

THREE = ["selfLR ~ age + educ", "PID ~ income", "ClinLR ~ age"]


@pytest.mark.slow
def test_four_outcomes_against_scipy(data):
    names, data = ["selfLR", "PID", "ClinLR", "vote"], data[:120]
    results = smf.mvoprobit(" + ".join(names) + " ~ age", data).fit()
    ends = []
    for name in names:
        edges = np.array([-np.inf, *results.params.filter(like=f"{name}.cut"), np.inf])
        level = results.model.endog[:, names.index(name)].astype(int)
        ends.append([edges[level + side] - results.fittedvalues[name] for side in (0, 1)])
    low, high = np.clip(ends, -9, 9).transpose(1, 2, 0)
    normal = stats.multivariate_normal(cov=results.error_corr, seed=0)
    normal.maxpts, normal.abseps = 40_000, 1e-9
    exact = np.log(normal.cdf(high, lower_limit=low))
    close(results.model.loglikeobs(results.params), exact, atol=3e-3)  # 1,024 draws
    assert abs(results.llf - exact.sum()) < max(3 * results.llf_simulation_error, 2e-3)


def cases():
    kinds = designs.four_kinds(300, 1)
    panel = designs.panel(150, 1, 0.5 * np.eye(3) + 0.5, (1, 2, 3), keep=0.8)
    kinds.data.loc[::6, "health"] = kinds.data.loc[1::6, "income"] = np.nan
    return {
        "exact": ("health + exact(income) + censored(hours, 0) ~ x", kinds.data, {}),
        "simulated": (kinds.formula, kinds.data, {"sample_weights": 1.0 + kinds.data["d"]}),
        "logistic": ("health + exact(income) ~ x", kinds.data, {"distr": "logit", "common": True}),
        "panel": (panel.formula, panel.data, panel.options),
    }


@pytest.mark.sampled(4)
@pytest.mark.parametrize("case", cases())
def test_derivatives(case):
    formula, data, options = cases()[case]
    results = smf.mvoprobit(formula, data, **options).fit(draws=256)
    model = results.model
    at = (results.params + results.bse / 3).to_numpy()
    bse = results.bse.to_numpy()
    assert results.converged
    close(model.score(results.params) * bse, 0, atol=5e-3)
    close(model.score(at) * bse, differences(model.loglike, at, 1e-4 * bse) * bse, atol=1e-5)
    close(model.score_obs(at).sum(0), model.score(at), 1e-8)
    # In standard errors the diagonal is about one; the tolerance is that of forward differences.
    scale = np.outer(bse, bse)
    tolerance = 1e-3 if results.draws else 1e-5
    close(
        model.hessian(at) * scale, differences(model.score, at, 1e-4 * bse) * scale, atol=tolerance
    )


def test_hessian_by_louis_identity():
    design = designs.four_kinds(250, 2)
    design.data.loc[::6, "health"] = np.nan
    results = smf.mvoprobit(design.formula, design.data).fit(draws=256)
    likelihood, at = results._fit.solution.equations.criterion, results.params.to_numpy()
    at = likelihood.read(at, "params")
    with np.errstate(all="ignore"):
        louis = hessian_from(likelihood, at, by_louis, likelihood.sobol_points(2048))
        expected = loglike_hessian(likelihood, at)
    sd = np.sqrt(-np.diag(expected))
    close(louis / np.outer(sd, sd), expected / np.outer(sd, sd), atol=0.01)  # simulation error


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.slow
def test_answers_that_say_little(copies):
    """In the paper's design most answers are certain, which makes Louis's identity useless."""
    parts = [designs.section_5c(700, seed) for seed in range(copies)]
    data = pd.concat([part.data.add_suffix(f"_{i}") for i, part in enumerate(parts)], axis=1)
    formulas = [
        f"y{k}_{i} ~ x1_{i} + x2_{i} + x3_{i} + x4_{i}" for i in range(copies) for k in (1, 2, 4)
    ]
    results, moments = smf.mvoprobit(formulas, data).fit(draws=64), smf.suop(formulas, data).fit()
    assert results.converged
    assert 0.85 < (results.bse / moments.bse).mean() < 1.1  # the paper finds them alike


@misspecified
@pytest.mark.slow
def test_reported_simulation_error_is_the_spread_over_seeds(data):
    model = smf.mvoprobit(THREE, data)
    with quietly():
        fits = [model.fit(draws=8, seed=seed) for seed in range(12)]
    exact = model.fit(draws=1024)
    actual = np.sqrt(np.mean([(fit.params - exact.params) ** 2 for fit in fits], axis=0))
    reported = np.mean([fit.simulation_error for fit in fits], axis=0)
    assert 0.7 < np.mean(reported / actual) < 1.7  # it errs on the safe side
    assert (exact.simulation_error < 0.01 * exact.bse).all()


def test_too_few_draws_are_reported(data):
    with pytest.warns(smc.InferenceWarning, match="simulation error"):
        results = smf.mvoprobit("selfLR + PID + vote ~ 1", data).fit(draws=2)
    assert "Warning: The simulation error" in results.summary().as_text()


@misspecified
def test_weights_order_and_threads_change_nothing(data):
    weighted = smf.mvoprobit(THREE, data, freq_weights="count").fit(draws=64, n_jobs=1)
    long = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=0)
    repeated = smf.mvoprobit(THREE, long).fit(draws=64, n_jobs=2)
    close(weighted.params, repeated.params, 1e-6)
    close(weighted.bse, repeated.bse, 1e-6)
    close([weighted.llf, weighted.bic], [repeated.llf, repeated.bic], 1e-6)
    close(weighted.bsejhj, repeated.bsejhj, 1e-6)
    assert smf.mvoprobit(THREE, long).fit(draws=64, n_jobs=1).params.equals(repeated.params)


@misspecified
def test_likelihood_ratio_test(data):
    results = smf.mvoprobit(THREE, data).fit(draws=64)
    separate = sum(smf.mvoprobit(formula, data).fit().llf for formula in THREE)
    test = results.lr_test_independence()
    close(test.statistic, 2 * (results.llf - separate), 1e-5)
    assert test.df == 3 and "LR chi2(3)" in results.summary().as_text()
    weighted = smf.mvoprobit(THREE[:2], data, sample_weights="weight").fit()
    assert weighted.cov_type == "robust"
    with pytest.raises(smc.NotApplicableError, match="test_corr"):
        weighted.lr_test_independence()


def recursive_data(first_cuts):
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(6000, 2)), columns=["x", "z"])
    latent = smc.simulate(
        data, [[0.5, 0.8], [0.4, 0]], [first_cuts, None], [[1, 0.5], [0.5, 1]], seed=rng
    )
    data["treat"] = latent["y1"] - (first_cuts is not None)
    return data.assign(y=np.digitize(latent["y2"] - 0.7 * data["treat"], [-0.5, 0.5]))


@pytest.mark.parametrize(("left", "cuts"), [("treat", [0]), ("exact(treat)", None)])
@pytest.mark.slow
def test_recursive_system_removes_the_bias(left, cuts):
    data = recursive_data(cuts)
    results = smf.mvoprobit([f"{left} ~ x + z", "y ~ x + treat"], data).fit()
    for name, truth in (("y.treat", -0.7), ("rho.treat.y", 0.5)):
        assert abs(results.params[name] - truth) < 3 * results.bse[name]
    naive = smf.suop("y ~ x + treat", data).fit()
    assert abs(naive.params["y.treat"] + 0.7) > 5 * naive.bse["y.treat"]
    drawn = results.simulate(seed=0).astype(float)
    close(drawn.corr().iloc[0, 1], data[["treat", "y"]].corr().iloc[0, 1], 0.04)  # 3 errors


def test_joint_probabilities_of_a_recursive_system_sum_to_one():
    data = recursive_data([0])[:800]
    results = smf.mvoprobit(["treat ~ x + z", "y ~ x + treat"], data).fit()
    new = data[["x", "z"]][:3]
    close(
        sum(results.predict_joint({"treat": t, "y": y}, new) for t in (0, 1) for y in (0, 1, 2)),
        1,
        1e-12,
    )
    by_treatment = (results.predict_joint({"treat": t, "y": 1}, new) for t in (0, 1))
    close(results.predict_joint({"y": 1}, new), sum(by_treatment), 1e-12)


def test_refusals(data):
    with pytest.raises(smc.SpecificationError, match="cycle"):
        smf.mvoprobit(["vote ~ PID", "PID ~ selfLR", "selfLR ~ vote"], data)
    with pytest.raises(smc.SpecificationError, match="smf.mvoprobit"):
        smf.suop(["vote ~ age", "PID ~ vote"], data)
    with pytest.raises(smc.SpecificationError, match="limit for full likelihood is 20"):
        smf.mvoprobit(*designs.binary_items(200, 21)[1::-1]).fit()
    with pytest.raises(smc.SpecificationError, match="power of two"):
        smf.mvoprobit(THREE, data).fit(draws=100)


def test_outcomes_with_no_pair_at_all_are_fitted_apart(data):
    data.loc[:500, "PID"] = data.loc[501:, "vote"] = np.nan
    with quietly():
        both, *apart = (
            smf.mvoprobit(f"{y} ~ age", data).fit() for y in ("PID + vote", "PID", "vote")
        )
    close(both.params, pd.concat([fit.params for fit in apart]), 1e-6)
    assert np.isnan(both.error_corr.iloc[0, 1]) and "not identified" in " ".join(both.notes)


def test_boundary_and_failure_are_reported(data):
    data["strong"] = data["PID"] > 4
    data["weak"] = data["PID"] > 1
    with pytest.warns(smc.CorrelationWarning, match="boundary"):
        results = smf.mvoprobit("strong + weak ~ 1", data, na_values={"strong": []}).fit()
    assert upper(results.error_corr)[0] > 0.999
    with pytest.warns(smc.ConvergenceWarning):
        results = smf.mvoprobit("selfLR + PID ~ age", data).fit(maxiter=0)
    assert not results.converged and "did not converge" in results.summary().as_text()


def test_start_values_and_progress(data, capsys):
    model = smf.mvoprobit("selfLR + PID ~ age", data)
    base = model.fit()
    assert capsys.readouterr().err == ""
    start = base.params * np.where(base.params.index.str.contains("cut"), 1, 0)
    close(model.fit(start, disp=True).params, base.params, 1e-6)
    assert "Scoring step" in capsys.readouterr().err


@pytest.mark.parametrize(("agreement", "used"), [(0.05, "by_louis"), (0.0, "by_differences")])
@pytest.mark.slow
def test_many_outcomes_take_their_errors_from_louis(monkeypatch, agreement, used):
    """Where its two estimates disagree, and only there, the scores are differenced instead."""
    module, methods = "statsmodels_coarsened._likelihoods.ghk.hessian", []

    def spy(likelihood, params, curvature, points):
        methods.append(curvature.__name__)
        return hessian_from(likelihood, params, curvature, points)

    monkeypatch.setattr(f"{module}.hessian_from", spy)
    monkeypatch.setattr(f"{module}._LOUIS_AGREEMENT", agreement)
    data = designs.battery(400).data
    results = smf.mvoprobit("y1 + y2 + y3 + y4 + y5 + y6 ~ x9", data).fit(draws=32)
    assert methods[-1] == used
    model, bse = results.model, results.bse.to_numpy()
    information = -differences(model.score, results.params, 1e-3 * bse)
    close(bse, np.sqrt(np.diag(np.linalg.inv(information))), rtol=0.02)  # the documented accuracy


def test_a_maximum_on_the_boundary_can_be_refitted():
    x, error = np.random.default_rng(1).normal(size=(2, 200))
    data = pd.DataFrame({"x": x, "a": np.digitize(0.5 * x + error, [-0.5, 0.6])})
    with quietly():
        fit = smf.mvoprobit("a + above ~ x", data.assign(above=data["a"] > 0)).fit()
        draws = fit.bootstrap(2, seed=0).replicates
    assert fit.params.iloc[-1] > 0.999 and (np.asarray(draws)[:, -1] > 0.999).all()
