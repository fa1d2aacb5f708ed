"""pool against mitools, mitml and Rubin's rules written out; and its guards."""

import io
import json
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import statsmodels_coarsened as smc
from statsmodels_coarsened._postestimation.pooling.agreement import merged_notes
from statsmodels_coarsened._postestimation.pooling.rules import combine, joint_test
from statsmodels_coarsened._variance.contrasts import Combinations

from ..fixtures import real
from ..fixtures.helpers import REFERENCE, close, misspecified, quietly, upper, warned
from ..fixtures.imputations import SLOPES, imputations, incomplete
from ..fixtures.panels import fixed_effects_panel
from ..fixtures.surveys import REPLICATES, stratified

MITOOLS = json.loads((REFERENCE / "pooling.json").read_text())
FORMULA = "vote + PID ~ score + region"


def blurred(data, name, size, m=3):
    """Made-up imputations of `name`, as in pooling.R."""
    row = np.arange(1, len(data) + 1)
    return [data.assign(score=data[name] + size * np.sin(k * row**2)) for k in range(1, m + 1)]


def rubin(values, errors):
    """The mean and its standard error."""
    values, errors = np.array(values, float), np.array(errors, float)
    between = (1 + 1 / len(values)) * values.var(axis=0, ddof=1)
    return values.mean(axis=0), np.sqrt((errors**2).mean(axis=0) + between)


def assert_pools(pooled, name, errors):
    each = ([getattr(fit, word) for fit in pooled.fits] for word in (name, errors))
    close([getattr(pooled, name), getattr(pooled, errors)], rubin(*each), 1e-12)


@pytest.fixture(scope="module")
def sets():
    return blurred(stratified(), "income", 6, 5)


@pytest.fixture(scope="module")
def pooled(sets):
    return smc.pool(smf.suop(FORMULA, data, distr="logit").fit() for data in sets[:3])


def assert_as_mitools(ours, theirs, order):
    close(ours.params.iloc[order], theirs["params"], 1e-8)
    close(ours.cov_params().iloc[order, order], theirs["cov"], 1e-8)
    close(ours.bse.iloc[order], np.sqrt(np.diag(theirs["cov"])), 1e-8)


def test_slopes_and_margins_are_those_of_clm_and_mitools(sets):
    models = (smf.mvoprobit("PID ~ score + educ", data, distr="logit") for data in sets)
    ours, order = smc.pool([model.fit(tol=1e-11) for model in models]), [*range(2, 8), 0, 1]
    assert_as_mitools(ours, MITOOLS["logit"], order)
    close(ours.fmi.iloc[order], MITOOLS["logit"]["fmi"], 1e-8)
    close(1 / ours.df.iloc[order], 1 / np.array(MITOOLS["logit"]["df"]), 1e-8)

    found = ours.margins(at={"score": 20, "educ": 4}, event={"PID": [3, 4, 5, 6]})
    theirs, line = MITOOLS["margin"], found.summary_frame().iloc[0]
    close(line[["predicted", "fmi"]], [theirs["params"], theirs["fmi"]], 1e-8)
    close([line["std_err"], 1 / line["df"]], [theirs["cov"][0][0] ** 0.5, 1 / theirs["df"]], 1e-8)


@pytest.mark.slow
def test_plausible_values_under_replicate_weights_are_surveys(sets):
    design = {"weights": REPLICATES, "scale": 0.1}
    models = (smf.suop("exact(score) ~ educ + age", d, sample_weights="weight") for d in sets)
    ours, order = smc.pool([model.fit(cov_kwds=design) for model in models]), [2, 0, 1]
    assert_as_mitools(ours, MITOOLS["replicates"], order)
    # Barnard and Rubin's formula, from mitools' large-sample degrees of freedom.
    large = np.array(MITOOLS["replicates"]["df"])
    observed = 13 / 15 * 12 * (1 - np.sqrt(4 / large))
    close(ours.df.iloc[order], 1 / (1 / large + 1 / observed), 1e-8)
    # mitools leaves their factor 1 + 1/m out of the observed part, and so has a little more.
    share = np.sqrt(4 / large)
    observed *= 1 / (1 - share + share / 1.2)
    close(MITOOLS["small"]["df"], 1 / (1 / large + 1 / observed), 1e-8)
    radius = stats.t.ppf(0.95, ours.df) * ours.bse
    close(ours.conf_int(0.1), np.c_[ours.params - radius, ours.params + radius], 1e-7)
    with pytest.warns(smc.InferenceWarning, match="4 constraints for the 12 degrees"):
        ours.wald_test(np.eye(4))


