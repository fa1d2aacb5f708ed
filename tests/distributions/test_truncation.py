"""Truncated moments, against high-precision integrals."""

import mpmath
import numpy as np
import pytest
import statsmodels.formula.api as smf

from statsmodels_coarsened._distributions import DISTRIBUTIONS

from ..fixtures import designs
from ..fixtures.crossing import in_pairs
from ..fixtures.helpers import close, differences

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


@pytest.mark.sampled(3)
@in_pairs(ends=INTERVALS, power=[1, 2], distr=DENSITIES)
def test_truncated_moments_in_the_tails(distr, power, ends):
    low, high = ends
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
            return DISTRIBUTIONS[distr].precise().truncate(bounds[:1], bounds[1:], power)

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
