"""The special functions and the routes to the correlations, against slower, surer methods."""

import mpmath
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import statsmodels_coarsened as smc
from statsmodels_coarsened._numerics.bivariate import excess_cdf, rectangle, rho_score
from statsmodels_coarsened._numerics.distributions import PRECISE_DISTRIBUTIONS, mills
from statsmodels_coarsened._numerics.nearest import nearest_correlation
from statsmodels_coarsened._numerics.pair_series import SeriesMatching

from .fixtures import designs
from .fixtures.helpers import assert_same_fit, close, differences, quietly, upper

INTERVALS = [
    (-np.inf, -60),
    (-np.inf, 20),
    (-41, -40),
    (15, 15.3),
    (-1, 2),
    (3, np.inf),
    (5, 5.00001),
    (-0.3, -0.29),
]
DENSITIES = {"probit": lambda z: mpmath.exp(-z * z / 2), "logit": lambda z: mpmath.sech(z / 2) ** 2}


def test_mills_table():
    t = np.random.default_rng(0).uniform(-70, 45, 200_000)
    close(mills(t), np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2)), atol=1e-12)


@pytest.mark.parametrize("distr", DENSITIES)
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_truncated_moments_in_the_tails(distr, power, low, high):
    nearest = float(np.clip(0, low, high))
    with mpmath.workdps(30):
        knots = sorted(
            {low, high, *np.clip(nearest + np.array([-8, -1, -0.1, 0, 0.1, 1, 8]), low, high)}
        )
        mass, moment = (
            mpmath.quad(
                lambda z, n=n: z**n * DENSITIES[distr](z) / DENSITIES[distr](mpmath.mpf(nearest)),
                knots,
            )
            for n in (0, power)
        )

    def truncate(bounds):
        with np.errstate(all="ignore"):
            return PRECISE_DISTRIBUTIONS[distr].truncate(bounds[:1], bounds[1:], power)

    found = truncate(np.array([low, high], dtype=float))
    close(found.value, float(moment / mass), atol=1e-15, rtol=1e-11)
    slopes = differences(lambda bounds: truncate(bounds).value[0], [low, high], 1e-6)
    close([found.d_low[0], found.d_high[0]], slopes, atol=1e-6, rtol=1e-6)


def test_residuals_far_in_the_tails():
    design = designs.section_5c(3000, 1)
    results = smf.suop(design.formula, design.data).fit()
    index = results.fittedvalues["y3"].to_numpy()
    edges = np.array([-np.inf, *results.params[["y3.cut1", "y3.cut2"]], np.inf])
    low, high = edges[design.data["y3"] - 1] - index, edges[design.data["y3"]] - index
    far = np.flatnonzero((np.abs(index) > 15) & (np.abs(index) < 30))[:40]
    with mpmath.workdps(250):
        exact = [
            (mpmath.npdf(a) - mpmath.npdf(b)) / (mpmath.ncdf(b) - mpmath.ncdf(a))
            for a, b in zip(low[far], high[far])
        ]
    assert len(far) == 40 and np.isfinite(results.resid_generalized).all(axis=None)
    close(results.resid_generalized["y3"].iloc[far], exact, rtol=1e-9)


@pytest.mark.parametrize("rho", [-0.999, -0.9, 0.1, 0.6, 0.93, 0.9999])
def test_bivariate_cdf(rho):
    h, k = np.array([[0, 0, 1.5, -2, 0.3, 4], [0, -1, 1.4, 2.1, 0, -3.0]])

    def integral(a, b):
        def density(t):
            return mpmath.exp(
                -(a * a + b * b - 2 * a * b * mpmath.sin(t)) / (2 * mpmath.cos(t) ** 2)
            )

        return mpmath.quad(density, np.linspace(0, np.arcsin(rho), 9)) / (2 * mpmath.pi)

    close(excess_cdf(h, k, rho), list(map(integral, h, k)), atol=1e-13)


@pytest.mark.parametrize(
    ("box", "rho"),
    [
        ((2, np.inf, -np.inf, -2), 0.95),
        ((-9, -8, 7, 7.5), -0.3),
        ((6, 6.1, 6, np.inf), 0.5),
        ((0, 1, 0.5, 2), 0.7),
    ],
)
def test_rectangles_keep_their_digits(box, rho):
    spread = np.sqrt(1 - rho**2)
    with mpmath.workdps(120):
        xs = np.linspace(box[0], min(box[1], box[0] + 1.5), 2001)
        heights = [
            mpmath.npdf(x)
            * (mpmath.ncdf((box[3] - rho * x) / spread) - mpmath.ncdf((box[2] - rho * x) / spread))
            for x in xs
        ]
        simpson = (xs[1] - xs[0]) / 3 * mpmath.fdot([1, *[4, 2] * 999, 4, 1], heights)
    with np.errstate(all="ignore"):
        close(
            rectangle(np.array(box, dtype=float)[:, None], rho).log_prob,
            float(mpmath.log(simpson)),
            atol=1e-7,
        )


@pytest.mark.parametrize(
    "box", [(-0.5, 1, 0.2, np.inf), (0.4, 0.4, -1, 0.3), (-np.inf, 1, 0.7, 0.7), (1, 1, -0.3, -0.3)]
)
def test_derivatives_of_the_score_for_rho(box):
    is_point = np.array([box[0] == box[1], box[2] == box[3]])

    def score(at):
        bounds = at[:4].copy()
        bounds[1::2][is_point] = bounds[::2][is_point]
        with np.errstate(all="ignore"):
            return rho_score(bounds[:, None], at[4:], True)

    at = np.array([*box, 0.6])
    close(
        [*score(at).d_bounds[:, 0], *score(at).d_rho],
        differences(lambda v: score(v).value[0], at),
        1e-7,
    )


