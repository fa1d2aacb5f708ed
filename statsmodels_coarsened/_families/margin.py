"""Margins: the arithmetic by which an observed response bears on its latent error.

One margin serves all k columns of a kind at once. `eta` is their location, (k, n), and `own` their
A own parameters end to end. The estimators know the families only through these methods.
A margin of one column also takes `own` as (A, n).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .._distributions import find_distribution
from .._distributions.base import Distribution
from .._types import Array

# The log likelihood of an answer whose own two cut points cross. No climb accepts it, and being
# finite it leaves a search in the correlations alone unharmed.
IMPOSSIBLE = -1e6


class Residuals(NamedTuple):
    """Generalized residuals and the margin's own moment conditions."""

    r: Array  # (k, n)
    moments: Array  # (A, n)


class ResidualDerivatives(NamedTuple):
    """Derivatives of `Residuals`; each row of an (A, n) array refers to its own column."""

    r_eta: Array  # (k, n)
    r_own: Array  # (A, n)
    moments_eta: Array  # (A, n)
    # (A, n) in the parameter that `Margin.scale_of` names, if any. In a location parameter the
    # derivative follows from moments_eta.
    moments_scale: Array | None
    # By column whose own parameters vary: each condition's derivatives in the inputs, (inputs, n).
    varying: Mapping[int, Callable[[], Iterator[Array]]] = MappingProxyType({})


class Quantity(NamedTuple):
    """A quantity per cell with its derivatives."""

    value: Array  # (k, n)
    d_eta: Array  # (k, n)
    d_own: Array  # (A, n)


class Bounds(NamedTuple):
    """Where the normal score of each error lies. A point has low == high, and a log Jacobian."""

    low: Quantity
    high: Quantity
    log_jacobian: Quantity


class Margin(ABC):
    """The residuals and bounds of k columns that share an error law and a kind of response."""

    owner: Array  # (A,) which of the k columns each parameter belongs to
    location_of: Array  # (A,) the parameter that shifts each condition as `eta` does
    location_sign: float  # 1 if it does so in the same direction, else -1
    scale_of: Array  # (A,) the parameter that `moments_scale` refers to
    residual_power: float  # 1 if its residuals are in the outcome's units, 0 if in the error's

    def __init__(self, distribution: Distribution, sizes: Sequence[int]) -> None:
        self.distribution = distribution
        self.sizes = np.array(sizes)  # (k,) how many own parameters each column has
        self.owner = np.repeat(np.arange(len(sizes)), self.sizes)
        self.location_of = self.scale_of = np.arange(len(self.owner))

    def standardized(self) -> "Margin":
        """Return a margin whose `bounds` are on the standardized error, not its normal score."""
        if self.distribution.is_own_score:
            return self
        return type(self)(find_distribution("probit"), self.sizes.tolist())

    @abstractmethod
    def fill_gaps(self, response: Array) -> Array:
        """Put harmless values in the gaps; the caller zeroes what comes of them."""

    @staticmethod
    @abstractmethod
    def numbers(response: Array) -> Array:
        """Return one finite number for each answer, (k, n): for a level, its position."""

    @abstractmethod
    def residuals(
        self, eta: Array, own: Array, response: Array, derivatives: bool
    ) -> tuple[Residuals, ResidualDerivatives | None]:
        """Return the residuals and own conditions, and their derivatives if those are asked for."""

    @abstractmethod
    def _standardize(self, eta: Array, own: Array, response: Array) -> tuple[Array, Array]:
        """Return the bounds that the response puts on the standardized error."""

    @abstractmethod
    def bounds(self, eta: Array, own: Array, response: Array) -> Bounds:
        """Return where the normal score of each error lies, with derivatives."""

    @abstractmethod
    def scale(self, own: Array) -> Array:
        """Return the scale of each column's error, (k,)."""

    @abstractmethod
    def constrain(self, own: Array, previous: Array) -> Array:
        """Bring a proposed step back into the parameter space."""

    def precise_residuals(self, eta: Array, own: Array, response: Array) -> Array:
        """Return residuals that keep their relative accuracy even where they are 1e-200."""
        low, high = self._standardize(eta, own, response)
        mean = self.distribution.precise().truncate(low, high, derivatives=False).value
        return self.scale(own).reshape(len(mean), -1) * mean
