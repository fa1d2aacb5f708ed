"""Scoring steps with BFGS updates, in coordinates that keep the correlation matrix valid."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._special.matrices import invert
from ..._types import Array
from .criterion import Likelihood, Sweep


class Climb(NamedTuple):
    """Where a climb ended."""

    params: Array
    sweep: Sweep  # at `params`
    converged: bool
    iterations: int


def _from_free(likelihood: Likelihood, position: Array) -> tuple[Array, Array]:
    """Return the parameters at free coordinates, and their Jacobian in those."""
    n_params, jacobian = likelihood.system.n_params, np.eye(len(position))
    structure, jacobian[n_params:, n_params:] = likelihood.dependence.from_free(position[n_params:])
    return np.append(position[:n_params], structure), jacobian


def _update_inverse(inverse: Array, step: Array, change: Array) -> None:
    """Apply the BFGS update in place, unless the gradient's `change` shows no curvature."""
    if (curvature := step @ change) > 0:
        mapped = inverse @ change
        stretched = step * (curvature + change @ mapped) / curvature
        inverse += np.outer(step, stretched - mapped) / curvature
        inverse -= np.outer(mapped, step) / curvature


def climb(
    likelihood: Likelihood,
    start: Array,
    maxiter: int,
    tol: float,
    information: Array | None = None,
    hold_dependence: bool = False,
) -> Climb:
    """Climb until the remaining step is under `tol` standard errors.

    The first step uses `information`, or else the outer product of the scores. With
    `hold_dependence` only `theta` moves.
    """
    system = likelihood.system
    head, tail = slice(system.n_params), slice(system.n_params, None)
    position = np.append(start[head], likelihood.dependence.to_free(start[tail]))
    params, jacobian = _from_free(likelihood, position)
    sweep = likelihood.sweep(params, outer=information is None)
    information = jacobian.T @ (sweep.outer if information is None else information) @ jacobian
    if hold_dependence:
        information = block_diag(information[head, head], np.eye(len(start[tail])))
    inverse = invert(information + 1e-9 * np.diag(np.diag(information) + 1e-9))
    if hold_dependence and inverse is not None:
        inverse[tail, tail] = 0.0  # the updates keep it so
    gradient = sweep.score @ jacobian
    for iteration in range(maxiter + 1):
        if inverse is None or not np.isfinite(sweep.loglike):
            break
        step = inverse @ gradient
        if gradient @ step < tol**2:
            return Climb(params, sweep, True, iteration)
        if iteration == maxiter:
            break
        system.runner.announce(f"Scoring step {iteration + 1}")
        step /= max(1.0, np.max(np.abs(step[tail]) / (1 + np.abs(position[tail])), initial=0.0))
        for _ in range(30):
            trial_params, jacobian = _from_free(likelihood, position + step)
            theta = trial_params[head]
            if (system.parameters.constrain(theta, position[head]) == theta).all():
                trial = likelihood.sweep(trial_params)
                rounding = 1e-12 * abs(sweep.loglike)
                if trial.loglike - sweep.loglike >= 1e-4 * gradient @ step - rounding:
                    break
            step /= 2
        else:
            break
        position, params, sweep = position + step, trial_params, trial
        change = gradient - sweep.score @ jacobian
        gradient = gradient - change
        _update_inverse(inverse, step, change)
    return Climb(params, sweep, False, iteration)