@pytest.mark.parametrize("distr", ["probit", "logit"])
@pytest.mark.parametrize("case", ["tails", "strong"])
def test_series_agrees_with_bivariate_probabilities(monkeypatch, case, distr):
    design = (
        designs.section_5c(1500, 2)
        if case == "tails"
        else designs.panel(600, 2, 0.06 * np.eye(4) + 0.94, keep=0.9)
    )
    model = (smf.fmop if design.options else smf.suop)(
        design.formula, design.data, distr=distr, **design.options
    )
    with quietly():
        series = model.fit()
        errors = series.error_corr_se
        assert any(isinstance(route, SeriesMatching) for _, route in series._correlations._routes)
        monkeypatch.setattr("statsmodels_coarsened._numerics.pair_series.expand", lambda *_: None)
        direct = model.fit()
        close(series.error_corr, direct.error_corr, atol=1e-6)  # the documented bound
        close(errors, direct.error_corr_se, rtol=1e-3)


def test_correlation_too_strong_for_the_series():
    x = np.random.default_rng(0).normal(size=(6000, 1))
    y = smc.simulate(x, [[0.5], [-0.5]], [[-1, 0, 1]] * 2, [[1, 0.992], [0.992, 1]], seed=3)
    results = smc.SUOP(y, x).fit()
    rho, error = upper(results.error_corr)[0], upper(results.error_corr_se)[0]
    assert 0.98 < rho < 1 and abs(rho - 0.992) < 3 * error


def test_both_ways_of_weighting_gaps_agree(monkeypatch):
    design = designs.binary_items(1500, 14)
    by_pattern = smf.suop(design.formula, design.data).fit()
    by_pattern.summary()
    monkeypatch.setattr(
        "statsmodels_coarsened._numerics.weighting._has_few_patterns", lambda _: False
    )
    assert_same_fit(smf.suop(design.formula, design.data).fit(), by_pattern)


def test_tabulated_likelihood_agrees_with_units(data):
    items = (
        data[["selfLR", "PID", "vote"]]
        .mask(np.random.default_rng(0).random((944, 3)) < 0.1)
        .dropna(how="all")
    )
    weights = data["weight"][items.index]
    tabulated = smc.SUOP(items, sample_weights=weights).fit(corr_method="pairwise")
    by_unit = smc.SUOP(items, sample_weights=weights, offset=np.zeros(len(items))).fit(
        corr_method="pairwise"
    )
    assert_same_fit(tabulated, by_unit)


def test_pairwise_maximizes_the_bivariate_likelihood(data):
    results = smf.suop("selfLR + vote ~ age + educ", data[:150]).fit(corr_method="pairwise")
    ends = []
    for name, lowest in (("selfLR", 1), ("vote", 0)):
        edges = np.array([-np.inf, *results.params.filter(like=f"{name}.cut"), np.inf])
        level = data[name][:150].astype(int) - lowest
        ends.append([edges[level + side] - results.fittedvalues[name] for side in (0, 1)])
    low, high = np.clip(ends, -9, 9).transpose(1, 2, 0)

    def loglike(rho):
        return np.log(
            stats.multivariate_normal(cov=[[1, rho[0]], [rho[0], 1]]).cdf(high, lower_limit=low)
        ).sum()

    close(differences(loglike, upper(results.error_corr), 1e-4), 0, atol=1e-3)  # curvature is ~300


def test_nearest_correlation_is_highams_example():
    found = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    close(upper(found), [0.7607, 0.1573, 0.7607], atol=1e-4)
    assert np.linalg.eigvalsh(found)[0] > 0


@pytest.mark.parametrize("method", ["moments", "pairwise"])
def test_all_standard_errors_are_the_infinitesimal_jackknife(method):
    """Moving one cluster's weight and fitting again gives its influence, with no formula."""
    design = designs.four_kinds(360, 4)
    data, groups = design.data, np.arange(360) % 12
    data["other"] = np.digitize(data["income"] + data["x"].to_numpy()[::-1] / 2, [7.7, 8.4])
    data.loc[::7, "health"] = np.nan
    # The sandwich holds the centre of x fixed, so no cluster's weight may move it.
    data[["x", "d"]] -= data.groupby([groups, data["health"].isna()])[["x", "d"]].transform("mean")

    def fit(tilt, **options):
        model = smf.suop(
            [*design.formula, "other ~ d"],
            data,
            sample_weights=1 + tilt[groups],
            distr={"other": "logit"},
        )
        return model.fit(weighting="identity", corr_method=method, tol=1e-11, **options)

    def everything(tilt):
        results = fit(tilt)
        return np.concatenate(
            [results.params, upper(results.error_corr), upper(results.polychoric)]
        )

    influence = differences(everything, np.zeros(12), 1e-2)
    with pytest.warns(smc.InferenceWarning, match="only 12 clusters"):
        results = fit(np.zeros(12), cov_type="cluster", cov_kwds={"groups": groups})
    errors = np.concatenate(
        [results.bse, upper(results.error_corr_se), upper(results.polychoric_se)]
    )
    close(errors, np.sqrt(12 / 11 * (influence**2).sum(1)), rtol=1e-4)  # the series' own tolerance
