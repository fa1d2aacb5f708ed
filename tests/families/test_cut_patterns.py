"""Equidistant and symmetric cut points, by every estimator."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import statsmodels_coarsened as smc

from ..fixtures.helpers import REFERENCE, close, quietly
from ..fixtures.surveys import stratified

CLM = json.loads((REFERENCE / "cut_results.json").read_text())
ANES = stratified().assign(y=lambda d: d["PID"], centred=lambda d: d["educ"] - 4)
MODELS = {
    "plain": ("y ~ age + centred", {}),
    "scaled": ("y ~ age + centred", {"scale": "centred", "distr": "logit"}),
    "nominal": ("y ~ age + centred", {"nonparallel": "centred"}),
    "mixed": ("y ~ age + centred + (1 | income)", {}),
}
TRUTH = np.array([0.5, -1.0, -0.3, 0.4, 1.1])


def draw(seed, n=600):
    """Two outcomes with equidistant cut points, in three waves."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.arange(n) // 3, "t": np.arange(n) % 3, "x": rng.normal(size=n)})
    errors = 0.6 * rng.normal(size=n)[data["id"]] + 0.8 * rng.normal(size=n)
    data["y"] = np.digitize(TRUTH[0] * data["x"] + errors, TRUTH[1:])
    data["v"] = 0.6 * errors + 0.8 * rng.normal(size=n)
    data["z"] = np.digitize(0.6 * errors + 0.8 * rng.normal(size=n), TRUTH[1:])
    return data.assign(item=rng.integers(40, size=n))


DATA = draw(0)


def bends(values):
    return np.abs(np.diff(values, 2, axis=0)).max()


@pytest.mark.parametrize("pattern", ["equidistant", "symmetric"])
@pytest.mark.parametrize("model", MODELS)
def test_matches_clm(pattern, model):
    (formula, options), peer = MODELS[model], CLM[pattern][model]
    with quietly():  # 24 groups are few
        fit = smc.mvoprobit(formula, ANES, cuts=pattern, **options).fit()
    names = [name for name in fit.params.index if "sd[" not in name]
    names.sort(key=lambda name: ("[cut" not in name and ".cut" not in name, "[cut" in name))
    signs = np.array([-1 if "[cut" in name else 1 for name in names])  # clm adds them to the cuts
    # clm stops at a gradient of 1e-10. clmm stops earlier, and takes its Hessian by differences.
    tolerance = 1e-4 if model == "mixed" else 1e-6
    close(signs * fit.params[names].to_numpy(), peer["params"], tolerance)
    close(fit.bse[names].to_numpy(), peer["se"], tolerance)
    close([fit.llf, fit.aic], [peer["llf"], peer["aic"]], tolerance)


def test_moments_solve_the_conditions_added_up_along_the_pattern():
    x, y, steps = DATA["x"].to_numpy(), DATA["y"].to_numpy(), np.arange(4)

    def mean_error(low, high):
        density = np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)
        return density / np.sqrt(2 * np.pi) / (special.ndtr(high) - special.ndtr(low))

    def by_row(params):
        t = (params[1] + params[2] * steps)[:, None] - params[0] * x
        ends = np.pad(t, [(1, 1), (0, 0)], constant_values=[(-np.inf, np.inf)] * 2)
        residual = mean_error(*np.take_along_axis(ends, np.array([y, y + 1]), 0))
        split = np.where(y <= steps[:, None], mean_error(-np.inf, t), mean_error(t, np.inf))
        return np.array([(x - x.mean()) * residual, split.sum(0), steps @ split])

    root = optimize.root(lambda params: by_row(params).mean(1), [0.5, -1, 0.7], tol=1e-12).x
    shifts = 1e-6 * np.eye(3)
    bread = np.linalg.inv(
        np.array([(by_row(root + h) - by_row(root - h)).sum(1) / 2e-6 for h in shifts]).T
    )
    to_cuts = np.array([[1, 0, 0], *([0, 1, step] for step in steps)])
    moves = to_cuts @ bread @ by_row(root)
    fit = smc.suop("y ~ x", DATA, cuts="equidistant").fit()
    close(fit.params.to_numpy(), to_cuts @ root, 1e-7)  # the solver stops at 1e-8
    close(fit.cov_params().to_numpy(), moves @ moves.T, 1e-8)
    assert fit.df_resid == len(DATA) - 3


PANEL = {"groups": "id", "time": "t"}


@pytest.mark.parametrize(
    ("make", "formula", "options", "fitting"),
    [
        (smc.suop, "y + z + exact(v) ~ x", {}, {}),
        (smc.suop, "y + z ~ 1", {}, {}),
        (smc.suop, "y ~ x + C(item)", {}, {"cov_type": "robust"}),
        (smc.suop, "y ~ x", {}, {"cov_kwds": {"groups": ["id", "item"]}}),
        (smc.fmop, "y ~ x", PANEL | {"wave_cuts": True}, {"cov_type": "jackknife"}),
        (smc.fmop, "y ~ x", PANEL | {"corr": "ar1"}, {"start_params": [0, -1, 0, 0.1, 2]}),
        (smc.mvoprobit, "y + z ~ x", {}, {}),
        (smc.mvoprobit, "y + z ~ x", {}, {"method": "pairwise"}),
        (smc.mvoprobit, "y ~ x + (1 | id) + (1 | item)", {}, {}),
    ],
)
def test_estimates_errors_and_refits_keep_the_pattern(make, formula, options, fitting):
    with quietly():
        fit = make(formula, DATA, cuts="equidistant", **options).fit(**fitting)
    cuts = fit.params.filter(like="cut").index[:4]
    assert fit.converged and np.isfinite(fit.bse[cuts]).all()
    assert bends(fit.params[cuts]) < 1e-12 and bends(fit.cov_params().loc[cuts, cuts]) < 1e-12
    assert "are equidistant" in pickle.loads(pickle.dumps(fit)).summary().as_text()
    if "cov_kwds" not in fitting and "C(item)" not in formula:
        with quietly():
            assert bends(fit.bootstrap(3, seed=0).replicates[cuts].T) < 1e-12


