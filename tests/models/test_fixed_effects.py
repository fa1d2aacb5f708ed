"""What feologit reports, refuses and saves."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import statsmodels_coarsened as smc

from ..fixtures.helpers import close, quietly, warned
from ..fixtures.panels import fixed_effects_panel

PANEL = fixed_effects_panel()
ROUNDING = 1e-10


def fixed(formula="y ~ x + d", data=PANEL, **options):
    return smf.feologit(formula, data, **{"groups": "id"} | options)


def random(formula="y ~ x + d + (1 | id)", data=PANEL, cov_kwds=None, **options):
    with quietly():  # its regressors are related to the effects
        model = smf.mvoprobit(formula, data, **{"distr": "logit"} | options)
        return model.fit(nodes=7, cov_kwds=cov_kwds)


@pytest.fixture(scope="module")
def fit():
    return fixed().fit()


@pytest.fixture(scope="module")
def other():
    return random("y ~ female + d + x + (1 | id)")


def test_units_that_never_change_are_counted(fit):
    changes = PANEL.groupby("id")["y"].nunique() > 1
    assert (fit.nobs, fit.n_unchanging) == (changes.sum(), (~changes).sum())
    text = " ".join(fit.summary().as_text().split())
    assert f"Units Without Change: {fit.n_unchanging} " in text
    assert f"No. Rows: {changes[PANEL['id']].sum()} " in text
    assert f"'y' never changes in {fit.n_unchanging} of 300 units" in text


def test_regressors_that_are_constant_within_units(fit):
    formula = "y ~ female + x + unit_mean(x) + I((x + id / 7) - x) + d"
    message = "Regressor 'female', 'unit_mean(x)', 'I((x + id / 7) - x)' is constant within"
    dropped = warned(smc.DataWarning, message, lambda: fixed(formula).fit())
    pd.testing.assert_series_equal(dropped.params, fit.params)
    assert dropped.model.exog.shape[1] == 2
    assert list(dropped.wald_test_terms().table.index) == ["x", "d"]
    with quietly():
        assert fixed("y ~ x * female").exog_names == ["x", "x:female"]
        moved = fixed("y ~ C(k)", PANEL.assign(k=PANEL["d"].where(PANEL["id"] > 20, 2))).fit()
    with pytest.raises(smc.NotApplicableError, match=r"'C\(k\)\[T.2\]' was dropped"):
        moved.t_test_pairwise("C(k)")
    assert len(fixed("y ~ C(t)").fit().t_test_pairwise("C(t)").result_frame) == 15


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"groups": None}, "needs groups="),
        ("y ~ x", {"groups": ["id", "t"]}, "the one column"),
        ("y ~ x", {"distr": "probit"}, "Unknown option 'distr'"),
        ("y + d ~ x", {}, "takes one outcome"),
        ("exact(x) ~ d", {}, "takes an ordinal outcome"),
        ("y ~ x + (1 | id)", {}, "takes no random effects"),
        ("y ~ x + C(id)", {}, r"Take C\(id\) out"),
        ("y ~ x", {"offset": "d"}, "takes no offset"),
        ("y ~ 1", {}, "has no regressor"),
        ("y ~ female", {}, "'female' is constant within.*no other is left"),
        ("female ~ x", {}, "'female' does not change within any unit"),
        ("y ~ x + t + I(t + id)", {}, r"'t', 'I\(t \+ id\)' are collinear within"),
        ("y ~ x + lag(y)", {"time": "t"}, r"lag\(y\) is an earlier answer"),
        ("y ~ x", {"time": "d"}, "repeat an id and time"),
        ("y ~ d", {"sample_weights": PANEL["t"] + 1}, "varies within"),
        ("y ~ I(1e120 * x)", {}, "beyond 1e100"),
    ],
)
def test_refusals(formula, options, message):
    with quietly(), pytest.raises(smc.CoarsenedError, match=message):
        fixed(formula, **options)


@pytest.mark.slow
def test_a_unit_beyond_the_limit():
    data = fixed_effects_panel(3, 2001, gaps=0)
    with quietly(), pytest.raises(smc.SpecificationError, match=r"2001 rows.*C\(id\)"):
        fixed(data=data)
    low, high = smf.mvoprobit("y ~ x + d + C(id)", data, distr="logit").fit().conf_int().loc["y.x"]
    assert low < 1 < high


@pytest.mark.sampled(3)
@pytest.mark.parametrize("options", [{}, {"maxiter": 2}, {"tol": 0.5}])
def test_separation(options):
    is_top = PANEL["y"] == PANEL.groupby("id")["y"].transform("max")
    data = PANEL.assign(rare=1 * (is_top & (PANEL["id"] < 4)), part=PANEL["y"] - PANEL["x"])
    for formula, names in (("y ~ x + d + rare", "'rare'"), ("y ~ x + d + part", "'x', 'part'")):
        with pytest.raises(smc.SeparationError, match=f"perfectly by {names}, so"):
            fixed(formula, data).fit(**options)


@pytest.mark.slow
def test_one_contrary_row_ends_separation():
    data = PANEL.assign(z=PANEL["y"].where(PANEL.index != PANEL.query("y == 4").index[0], -1))
    with quietly():
        assert fixed("y ~ z", data).fit().converged


def test_warnings_of_the_fit():
    assert not warned(
        smc.ConvergenceWarning, "did not converge", lambda: fixed().fit(maxiter=1)
    ).converged
    data = PANEL.merge(PANEL.eval("t = t + 1").eval("before = y")[["id", "t", "before"]])
    model = fixed("y ~ x + before", data, time="t")
    warned(smc.AssumptionWarning, "'before' is an earlier answer to 'y'", model.fit)
    with pytest.raises(smc.SpecificationError, match="cov_type='nonrobust' is not"):
        model.fit(cov_type="nonrobust")


@pytest.mark.sampled(2)
@pytest.mark.parametrize("cov_kwds", [None, {"groups": "town"}])
def test_a_regressor_that_changes_in_few_units(cov_kwds):
    model = fixed("y ~ x + moved", PANEL.eval("moved = female + d * (id < 3)"), freq_weights="n")
    warned(
        smc.AssumptionWarning, "'moved' rests on a handful", lambda: model.fit(cov_kwds=cov_kwds)
    )


def test_odds_ratios(fit):
    odds = fit.summary_frame(0.1, eform=True)
    close(odds[["ci_lower", "ci_upper"]], np.exp(fit.conf_int(0.1)), ROUNDING)
    close(odds["pvalue"], fit.pvalues)
    delta = fit.get_nlfun(np.exp)
    close(odds["coef"], delta.predicted(), ROUNDING)
    close(odds["std_err"], delta.se_vectorized(), rtol=1e-7)  # it takes differences
    text = fit.summary(eform=True).as_text()
    assert "odds ratio" in text and f"{np.exp(fit.params['x']):.4f}" in text


def test_ratios_of_slopes(fit):
    found, delta = fit.slope_ratios("d", 0.1).loc["x"], fit.get_nlfun(lambda b: b["x"] / b["d"])
    close(found[["ratio", "std_err"]], [*delta.predicted(), *delta.se_vectorized()], rtol=1e-7)
    assert found["ci_lower"] < found["ratio"] < found["ci_upper"]
    for end in found[["ci_lower", "ci_upper"]]:
        close(fit.t_test([[1, -end]]).pvalue, 0.1, ROUNDING)
    with pytest.warns(smc.InferenceWarning, match="'d' does not differ significantly"):
        assert fit.slope_ratios("d", 1e-12).loc["x", "ci_upper"] == np.inf
    with pytest.raises(smc.SpecificationError, match="Did you mean 'x'"):
        fit.slope_ratios("xx")


def test_what_needs_the_effects_says_so(fit):
    for method in (fit.predict, fit.margins, fit.get_margeff, fit.simulate, fit.model.predict):
        with pytest.raises(smc.NotApplicableError, match="depend on each unit's effect"):
            method()
    for owner in (fit, fit.model):
        assert all(hasattr(owner, name) for name in dir(owner) if name[0] != "_")


def test_tables(fit, other):
    table = smc.compare({"FE": fit, "RE": other})
    close(table.summary_frame().loc[("y", "x"), ("FE", "coef")], fit.params["x"])
    assert "nan" not in str(table) and "Units without change" in str(table)
    assert f"{fit.bse['x']:.4f}" in summary_col([fit, fit]).as_text()
    assert list(fit.summary_frame().columns) == list(other.summary_frame().columns)
    close(fit.f_test("x = 1").pvalue, fit.t_test("x = 1").pvalue, 0.001)  # F against the normal


def test_saving(fit, other):
    content = pickle.dumps(fit)
    assert b"statsmodels_coarsened._" not in content + pickle.dumps(fit.model)
    again = pickle.loads(content)
    assert again.model.fit().params.equals(fit.params)
    assert again.test_random_effects(other) == fit.test_random_effects(other)
    again.save(file := io.BytesIO(), remove_data=True)
    small = smc.load(io.BytesIO(file.getvalue()))
    assert str(small.summary()) == str(fit.summary()) and small.model.exog is None
    assert len(file.getvalue()) < len(content) / 5
    with pytest.raises(smc.NotApplicableError, match="remove_data"):
        small.test_random_effects(other)


def test_the_test_of_random_effects(fit, other):
    found = fit.test_random_effects(other)
    assert found.pvalue < 1e-6 and found.df == 2
    close(found.table["random"], other.params[["y.x", "y.d"]])
    assert fit.test_random_effects(random("y ~ x + d + unit_mean(x) + (1 | id)")).pvalue > 0.05


@pytest.mark.slow
def test_the_test_has_the_covariance_of_both_fits_under_changed_weights():
    """A town's influence is the derivative of the difference in the log of its weights."""
    data, clusters = fixed_effects_panel(30, related=0), {"groups": "town", "jackknife": False}

    def both(factor):
        frame = data.assign(w=data["w"] * factor)
        with quietly():
            own = fixed("y ~ x", frame, sample_weights="w", time="t").fit(cov_kwds=clusters)
            other = random("y ~ x + (1 | id)", frame, clusters, sample_weights="w")
            return own.test_random_effects(other).table.loc["x"]

    found = both(1)
    moves = [both(1 + 0.01 * (data["town"] == i))["difference"] for i in range(6)]
    moves = (np.array(moves) - found["difference"]) / 0.01
    # A one-sided difference with a step of 1% errs by a fraction of that.
    close(found["std_err"], np.sqrt(moves @ moves * 6 / 5), rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distr": "probit"}, "must be an ordered logit"),
        ({"formula": "y ~ x + d"}, "one random intercept"),
        ({"formula": "y ~ x + (1 | id)"}, "lacks 'd'"),
        ({"formula": "y ~ x + d + (1 | town)"}, "different units"),
        ({"levels": [4, 3, 2, 1, 0]}, "rows or answers of 'y'"),
        ({"data": PANEL[5:]}, "rows or answers of 'y'"),
        ({"sample_weights": "w"}, "different weights"),
        ({"offset": "x"}, "no offset="),
        ({"data": PANEL.assign(x=PANEL["x"] / 2)}, "values of 'x'"),
    ],
)
@pytest.mark.sampled(7)
def test_the_test_refuses_another_model(fit, options, message):
    with pytest.raises(smc.SpecificationError, match=message):
        fit.test_random_effects(random(**options))


def test_the_test_needs_the_same_clusters(other):
    with pytest.raises(smc.SpecificationError, match="same cov_kwds"):
        fixed().fit(cov_kwds={"groups": "town"}).test_random_effects(other)
