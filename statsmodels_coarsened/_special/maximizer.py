"""Newton's method for a maximum, in parameters that end with those of a structure."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._types import Array
from .matrices import central_differences, invert

_NEAR = 1e-2  # squared standard errors; so short a step is taken without a look at the value


class Point(NamedTuple):
    """A function's value and derivatives."""

    value: float
    gradient: Array
    hessian: Array  # empty unless it was asked for


class Coordinates(Protocol):
    """Free coordinates for the last parameters, within which every point is valid."""

    @property
    def reach(self) -> float:
        """The size that stands for the boundary."""

    def to_free(self, params: Array) -> Array:
        """Return the coordinates of some parameters."""

    def from_free(self, position: Array) -> tuple[Array, Array]:
        """Return the parameters, and their Jacobian."""


class Summit(NamedTuple):
    """Where Newton's method ended."""

    params: Array
    point: Point
    converged: bool
    iterations: int
    at_boundary: Array  # by free coordinate


def _in_free_coordinates(
    point: Point, coordinates: Coordinates, position: Array
) -> tuple[Array, Array]:
    """Return the gradient and the negative Hessian in free coordinates."""
    tail = slice(len(point.gradient) - len(position), None)
    jacobian = coordinates.from_free(position)[1]
    gradient = point.gradient.copy()
    hessian = point.hessian.copy()
    pull = point.gradient[tail]
    gradient[tail] = pull @ jacobian
    hessian[tail] = jacobian.T @ hessian[tail]
    hessian[:, tail] = hessian[:, tail] @ jacobian
    if len(position) <= 100:  # this term matters only on the way to a boundary, and costs D^3
        steps = 1e-5 * (1 + np.abs(position))
        hessian[tail, tail] += central_differences(
            lambda at: pull @ coordinates.from_free(at)[1], position, steps
        )
    return gradient, -(hessian + hessian.T) / 2


def _uphill(gradient: Array, information: Array) -> tuple[Array, bool]:
    """Return Newton's step, with the curvature made positive; and whether it was so already."""
    scale = np.sqrt(np.abs(np.diag(information)) + 1e-300)
    scaled = information / np.outer(scale, scale)
    with contextlib.suppress(np.linalg.LinAlgError):
        return cho_solve(cho_factor(scaled), gradient / scale) / scale, True
    values, vectors = np.linalg.eigh(scaled)
    step = vectors @ (gradient / scale @ vectors / np.maximum(np.abs(values), 1e-4))
    return step / scale, False


def _step_within(gradient: Array, information: Array, outward: Array) -> tuple[Array, bool]:
    """Return `_uphill`, with the coordinates held that would go on `outward` from their limit."""
    moving = (outward == 0) | (outward * gradient < 0)
    while True:
        step, is_concave = np.zeros(len(gradient)), True
        if moving.any():
            step[moving], is_concave = _uphill(
                gradient[moving], information[np.ix_(moving, moving)]
            )
        if not (leaves := outward * step > 0).any():
            return step, is_concave
        moving &= ~leaves


def newton(
    evaluate: Callable[[Array, bool], Point],
    start: Array,
    n_head: int,
    coordinates: Coordinates,
    maxiter: int,
    tol: float,
    is_valid: Callable[[Array, Array], bool] = lambda new, old: True,
    keep_hessian: float = 0.0,
) -> Summit:
    """Climb until the remaining step is under `tol` standard errors.

    The first `n_head` parameters are their own coordinates, and a step in them must pass
    `is_valid`. After a step whose squared length is under `keep_hessian` the Hessian stands.
    """
    head, position, reach = start[:n_head], coordinates.to_free(start[n_head:]), coordinates.reach
    params = np.append(head, coordinates.from_free(position)[0])
    point, converged, iteration = evaluate(params, True), False, 0
    for iteration in range(maxiter + 1):
        if not (np.isfinite(point.value) and np.isfinite(point.hessian).all()):
            break
        gradient, information = _in_free_coordinates(point, coordinates, position)
        outward = np.append(np.zeros(n_head), np.sign(position) * (np.abs(position) >= reach))
        step, is_concave = _step_within(gradient, information, outward)
        gain = gradient @ step
        # Near a boundary the coordinates flatten, until rounding hides their curvature.
        is_flat = bool((np.abs(position) > 0.7 * reach).any())
        converged = bool(
            gain < (max(tol**2, 1e-8) if is_flat else tol**2) and (is_concave or is_flat)
        )
        if converged or iteration == maxiter:
            break
        step /= np.max(np.abs(step[n_head:]) / (1 + np.abs(position) / 2), initial=1.0)
        for _ in range(25):
            new_head, moved = head + step[:n_head], np.clip(position + step[n_head:], -reach, reach)
            if is_valid(new_head, head):
                new = np.append(new_head, coordinates.from_free(moved)[0])
                trial = evaluate(new, not (is_concave and gain < keep_hessian))
                slack = _NEAR if is_concave and gain < _NEAR else 0.0
                if trial.value > point.value - slack:
                    break
            step /= 2
        else:
            break
        head, position, params = new_head, moved, new
        point = trial if trial.hessian.size else trial._replace(hessian=point.hessian)
    return Summit(params, point, converged, iteration, np.abs(position) > 0.7 * reach)


def inverse_information(hessian: Array, free: Array) -> Array:
    """Invert minus the Hessian of the `free` parameters; NaN for the rest, or if it is singular."""
    bread, at = np.full_like(hessian, np.nan), np.ix_(free, free)
    if free.any() and (inverse := invert(-hessian[at])) is not None:
        bread[at] = (inverse + inverse.T) / 2
    return bread
