"""How one or two standard normal variables load on each answer, and what a fit reports of that.

Loadings are in units of the error that remains. They are free in sign, so a variance of zero is an
ordinary point of the likelihood.
"""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from .._types import Array
from .nesting import Nesting

ZERO = 1e-4  # a smaller loading is zero but for the last steps of a search


class Loaded(Protocol):
    """The m answers that the latent variables load on."""

    column: Array
    nesting: Nesting | None

    @property
    def numbers(self) -> Array:
        """The number of each answer's unit in the model."""


class Loadings(ABC):
    """Loadings that are linear in D parameters, which are also their free coordinates."""

    bound = 10.0  # the error that remains is then all but gone
    size: int
    dimensions: int
    keeps_variance: bool  # whether the whole error, and not what remains of it, is standard
    misses_negatives = False  # whether the dependence has correlations that no loadings give

    @abstractmethod
    def design(self, answers: Loaded) -> Array:
        """Return the (dimensions, m, D) derivatives of the answers' loadings."""

    def at(self, answers: Loaded, design: Array, params: Array) -> tuple[Array, Array]:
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

    @abstractmethod
    def start(self, rough: Array, variance: float) -> tuple[Array, float]:
        """Return starting values, and the share of the latent variance that they add to an error.

        `rough` are estimates under `Dependence.for_moments`, and `variance` is the error's.
        """

    def to_free(self, params: Array) -> Array:
        return np.clip(params, -self.bound, self.bound)

    def from_free(self, position: Array) -> tuple[Array, Array]:
        return position, np.eye(len(position))
