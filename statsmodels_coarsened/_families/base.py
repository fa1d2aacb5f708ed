"""Margins: how an observed response bears on its latent error.

One object serves all k columns of a kind at once. `eta` is their index, (k, n), and `own` their
A margin parameters end to end. The solver and the likelihood know margins only by these methods.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._description.layout import Equation
from .._distributions import DISTRIBUTIONS, PRECISE_DISTRIBUTIONS
from .._distributions.base import Distribution
from .._special.normal import normal_logpdf
from .._types import Array


class Residuals(NamedTuple):
    """Generalized residuals and the margin's own moment conditions."""

    r: Array  # (k, n)
    moments: Array  # (A, n)


class Slopes(NamedTuple):
    """Derivatives of `Residuals`; each row of an (A, n) array refers to its own column."""

    r_eta: Array  # (k, n)
    r_own: Array  # (A, n)
    moments_eta: Array  # (A, n)
    # (A, n) in the parameter that `Margin.scale_of` names, if any. In a location parameter the
    # derivative follows from moments_eta.
    moments_scale: Array | None


class Quantity(NamedTuple):
    """A quantity per cell with its derivatives."""

    value: Array  # (k, n)
    d_eta: Array  # (k, n)
    d_own: Array  # (A, n)


class Bounds(NamedTuple):
    """Where the error's normal score lies. A point has low == high and a log Jacobian."""

    low: Quantity
    high: Quantity
    log_jacobian: Quantity


class Margin(ABC):
    owner: Array  # (A,) which of the k columns each parameter belongs to
    location_of: Array  # (A,) the parameter that shifts each condition as the index does
    scale_of: Array  # (A,)

    def __init__(self, equations: Sequence[Equation]) -> None:
        self.distr = equations[0].distr
        self.distribution = DISTRIBUTIONS[self.distr]
        self.sizes = np.array([len(equation.own) for equation in equations])
        self.owner = np.repeat(np.arange(len(equations)), self.sizes)
        self.location_sign = self.location(equations[0])[0]
        self.location_of = self.scale_of = np.arange(len(self.owner))

    @abstractmethod
    def fill_gaps(self, response: Array) -> Array:
        """Put harmless values in the gaps; the caller zeroes what comes of them."""

    @abstractmethod
    def residuals(
        self, eta: Array, own: Array, response: Array, slopes: bool
    ) -> tuple[Residuals, Slopes | None]: ...

    @abstractmethod
    def _standardize(self, eta: Array, own: Array, response: Array) -> tuple[Array, Array]:
        """Bounds on the standardized error."""

    @abstractmethod
    def bounds(self, eta: Array, own: Array, response: Array) -> Bounds: ...

    @abstractmethod
    def scale(self, own: Array) -> Array:
        """(k,) the scale of each column's error."""

    @abstractmethod
    def constrain(self, own: Array, previous: Array) -> Array:
        """Bring a proposed step back into the parameter space."""

    @staticmethod
    @abstractmethod
    def start(equation: Equation, response: Array, weight: Array | None) -> Array:
        """Own parameters at zero slopes, from the observed responses."""

    @staticmethod
    @abstractmethod
    def location(equation: Equation) -> Array:
        """How the own parameters make up for a unit fall in the index."""

    def precise_residuals(self, eta: Array, own: Array, response: Array) -> Array:
        low, high = self._standardize(eta, own, response)
        mean = PRECISE_DISTRIBUTIONS[self.distr].truncate(low, high, slopes=False).value
        return self.scale(own)[:, None] * mean


