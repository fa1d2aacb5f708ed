"""Profile-likelihood intervals: each parameter's range over the region of high likelihood.

An end is found in one search, for the extreme of the parameter where the likelihood is within a
set distance of its maximum. So a parameter need not be one of the function's own, and an end of
its range is found as any other. The search moves only where the fit's information lets it, so it
keeps to the objective's restriction and to what the fit held at a boundary.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from ..._messages import listing, suggestion, warn
from ..._types import Array
from ..._variance.intervals import critical_value, signed_power
from ...exceptions import InferenceWarning, NotApplicableError, SpecificationError
from .maximized import Maximized

_PRECISION = 1e-6  # of an end, in half-widths of its interval
_WIDEST = 1.5  # standard error of a free coordinate; they flatten out near a boundary
_SLACK = 1e-3  # in the likelihood, over the squared radius; about as much of a half-width
_PATIENCE = 30  # evaluations, after which an end is taken within that slack
_INVALID = -1e6


class _ArrivedError(Exception):
    """Carries the end out of a search that need not go on."""


class _Visit(NamedTuple):
    """One point of a search, with derivatives in the search's coordinates."""

    rise: float  # of the likelihood over its maximum
    gradient: Array
    params: Array  # as reported
    jacobian: Array


class _Surface:
    """A likelihood in coordinates that are zero at its maximum, where its Hessian is minus one."""

    def __init__(self, maximized: Maximized) -> None:
        self._maximized, self._objective = maximized, maximized.objective
        (top, inverse), (_, n_head, coordinates, _, restriction) = maximized.top, self._objective
        self.n_head = n_head
        self._origin = np.append(top[:n_head], coordinates.to_free(top[n_head:]))
        to_free = np.linalg.pinv(self._slopes(self._origin))
        inverse = to_free @ inverse @ to_free.T
        sd = np.sqrt(np.diag(inverse).clip(1e-300))
        values, vectors = np.linalg.eigh(inverse / np.outer(sd, sd))
        sd[n_head:] = sd[n_head:].clip(max=_WIDEST)
        root = sd[:, None] * (vectors * np.sqrt(values.clip(0)))[:, values > 1e-13]
        self._root = restriction.project(root)
        # A loading of zero is stationary, so a search that started there would never leave it.
        is_zero = (np.arange(len(top)) >= n_head) & (np.abs(top) < 1e-3)
        self.start = np.linalg.lstsq(self._root, 0.3 * sd * is_zero, rcond=None)[0]
        self._last = np.zeros(0), self._evaluate(self.start)
        self.first = self._last[1]

    def _slopes(self, position: Array) -> Array:
        n_head, coordinates = self.n_head, self._objective.coordinates
        return linalg.block_diag(np.eye(n_head), coordinates.from_free(position[n_head:])[1])

    def _evaluate(self, point: Array) -> _Visit:
        evaluate, n_head, coordinates, is_valid, _ = self._objective
        position = self._origin + self._root @ point
        position[n_head:] = position[n_head:].clip(-coordinates.bound, coordinates.bound)
        params, slopes = self._objective.params_at(position), self._slopes(position) @ self._root
        reported, jacobian = self._maximized.reported(params)
        rise, gradient = _INVALID, np.zeros(len(point))
        if is_valid(params[:n_head], params[:n_head]):
            found = evaluate(params, False)
            if np.isfinite(found.value) and np.isfinite(found.gradient).all():
                rise, gradient = found.value - self._maximized.llf, found.gradient @ slopes
        return _Visit(rise, gradient, reported, jacobian @ slopes)

    def at(self, point: Array) -> _Visit:
        """Evaluate a point. The search asks for the same one several times."""
        if not np.array_equal(point, self._last[0]):
            self._last = point.copy(), self._evaluate(point)
        return self._last[1]


