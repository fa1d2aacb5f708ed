"""The normal's special functions."""

import numpy as np
from scipy import special

from statsmodels_coarsened._special.normal import exact_mills
from statsmodels_coarsened._special.normal_tables import mills, quick_cdf, quick_quantile

from ..fixtures.helpers import close


def test_mills_table():
    t = np.random.default_rng(0).uniform(-70, 45, 200_000)
    close(mills(t), np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2)), atol=1e-12)


def test_the_quick_cdf_and_quantile():
    t = np.linspace(-37, 12, 200_001)
    close(quick_cdf(t), special.ndtr(t), 2e-12)
    close(quick_cdf(t), special.ndtr(t), rtol=1e-6)
    close(quick_cdf(np.array([-1e6, 1e6])), [0, 1])
    p = np.concatenate([np.geomspace(1e-300, 0.5, 200_001), np.linspace(0, 1, 100_001)[1:-1]])
    close(quick_quantile(p), special.ndtri(p), 1e-11)


def test_the_mills_ratio_in_single_precision():
    t = np.linspace(-47, 40, 20_001, dtype=np.float32)
    assert mills(t).dtype == np.float32
    np.testing.assert_allclose(mills(t), exact_mills(t.astype(float)), 1e-6, 1e-6)
