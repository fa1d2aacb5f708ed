"""Convert between `theta` and the parameters for the user's own regressors."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._types import Array


@dataclass(frozen=True)
class Conversion:
    """params = (forward @ theta) * exp(growth @ theta).

    The second factor moves the point at which a scale equation is one, from the middle of the data
    to the user's zero. A longer vector ends with parameters of the dependence, which pass through.
    """

    forward: sparse.csr_array  # (P, P)
    backward: sparse.csr_array  # its inverse
    growth: sparse.csr_array | None  # (P, P); it reads only slopes that it does not change

    def _exponent(self, theta: Array) -> Array:
        return np.zeros(len(theta)) if self.growth is None else self.growth @ theta

    def to_user(self, theta: Array) -> Array:
        """Return the user's parameters."""
        head, tail = np.split(theta, [self.forward.shape[0]])
        return np.append(self.forward @ head * np.exp(self._exponent(head)), tail)

    def from_user(self, params: Array) -> Array:
        """Undo `to_user`."""
        head, tail = np.split(params, [self.forward.shape[0]])
        exponent = self._exponent(self.backward.diagonal() * head)
        return np.append(self.backward @ (head * np.exp(-exponent)), tail)

    def jacobian(self, theta: Array) -> sparse.csr_array:
        """Return the derivatives of `to_user`."""
        head, matrix = theta[: self.forward.shape[0]], self.forward
        if self.growth is not None:
            matrix = matrix + self.growth.multiply((matrix @ head)[:, None])
            matrix = matrix.multiply(np.exp(self._exponent(head))[:, None])
        return _extended(matrix, len(theta))

    def inverse_jacobian(self, theta: Array) -> sparse.csr_array:
        """Return the derivatives of `from_user`, at the parameters that `theta` stands for."""
        head, matrix = theta[: self.forward.shape[0]], self.backward
        if self.growth is not None:
            growth = self.growth.multiply(matrix.diagonal()).multiply(
                (self.forward @ head)[:, None]
            )
            matrix = matrix.multiply(np.exp(-self._exponent(head))) - matrix @ growth
        return _extended(matrix, len(theta))

    def cov_to_user(self, theta: Array, cov: Array) -> Array:
        """Return the covariance of the user's parameters, given that of `theta`."""
        jacobian = self.jacobian(theta)
        return jacobian @ (jacobian @ cov).T

    def cov_from_user(self, theta: Array, cov: Array) -> Array:
        """Undo `cov_to_user`."""
        jacobian = self.inverse_jacobian(theta)
        return jacobian @ (jacobian @ cov).T


def _extended(matrix: sparse.csr_array, size: int) -> sparse.csr_array:
    """Continue a square matrix with the identity."""
    if extra := size - matrix.shape[0]:
        matrix = sparse.block_diag([matrix, sparse.identity(extra)])
    return sparse.csr_array(matrix)
