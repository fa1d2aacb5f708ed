"""What an equation predicts at a given index: level probabilities, or an expected value."""

from typing import NamedTuple

import numpy as np

from .._description.layout import Equation
from .._distributions import DISTRIBUTIONS
from .._types import Array


class Response(NamedTuple):
    """J predicted quantities. The derivative of value[j] in own[a] is mix[j, a] * d_own[a]."""

    value: Array  # (J, n)
    d_eta: Array  # (J, n)
    d_own: Array  # (A, n)
    mix: Array  # (J, A)


def respond(
    equation: Equation, own: Array, eta: Array, limits: Array | None, cumulative: bool = False
) -> Response:
    """`limits` are a censored outcome's, (2, n)."""
    distribution = DISTRIBUTIONS[equation.distr]
    if equation.ordinal:
        t = np.concatenate([[-np.inf], own, [np.inf]])[:, None] - eta
        low, high = t[:1] if cumulative else t[:-1], t[1:]
        value = distribution.cdf(np.minimum(high, -low)) - distribution.cdf(np.minimum(low, -high))
        mix = np.eye(len(own) + 1, len(own)) - (not cumulative) * np.eye(len(own) + 1, len(own), -1)
        density = np.exp(distribution.logpdf(t[1:-1]))
        return Response(value, -mix @ density, density, mix)
    mean, sigma = own[0] + eta, own[1]
    slope, by_sigma = np.ones_like(eta), np.zeros_like(eta)
    if limits is not None:
        # Each limit pulls in the tail beyond it: E(t - z)+ = cdf(t) * (t + tail_mean(t)).
        for sign, t in zip(
            (1, -1), np.maximum((limits - mean) * [[1], [-1]] / sigma, -distribution.limit)
        ):
            share, tail = distribution.cdf(t), distribution.tail_mean(t)
            mean = mean + sign * sigma * share * (t + tail)
            slope, by_sigma = slope - share, by_sigma + sign * share * tail
    return Response(mean[None], slope[None], np.stack([slope, by_sigma]), np.ones((1, 2)))


def response_variance(response: Response, regressors: Array, cov: Array) -> Array:
    """(J, n) by the delta method; `cov` is that of the slopes followed by the own parameters."""
    p = len(regressors)
    with_index = cov[:, :p] @ regressors
    variance = response.d_eta**2 * (with_index[:p] * regressors).sum(0)
    variance += 2 * response.d_eta * (response.mix @ (response.d_own * with_index[p:]))
    for total, mix in zip(variance, response.mix):
        own = np.flatnonzero(mix)
        slopes = mix[own, None] * response.d_own[own]
        total += (slopes * (cov[np.ix_(p + own, p + own)] @ slopes)).sum(0)
    return np.maximum(variance, 0.0)
