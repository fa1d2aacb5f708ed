"""Maximize the likelihood from a consistent start, and measure what simulation adds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._special.matrices import invert, nearest_correlation
from ..._types import Array
from .climb import Climb, climb
from .criterion import Likelihood
from .hessian import loglike_hessian

SIMULATION_ERROR_TARGET = 0.1  # in standard errors
MAX_DRAWS, _DRAWS_IN_DOUBT = 2**14, 256
_BOUNDARY = 1e-3  # an eigenvalue below this counts as zero
_RESTARTS = 5
_FINER = 4  # times the draws, in the sweep that measures the simulation error


def _try_boundary(likelihood: Likelihood, top: Climb) -> Climb:
    """Move a top onto the nearest singular correlation matrix, if that is no lower.

    A likelihood that rises to the boundary can go flat, and stop the climb, well before it.
    """
    theta, corr = likelihood.split(top.params)
    values, vectors = np.linalg.eigh(corr)
    near = min(0.3, 10 / np.sqrt(likelihood.system.n_units))
    if likelihood.dependence.is_structured or not (top.converged and _BOUNDARY <= values[0] < near):
        return top
    corr = corr - (values[0] - _BOUNDARY / 10) * np.outer(vectors[:, 0], vectors[:, 0])
    sd = np.sqrt(np.diag(corr))
    params = likelihood.join(theta, corr / np.outer(sd, sd))
    sweep = likelihood.sweep(params)
    return (
        top._replace(params=params, sweep=sweep)
        if sweep.loglike > top.sweep.loglike - 1e-4
        else top
    )


class SimulationError(NamedTuple):
    """How far simulation may have moved a fit."""

    params: Array  # for the user's regressors
    ratio: float  # the largest, in standard errors
    loglike: float


@dataclass(frozen=True)
class Maximum:
    """The outcome of `maximize`."""

    likelihood: Likelihood
    params: Array
    loglike: float
    bread: Array  # inverse of the negative Hessian; NaN for what it does not determine
    converged: bool
    iterations: int
    at_boundary: bool
    error: SimulationError


def _bread(information: Array, free: Array) -> Array:
    """Invert the information of the `free` parameters; all NaN unless it is that of a maximum."""
    bread, information = np.full_like(information, np.nan), information[np.ix_(free, free)]
    inverse = invert(information)
    if inverse is None or (np.diag(information) <= 0).any():
        return bread
    sd = np.sqrt(np.diag(information))
    if np.linalg.eigvalsh(information / np.outer(sd, sd))[0] <= 0:
        return bread
    bread[np.ix_(free, free)] = inverse
    return bread


def _simulation_error(
    likelihood: Likelihood, params: Array, bread: Array, by_unit: Array | None
) -> SimulationError:
    """Measure how far the estimates and the log likelihood are from a finer simulation's.

    It is the larger of the spread, from the units' differences, and the actual shift, which holds
    the bias too.
    """
    simulation = likelihood.simulation
    if not likelihood.distinct.is_simulated:
        return SimulationError(np.zeros(len(params)), 0.0, 0.0)
    likelihood.system.runner.announce("Simulation error")
    finer = likelihood.redrawn(_FINER * simulation.draws, simulation.seed + 1)
    difference, squares = likelihood.compare(params, finer, by_unit)
    to_user = likelihood.system.conversion.jacobian(params).toarray()
    known = to_user @ np.nan_to_num(bread)
    spread = np.sqrt(np.abs(np.einsum("pq,pq->p", known @ difference.outer, known)))
    error = np.maximum(spread, np.abs(known @ difference.score)) + 0 * np.diag(bread)
    ratio = np.nan_to_num(error / np.sqrt(np.einsum("pq,pq->p", known, to_user))).max()
    return SimulationError(
        error, float(ratio), float(max(np.sqrt(squares), abs(difference.loglike)))
    )


def first_draws(likelihood: Likelihood) -> int:
    """Return the draws to start with; a small sample can afford many."""
    return 2 ** int(np.clip(np.log2(2**19 / likelihood.distinct.system.n_units), 5, 10))


def just_inside(likelihood: Likelihood, params: Array) -> Array:
    """Return parameters a little off the boundary, where the surface is still smooth."""
    theta, corr = likelihood.split(params)
    return likelihood.join(theta, usable_start(corr))


def _boundary_bread(likelihood: Likelihood, params: Array) -> tuple[Array, Array]:
    """Return the information and its inverse from just inside the boundary.

    They ignore the constraint, which errs on the large side. A correlation of -1 or 1 gets none.
    """
    n_params, dependence = likelihood.system.n_params, likelihood.dependence
    information = likelihood.sweep(just_inside(likelihood, params), outer=True).outer
    is_perfect = np.abs(dependence.correlations(params[n_params:])) >= 1 - _BOUNDARY
    is_stuck = dependence.jacobian(params[n_params:])[is_perfect].any(axis=0)
    is_stuck = dependence.at_edge(params[n_params:]) if dependence.is_structured else is_stuck
    free = np.append(np.ones(n_params, dtype=bool), ~is_stuck)
    return information, _bread(information, np.flatnonzero(free))


class _Top(NamedTuple):
    """The end of a climb, with the verdict of the Hessian."""

    climb: Climb
    bread: Array
    at_boundary: bool


def _audited_climb(likelihood: Likelihood, params: Array, maxiter: int, tol: float) -> _Top:
    """Climb, and climb again until the Hessian confirms a maximum; BFGS can misjudge that."""
    everything, n_params = np.arange(len(params)), likelihood.system.n_params
    information, iterations = None, 0
    for _ in range(_RESTARTS):
        top = climb(likelihood, params, maxiter - iterations, tol, information)
        top = _try_boundary(likelihood, top)
        params, iterations = top.params, iterations + top.iterations
        at_boundary = bool(np.linalg.eigvalsh(likelihood.split(params)[1])[0] < _BOUNDARY)
        at_boundary |= bool(likelihood.dependence.at_edge(params[n_params:]).any())
        likelihood.system.runner.announce("Standard errors")
        if at_boundary:
            information, bread = _boundary_bread(likelihood, params)
        else:
            information = -loglike_hessian(likelihood, params)
            bread = _bread(information, everything)
        is_concave = not np.isnan(bread).all()
        # On the boundary the correlations cannot follow their scores.
        movable = _bread(information, everything[:n_params]) if at_boundary else bread
        remaining = top.sweep.score @ np.nan_to_num(movable) @ top.sweep.score
        converged = bool(is_concave and remaining < (1e-2 if at_boundary else (10 * tol) ** 2))
        if converged or iterations >= maxiter:
            break
        information = information if is_concave and not at_boundary else None
    return _Top(top._replace(converged=converged, iterations=iterations), bread, at_boundary)


def _next_draws(likelihood: Likelihood, top: _Top, error: SimulationError) -> int:
    """Return the draws that the outcome of a climb calls for; the present ones if they do."""
    draws = likelihood.simulation.draws
    if not likelihood.distinct.is_simulated:
        return draws
    if top.at_boundary or not top.climb.converged:
        # Too few draws can fake either, so more are tried, but not without end.
        return max(draws, min(4 * draws, _DRAWS_IN_DOUBT))
    if (excess := error.ratio / SIMULATION_ERROR_TARGET) <= 1:
        return draws
    return max(draws, min(draws * 2 ** int(np.ceil(np.log2(1.2 * excess))), MAX_DRAWS))


def maximize(
    likelihood: Likelihood, params: Array, adapt: bool, maxiter: int, tol: float
) -> Maximum:
    """Climb from `params`. With `adapt`, raise the draws until the simulation error is small."""
    # Steps far below the simulation error are not worth a sweep.
    tol = max(tol, 1e-3) if likelihood.distinct.is_simulated else tol
    iterations = 0
    with likelihood.system.runner.working("Scoring step 0"):
        while True:
            top = _audited_climb(likelihood, params, maxiter, tol)
            end, iterations = top.climb, iterations + top.climb.iterations
            params = just_inside(likelihood, end.params) if top.at_boundary else end.params
            by_unit = None if top.at_boundary else end.sweep.by_unit
            error = _simulation_error(likelihood, params, top.bread, by_unit)
            draws = _next_draws(likelihood, top, error)
            if not adapt or draws == likelihood.simulation.draws or end.iterations >= maxiter:
                break
            likelihood = likelihood.redrawn(draws, likelihood.simulation.seed)
    loglike = float(end.sweep.loglike)
    return Maximum(
        likelihood,
        end.params,
        loglike,
        top.bread,
        end.converged,
        iterations,
        top.at_boundary,
        error,
    )


def usable_start(corr: Array) -> Array:
    """Move a matrix of pairwise estimates safely inside the positive definite ones."""
    return nearest_correlation(corr, floor=0.03)