class Ordinal(Margin):
    """Levels between unknown cut points, with one binarized condition (3.8a) per cut point."""

    def __init__(self, equations: Sequence[Equation]) -> None:
        super().__init__(equations)
        starts = np.cumsum(self.sizes) - self.sizes
        self._level = (np.arange(len(self.owner)) - starts[self.owner]).astype(np.int8)[:, None]
        self._first = (starts + 2 * np.arange(len(starts)))[:, None]
        self._slots = np.arange(len(self.owner)) + 2 * self.owner + 1
        self._edges = np.full(len(self.owner) + 2 * len(starts), np.inf)
        self._edges[self._first] = -np.inf
        self._cut_of_slot = np.full(len(self._edges), len(self.owner))
        self._cut_of_slot[self._slots] = np.arange(len(self.owner))

    def fill_gaps(self, response: Array) -> Array:
        return np.maximum(response, 0)

    def _standardize(self, eta: Array, own: Array, response: Array) -> tuple[Array, Array]:
        edges = self._edges.copy()
        edges[self._slots] = own
        slot = response + self._first
        return edges.take(slot, mode="clip") - eta, edges[1:].take(slot, mode="clip") - eta

    def residuals(
        self, eta: Array, own: Array, response: Array, slopes: bool
    ) -> tuple[Residuals, Slopes | None]:
        mean = self.distribution.truncate(*self._standardize(eta, own, response), slopes=slopes)
        above = response[self.owner] - self._level
        sign = (1 - 2 * (above > 0).view(np.int8)).astype(float)
        t = eta[self.owner]
        np.subtract(own[:, None], t, out=t)
        t *= sign
        q = self.distribution.tail_mean(t)
        sign *= q
        residuals = Residuals(mean.value, sign)
        if not slopes:
            return residuals, None
        hazard = self.distribution.hazard(t, q)
        t += q
        t *= hazard
        # A residual depends on two cut points only; open ends write to a spare last row.
        n = eta.shape[1]
        r_own, slot = np.zeros((len(own) + 1, n)), response + self._first
        for side, slope in enumerate((mean.d_low, mean.d_high)):
            place = (n * self._cut_of_slot[side:]).take(slot, mode="clip")
            place += np.arange(n)
            r_own.ravel()[place] = slope
        return residuals, Slopes(-(mean.d_low + mean.d_high), r_own[:-1], t, None)

    def bounds(self, eta: Array, own: Array, response: Array) -> Bounds:
        above = response[self.owner] - self._level
        sides = []
        for t, is_bound in zip(self._standardize(eta, own, response), (above == 1, above == 0)):
            score, slope = self.distribution.normal_score(t)
            sides.append(Quantity(score, -slope * np.isfinite(t), slope[self.owner] * is_bound))
        nothing = Quantity(np.zeros_like(eta), np.zeros_like(eta), np.zeros(above.shape))
        return Bounds(sides[0], sides[1], nothing)

    def scale(self, own: Array) -> Array:
        return np.ones(len(self.sizes))

    def constrain(self, own: Array, previous: Array) -> Array:
        return own[np.lexsort((own, self.owner))]

    @staticmethod
    def start(equation: Equation, response: Array, weight: Array | None) -> Array:
        totals = np.cumsum(np.bincount(response, weight, len(equation.own) + 1))
        return DISTRIBUTIONS[equation.distr].ppf(totals[:-1] / totals[-1])

    @staticmethod
    def location(equation: Equation) -> Array:
        return -np.ones(len(equation.own))


