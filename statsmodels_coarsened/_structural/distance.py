"""The weighted distance from the statistics to those of a model, and its minimum."""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from .._messages import listing
from .._special.matrices import is_definite
from .._special.maximizer import Maximum, Objective, Point, Steps, maximize
from .._types import Array
from ..exceptions import SpecificationError
from .implied import COVARIANCE, CUT, PATH, SLOPE, Implied, Structure
from .start import starting_point
from .statistics.moments import Moments

_RESTARTS = 3
_LEAST_DAMPING = 1e-12
# Eigenvalues of the information with a unit diagonal. Below the first a direction is lost at any
# point, to rounding; below the second it is so flat at the estimates that they mean nothing.
_NULL, FLAT = 1e-12, 1e-10


class Distance:
    """Residuals in standard errors of the statistics. Their sum of squares is minimized."""

    def __init__(self, structure: Structure, moments: Moments) -> None:
        self.structure, self.moments = structure, moments
        self.n_free = structure.table.n_free

    def residuals(self, groups: list[Implied]) -> Array:
        """Return the (G, m) residuals."""
        return (self.moments.values - [g.statistics for g in groups]) / self.moments.errors

    def _by_group(self, group: int, implied: Implied) -> tuple[Array, Array]:
        """Return the free parameters of a group, and the (n, m) scaled derivatives in them."""
        free = self.structure.table.free[group]
        rows = np.flatnonzero(free >= 0)
        found = implied.derivatives(self.structure.cells.take(rows))
        found /= self.moments.errors[group]
        params, place = np.unique(free[rows], return_inverse=True)
        if len(params) == len(rows):
            return free[rows], found
        tied = np.zeros((len(params), found.shape[1]))
        np.add.at(tied, place, found)
        return params, tied

    def jacobian(self, params: Array) -> Array:
        """Return the (G m, P) derivatives of the implied statistics, in their standard errors."""
        found = np.zeros((self.n_free, *self.moments.values.shape))
        for group, implied in enumerate(self.structure.at(params)):
            own, derivatives = self._by_group(group, implied)
            found[own, group] = derivatives
        return found.reshape(self.n_free, self.moments.values.size).T

    def evaluate(self, params: Array, with_hessian: bool = True) -> Point:
        """Return minus half the criterion, with Gauss and Newton's Hessian."""
        groups = self.structure.at(params)
        residuals = self.residuals(groups)
        gradient, information = np.zeros(self.n_free), np.zeros((self.n_free,) * 2)
        for group, implied in enumerate(groups):
            own, derivatives = self._by_group(group, implied)
            gradient[own] += derivatives @ residuals[group]
            cells = (own[:, None] * self.n_free + own).ravel()
            information.ravel()[cells] += (derivatives @ derivatives.T).ravel()
        return Point(-float((residuals**2).sum()) / 2, gradient, -information)


class _Damped(Steps):
    """Levenberg and Marquardt's steps.

    Where a model fits badly their Hessian lacks a large term, and they creep. So near the minimum
    that term is learned from the change of the gradient, by symmetric updates of rank one.
    """

    name, leeway, halvings, is_bounded = "Gauss-Newton", 1.0, 25, False

    def __init__(self, units: Array) -> None:
        self._floor, self._damping = 1e-4 / units**2, 1e-2
        self._learned = np.zeros((len(units),) * 2)
        self._last: tuple[Array, Array] | None = None

    def propose(
        self, objective: Objective, point: Point, position: Array, tol: float
    ) -> tuple[Array, bool] | None:
        information, gradient = -point.hessian, point.gradient
        if not np.isfinite(information).all():
            return None
        scale = np.diag(information) + self._floor
        if self._last is not None:
            moved = position - self._last[0]
            lacking = self._last[1] - gradient - (information + self._learned) @ moved
            size = np.sqrt((lacking**2 / scale).sum() * (moved**2 * scale).sum())
            if abs(along := lacking @ moved) > 1e-3 * size:
                self._learned += np.outer(lacking, lacking / along)
        while True:
            with contextlib.suppress(np.linalg.LinAlgError):
                matrix = information + self._learned + np.diag(self._damping * scale)
                step = cho_solve(
                    cho_factor(matrix, check_finite=False), gradient, check_finite=False
                )
                break
            self._damping *= 1 if self._learned.any() else 10
            self._learned[:] = 0.0
        gain = gradient @ step
        self._last = (position, gradient) if gain < 0.02 * abs(point.value) else None
        is_done = gain < tol**2 and self._damping < 1e-8
        self._damping = max(self._damping / 30, _LEAST_DAMPING)
        return step, bool(is_done)

    def accepts(self, value: float, rise: float, step: Array) -> bool:
        if rise > -1e-12 * (1 + abs(value)):
            return True
        self._damping, self._last = min(max(self._damping * 60, 1e-6), 1e3), None
        self._learned[:] = 0.0
        return False


