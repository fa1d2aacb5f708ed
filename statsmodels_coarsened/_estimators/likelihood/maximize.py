"""Maximize the likelihood from a consistent start, and measure what simulation adds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._special.matrices import invert, nearest_correlation
from ..._special.pairs import all_pairs
from ..._types import Array
from .function import Independent, Likelihood, Sweep

SIMULATION_ERROR_TARGET = 0.1  # in standard errors
MAX_DRAWS, _DRAWS_IN_DOUBT = 2**14, 256
_FLOOR = 1e-6  # smallest eigenvalue the correlation matrix can reach
_BOUNDARY = 1e-3  # an eigenvalue below this counts as zero
_RESTARTS = 5
_FINER = 4  # times the draws, in the sweep that measures the simulation error


class _Chart:
    """Unconstrained coordinates: the rows of a unit lower triangle, scaled to length one."""

    def __init__(self, n_params: int, n_columns: int) -> None:
        self._n_params, self._n_columns = n_params, n_columns
        self._pairs = all_pairs(n_columns)

    def enter(self, theta: Array, corr: Array) -> Array:
        root = np.linalg.cholesky((corr - _FLOOR * np.eye(len(corr))) / (1 - _FLOOR))
        return np.append(theta, (root / np.diag(root)[:, None])[self._pairs[1], self._pairs[0]])

    def leave(self, position: Array) -> tuple[Array, Array]:
        """The parameters, and their Jacobian in the position."""
        (first, second), n_params = self._pairs, self._n_params
        root = np.eye(self._n_columns)
        root[second, first] = position[n_params:]
        length = np.linalg.norm(root, axis=1)
        root /= length[:, None]
        corr = root @ root.T
        jacobian = np.eye(len(position))
        jacobian[n_params:, n_params:] = (1 - _FLOOR) * sum(
            (own[:, None] == second)
            * (root[other][:, first] - corr[first, second][:, None] * root[second, first])
            / length[second]
            for own, other in ((first, second), (second, first))
        )
        return np.append(position[:n_params], (1 - _FLOOR) * corr[first, second]), jacobian


class Climb(NamedTuple):
    params: Array
    sweep: Sweep
    converged: bool
    iterations: int


def climb(
    likelihood: Likelihood,
    theta: Array,
    corr: Array,
    free: Array,
    maxiter: int,
    tol: float,
    information: Array | None = None,
) -> Climb:
    """Scoring with BFGS updates, until the remaining step is under `tol` standard errors.

    The first step uses `information`, or else the outer product of the scores.
    """
    system = likelihood.system
    chart = _Chart(system.n_params, system.n_columns)
    position = chart.enter(theta, corr)
    params, jacobian = chart.leave(position)
    sweep = likelihood.sweep(params, outer=information is None)
    information = sweep.outer if information is None else information
    information = (jacobian.T @ information @ jacobian)[np.ix_(free, free)]
    inverse = invert(information + 1e-9 * np.diag(np.diag(information) + 1e-9))
    gradient = (sweep.score @ jacobian)[free]
    for iteration in range(maxiter + 1):
        if inverse is None or not np.isfinite(sweep.loglike):
            break
        step = inverse @ gradient
        if gradient @ step < tol**2:
            return Climb(params, sweep, True, iteration)
        if iteration == maxiter:
            break
        system.runner.announce(f"Scoring step {iteration + 1}")
        move = np.zeros(len(position))
        move[free] = step
        tail = slice(system.n_params, None)
        move /= max(1.0, np.max(np.abs(move[tail]) / (1 + np.abs(position[tail])), initial=0.0))
        for _ in range(30):
            trial_params, trial_jacobian = chart.leave(position + move)
            at = trial_params[: system.n_params]
            if (system.parameters.constrain(at, position[: system.n_params]) == at).all():
                trial = likelihood.sweep(trial_params)
                rounding = 1e-12 * abs(sweep.loglike)
                if trial.loglike - sweep.loglike >= 1e-4 * gradient @ move[free] - rounding:
                    break
            move /= 2
        else:
            break
        position, params, sweep, step = position + move, trial_params, trial, move[free]
        change = gradient - (sweep.score @ trial_jacobian)[free]
        gradient = gradient - change
        if (curvature := step @ change) > 0:
            mapped = inverse @ change
            inverse += (
                np.outer(step, step * (curvature + change @ mapped) / curvature - mapped)
                / curvature
            )
            inverse -= np.outer(mapped, step) / curvature
    return Climb(params, sweep, False, iteration)


def _try_boundary(likelihood: Likelihood, top: Climb) -> Climb:
    """A likelihood that rises to a singular matrix can go flat, and stop the climb, well before."""
    theta, corr = likelihood.split(top.params)
    values, vectors = np.linalg.eigh(corr)
    near = min(0.3, 10 / np.sqrt(likelihood.system.n_units))
    if not (top.converged and _BOUNDARY <= values[0] < near):
        return top
    corr = corr - (values[0] - _BOUNDARY / 10) * np.outer(vectors[:, 0], vectors[:, 0])
    sd, (first, second) = np.sqrt(np.diag(corr)), all_pairs(len(corr))
    params = np.append(theta, corr[first, second] / (sd[first] * sd[second]))
    sweep = likelihood.sweep(params)
    return (
        top._replace(params=params, sweep=sweep)
        if sweep.loglike > top.sweep.loglike - 1e-4
        else top
    )


class SimulationError(NamedTuple):
    params: Array  # for the user's regressors
    ratio: float  # the largest, in standard errors
    loglike: float


@dataclass(frozen=True)
class Maximum:
    likelihood: Likelihood
    params: Array
    loglike: float
    bread: Array  # inverse of the negative Hessian; NaN for what it does not determine
    converged: bool
    iterations: int
    at_boundary: bool
    error: SimulationError


def _bread(information: Array, free: Array) -> Array:
    """All NaN unless the curvature is that of a maximum."""
    bread, information = np.full_like(information, np.nan), information[np.ix_(free, free)]
    inverse = invert(information)
    if inverse is None or (np.diag(information) <= 0).any():
        return bread
    sd = np.sqrt(np.diag(information))
    if np.linalg.eigvalsh(information / np.outer(sd, sd))[0] <= 0:
        return bread
    bread[np.ix_(free, free)] = inverse
    return bread


def _simulation_error(likelihood: Likelihood, params: Array, bread: Array) -> SimulationError:
    """How far the estimates and the log likelihood are from those of a finer simulation.

    The larger of the spread, from the units' differences, and the actual shift, which holds
    the bias too.
    """
    simulation = likelihood.simulation
    if not likelihood.distinct.is_simulated:
        return SimulationError(np.zeros(len(params)), 0.0, 0.0)
    likelihood.system.runner.announce("Simulation error")
    finer = likelihood.redrawn(_FINER * simulation.draws, simulation.seed + 1)
    difference, squares = likelihood.compare(params, finer)
    to_user = block_diag(
        likelihood.system.standardizer.to_user, np.eye(len(params) - likelihood.system.n_params)
    )
    known = to_user @ np.nan_to_num(bread)
    spread = np.sqrt(np.abs(np.einsum("pq,pq->p", known @ difference.outer, known)))
    error = np.maximum(spread, np.abs(known @ difference.score)) + 0 * np.diag(bread)
    ratio = np.nan_to_num(error / np.sqrt(np.einsum("pq,pq->p", known, to_user))).max()
    return SimulationError(
        error, float(ratio), float(max(np.sqrt(squares), abs(difference.loglike)))
    )


def first_draws(likelihood: Likelihood) -> int:
    """Small samples can afford many draws."""
    return 2 ** int(np.clip(np.log2(2**19 / likelihood.distinct.system.n_units), 5, 10))


def _just_inside(theta: Array, corr: Array) -> Array:
    """Parameters a little off the boundary, where the surface is still smooth."""
    return np.append(theta, usable_start(corr)[tuple(all_pairs(len(corr)))])


def _boundary_bread(likelihood: Likelihood, theta: Array, corr: Array) -> tuple[Array, Array]:
    """The information and bread from just inside the boundary.

    They ignore the constraint, which errs on the large side. A correlation of -1 or 1 gets none.
    """
    pairs = tuple(all_pairs(len(corr)))
    information = likelihood.sweep(_just_inside(theta, corr), outer=True).outer
    free = np.append(np.ones(len(theta), dtype=bool), np.abs(corr[pairs]) < 1 - _BOUNDARY)
    return information, _bread(information, np.flatnonzero(free))


def _audited_climb(
    likelihood: Likelihood, theta: Array, corr: Array, maxiter: int, tol: float
) -> tuple[Climb, Array, bool]:
    """With the bread, and whether the top is on the boundary.

    BFGS can misjudge the remaining step, so the Hessian has the last word.
    """
    everything = np.arange(len(theta) + len(corr) * (len(corr) - 1) // 2)
    information, iterations = None, 0
    for _ in range(_RESTARTS):
        top = climb(likelihood, theta, corr, everything, maxiter - iterations, tol, information)
        top = _try_boundary(likelihood, top)
        iterations += top.iterations
        theta, corr = likelihood.split(top.params)
        at_boundary = bool(np.linalg.eigvalsh(corr)[0] < _BOUNDARY)
        likelihood.system.runner.announce("Standard errors")
        if at_boundary:
            information, bread = _boundary_bread(likelihood, theta, corr)
        else:
            information = -likelihood.hessian(top.params)
            bread = _bread(information, everything)
        is_concave = not np.isnan(bread).all()
        # On the boundary the correlations cannot follow their scores.
        movable = _bread(information, everything[: len(theta)]) if at_boundary else bread
        remaining = top.sweep.score @ np.nan_to_num(movable) @ top.sweep.score
        converged = bool(is_concave and remaining < (1e-2 if at_boundary else (10 * tol) ** 2))
        if converged or iterations >= maxiter:
            break
        information = information if is_concave and not at_boundary else None
    return top._replace(converged=converged, iterations=iterations), bread, at_boundary


def maximize(
    likelihood: Likelihood, theta: Array, corr: Array, adapt: bool, maxiter: int, tol: float
) -> Maximum:
    """With `adapt`, raise the draws until the simulation error meets its target."""
    # Steps far below the simulation error are not worth a sweep.
    tol = max(tol, 1e-3) if likelihood.distinct.is_simulated else tol
    iterations = 0
    with likelihood.system.runner.working("Scoring step 0"):
        while True:
            top, bread, at_boundary = _audited_climb(likelihood, theta, corr, maxiter, tol)
            iterations += top.iterations
            smooth = _just_inside(*likelihood.split(top.params)) if at_boundary else top.params
            error = _simulation_error(likelihood, smooth, bread)
            excess, draws = error.ratio / SIMULATION_ERROR_TARGET, likelihood.simulation.draws
            most = MAX_DRAWS
            if at_boundary or not top.converged:
                # Too few draws can fake either, so more are tried, but not without end.
                excess, most = 3 * likelihood.distinct.is_simulated, _DRAWS_IN_DOUBT
            if not (adapt and excess > 1 and draws < most) or top.iterations >= maxiter:
                loglike = float(top.sweep.loglike)
                return Maximum(
                    likelihood,
                    top.params,
                    loglike,
                    bread,
                    top.converged,
                    iterations,
                    at_boundary,
                    error,
                )
            theta, corr = likelihood.split(top.params)
            draws = min(draws * 2 ** int(np.ceil(np.log2(1.2 * excess))), most)
            corr = usable_start(corr) if at_boundary else corr
            likelihood = likelihood.redrawn(draws, likelihood.simulation.seed)


def usable_start(corr: Array) -> Array:
    """A matrix of pairwise estimates, moved safely inside the positive definite ones."""
    return nearest_correlation(corr, floor=0.03)


def independent_loglike(likelihood: Likelihood, theta: Array) -> float:
    """The maximum with all correlations at zero."""
    system = likelihood.system
    with system.runner.working("Independent errors"):
        exact = Independent(system, likelihood.simulation, likelihood.distinct)
        top = climb(exact, theta, np.eye(system.n_columns), np.arange(len(theta)), 500, 1e-4)
    return float(top.sweep.loglike) if top.converged else np.nan
