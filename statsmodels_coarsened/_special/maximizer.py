"""The one maximizer, for parameters that end with those of a structure."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._types import Array
from .matrices import central_differences
from .restriction import UNRESTRICTED, Restriction

_NEAR = 1e-2  # squared standard errors; so short a step is taken without a look at the value


class Point(NamedTuple):
    """A function's value and derivatives."""

    value: float
    gradient: Array
    hessian: Array  # empty unless it was asked for
    by_unit: Array | None = None  # the units' values and gradients, where they are worth keeping


class Coordinates(Protocol):
    """Free coordinates for the last parameters, within which every point is valid."""

    @property
    def bound(self) -> float:
        """The size that stands for the boundary."""

    def to_free(self, params: Array) -> Array:
        """Return the coordinates of some parameters."""

    def from_free(self, position: Array) -> tuple[Array, Array]:
        """Return the parameters, and their Jacobian."""


class Objective(NamedTuple):
    """A function of `n_head` parameters that are their own coordinates, and then of some more."""

    evaluate: Callable[[Array, bool], Point]  # at some parameters; with a Hessian or without
    n_head: int
    coordinates: Coordinates
    is_valid: Callable[[Array, Array], bool] = lambda new, old: True  # of a step in the head
    restriction: Restriction = UNRESTRICTED  # on the head

    def params_at(self, position: Array) -> Array:
        """Return the parameters at free coordinates."""
        head, tail = np.split(position, [self.n_head])
        return np.append(head, self.coordinates.from_free(tail)[0])


class Maximum(NamedTuple):
    """Where a search ended."""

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


class Steps(ABC):
    """A rule for the steps of one search, in free coordinates."""

    name: ClassVar[str]
    leeway: ClassVar[float]  # a coordinate x moves by at most 1 + leeway |x| at a time
    halvings: ClassVar[int]
    is_bounded: ClassVar[bool]  # whether the coordinates stop at their bound
    wants_hessian = True  # at the next point

    @abstractmethod
    def propose(
        self, objective: Objective, point: Point, position: Array, tol: float
    ) -> tuple[Array, bool] | None:
        """Return the next step and whether it is under `tol` standard errors; None if stuck."""

    @abstractmethod
    def accepts(self, value: float, rise: float, step: Array) -> bool:
        """Return whether to take a step, perhaps shortened, that adds `rise` to `value`."""


class Newton(Steps):
    """Steps by the Hessian. After one whose squared length is under `short` that is kept."""

    name, leeway, halvings, is_bounded = "Newton", 0.5, 25, True

    def __init__(self, short: float = 0.0) -> None:
        self._short, self._slack = short, 0.0

    def propose(
        self, objective: Objective, point: Point, position: Array, tol: float
    ) -> tuple[Array, bool] | None:
        if not np.isfinite(point.hessian).all():
            return None
        tail, bound = position[objective.n_head :], objective.coordinates.bound
        gradient, information = _in_free_coordinates(point, objective.coordinates, tail)
        gradient = objective.restriction.project(gradient)
        information = objective.restriction.regular(information)
        outward = np.append(np.zeros(objective.n_head), np.sign(tail) * (np.abs(tail) >= bound))
        step, is_concave = _step_within(gradient, information, outward)
        gain = gradient @ step
        self.wants_hessian = not (is_concave and gain < self._short)
        self._slack = _NEAR if is_concave and gain < _NEAR else 0.0
        # Near a boundary the coordinates flatten, until rounding hides their curvature.
        if is_far(tail, bound).any():
            return step, bool(gain < max(tol**2, 1e-8))
        return step, bool(is_concave and gain < tol**2)

    def accepts(self, value: float, rise: float, step: Array) -> bool:
        return rise > -self._slack