class _Unbounded(NamedTuple):
    """The `Coordinates` of no parameters: all of a structural model's are their own."""

    bound: float = np.inf

    def to_free(self, params: Array) -> Array:
        return params

    def from_free(self, position: Array) -> tuple[Array, Array]:
        return position, np.zeros((0, 0))


def descend(distance: Distance, start: Array, units: Array, maxiter: int, tol: float) -> Maximum:
    """Minimize the distance from one start."""
    objective = Objective(distance.evaluate, len(start), _Unbounded())
    return maximize(objective, start, maxiter, tol, _Damped(units))


def flat_directions(information: Array, floor: float) -> tuple[Array, Array]:
    """Return a root S of the generalized inverse S S', and each parameter's part in the rest."""
    diagonal = np.diag(information)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = information / np.outer(scale, scale)
    if not len(scale) or is_definite(scaled, floor):
        root = lapack.dtrtri(np.linalg.cholesky(scaled).T)[0] if len(scale) else scaled
        return root / scale[:, None], np.zeros(len(scale))
    values, vectors = np.linalg.eigh(scaled)
    root = vectors[:, values > floor] / np.sqrt(values[values > floor])
    return root / scale[:, None], np.linalg.norm(vectors[:, values <= floor], axis=1)


def name_involved(structure: Structure, shares: Array) -> str:
    """List the parameters that have a part in flat directions, with the cut points last."""
    is_cut = structure.table.average(1.0 * (structure.cells.kind == CUT)) > 0
    order = np.lexsort((-shares.round(3), is_cut))
    return listing(structure.table.describe(order[shares[order] > 1e-4], structure.variables))


def generic_point(structure: Structure, start: Array, units: Array, seed: int = 0) -> Array:
    """Return a point near the start at which no parameter is zero, or equal to another."""
    kind, row, column = structure.cells
    rng = np.random.default_rng(seed)
    is_variance = structure.table.average(1.0 * ((kind == COVARIANCE) & (row == column))) > 0
    reach = structure.table.average(np.where(kind == COVARIANCE, 0.05, 0.25))
    moves = reach * rng.uniform(0.4, 1.0, len(start)) * rng.choice([-1, 1], len(start))
    return np.where(is_variance, start * (1 + 4 * moves), start + units * moves)


def refuse_unidentified(distance: Distance, start: Array, units: Array) -> None:
    """Refuse a model whose Jacobian lacks full rank at a generic point, and so everywhere."""
    structure = distance.structure
    points = (distance.evaluate(generic_point(structure, start, units, seed)) for seed in range(9))
    point = next((point for point in points if np.isfinite(point.hessian).all()), None)
    if point is None:
        raise SpecificationError(
            "The model implies no valid variances at its start. Check the fixed values, and give "
            "others with start(...)."
        )
    root, shares = flat_directions(-point.hessian, _NULL)
    if lacking := len(start) - root.shape[1]:
        raise SpecificationError(
            f"The model is not identified: {name_involved(structure, shares)} can change together "
            f"without changing the fit. It needs {lacking} more restriction{'s' * (lacking > 1)}. "
            "A factor needs a scale, and three indicators or a link to another variable. Feedback "
            "or a correlated error needs an instrument: a regressor that the equation leaves out."
        )


def _turned(distance: Distance, params: Array) -> Array:
    """Turn around each factor whose first loading is negative, where that fits just as well."""
    structure, (kind, row, column) = distance.structure, distance.structure.cells
    table, residuals = structure.table, distance.residuals(structure.at(params))
    for factor in range(len(structure.variables.outcomes), len(structure.names)):
        first = np.argmax((table.ops == "=~") & (column == factor) & structure.present)
        values = table.values(params)
        if (is_negative := (values[:, first] < 0) & (table.free[:, first] >= 0)).any():
            has_other = (kind == PATH) | (kind == COVARIANCE)
            flips = ((row == factor) & (has_other | (kind == SLOPE))) ^ (
                has_other & (column == factor)
            )
            other = table.average(np.where(is_negative[:, None] & flips, -values, values))
            if np.allclose(distance.residuals(structure.at(other)), residuals, 0, 1e-6):
                params = other
    return params


def minimize(distance: Distance, maxiter: int, tol: float) -> tuple[Maximum, Array]:
    """Return the minimum, from other starts if the first fails, and the parameters' units."""
    start, units = starting_point(distance.structure, distance.moments)
    refuse_unidentified(distance, start, units)
    best = descend(distance, start, units, maxiter, tol)
    for seed in range(_RESTARTS):
        if best.converged and is_definite_at(best):
            break
        other = generic_point(distance.structure, start, units, seed)
        found = descend(distance, other, units, maxiter, tol)
        gain = found.point.value - np.nan_to_num(best.point.value, nan=-np.inf)
        best = found if gain > (-1e-6 if found.converged else 1e-6) else best
    return best._replace(params=_turned(distance, best.params)), units


def is_definite_at(maximum: Maximum) -> bool:
    """Return whether the data determine every parameter where a search ended."""
    return not flat_directions(-maximum.point.hessian, FLAT)[1].any()