# F and its denominator's degrees of freedom, from the D1 of R's mitml 0.4-4.
@pytest.mark.parametrize(
    ("m", "df", "expected"),
    [
        (5, np.inf, [2.115804298360, 49.722399652411]),
        (5, 60, [2.115804298360, 22.947854441337]),
        (2, np.inf, [2.639815539177, 8.523332435102]),
    ],
)
def test_joint_tests_are_mitmls(m, df, expected):
    values = [0.3, -0.2, 0.1] + 0.1 * np.sin(np.outer(range(1, m + 1), [1, 4, 9]))
    parts = [
        Combinations(row, (np.eye(3) + 0.5) * 0.01 * (1 + i / 10), np.zeros((3, 1)), df, 0)
        for i, row in enumerate(values, 1)
    ]
    with quietly():
        found = joint_test(parts)
    close([found.statistic, found.df_denom], expected, 1e-9)


@pytest.mark.parametrize("df", [np.inf, 3])
def test_imputations_that_agree_lose_nothing(df):
    found = combine(np.full((3, 1), 0.1), np.full((3, 1), 4.0), df)
    close([found.errors, found.df], [[2], [np.inf if df == np.inf else 2]])
    with quietly():
        joint = joint_test([Combinations(np.ones(3), np.eye(3), np.zeros((3, 1)), df, 0)] * 4)
    close(joint.pvalue, stats.chi2.sf(3, 3) if df == np.inf else stats.f.sf(1, 3, 2), 1e-5)


def test_tests_agree_with_the_table(pooled):
    each = pooled.t_test("vote.score = 0, PID.score = 0")
    close(each.pvalue, pooled.pvalues[["vote.score", "PID.score"]], 1e-12)
    close(each.conf_int(), pooled.conf_int().loc[["vote.score", "PID.score"]], 1e-12)
    one = pooled.wald_test("vote.score = 0.01")
    close(one.pvalue, pooled.t_test("vote.score = 0.01").pvalue, 1e-10)
    repeated = pooled.wald_test("vote.score = 0, PID.score = 0, vote.score = PID.score")
    row = pooled.wald_test_terms().table.loc["score"]
    close(row, [repeated.statistic, repeated.pvalue, 2, repeated.df_denom], rtol=1e-8)
    pairs = pooled.t_test_pairwise("vote.region").result_frame
    close(pairs["std err"].iloc[:2], pooled.bse.iloc[:2], 1e-12)


def test_correlations_are_pooled(pooled):
    for name in ("error_corr", "polychoric", "corr_params"):
        assert_pools(pooled, name, f"{name}_se")
    line = pooled.summary_frame(corr=True).loc["rho.vote.PID"]
    rho, error = pooled.corr_params.item(), pooled.corr_params_se.item()
    radius = stats.t.ppf(0.975, line["df"]) * error / (1 - rho**2)
    close(line[["coef", "ci_upper"]], [rho, np.tanh(np.arctanh(rho) + radius)], 1e-9)
    found = pooled.get_nlfun(lambda b: b["rho.vote.PID"], corr=True)
    close(found.margeff_se, [error], rtol=1e-6)  # by finite differences


def test_contrasts_are_taken_before_pooling(pooled):
    def of(results):
        return results.margins(at={"score": [5, 20]}, event={"vote": 1})

    each, ours = [of(fit).contrast() for fit in pooled.fits], of(pooled)
    expected = rubin([e.margeff for e in each], [e.margeff_se for e in each])
    close([ours.contrast().margeff, ours.contrast().margeff_se], expected, 1e-12)
    close(np.array([-1, 1]) @ ours.cov() @ [-1, 1], expected[1] ** 2, 1e-12)
    close(ours.contrast(([-1, 1], 0.1)).margeff, expected[0] - 0.1, 1e-12)
    pvalue = ours.contrast().summary_frame()["pvalue"].item()
    close([ours.t_test([-1, 1]).pvalue, ours.wald_test([-1, 1]).pvalue], pvalue, 1e-10)
    assert re.search(r"0.975\] +df +fmi", repr(ours)) and "Pooled over 3" in repr(ours)