class QuasiNewton(Steps):
    """BFGS steps, for a function whose Hessian is dear.

    The first uses `information`, or else the rough Hessian of the first point. With `hold_tail`
    only the head moves.
    """

    name, leeway, halvings, is_bounded = "Scoring", 1.0, 30, False

    def __init__(self, information: Array | None = None, hold_tail: bool = False) -> None:
        self._information, self._hold_tail = information, hold_tail
        self.wants_hessian = information is None
        self._inverse: Array | None = None

    def _first_inverse(self, objective: Objective, point: Point, jacobian: Array) -> Array | None:
        information = -point.hessian if self._information is None else self._information
        moving = slice(objective.n_head if self._hold_tail else None)
        information = (jacobian.T @ information @ jacobian)[moving, moving]
        ridge = 1e-9 * np.diag(np.diag(information) + 1e-9)
        inverse = objective.restriction.invert(information + ridge)
        # The updates keep rows of zeros so.
        return None if inverse is None else np.pad(inverse, (0, len(jacobian) - len(inverse)))

    def propose(
        self, objective: Objective, point: Point, position: Array, tol: float
    ) -> tuple[Array, bool] | None:
        n_head, jacobian = objective.n_head, np.eye(len(position))
        jacobian[n_head:, n_head:] = objective.coordinates.from_free(position[n_head:])[1]
        gradient = objective.restriction.project(point.gradient @ jacobian)
        if self._inverse is None:
            self._inverse = self._first_inverse(objective, point, jacobian)
        elif (curvature := self._step @ (change := self._gradient - gradient)) > 0:
            mapped = self._inverse @ change
            lengthened = self._step * (curvature + change @ mapped) / curvature
            self._inverse += np.outer(self._step, lengthened - mapped) / curvature
            self._inverse -= np.outer(mapped, self._step) / curvature
        if self._inverse is None:
            return None
        self._gradient: Array = gradient
        self.wants_hessian, step = False, self._inverse @ gradient
        return step, bool(gradient @ step < tol**2)

    def accepts(self, value: float, rise: float, step: Array) -> bool:
        self._step: Array = step
        return bool(rise >= 1e-4 * self._gradient @ step - 1e-12 * abs(value))


def is_far(position: Array, bound: float) -> Array:
    """Return the mask of the free coordinates that count as lying on the boundary."""
    return ~(np.abs(position) <= 0.7 * bound)


def maximize(
    objective: Objective, start: Array, maxiter: int, tol: float, steps: Steps | None = None
) -> Maximum:
    """Climb until the remaining step is under `tol` standard errors; by default Newton's."""
    evaluate, n_head, coordinates, is_valid, restriction = objective
    steps, head, tail = steps or Newton(), slice(n_head), slice(n_head, None)
    bound = coordinates.bound if steps.is_bounded else np.inf
    position = np.append(restriction.project(start[head]), coordinates.to_free(start[tail]))
    params = objective.params_at(position)
    point, converged, iteration = evaluate(params, steps.wants_hessian), False, 0
    for iteration in range(maxiter + 1):
        is_finite = np.isfinite(point.value)
        if not (proposal := is_finite and steps.propose(objective, point, position, tol)):
            break
        step, converged = proposal
        if converged or iteration == maxiter:
            break
        room = 1 + steps.leeway * np.abs(position[tail])
        step /= np.max(np.abs(step[tail]) / room, initial=1.0)
        for _ in range(steps.halvings):
            moved = position + step
            moved[tail] = moved[tail].clip(-bound, bound)
            if is_valid(moved[head], position[head]):
                trial = evaluate(new := objective.params_at(moved), steps.wants_hessian)
                if steps.accepts(point.value, trial.value - point.value, step):
                    break
            step /= 2
        else:
            break
        position, params = moved, new
        point = trial if trial.hessian.size else trial._replace(hessian=point.hessian)
    return Maximum(params, point, converged, iteration, is_far(position[tail], coordinates.bound))


def inverse_information(
    hessian: Array, free: Array, restriction: Restriction = UNRESTRICTED
) -> Array:
    """Invert minus the Hessian of the `free` parameters; NaN for the rest, or if it is singular.

    The parameters up to the last that a `restriction` binds must all be free.
    """
    bread, at = np.full_like(hessian, np.nan), np.ix_(free, free)
    if free.any() and (inverse := restriction.invert(-hessian[at])) is not None:
        bread[at] = (inverse + inverse.T) / 2
    return bread