class Continuous(Margin):
    """Exact, censored or bracketed values: known limits, with an intercept and a scale.

    The response is (2, k, n), low and high, equal for an exact value. Residuals are in the
    outcome's units. The conditions are on the first two moments of the error.
    """

    def __init__(self, equations: Sequence[Equation]) -> None:
        super().__init__(equations)
        self.location_of, self.scale_of = self.location_of & ~1, self.location_of | 1

    def fill_gaps(self, response: Array) -> Array:
        gap = np.isnan(response[0])
        return np.stack([np.where(gap, -np.inf, response[0]), np.where(gap, np.inf, response[1])])

    def _standardize(self, eta: Array, own: Array, response: Array) -> tuple[Array, Array]:
        low, high = (response - own[::2, None] - eta) / own[1::2, None]
        return low, high

    def residuals(
        self, eta: Array, own: Array, response: Array, slopes: bool
    ) -> tuple[Residuals, Slopes | None]:
        sigma = own[1::2, None]
        low, high = self._standardize(eta, own, response)
        mean = self.distribution.truncate(low, high, 1, slopes)
        square = self.distribution.truncate(low, high, 2, slopes)
        r, excess = sigma * mean.value, square.value - self.distribution.variance
        # One power of sigma makes the condition fall in sigma, as Newton's method needs.
        residuals = Residuals(r, _interleave(r, sigma * excess))
        if not slopes:
            return residuals, None
        low, high = _finite(low), _finite(high)
        r_eta = -(mean.d_low + mean.d_high)
        r_sigma = mean.value - mean.d_low * low - mean.d_high * high
        square_eta = -(square.d_low + square.d_high)
        square_sigma = excess - square.d_low * low - square.d_high * high
        return residuals, Slopes(
            r_eta,
            _interleave(r_eta, r_sigma),
            _interleave(r_eta, square_eta),
            _interleave(r_sigma, square_sigma),
        )

    def bounds(self, eta: Array, own: Array, response: Array) -> Bounds:
        sigma = own[1::2, None]

        def chain(value: Array, slope: Array, t: Array, d_sigma: Array | float = 0.0) -> Quantity:
            d_eta = -slope / sigma
            return Quantity(value, d_eta, _interleave(d_eta, d_eta * _finite(t) + d_sigma))

        sides = []
        for t in self._standardize(eta, own, response):
            score, slope = self.distribution.normal_score(t)
            sides.append(chain(score, slope * np.isfinite(t), t))
        point = response[0] == response[1]
        t, score, slope = _finite(t), _finite(score), slope * point
        log_jacobian = self.distribution.logpdf(t) - normal_logpdf(score) - np.log(sigma)
        jacobian_slope = self.distribution.logpdf_slope(t) * point + score * slope
        return Bounds(
            sides[0], sides[1], chain(log_jacobian * point, jacobian_slope, t, point / -sigma)
        )

    def scale(self, own: Array) -> Array:
        return own[1::2]

    def constrain(self, own: Array, previous: Array) -> Array:
        own = own.copy()
        own[1::2] = np.clip(own[1::2], previous[1::2] / 4, previous[1::2] * 4)
        return own

    @staticmethod
    def start(equation: Equation, response: Array, weight: Array | None) -> Array:
        low, high = response
        middle = (np.where(np.isinf(low), high, low) + np.where(np.isinf(high), low, high)) / 2
        mean = np.average(middle, weights=weight)
        variance = np.average((middle - mean) ** 2, weights=weight)
        return np.array([mean, np.sqrt(variance / DISTRIBUTIONS[equation.distr].variance)])

    @staticmethod
    def location(equation: Equation) -> Array:
        return np.array([1.0, 0.0])


def margin_class(equation: Equation) -> type[Margin]:
    return Ordinal if equation.ordinal else Continuous


def _finite(t: Array) -> Array:
    return np.where(np.isfinite(t), t, 0.0)


def _interleave(first: Array, second: Array) -> Array:
    return np.stack([first, second], axis=1).reshape(-1, first.shape[-1])


class Grid(NamedTuple):
    """An ordinal column at every level it could take, for n values of the index."""

    scores: Array  # (cuts, n) normal scores of the cut points
    score_slopes: Array  # (cuts, n)
    r: Array  # (levels, n)
    r_low: Array  # (levels, n) derivative in the level's lower cut point
    r_high: Array


def ordinal_grid(distribution: Distribution, cuts: Array, eta: Array) -> Grid:
    t = np.concatenate([[-np.inf], cuts, [np.inf]])[:, None] - eta
    return Grid(*distribution.normal_score(t[1:-1]), *distribution.truncate(t[:-1], t[1:]))
