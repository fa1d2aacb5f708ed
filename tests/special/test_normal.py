"""The normal's special functions."""

import numpy as np
from scipy import special

from statsmodels_coarsened._special.normal import mills

from ..fixtures.helpers import close


def test_mills_table():
    t = np.random.default_rng(0).uniform(-70, 45, 200_000)
    close(mills(t), np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2)), atol=1e-12)
