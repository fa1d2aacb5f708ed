"""The arithmetic that exact, censored and interval outcomes share."""

from collections.abc import Sequence

import numpy as np

from .._distributions.base import Distribution
from .._special.normal import normal_logpdf
from .._types import Array
from .margin import Bounds, Margin, Quantity, ResidualDerivatives, Residuals


class ContinuousMargin(Margin):
    """Exact, censored or bracketed values: known limits, with an intercept and a scale.

    The response is (2, k, n), low and high, equal for an exact value. Residuals are in the
    outcome's units. The conditions are on the first two moments of the error.
    """

    location_sign, residual_power = 1.0, 1.0

    def __init__(self, distribution: Distribution, sizes: Sequence[int]) -> None:
        super().__init__(distribution, sizes)
        self.location_of, self.scale_of = self.location_of & ~1, self.location_of | 1

    def fill_gaps(self, response: Array) -> Array:
        gap = np.isnan(response[0])
        return np.stack([np.where(gap, -np.inf, response[0]), np.where(gap, np.inf, response[1])])

    @staticmethod
    def numbers(response: Array) -> Array:
        return _finite(response[0]) + np.pi * _finite(response[1])  # other ends, another number

    def _standardize(self, eta: Array, own: Array, response: Array) -> tuple[Array, Array]:
        low, high = (response - _rows(own[::2]) - eta) / _rows(own[1::2])
        return low, high

    def residuals(
        self, eta: Array, own: Array, response: Array, derivatives: bool
    ) -> tuple[Residuals, ResidualDerivatives | None]:
        sigma = _rows(own[1::2])
        low, high = self._standardize(eta, own, response)
        mean = self.distribution.truncate(low, high, 1, derivatives)
        square = self.distribution.truncate(low, high, 2, derivatives)
        r, excess = sigma * mean.value, square.value - self.distribution.variance
        # One power of sigma makes the condition fall in sigma, as Newton's method needs.
        residuals = Residuals(r, _interleave(r, sigma * excess))
        if not derivatives:
            return residuals, None
        low, high = _finite(low), _finite(high)
        r_eta = -(mean.d_low + mean.d_high)
        r_sigma = mean.value - mean.d_low * low - mean.d_high * high
        square_eta = -(square.d_low + square.d_high)
        square_sigma = excess - square.d_low * low - square.d_high * high
        return residuals, ResidualDerivatives(
            r_eta,
            _interleave(r_eta, r_sigma),
            _interleave(r_eta, square_eta),
            _interleave(r_sigma, square_sigma),
        )

    def bounds(self, eta: Array, own: Array, response: Array) -> Bounds:
        sigma = _rows(own[1::2])

        def chain(
            value: Array, derivative: Array, t: Array, d_sigma: Array | float = 0.0
        ) -> Quantity:
            d_eta = -derivative / sigma
            return Quantity(value, d_eta, _interleave(d_eta, d_eta * _finite(t) + d_sigma))

        sides = []
        for t in self._standardize(eta, own, response):
            score, derivative = self.distribution.normal_score(t)
            sides.append(chain(score, derivative * np.isfinite(t), t))
        point = response[0] == response[1]
        t, score, derivative = _finite(t), _finite(score), derivative * point
        log_jacobian = self.distribution.logpdf(t) - normal_logpdf(score) - np.log(sigma)
        log_jacobian += self.distribution.log_transform_slope(_finite(response[0]))
        jacobian_derivative = (
            np.where(point, self.distribution.logpdf_derivative(t), 0.0) + score * derivative
        )
        return Bounds(
            sides[0],
            sides[1],
            chain(np.where(point, log_jacobian, 0.0), jacobian_derivative, t, point / -sigma),
        )

    def scale(self, own: Array) -> Array:
        return own[1::2]

    def constrain(self, own: Array, previous: Array) -> Array:
        own = own.copy()
        own[1::2] = np.clip(own[1::2], previous[1::2] / 4, previous[1::2] * 4)
        return own


def _rows(values: Array) -> Array:
    """Give a value for each column, or for each of its units, two axes."""
    return values.reshape(len(values), -1)


def _finite(t: Array) -> Array:
    """Put zeros for infinite values, whose terms vanish anyway."""
    return np.where(np.isfinite(t), t, 0.0)


def _interleave(first: Array, second: Array) -> Array:
    """Merge two (k, n) arrays into (2k, n), in the order of intercepts and sigmas."""
    return np.stack([first, second], axis=1).reshape(-1, first.shape[-1])