def test_effects_that_add_to_zero_count_once(pooled):
    found = pooled.get_margeff()
    close(found.margeff, np.mean([fit.get_margeff().margeff for fit in pooled.fits], 0), 1e-14)
    assert found.wald_test(np.eye(len(found.names))[:6]).df_num == 3
    assert f"({found.margeff_se.iloc[2]:.6f})" in found.summary_wide(digits=6).as_text()


def test_predictions_are_means(pooled, sets):
    close(pooled.predict(), np.mean([fit.predict() for fit in pooled.fits], 0), 1e-14)
    moved = [data.set_axis(data.index + 1000 * k) for k, data in enumerate(sets[:2])]
    apart = smc.pool([smf.suop("vote ~ score", data).fit() for data in moved])
    with pytest.raises(smc.SpecificationError, match="Pass the rows to predict as exog="):
        apart.predict()
    close(apart.predict(sets[0]).sum(axis=1), 1, 1e-12)


def test_tables_and_odds_ratios(pooled):
    ratios, slope = pooled.summary_frame(eform=True), "vote.score"
    expected = np.exp([pooled.params[slope], *pooled.conf_int().loc[slope]])
    close(ratios.loc[slope, ["coef", "ci_lower", "ci_upper"]], expected, 1e-12)
    close(ratios[["pvalue", "fmi"]].T, [pooled.pvalues, pooled.fmi])
    both = {"first": pooled.fits[0], "pooled": pooled}
    for table in (pooled.summary, pooled.summary_wide, smc.compare(both).summary):
        plain, text = table().as_text(), table(eform=True).as_text()
        assert f"{pooled.bse[slope]:.4f}" in plain and "odds ratio" not in plain
        assert f"{expected[2]:.4f}" in text and f"{pooled.corr_params.item():.4f}" in text
    assert f"({pooled.bse[slope]:.4f})" in summary_col([pooled]).as_text()
    points = pooled.plot_coefs(outcomes="vote", keep="score", eform=True).axes[0].lines[0]
    close(points.get_xdata(), expected[:1], 1e-12)
    plt.close("all")


def test_saving(pooled):
    effects = pooled.margins(at={"score": [5, 20]})
    assert repr(pickle.loads(pickle.dumps(effects)).contrast()) == repr(effects.contrast())
    fits = pooled.fits
    smc.pool(fits).save(file := io.BytesIO(), remove_data=True)
    assert b"statsmodels_coarsened._" not in file.getvalue() + pickle.dumps(effects)
    file.seek(0)
    assert smc.load(file).summary().as_text() == pooled.summary().as_text()
    assert len(fits[0].predict()) == 944  # it still has its data


@misspecified
@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("make", "formula", "options", "pairs"),
    [
        (smf.feologit, "y ~ score + d", {"groups": "id"}, []),
        (smf.mvoprobit, "y ~ score + (1 | id)", {}, ["icc", "corr_params"]),
        (smf.fmop, "y ~ score", {"groups": "id", "time": "t", "corr": "ar1"}, ["corr_params"]),
        (smf.fmop, "y ~ score", {"groups": "id", "time": "t", "wave_cuts": True}, ["error_corr"]),
    ],
)
def test_panels(make, formula, options, pairs):
    data = fixed_effects_panel(300, 3, 0)
    # Imputations that hardly differ must give the fit's own tests and intervals, on any scale.
    sets = blurred(data.assign(t=3 * data["t"]), "x", 1e-6, 2)
    ours = smc.pool([make(formula, each, **options).fit(cov_type="robust") for each in sets])
    for name, errors in [("params", "bse"), *((name, f"{name}_se") for name in pairs)]:
        assert_pools(ours, name, errors)
    columns = ["coef", "std_err", "pvalue", "ci_lower", "ci_upper"]
    pooled, single = (each._column().estimates[columns] for each in (ours, ours.fits[0]))
    pd.testing.assert_frame_equal(pooled, single, atol=1e-5)
    assert f"{pooled['ci_lower'].iloc[-1]:.4f}" in ours.summary().as_text()
    assert "Imputations" in ours.summary_wide().as_text()


