"""Maximize the likelihood from a consistent start, and measure what simulation adds."""

import numpy as np

from ..._dependence.base import SINGULAR
from ..._engine.blocks import Block, Sums
from ..._messages import Notes
from ..._special.matrices import nearest_correlation, smallest_eigenvalue
from ..._special.maximizer import Maximum, QuasiNewton, inverse_information
from ..._types import Array
from ...exceptions import InferenceWarning
from ..criterion import CriterionFit, IntegrationError
from .simulated import SimulatedLikelihood

_TARGET = 0.1  # of the simulation error, in standard errors
MAX_DRAWS, _DRAWS_IN_DOUBT = 2**14, 256
_RESTARTS = 5
_FINER = 4  # times the draws, in the pass that measures the simulation error


def _try_boundary(likelihood: SimulatedLikelihood, top: Maximum) -> Maximum:
    """Move a maximum onto the nearest singular correlation matrix, if that is no lower.

    A likelihood that rises to the boundary can go flat, and stop the search, well before it.
    """
    theta, corr = likelihood.split(top.params)
    values, vectors = np.linalg.eigh(corr)
    near = min(0.3, 10 / np.sqrt(likelihood.system.n_units))
    if likelihood.dependence.is_structured or not (top.converged and SINGULAR <= values[0] < near):
        return top
    corr = corr - (values[0] - SINGULAR / 10) * np.outer(vectors[:, 0], vectors[:, 0])
    sd = np.sqrt(np.diag(corr))
    point = likelihood.evaluate(params := likelihood.join(theta, corr / np.outer(sd, sd)), False)
    return top._replace(params=params, point=point) if point.value > top.point.value - 1e-4 else top


def _bread(likelihood: SimulatedLikelihood, information: Array, is_free: Array) -> Array:
    """Invert the information of the free parameters; all NaN unless it is that of a maximum."""
    bread = inverse_information(-information, is_free, likelihood.restriction)
    own = likelihood.restriction.regular(information[is_free][:, is_free])
    if np.isnan(bread).all() or (np.diag(own) <= 0).any():
        return np.nan * bread
    sd = np.sqrt(np.diag(own))
    return bread if smallest_eigenvalue(own / np.outer(sd, sd)) > 0 else np.nan * bread


def _simulation_error(
    likelihood: SimulatedLikelihood, params: Array, bread: Array, by_unit: Array | None
) -> IntegrationError:
    """Measure how far the estimates and the log likelihood are from a finer simulation's.

    It is the larger of the spread, from the units' differences, and the actual shift, which holds
    the bias too. `by_unit` is that of a `Point` at `params`.
    """
    if not likelihood.distinct.is_simulated:
        return IntegrationError()
    likelihood.system.runner.announce("Simulation error")
    finer = likelihood.redrawn(_FINER * likelihood.settings.draws, likelihood.settings.seed + 1)

    def at(which: SimulatedLikelihood, block: Block) -> Array:
        return np.vstack(which.units(params, block, block.units))

    def work(block: Block) -> Sums:
        ours = at(likelihood, block) if by_unit is None else by_unit[:, block.units]
        differences = block.weigh(ours - at(finer, block))
        return differences.sum(1), differences @ differences.T

    shift, squares = likelihood.distinct.system.source.total(work, finer.block_size)
    to_user = likelihood.jacobian(params)
    known = to_user @ np.nan_to_num(bread)
    spread = np.sqrt(np.abs(np.einsum("pq,pq->p", known @ squares[1:, 1:], known)))
    error = np.maximum(spread, np.abs(known @ shift[1:])) + 0 * np.diag(bread)
    ratio = np.nan_to_num(error / np.sqrt(np.einsum("pq,pq->p", known, to_user))).max()
    return IntegrationError(float(max(np.sqrt(squares[0, 0]), abs(shift[0]))), error, float(ratio))


def usable_start(corr: Array) -> Array:
    """Move a matrix of pairwise estimates safely inside the positive definite ones."""
    return nearest_correlation(corr, floor=0.03)


def _just_inside(likelihood: SimulatedLikelihood, params: Array) -> Array:
    """Return parameters a little off the boundary, where the surface is still smooth."""
    theta, corr = likelihood.split(params)
    return likelihood.join(theta, usable_start(corr))


