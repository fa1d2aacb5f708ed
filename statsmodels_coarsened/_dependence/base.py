"""What a structure must supply: a correlation matrix as a function of D parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from .._special.pairs import to_matrix
from .._types import Array

SMALLEST_EIGENVALUE = 1e-6  # that free coordinates can give a correlation matrix


@dataclass(frozen=True)
class Dependence(ABC):
    """A family of correlation matrices for the K columns of one model."""

    n_columns: int

    @abstractmethod
    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        """Return the words that name each parameter, given the names of the columns."""

    @abstractmethod
    def correlations(self, params: Array) -> Array:
        """Return the correlation of each pair of columns."""

    @abstractmethod
    def jacobian(self, params: Array) -> Array:
        """Return the (pairs, D) derivatives of `correlations`."""

    @abstractmethod
    def approximate(self, corr: Array, weight: Array | None = None) -> Array:
        """Return parameters whose matrix is near `corr`; `weight`, (K, K), ranks its entries."""

    @abstractmethod
    def to_free(self, params: Array) -> Array:
        """Return coordinates in which every point is a positive definite matrix."""

    @abstractmethod
    def from_free(self, position: Array) -> tuple[Array, Array]:
        """Return the parameters at such coordinates, and their (D, D) Jacobian in them."""

    def names(self, columns: Sequence[str]) -> list[str]:
        """Return the names of the parameters in a fit."""
        return [".".join(["rho", *words]) for words in self.terms(columns)]

    def matrix(self, params: Array) -> Array:
        """Return the (K, K) correlation matrix."""
        return to_matrix(self.correlations(params), self.n_columns, 1.0)

    def pull_back(self, params: Array, by_pair: Array) -> Array:
        """Turn derivatives in the pairs' correlations, (pairs, ...), into (D, ...)."""
        return self.jacobian(params).T @ by_pair
