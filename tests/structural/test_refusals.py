"""No confident nonsense."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_coarsened as smc

from ..fixtures.helpers import quietly
from . import samples

DATA = samples.factors(500)
ONE = "f =~ y1 + y2 + y3 + y4\n"


def with_correlations(corr, n=2000):
    latent = np.random.default_rng(0).multivariate_normal(np.zeros(len(corr)), corr, n)
    return pd.DataFrame(np.digitize(latent, [-0.7, 0, 0.7]), columns=list("abcdef")[: len(corr)])


@pytest.mark.parametrize(
    ("text", "named", "innocent"),
    [
        ("f =~ y1 + y2", "'f=~y2'", "cut"),
        ("f =~ NA*y1 + y2 + y3 + y4", "'f~~f'", "cut"),
        (ONE + "g =~ y5 + y6\nf ~~ 0*g", "'g=~y6'", "f=~"),
        (ONE + "g =~ y5 + y6 + y8\nh =~ f + g", "'h=~g'", "f=~"),
        (ONE + "f ~ 1", "'f~1'", "f=~"),
        ("y1 ~ y5 + x + d\ny5 ~ y1 + x\ny1 ~~ y5", "'y1~y5'", "'y5~y1'"),
    ],
)
def test_a_model_that_is_not_identified(text, named, innocent):
    with pytest.raises(smc.SpecificationError, match="not identified.*1 more restriction") as error:
        smc.sem(text, DATA, parameterization="delta").fit()
    assert named in str(error.value) and innocent not in str(error.value)


def test_weak_instruments():
    with pytest.warns(smc.InferenceWarning) as caught:
        results = smc.sem(samples.FEEDBACK, samples.feedback(instrument=-0.05)).fit(
            information="observed"
        )
    (weak,) = (str(each.message) for each in caught if "weak" in str(each.message))
    assert "instruments of 'sleep' in the equation of 'health' are weak" in weak
    reduced = smc.suop("sleep ~ age + noise", samples.feedback(instrument=-0.05)).fit()
    assert abs(float(weak.split("F = ")[1][:3]) - reduced.tvalues["sleep.noise"] ** 2) < 0.2
    assert f"Warning: {weak}" in results.notes


def test_two_regressors_with_one_strong_instrument_between_them():
    rng = np.random.default_rng(0)
    z, w, u, *e = rng.normal(size=(6, 1000))
    a, b = z + w + u + e[0], z + w + u + e[1]
    data = pd.DataFrame(
        {"z": z, "w": w, "a": 1 * (a > 0), "b": 1 * (b > 0), "y": 1 * (a / 2 + u + 2 * e[2] > 0)}
    )
    with quietly():
        notes = smc.sem("y ~ a + b\na + b ~ z + w\ny ~~ a + b\na ~~ b", data).fit().notes
    assert sum("are weak" in note for note in notes) == 2


def test_a_negative_variance():
    data = with_correlations([[1, 0.7, 0.7], [0.7, 1, 0.3], [0.7, 0.3, 1]])
    with pytest.warns(smc.InferenceWarning, match=r"variance of 'a' \(-0\.\d+\) is negative"):
        results = smc.sem("f =~ a + b + c", data).fit()
    with pytest.raises(smc.NotApplicableError, match="variances are impossible"):
        results.ability()
    with pytest.warns(smc.CoarsenedWarning, match="hardly any error|not converge|do not determine"):
        smc.sem("f =~ a + b + c", data, parameterization="theta").fit(maxiter=60)


def test_a_factor_correlation_beyond_one():
    corr = np.full((4, 4), 0.45) + np.kron(np.eye(2), [[0.55, -0.15], [-0.15, 0.55]])
    with pytest.warns(smc.InferenceWarning, match=r"correlation of 'f' and 'g' is 1\.\d+, beyond"):
        smc.sem("f =~ a + b\ng =~ c + d", with_correlations(corr)).fit()


def test_indefinite_matrices():
    between = np.array([[0.25, 0.2, 0.2], [0.2, 0.25, -0.1], [0.2, -0.1, 0.25]])
    data = with_correlations(np.kron(between, np.ones((2, 2))) + 0.75 * np.eye(6), 6000)
    with pytest.warns(smc.InferenceWarning, match="model gives 'f', 'g', 'h' is indefinite"):
        smc.sem("f =~ a + b\ng =~ c + d\nh =~ e + f_", data.rename(columns={"f": "f_"})).fit()
    y, third = with_correlations([[1, 0.8], [0.8, 1]], 900), np.arange(900) // 300
    cycle = {"a": y["a"].mask(third == 2), "b": y["b"].mask(third == 1)}
    cycle["c"] = y["b"].where(third == 1, 3 - y["a"]).mask(third == 0)
    with pytest.warns(smc.CoarsenedWarning) as caught:
        smc.sem("a ~~ b + c\nb ~~ c", cycle).fit()
    assert "correlation matrix of the outcomes is indefinite" in str(caught[0].message)


def test_unstable_feedback():
    text = "health ~ 1.5*sleep + age\nsleep ~ 0.9*health + noise\nhealth ~~ sleep"
    with quietly():
        notes = smc.sem(text, samples.feedback()).fit().notes
    assert any("feedback is not stable" in note for note in notes)


def test_what_has_no_value_is_warned_of():
    with pytest.warns(smc.InferenceWarning, match="'q' is not finite"):
        smc.sem(ONE + "f ~ a*x; q := log(-a)", DATA).fit()
    with quietly():
        results = smc.sem(ONE, DATA.assign(y4=DATA["y3"])).fit()
    assert results.fit_measures[["chi2", "cfi", "rmsea", "rmsea_upper"]].isna().all()
    assert "correlation of -1 or 1" in results.notes[1] and "cannot be tested" in results.notes[2]


def test_failure_to_converge():
    with pytest.warns(smc.ConvergenceWarning, match="did not converge after 1 steps"):
        results = smc.sem(ONE, DATA).fit(maxiter=1)
    assert not results.converged and "NO" in results.summary().as_text()
    for call in (
        results.modification_indices,
        results.ability,
        lambda: results.compare_fit(results),
    ):
        with pytest.raises(smc.NotApplicableError, match="has converged"):
            call()


def test_parameters_that_these_data_leave_open():
    """Mirrored rows make the two factors exactly unrelated, and each has only two items."""
    data = pd.concat([DATA, DATA.assign(y5=3 - DATA["y5"], y6=3 - DATA["y6"])])
    with quietly():
        results = smc.sem("f =~ y1 + y2\ng =~ y5 + y6", data).fit()
    assert any("These data do not determine" in note for note in results.notes)
    assert np.isnan(results.bse["f=~y2"]) and results.bse["y1.cut1"] > 0


def test_what_compare_fit_refuses():
    def fit(text, data=DATA, **options):
        return smc.sem(text, data).fit(**options)

    larger, plain = fit(ONE + "y1 ~~ y2"), fit(ONE)
    for other, message in [
        (fit("f =~ y1 + y2 + y3"), "different outcomes"),
        (fit(ONE, DATA[1:]), "differ in their rows"),
        (fit(ONE, information="observed"), "information="),
        (fit("f =~ y1 + a*y2 + a*y3 + y4\ny1 ~~ 0.2*y3"), "not nested"),
        (larger, "on the model that has fewer"),
        (smc.polychoric(DATA[["y1", "y2"]]), "takes what the fit of smc.sem returns"),
    ]:
        with pytest.raises(smc.SpecificationError, match=message):
            larger.compare_fit(other)
    reordered = larger.compare_fit(fit("f =~ y4 + y3 + y2 + y1"))
    assert reordered.statistic == pytest.approx(larger.compare_fit(plain).statistic, abs=1e-4)


def test_too_large_a_model_is_refused_before_any_fit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(3, size=(40, 130))).add_prefix("y")
    with pytest.raises(smc.SpecificationError, match="at least 8515 cut points.*limit is 8000"):
        smc.sem("f =~ " + " + ".join(data), data)
    with pytest.raises(smc.SpecificationError, match="the limit is 8000"):
        smc.sem(ONE, DATA, by="x")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f =~ N1 + N2 + N3; f ~ age*female", "only labels the slope of 'female'"),
        ("f =~ N1 + N2 + calm", "'calm' is taken as ordinal"),
    ],
)
def test_habits_from_other_packages_are_warned_of(text, message):
    with pytest.warns(smc.DataWarning, match=message):
        smc.sem(text, samples.traits())