def _at_boundary(likelihood: SimulatedLikelihood, params: Array) -> bool:
    is_singular = smallest_eigenvalue(likelihood.split(params)[1]) < SINGULAR
    return bool(is_singular or likelihood.at_edge(params).any())


def _boundary_bread(likelihood: SimulatedLikelihood, params: Array) -> tuple[Array, Array]:
    """Return the information and its inverse from just inside the boundary.

    They ignore the constraint, which errs on the large side. A correlation of -1 or 1 gets none.
    """
    n_params, dependence = likelihood.system.n_params, likelihood.dependence
    information = -likelihood.evaluate(_just_inside(likelihood, params), True).hessian
    is_stuck = dependence.at_edge(params[n_params:])
    return information, _bread(
        likelihood, information, np.append(np.ones(n_params, bool), ~is_stuck)
    )


def _audited_climb(
    likelihood: SimulatedLikelihood, params: Array, maxiter: int, tol: float
) -> tuple[Maximum, Array]:
    """Climb until the Hessian confirms a maximum, which BFGS can misjudge. Add the bread."""
    is_head = np.arange(len(params)) < likelihood.system.n_params
    information, iterations = None, 0
    for _ in range(_RESTARTS):
        top = likelihood.maximize(params, maxiter - iterations, tol, QuasiNewton(information))
        top = _try_boundary(likelihood, top)
        params, iterations = top.params, iterations + top.iterations
        likelihood.system.runner.announce("Standard errors")
        if at_boundary := _at_boundary(likelihood, params):
            information, bread = _boundary_bread(likelihood, params)
        else:
            information = -likelihood.hessian(params)
            bread = _bread(likelihood, information, np.ones(len(params), bool))
        is_concave = not np.isnan(bread).all()
        # On the boundary the correlations cannot follow their scores.
        movable = _bread(likelihood, information, is_head) if at_boundary else bread
        remaining = top.point.gradient @ np.nan_to_num(movable) @ top.point.gradient
        converged = bool(is_concave and remaining < (1e-2 if at_boundary else (10 * tol) ** 2))
        if converged or iterations >= maxiter:
            break
        information = information if is_concave and not at_boundary else None
    return top._replace(converged=converged, iterations=iterations), bread


def _next_draws(draws: int, is_in_doubt: bool, error: IntegrationError) -> int:
    """Return the draws that the outcome of a climb calls for; the present ones if they do."""
    if is_in_doubt:  # too few draws can fake a boundary or a failure, so more are tried
        return max(draws, min(4 * draws, _DRAWS_IN_DOUBT))
    if (excess := error.ratio / _TARGET) <= 1:
        return draws
    return max(draws, min(draws * 2 ** int(np.ceil(np.log2(1.2 * excess))), MAX_DRAWS))


def search(
    likelihood: SimulatedLikelihood,
    params: Array,
    adapt: bool,
    maxiter: int,
    tol: float,
    notes: Notes,
) -> CriterionFit:
    """Climb from `params`. With `adapt`, raise the draws until the simulation error is small."""
    # Steps far below the simulation error are not worth a pass.
    tol = max(tol, 1e-3) if likelihood.distinct.is_simulated else tol
    iterations, (_, _, draws, seed) = 0, likelihood.settings
    while True:
        top, bread = _audited_climb(likelihood, params, maxiter, tol)
        iterations, params, by_unit = iterations + top.iterations, top.params, top.point.by_unit
        if at_boundary := _at_boundary(likelihood, params):
            params, by_unit = _just_inside(likelihood, params), None
        error = _simulation_error(likelihood, params, bread, by_unit)
        more = _next_draws(draws, at_boundary or not top.converged, error)
        if not adapt or more == draws or top.iterations >= maxiter:
            break
        likelihood = likelihood.redrawn(draws := more, seed)
    if error.ratio > _TARGET:
        notes.warn(
            InferenceWarning,
            f"The simulation error reaches {error.ratio:.2f} standard errors with {draws} draws. "
            "Raise draws.",
        )
    return CriterionFit(likelihood, top._replace(iterations=iterations), bread, error)