@pytest.mark.slow
def test_treatment_effects_and_selection():
    sets, formula = blurred(real.mroz(), "educ", 1), ["lfp ~ kids5 + age + score"]
    with quietly():
        for other in ("bracket ~ score", "income ~ lfp + score"):
            ours = smc.pool([smf.mvoprobit([*formula, other], data).fit() for data in sets])
            assert f"{ours.corr_params_se.item():.4f}" in ours.summary().as_text()
        each = [fit.treatment_effect("lfp") for fit in ours.fits]
        found = ours.treatment_effect("lfp")
    expected = rubin([e.margeff for e in each], [e.margeff_se for e in each])
    close([found.margeff, found.margeff_se], expected, 1e-12)


def test_polychoric_correlations(sets):
    ours = smc.pool([smc.polychoric(d[["PID", "educ", "score"]], continuous="score") for d in sets])
    assert_pools(ours, "corr", "se")
    close([ours.params, ours.bse], [upper(ours.corr), upper(ours.se)], 1e-12)
    close(np.diag(ours.cov_params()), ours.bse**2, 1e-12)
    close(ours.thresholds_se, ours.fits[0].thresholds_se, 1e-8)  # nothing of theirs is imputed
    close(ours.t_test("rho.PID.score").pvalue, ours.pvalues["rho.PID.score"], 1e-10)
    assert f"{ours.bse.iloc[1]:.4f}" in repr(smc.compare([ours]))
    assert pickle.loads(pickle.dumps(ours)).summary().as_text() == ours.summary().as_text()


@pytest.mark.filterwarnings("ignore:With information=")
def test_structural_models():
    text = "N =~ N1 + N2 + N3 + N4; N ~ a*score + gender; twice := 2 * a"
    sets = blurred(real.worries(), "age", 1)
    fits = [smc.sem(text, data).fit() for data in sets]
    ours = smc.pool(fits)
    assert_pools(ours, "params", "bse")
    for name in ("standardized", "effects"):
        found, *each = (getattr(results, name)().dropna() for results in (ours, *fits))
        expected = rubin([e["coef"] for e in each], [e["std_err"] for e in each])
        close(found[["coef", "std_err"]].T, expected, 1e-12)
    close(ours.wald_test("N~score = 0, twice = 0").pvalue, ours.pvalues["twice"], 1e-6)
    for table in (ours.summary(), ours.summary_wide(), smc.compare([ours]).summary()):
        assert f"{ours.bse['N~score']:.4f}" in table.as_text() and "CFI" not in table.as_text()
    assert pickle.loads(pickle.dumps(ours)).summary().as_text() == ours.summary().as_text()
    other = smc.sem(text.replace("N1", "2*N1"), sets[1]).fit()
    with pytest.raises(smc.SpecificationError, match="only fit 2 has 'N=~N1 = 2'"):
        smc.pool([fits[0], other])