def test_a_dict_leaves_the_other_outcomes_free():
    mixed = smc.suop("y + z ~ x", DATA, cuts={"z": "symmetric"}).fit().params
    close(mixed[:5].to_numpy(), smc.suop("y ~ x", DATA).fit(weighting="identity").params, 0.01)
    widths = np.diff(mixed.filter(like="z.cut"))
    assert abs(widths[0] - widths[2]) < 1e-12 < abs(widths[0] - widths[1])


@pytest.mark.parametrize(
    ("changed", "options", "message"),
    [
        (DATA["y"].replace(4, 5), {}, "its values 0, 1, 2, 3"),
        (DATA["y"].replace(2, 3), {"levels": range(5)}, "nobody is at"),
        (DATA["y"].mask((DATA["t"] == 1) & (DATA["y"] == 2), 3), {"wave_cuts": True}, r"y\[1\]"),
    ],
)
def test_a_hole_in_the_levels_is_warned_of(changed, options, message):
    with pytest.warns(smc.DataWarning) as caught:
        smc.fmop("y ~ x", DATA.assign(y=changed), cuts="equidistant", **PANEL, **options)
    with pytest.raises(smc.DataWarning, match=message):
        raise next(w.message for w in caught if "are to be equidistant" in str(w.message))


@pytest.mark.parametrize(
    ("formula", "cuts", "message"),
    [
        ("y ~ x", "equal", "equidistant"),
        ("y ~ x", {"w": "symmetric"}, "not an outcome"),
        ("exact(v) ~ x", "symmetric", "not ordinal"),
        ("y + exact(v) ~ x", {"v": "symmetric"}, "not ordinal"),
    ],
)
def test_refusals(formula, cuts, message):
    with pytest.raises(smc.SpecificationError, match=message):
        smc.suop(formula, DATA, cuts=cuts)


@pytest.mark.slow
@pytest.mark.simulation
def test_intervals_by_moments_cover():
    def holds(data):
        fit = smc.fmop("y ~ x", data, cuts="equidistant", corr="exchangeable", **PANEL).fit()
        errors = np.append(fit.params - TRUTH, fit.corr_params - 0.36)
        return np.abs(errors) < 1.96 * np.append(fit.bse, fit.corr_params_se)

    with quietly():
        shares = np.mean([holds(draw(seed, 1500)) for seed in range(1000)], axis=0)
    assert np.abs(shares - 0.95).max() < 0.02, shares  # three standard errors


@pytest.mark.filterwarnings("error")
def test_wald_tests_count_only_what_is_free():
    fit = smc.suop("y ~ x", DATA, cuts="equidistant", nonparallel="x").fit()
    ends = fit.wald_test("y.x[cut1] = 0, y.x[cut4] = 0", scalar=True)
    close(fit.wald_test_terms().table.loc["x"].to_numpy(), [ends.statistic, ends.pvalue, 2], 1e-8)
    assert fit.df_model == 2
    with pytest.raises(smc.NotApplicableError, match="test_cuts"):
        fit.t_test("y.cut1 + y.cut3 = 2 * y.cut2")


def test_the_test_of_a_pattern_is_walds_in_the_free_fit():
    free, even = (
        smc.suop("y + z ~ x", DATA, cuts=cuts).fit() for cuts in ("flexible", "equidistant")
    )
    steps = [f"{y}.cut{j} + {y}.cut{j + 2} = 2 * {y}.cut{j + 1}" for y in "yz" for j in (1, 2)]
    wald = free.wald_test(", ".join(steps), scalar=True)
    for found in (free.test_cuts(), even.test_cuts()):
        close([found.statistic, found.pvalue, found.df], [wald.statistic, wald.pvalue, 4], 1e-8)
    assert even.test_cuts("symmetric").table["df"].to_dict() == {"y": 1, "z": 1}
    with pytest.raises(smc.NotApplicableError, match="four levels"):
        smc.suop("I(y > 1) ~ x", DATA).fit().test_cuts()


def test_what_is_derived_counts_the_free_parameters():
    even, free = (
        smc.mvoprobit("y ~ x", DATA, cuts=cuts).fit() for cuts in ("equidistant", "flexible")
    )
    assert even.df_modelwc == 3 and even.aic == -2 * even.llf + 6
    assert bends(even.covjac[1:]) < 1e-12
    # Both are consistent under a true model; in 600 rows they differ by a few percent.
    close(np.diag(even.covjac) / even.bse.to_numpy() ** 2, np.ones(5), 0.15)
    close(even.test_cuts().statistic, free.compare_lr_test(even)[0], 0.1)  # equal to first order
