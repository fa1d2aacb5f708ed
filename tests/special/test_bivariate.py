"""Bivariate normal probabilities, against high-precision integrals."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from statsmodels_coarsened._special.bivariate import excess_cdf, rectangle
from statsmodels_coarsened._special.boxes.groups import Boxes, integration_order
from statsmodels_coarsened._special.boxes.product_rule import log_probabilities
from statsmodels_coarsened._special.pair_terms import rho_score

from ..fixtures.helpers import close, differences


@pytest.mark.sampled(3)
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


def test_every_rule_keeps_fifteen_digits():
    rhos = np.arange(1, 38) / 40  # with the largest correlation of each rule
    hs, ks = np.random.default_rng(0).normal(0, 2, (2, 400, len(rhos)))
    nodes, weights = np.polynomial.legendre.leggauss(60)
    for h, k, rho, among_others in zip(hs.T, ks.T, rhos, excess_cdf(hs, ks, rhos).T):
        angles = np.arcsin(rho) * (nodes[:, None] + 1) / 2
        heights = np.exp((2 * h * k * np.sin(angles) - h * h - k * k) / (2 * np.cos(angles) ** 2))
        expected = np.arcsin(rho) / (4 * np.pi) * weights @ heights
        close(excess_cdf(h, k, rho), expected, atol=1e-15)
        close(among_others, expected, atol=1e-15)


@pytest.mark.sampled(3)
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

    def between(low, high):  # from the nearer tail, so that nothing cancels
        return mpmath.ncdf(high) - mpmath.ncdf(low) if low + high <= 0 else between(-high, -low)

    with mpmath.workdps(20):
        xs = np.linspace(box[0], min(box[1], box[0] + 1.5), 2001)
        heights = [
            mpmath.npdf(x) * between((box[2] - rho * x) / spread, (box[3] - rho * x) / spread)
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


@pytest.mark.parametrize("size", [3, 4, 5])
def test_the_product_rule_against_one_factor(size):
    rng, loadings = np.random.default_rng(size), np.linspace(0.85, -0.4, size)
    low = rng.normal(size=(size, 20)) - 0.5
    high = np.where(rng.random(low.shape) < 0.4, np.inf, low + rng.uniform(0.2, 2, low.shape))
    low[np.isfinite(high) & (rng.random(low.shape) < 0.3)] = -np.inf
    u, rest = np.linspace(-8, 8, 321)[:, None, None], np.sqrt(1 - loadings**2)[:, None]
    given = np.diff(
        stats.norm.cdf((np.array([low, high])[:, None] - loadings[:, None] * u) / rest), axis=0
    )
    expected = np.log(0.05 * stats.norm.pdf(u[:, 0, 0]) @ given[0].prod(axis=1))
    boxes = Boxes(low, high, integration_order(low, high), np.zeros(low.shape, np.int32))
    found = log_probabilities(boxes, np.outer(loadings, loadings) + np.diag(rest[:, 0] ** 2), size)
    assert np.isfinite(found).mean() > (0.9 if size < 5 else 0.3)  # the rest are left to GHK
    close(found[np.isfinite(found)], expected[np.isfinite(found)], 2e-4)
