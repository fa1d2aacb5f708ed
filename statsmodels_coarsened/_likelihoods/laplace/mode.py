"""The mode of the random effects given the answers, and how far their posterior is from normal."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Array
from ..quadrature.posterior import Conditional, Shifted, conditional
from .precision import EffectPlaces, Precision

_STILL = 1e-13  # the squared length of the step that remains, in posterior standard deviations
_NODES, _WEIGHTS = special.roots_hermitenorm(7)


class Mode(NamedTuple):
    """The joint density of answers and effects at its highest."""

    effects: Array  # standard normal, by their places
    given: Conditional  # the answers' terms there
    precision: Precision
    gradient: Array  # what remains of it in the effects


def _given(answers: Shifted, shift: Array, second_order: bool) -> Conditional:
    distribution, (low, high), is_point, _ = answers
    return conditional(distribution, low - shift, high - shift, is_point, second_order)


def curvature(given: Conditional) -> Array:
    """Return minus the second derivative of each answer's log likelihood in a shift."""
    return np.asarray(-(given.low_low + given.high_high + 2 * given.low_high))


def find_mode(answers: Shifted, places: EffectPlaces, start: Array) -> Mode | None:
    """Climb by Newton's steps from some effects; None if that finds no maximum."""
    loadings, effects, best, step = answers.loadings, start, -np.inf, np.zeros(places.size)
    for _ in range(100):
        given = _given(answers, (loadings * effects[places.of_row]).sum(0), True)
        height = given.log_prob.sum() - effects @ effects / 2
        if not height >= best - 1e-10 * (1 + abs(best)):
            if not step.any():
                break
            step /= 2
            effects = effects - step
            continue
        best, weights = height, curvature(given)
        gradient = -places.total(loadings * (given.d_low + given.d_high)) - effects
        try:
            precision, is_concave = Precision(places, loadings, weights), True
        except np.linalg.LinAlgError:  # a density with heavy tails can bend upwards
            precision, is_concave = Precision(places, loadings, np.maximum(weights, 0)), False
        step = precision.solve(gradient)
        if is_concave and step @ gradient < _STILL:
            return Mode(effects, given, precision, gradient)
        effects = effects + step
    return None


def quadrature_excess(answers: Shifted, places: EffectPlaces, mode: Mode) -> Array:
    """Return by place what quadrature over that effect alone adds to the log likelihood.

    The others stay at the mode. For one random intercept the sum is Laplace's whole error.
    """
    given, (index, q, _, size) = mode.given, places
    shift, weights = (answers.loadings * mode.effects[index]).sum(0), curvature(given)
    # In these directions an effect has a posterior variance of one under the approximation.
    spread = np.abs(1 + places.total(answers.loadings**2 * weights)) ** -0.5
    moves = answers.loadings * spread[index]
    moves[:q] = mode.precision.whitened
    excess = np.zeros((len(_NODES), size))
    for total, node in zip(excess, _NODES):
        for at, move in zip(index, moves) if node else ():
            moved = _given(answers, shift + node * move, False).log_prob - given.log_prob
            quadratic = node * move * (given.d_low + given.d_high + node * move * weights / 2)
            total += np.bincount(at, moved + quadratic, size)
    return special.logsumexp(excess, 0, _WEIGHTS[:, None] / _WEIGHTS.sum())
