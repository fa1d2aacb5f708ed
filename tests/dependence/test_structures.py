"""Every structure keeps the promises of the protocol."""

import numpy as np
import pytest

from statsmodels_coarsened._dependence.exchangeable import Exchangeable, Uncorrelated
from statsmodels_coarsened._dependence.patterned import Patterned
from statsmodels_coarsened._dependence.unstructured import Unstructured

from ..fixtures.helpers import close, differences

STRUCTURES = [
    Unstructured(4),
    Patterned(
        4, Uncorrelated(), ("",), tuple("abcd"), np.arange(4.0), np.zeros(4, int), np.arange(4)
    ),
    Patterned(
        4, Exchangeable(4), ("",), tuple("abcd"), np.arange(4.0), np.zeros(4, int), np.arange(4)
    ),
]


@pytest.mark.parametrize("structure", STRUCTURES, ids=lambda structure: type(structure).__name__)
@pytest.mark.parametrize("seed", range(3))
def test_free_coordinates_give_valid_matrices(structure, seed):
    position = np.random.default_rng(seed).normal(0, 2, len(structure.names(list("abcd"))))
    params, jacobian = structure.from_free(position)
    assert np.linalg.eigvalsh(structure.matrix(params))[0] > 0
    close(structure.to_free(params), position, 1e-8)
    close(structure.approximate(structure.matrix(params)), params, 1e-12)
    if len(position):
        close(jacobian, differences(lambda at: structure.from_free(at)[0], position), 1e-8)
        close(structure.jacobian(params), differences(structure.correlations, params), 1e-8)
    by_pair = np.arange(12.0).reshape(6, 2)
    close(structure.pull_back(params, by_pair), structure.jacobian(params).T @ by_pair)
