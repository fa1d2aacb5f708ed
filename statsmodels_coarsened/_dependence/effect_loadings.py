"""The loadings of random effects, whose parameters a fit reports as standard deviations."""

from collections.abc import Callable

import numpy as np

from .._special.maximizer import is_far
from .._types import Array
from .loadings import ZERO, Loaded, Loadings


class InterceptLoadings(Loadings):
    """A random intercept at each of up to two levels. With none the errors are independent."""

    keeps_variance = False

    def __init__(self, levels: int, bound: float) -> None:
        self.size = self.dimensions = levels
        self.bound = bound

    def design(self, answers: Loaded) -> Array:
        return np.repeat(np.eye(self.size)[:, None], len(answers.column), axis=1)

    def is_zero(self, params: Array) -> Array:
        """Return the mask of the parameters that are zero but for the last steps of a search."""
        return np.abs(params) < ZERO

    def root(self, params: Array) -> Array:
        """Return the matrix that takes the standard normal variables to the effects."""
        return np.diag(params)

    def reported(self, params: Array, sigma: float) -> Array:
        return sigma * np.abs(params) * ~self.is_zero(params)

    def internal(self, reported: Array, sigma: float) -> Array:
        return np.where(reported < 0, np.nan, reported / sigma)

    def at_edge(self, params: Array) -> Array:
        return self.is_zero(params) | self._is_endless(params)

    def _is_endless(self, params: Array) -> bool:
        return bool(is_far(params, self.bound).any())

    def start(self, rough: Array, variance: float) -> tuple[Array, float]:
        share = float(np.clip(rough[0], 0.02, 0.85))
        parts = np.array([[1.0], [0.7, 0.7], [1.0, 0.0, 0.3]][self.size - 1])
        return parts * np.sqrt(variance * share / (1 - share)), share


class SlopeLoadings(InterceptLoadings):
    """An intercept and a slope. The parameters are a Cholesky factor for the standardized slope."""

    def __init__(self, root: Callable[[Array], Array], values: Array, bound: float) -> None:
        self.size, self.dimensions, self._user_root, self.bound = 3, 2, root, bound
        self._mean, self._sd = values.mean(), values.std()
        self._to_user = np.array([[1, -self._mean / self._sd], [0, 1 / self._sd]])

    def design(self, answers: Loaded) -> Array:
        assert answers.nesting is not None and answers.nesting.slope is not None
        z, design = (
            (answers.nesting.slope - self._mean) / self._sd,
            np.zeros((2, len(answers.column), 3)),
        )
        design[0, :, 0], design[0, :, 1], design[1, :, 2] = 1.0, z, z
        return design

    def root(self, params: Array) -> Array:
        return self._to_user @ [[params[0], 0.0], params[1:]]

    def reported(self, params: Array, sigma: float) -> Array:
        root = self.root(params * ~self.is_zero(params))
        sd = np.linalg.norm(root, axis=1)
        corr = root[0] @ root[1] / sd.prod() if sd.all() else 0.0
        return np.append(sigma * sd, np.clip(corr, -1, 1))

    def internal(self, reported: Array, sigma: float) -> Array:
        if (reported[:2] < 0).any():
            return np.full(3, np.nan)
        level, slope = np.linalg.solve(self._to_user, self._user_root(reported) / sigma)
        size = np.linalg.norm(level)
        shared = level @ slope / size if size else 0.0
        return np.array([size, shared, np.sqrt(np.maximum(slope @ slope - shared**2, 0.0))])

    def at_edge(self, params: Array) -> Array:
        is_zero = self.reported(params, 1.0)[:2] == 0
        return np.append(is_zero, self.is_zero(params[[0, 2]]).any()) | self._is_endless(params)