def _end(surface: _Surface, param: int, side: int, radius: float, power: float) -> float:
    """Return the extreme of a parameter where the likelihood falls by at most radius^2 / 2.

    The search is in a `power` of the parameter that is smooth. NaN if it fails.
    """

    def target(visit: _Visit) -> tuple[float, Array]:
        value = visit.params[param]
        slope = power * np.abs(value) ** (power - 1) * visit.jacobian[param]
        return side * float(signed_power(value, np.array(power))), side * np.nan_to_num(slope)

    has_range = param >= surface.n_head
    centre, direction = target(surface.first)
    if not (length := np.linalg.norm(direction)) > 0:
        return np.nan
    start = direction / length + surface.start / radius
    for _ in range(20):  # Wald's end, or as much of the way there as is reasonable
        if surface.at(radius * start).rise > -2 * radius**2:
            break
        start = start / 2

    visits = itertools.count()

    def slack(at: Array) -> float:
        """Return how much likelihood a point has to spare; or leave, if it is the end."""
        visit = surface.at(radius * at)
        spare, value = visit.rise / radius**2 + 0.5, visit.params[param]
        rate, fall = (np.linalg.norm(slope) for slope in (target(visit)[1], visit.gradient))
        # Free coordinates reach the end of a range only in the limit, which takes many steps.
        is_last = has_range and rate < 1e-2 * length and _is_near_end(value, 2e-4)
        if is_last and spare > -_SLACK and side * (value - surface.first.params[param]) > 0:
            raise _ArrivedError(round(value))
        # At an end the two gradients are opposed. Those of an inexact integral never quite are.
        leeway = _PRECISION if next(visits) < _PATIENCE else _SLACK
        if abs(spare) < leeway and target(visit)[1] @ visit.gradient < (leeway - 1) * rate * fall:
            step = np.linalg.norm(visit.jacobian[param]) * spare * radius**2 / fall
            raise _ArrivedError(value + side * step)
        return spare

    try:
        # In these units the Lagrangian's Hessian is near the identity, which SLSQP begins with.
        found = optimize.minimize(
            lambda at: (centre - target(surface.at(radius * at))[0]) / (radius * length),
            start,
            jac=lambda at: -target(surface.at(radius * at))[1] / length,
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": slack,
                "jac": lambda at: surface.at(radius * at).gradient / radius,
            },
            options={"ftol": _PRECISION, "maxiter": 100},
        )
        value, spare = float(surface.at(radius * found.x).params[param]), slack(found.x)
    except _ArrivedError as reached:
        return float(reached.args[0])
    if not found.success or spare < -_SLACK / 10:
        return np.nan
    if spare <= _SLACK:
        return value
    # Likelihood to spare is right only at the end of a range. Otherwise the search has stalled.
    if not (has_range and abs(value) <= 1):
        return np.nan
    return float(round(value)) if _is_near_end(value, 5e-3) else value


def _is_near_end(value: float, distance: float) -> bool:
    return abs(value) <= 1 and abs(value - round(value)) < distance


def chosen_params(names: Sequence[str], params: str | Sequence[str] | None) -> list[int]:
    """Return the positions of the parameters that the user named; by default all."""
    chosen = names if params is None else [params] if isinstance(params, str) else list(params)
    place = {name: position for position, name in enumerate(names)}
    if unknown := [name for name in chosen if name not in place]:
        raise SpecificationError(
            f"{unknown[0]!r} is not a parameter. {suggestion(unknown[0], names)}"
        )
    return [place[name] for name in chosen]


def profile_intervals(maximized: Maximized, alpha: float, chosen: Sequence[int]) -> pd.DataFrame:
    """Return the intervals of some parameters, each widened by any design effect of its own."""
    fit, dependence = maximized.fit, maximized.fit.spec.layout.dependence
    if not fit.estimates.converged:
        raise NotApplicableError("A profile starts from a maximum. Raise maxiter, and fit again.")
    size, names = len(fit.estimates.params), [fit.param_names[i] for i in chosen]
    maximized.warn_of_few_groups()
    radii = np.full(size, critical_value(alpha, np.inf))
    if maximized.needs_adjustment:
        effects = np.diag(fit.estimates.cov) / np.diag(maximized.bread)
        radii = critical_value(alpha, fit.variance.df) * np.sqrt(effects)
    powers = np.ones((size, 2))
    if count := size - maximized.objective.n_head:
        powers[-count:] = dependence.powers()[:, None]
        powers[-count:, 0][np.array(dependence.kinds()) == "sd"] = 2.0  # an sd has a kink at zero
    ends, runner = np.full((len(chosen), 2), np.nan), fit.problem.system.runner
    with runner.working("Profiles"):
        surface = _Surface(maximized)
        for row, param in enumerate(chosen):
            runner.announce(f"Profile of {names[row]}")
            for column, side in enumerate((-1, 1) if radii[param] > 0 else ()):
                ends[row, column] = _end(surface, param, side, radii[param], powers[param, column])
    if failed := [name for name, row in zip(names, ends) if np.isnan(row).any()]:
        warn(
            InferenceWarning,
            f"The profile of {listing(failed, 5)} has an end that was not found, and is NaN: the "
            "estimate lies on a boundary, or the likelihood is flat on that side. Simplify the "
            "model, or report that estimate without an interval.",
        )
    return pd.DataFrame(ends, names)
