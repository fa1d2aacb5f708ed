"""Laws that are not symmetric, SciPy's, and the lognormal."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import integrate, stats

import statsmodels_coarsened as smc
from statsmodels_coarsened._distributions import find_distribution

from ..fixtures import real
from ..fixtures.crossing import in_turn
from ..fixtures.helpers import (
    REFERENCE,
    SAME_ROOT,
    assert_same_fit,
    close,
    differences,
    quietly,
    warned,
)

SKEWED = ["cloglog", "loglog", stats.t(4), stats.skewnorm(3, loc=1, scale=2)]


@pytest.mark.sampled(3)
@in_turn(distr=SKEWED, power=[1, 2])
def test_truncated_moments_against_integrals(distr, power):
    law = find_distribution(distr)
    close([law.mean, law.variance], law.scipy.stats(), 1e-8)
    for ends in [(-np.inf, -1), (-1, 2), (2.5, np.inf), (1, 1.0001), (-np.inf, np.inf), (2, 3)]:

        def truncate(at):
            with np.errstate(all="ignore"):
                return law.truncate(at[:1], at[1:], power)

        with np.errstate(all="ignore"):
            moment, mass = (
                integrate.quad(lambda z, p=p: z**p * law.scipy.pdf(z), *ends, epsabs=0)[0]
                for p in (power, 0)
            )
        found = truncate(np.array(ends, float))
        close(found.value, moment / mass - law.mean**power, 1e-7)  # quad is asked for 1e-8
        close(
            [found.d_low[0], found.d_high[0]],
            differences(lambda at: truncate(at).value[0], ends, 1e-6),
            1e-5,
        )


@pytest.fixture
def wages():
    frame, edges = real.mroz().dropna(), np.array([0, 2, 3, 4, 6, np.inf])
    bracket = np.digitize(frame["wage"], edges)
    return frame.assign(
        bracket=bracket,
        low=edges[bracket - 1],
        high=edges[bracket],
        top=frame["wage"].clip(upper=7),
    )


@pytest.mark.parametrize(
    ("name", "left", "distr"),
    [
        ("cloglog", "bracket", "cloglog"),
        ("loglog", "bracket", "loglog"),
        ("loglog", "bracket", stats.gumbel_r()),
        ("brackets", "interval(low, high)", "lognormal"),
        ("censored", "censored(top, upper=7)", "lognormal"),
    ],
)
def test_against_clm_and_survreg(wages, name, left, distr):
    expected = json.loads((REFERENCE / "law_results.json").read_text())[name]
    fit = smf.mvoprobit(f"{left} ~ educ + age", wages, distr=distr).fit()
    close([*fit.params, fit.llf], [*expected["params"], expected["llf"]], 1e-5)
    close(fit.bse, expected["se"], 1e-5)


class OwnCLogLog(stats.rv_continuous):
    """As in the manual of OrderedModel."""

    def _ppf(self, q):
        return np.log(-np.log1p(-q))

    def _cdf(self, x):
        return -np.expm1(-np.exp(x))


def test_scipy_laws_are_saved_and_checked(data):
    formula = "selfLR + PID ~ age"
    expected = smf.suop(formula, data, distr="cloglog").fit()
    for distr in (stats.gumbel_l(), OwnCLogLog()):
        fit = pickle.loads(pickle.dumps(smf.suop(formula, data, distr=distr).fit()))
        close(fit.params, expected.params, 1e-6)
        close(fit.error_corr, expected.error_corr, 1e-5)
        close(fit.predict(), expected.predict(), 1e-6)
    assert b"scipy.stats" not in pickle.dumps(smf.suop(formula, data, distr=stats.t(df=5)).fit())
    assert_same_fit(
        smf.suop(formula, data, distr=stats.norm).fit(), smf.suop(formula, data).fit(), 0
    )
    for distr, message in (
        (stats.cauchy, "no finite variance"),
        (stats.t, "shape parameters"),
        (stats.poisson(1), "not a valid.*a continuous one"),
    ):
        with pytest.raises(smc.SpecificationError, match=message):
            smf.suop(formula, data, distr=distr)


def test_the_two_extreme_value_laws_mirror_each_other(data):
    one = smf.suop("selfLR + PID ~ age", data, distr="cloglog").fit()
    other = smf.suop("I(-selfLR) + I(-PID) ~ age", data, distr="loglog").fit()
    close(one.params.sort_values(), (-other.params).sort_values(), SAME_ROOT)
    close(one.error_corr, other.error_corr, 1e-6)


@pytest.mark.parametrize("distr", ["cloglog", "lognormal"])
@pytest.mark.parametrize("left", ["exact(wage)", "censored(wage.clip(2, 7), 2, 7)"])
def test_means_are_in_the_outcomes_units(wages, distr, left):
    fit = smf.mvoprobit({"y": f"{left} ~ educ"}, wages, distr=distr).fit()
    new, params = pd.DataFrame({"educ": np.full(200_000, 16.0)}), fit.params.to_numpy()
    drawn = fit.simulate(new, seed=0)["y"]
    close(fit.predict(new[:1]), drawn.mean(), 4 * drawn.sem())
    close(fit.predict_joint({"y": (0, 5)}, new[:1]), drawn.between(0, 5).mean(), 0.005)
    gradient = differences(lambda at: fit.model.predict(at, new[:1]).to_numpy().ravel(), params)
    close(
        fit.get_prediction(new[:1]).se,
        np.sqrt(gradient @ fit.cov_params().to_numpy() @ gradient.T),
        rtol=1e-6,
    )
    above, below = (fit.predict(wages[["educ"]] + h).mean().iloc[0] for h in (1e-4, -1e-4))
    close(fit.get_margeff().margeff, (above - below) / 2e-4, rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "method"), [("", "full"), ("", "pairwise"), (" + (1 | g)", "full")]
)
def test_the_lognormal_is_the_normal_of_the_log(wages, term, method):
    wages["g"] = wages["age"].astype(int)
    with quietly():
        models = [
            smf.mvoprobit(f"{left} ~ educ{term}", wages, distr=distr)
            for left, distr in (
                ("exact(wage)", "lognormal"),
                ("exact(np.log(wage))", "probit"),
                ("interval(wage - 1e-6, wage + 1e-6)", "lognormal"),
            )
        ]
        own, logged, narrow = (model.fit(method=method) for model in models)
    close(own.params, logged.params, 1e-7)
    close(own.llf, logged.llf - np.log(wages["wage"]).sum(), 1e-6)
    close(narrow.llf, own.llf + len(wages) * np.log(2e-6), 1e-3)


@pytest.mark.parametrize(
    "left", ["exact(TVnews)", "censored(TVnews, lower=0)", "interval(TVnews - 1, age)"]
)
def test_the_lognormal_refuses_what_it_cannot_give(data, left):
    with pytest.raises(smc.DataError, match="the lognormal distribution cannot give"):
        smf.suop(f"{left} ~ educ", data, distr="lognormal")


@pytest.mark.parametrize(
    "distr", [stats.uniform(-1, 2), stats.expon(), stats.gamma(3), stats.laplace()], ids=range(4)
)
@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
@pytest.mark.slow
def test_laws_with_an_edge_or_a_kink(make, distr):
    x = pd.DataFrame({"x": np.random.default_rng(0).normal(size=2000)})
    cuts = [distr.ppf([0.3, 0.7])] * 2
    frame = x.join(smc.simulate(x, [[0.3], [0.2]], cuts, [[1, 0.5], [0.5, 1]], distr=distr, seed=1))
    with quietly():
        fit = make("y1 + y2 ~ x", frame, distr=distr).fit()
        rho, error = fit.error_corr.iloc[0, 1], fit.error_corr_se.iloc[0, 1]
    assert fit.converged and abs(fit.params.iloc[0] - 0.3) < 3.5 * fit.bse.iloc[0]
    assert abs(rho - 0.5) < 3 * error < 0.15


def test_a_likelihood_for_values_under_a_bounded_law_is_doubted(data):
    model = smf.mvoprobit("exact(age) ~ educ", data, distr=stats.gamma(9))
    warned(smc.InferenceWarning, "has a bounded range", model.fit)
