"""Correlation matrices."""

import numpy as np

from statsmodels_coarsened._special.matrices import nearest_correlation

from ..fixtures.helpers import close, upper


def test_nearest_correlation_is_highams_example():
    found = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    close(upper(found), [0.7607, 0.1573, 0.7607], atol=1e-4)
    assert np.linalg.eigvalsh(found)[0] > 0
