"""How one or two standard normal variables load on each answer, and what a fit reports of that.

Loadings are in units of the error that remains. They are free in sign, so a variance of zero is an
ordinary point of the likelihood.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..._dependence.pattern import Pattern
from ..._dependence.patterned import Patterned
from ..._dependence.random_effects import RandomEffects
from ..._engine.answers.listing import AnswerList
from ..._engine.system import System
from ..._types import Array

_ZERO = 1e-4


class Loadings(ABC):
    """Loadings that are linear in D parameters, which are also their free coordinates."""

    reach = 10.0  # the error that remains is then all but gone
    size: int
    dimensions: int
    keeps_variance: bool  # whether the whole error, and not what remains of it, is standard

    @abstractmethod
    def design(self, answers: AnswerList) -> Array:
        """Return the (dimensions, m, D) derivatives of the answers' loadings."""

    def at(self, answers: AnswerList, design: Array, params: Array) -> tuple[Array, Array]:
        """Return the (dimensions, m) loadings, and their derivatives."""
        return design @ params, design

    @abstractmethod
    def reported(self, params: Array, sigma: float) -> Array:
        """Return the parameters that a fit reports; `sigma` is the first equation's scale."""

    @abstractmethod
    def internal(self, reported: Array, sigma: float) -> Array:
        """Undo `reported`."""

    @abstractmethod
    def at_edge(self, params: Array) -> Array:
        """Return the mask of the reported parameters that lie at the end of their range."""

    def to_free(self, params: Array) -> Array:
        return np.clip(params, -self.reach, self.reach)

    def from_free(self, position: Array) -> tuple[Array, Array]:
        return position, np.eye(len(position))


class NoLoadings(Loadings):
    """Independent errors."""

    size, dimensions, keeps_variance = 0, 0, False

    def design(self, answers: AnswerList) -> Array:
        return np.zeros((0, len(answers), 0))

    def reported(self, params: Array, sigma: float) -> Array:
        return params

    def internal(self, reported: Array, sigma: float) -> Array:
        return reported

    def at_edge(self, params: Array) -> Array:
        return np.zeros(0, dtype=bool)


class FactorLoadings(Loadings):
    """A pattern that one factor makes, on the normal scores of the errors."""

    keeps_variance = True

    def __init__(self, pattern: Pattern, loading_of: Array) -> None:
        self._pattern, self._loading_of = pattern, loading_of
        self.size = len(pattern.lowest)
        self.dimensions = min(self.size, 1)

    def design(self, answers: AnswerList) -> Array:
        indicators = self._loading_of[answers.column, None] == np.arange(self.size)
        return indicators[None][: self.dimensions].astype(float)

    def reported(self, params: Array, sigma: float) -> Array:
        return self._pattern.oriented(self._pattern.from_loadings(params / np.hypot(1, params)))

    def internal(self, reported: Array, sigma: float) -> Array:
        loadings = self._pattern.to_loadings(reported)
        return loadings / np.sqrt(1 - loadings**2)

    def at_edge(self, params: Array) -> Array:
        is_floor = np.isnan(self._pattern.to_loadings(-np.ones(self.size) / 2))
        return (np.abs(params) > 0.7 * self.reach) | (is_floor & (np.abs(params) < _ZERO))


class InterceptLoadings(Loadings):
    """A random intercept at one level or at two."""

    keeps_variance = False

    def __init__(self, levels: int, reach: float) -> None:
        self.size = self.dimensions = levels
        self.reach = reach

    def design(self, answers: AnswerList) -> Array:
        return np.repeat(np.eye(self.size)[:, None], len(answers), axis=1)

    def is_zero(self, params: Array) -> Array:
        """Return the mask of the parameters that are zero but for the last steps of a search."""
        return np.abs(params) < _ZERO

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
        return bool((np.abs(params) > 0.7 * self.reach).any())


class SlopeLoadings(InterceptLoadings):
    """An intercept and a slope. The parameters are a Cholesky factor for the standardized slope."""

    def __init__(self, random: RandomEffects, values: Array, reach: float) -> None:
        self.size, self.dimensions, self._random, self.reach = 3, 2, random, reach
        self._mean, self._sd = values.mean(), values.std()
        self._to_user = np.array([[1, -self._mean / self._sd], [0, 1 / self._sd]])

    def design(self, answers: AnswerList) -> Array:
        assert answers.nesting is not None and answers.nesting.slope is not None
        z, design = (answers.nesting.slope - self._mean) / self._sd, np.zeros((2, len(answers), 3))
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
        level, slope = np.linalg.solve(self._to_user, self._random.root(reported) / sigma)
        size = np.linalg.norm(level)
        shared = level @ slope / size if size else 0.0
        return np.array([size, shared, np.sqrt(np.maximum(slope @ slope - shared**2, 0.0))])

    def at_edge(self, params: Array) -> Array:
        is_zero = self.reported(params, 1.0)[:2] == 0
        return np.append(is_zero, self.is_zero(params[[0, 2]]).any()) | self._is_endless(params)


def loadings_for(system: System) -> Loadings | None:
    """Return the loadings of a model's dependence, or None if quadrature cannot serve it."""
    dependence, nesting = system.layout.dependence, system.source.arrays.nesting
    if isinstance(dependence, RandomEffects) and nesting is not None:
        # Exact values can show a tiny remaining error; levels cannot.
        reach = 30.0 if system.layout.equations[0].family.has_levels else 1e6
        if nesting.slope is not None:
            return SlopeLoadings(dependence, nesting.slope, reach)
        return InterceptLoadings(len(dependence.labels), reach)
    if isinstance(dependence, Patterned) and (loading_of := dependence.loading_of) is not None:
        return FactorLoadings(dependence.pattern, loading_of)
    return None