@pytest.mark.slow
def test_micedata_removes_the_bias_of_complete_cases():
    data, formula = incomplete(5000, 0), "y ~ x + z + u + v"
    ours = smc.pool([smf.suop(formula, each).fit() for each in imputations(data, 5, 0)])
    truth = np.r_[SLOPES, -0.5, 0.6]
    assert (abs(ours.params - truth) < 3 * ours.bse).all()
    assert ours.fmi["y.x"] > 0.1
    complete = smf.suop(formula, data.dropna()).fit()
    assert (abs(complete.params - truth) > 10 * complete.bse).any()


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": lambda d: d.assign(PID=d["PID"].clip(0, 5))}, "'PID' differ: only fit 1 has 6"),
        ({"data": lambda d: d.replace("north", "east")}, "'north', and only fit 2 has 'east'"),
        ({"formula": "PID ~ income + region"}, "fit 1 has 'PID.score', and only fit 2 has 'PID.in"),
        ({"formula": "PID ~ score + region + age"}, "parameters differ: only fit 2 has 'PID.age'"),
        ({"formula": "selfLR ~ score + region"}, "Give plausible values one name"),
        ({"distr": "logit"}, "Logit"),
        ({"cuts": "symmetric"}, "cut points of 'PID' differ"),
        ({"sample_weights": "weight"}, "weights differ: only fit 2 has 'sampling'"),
        ({"fit": {"cov_kwds": {"groups": "cluster"}}}, "standard errors differ"),
        ({"make": smf.mvoprobit}, "only fit 2 has 'LikelihoodResults'"),
    ],
)
def test_differences_are_named(sets, change, message):
    def fit(data=lambda d: d, formula="PID ~ score + region", make=smf.suop, fit=None, **options):
        return make(formula, data(sets[0]), **options).fit(**fit or {})

    with quietly(), pytest.raises(smc.SpecificationError, match=re.escape(message)):
        smc.pool([fit(), fit(**change)])


def test_groups_that_differ_are_named(sets):
    grouped = [data.assign(df=data["score"] > cut) for data, cut in zip(sets, (10, 99))]
    ours = smc.pool([smf.suop("vote ~ score", data).fit() for data in grouped])
    with pytest.raises(smc.SpecificationError, match="only fit 1 has .*df=True"):
        ours.margins(by="df")


def test_what_cannot_be_pooled_says_what_to_use(pooled, sets):
    fit = pooled.fits[0]
    for fits, message in [
        (fit, "at least two fits"),
        ([fit.model] * 2, "Pass what fit"),
        ([pooled] * 2, "is of type PooledResults"),
        ([smf.ols("age ~ score", sets[0]).fit()] * 2, "mice.MICE"),
        ([smc.efa(real.worries().iloc[:, :4], 1)] * 2, "Give efa the answers"),
    ]:
        with pytest.raises(smc.SpecificationError, match=message):
            smc.pool(fits)
    for name, message in [("llf", "Use wald_test"), ("check", "fits.0..check"), ("icc", "no icc")]:
        assert not hasattr(pooled, name)
        with pytest.raises(smc.NotApplicableError, match=message):
            getattr(pooled, name)
    with pytest.raises(smc.NotApplicableError, match="Levels cannot be averaged"):
        pooled.predict(which="class")


def test_doubts_are_warned_of(sets):
    def pool(formula="vote ~ score", data=sets[:2], **options):
        with quietly():
            fits = [smf.suop(formula, each).fit(**options) for each in data]
        return smc.pool(fits)

    warned(smc.ConvergenceWarning, "number 1, 2 did not converge", lambda: pool(maxiter=1))
    warned(smc.InferenceWarning, "have the same estimates", lambda: pool("vote ~ age"))
    warned(smc.InferenceWarning, "900 to 944 units", lambda: pool(data=[sets[0], sets[1][:900]]))
    warned(smc.InferenceWarning, "took other knots", lambda: pool("vote ~ bs(score, df=4)"))
    mirrored = [sets[0], sets[1].assign(score=-sets[1]["score"])]
    warned(smc.InferenceWarning, "'vote.score' is clearly", lambda: pool(data=mirrored))
    fixed = "vote ~ bs(score, knots=[15], lower_bound=-6, upper_bound=31) + center(age)"
    assert pool(fixed).notes == []


def test_notes_are_given_once():
    by_fit = [["All.", "'x1' is 0.5."], ["All.", "'x1' is -0.61.", "'x2' is 1."]]
    expected = ["All.", "'x1' is 0.5. (Fit 1, and likewise 2.)", "'x2' is 1. (Fit 2.)"]
    assert merged_notes(by_fit) == expected


def test_other_weights_and_clusters_are_warned_of(sets):
    fits = [
        smc.suop("PID ~ score", each, sample_weights=weights).fit(cov_kwds={"groups": groups})
        for each, weights, groups in zip(sets, ("educ", "selfLR"), ("age", "popul"))
    ]
    with pytest.warns(smc.InferenceWarning, match="numbers of clusters and weights"):
        smc.pool(fits)
