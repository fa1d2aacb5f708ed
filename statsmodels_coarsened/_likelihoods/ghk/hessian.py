"""The Hessian of the log likelihood, from the curvature of the boxes. See docs/derivations.md."""

import copy
from functools import partial

import numpy as np

from ..._dependence.base import Kinds
from ..._dependence.unstructured import Unstructured
from ..._engine.answers.pairing import structure_curvature
from ..._engine.blocks import Block, Sums
from ..._special.boxes.curvature import Curvature, by_differences, by_louis
from ..._special.boxes.groups import Boxes
from ..._special.boxes.scores import box_scores
from ..._special.matrices import invert
from ..._special.pairs import all_pairs
from ..._types import Array
from .simulated import SimulatedLikelihood

_FEW_COLUMNS = 5  # up to here differencing the scores is cheap enough

# Between variances from all the draws and from a quarter; the finer standard errors are then
# good to about 1%.
_LOUIS_AGREEMENT = 0.05


def loglike_hessian(likelihood: SimulatedLikelihood, params: Array) -> Array:
    """Return the Hessian at `params`.

    It comes from Louis's identity where that is faster and a second, rougher estimate confirms it,
    and otherwise from differences of the scores.
    """
    if not likelihood.distinct.is_simulated:
        return hessian_from(likelihood, params, by_differences, likelihood.points)
    weight = likelihood.distinct.system.source.weight
    assert weight is not None
    n_effective = weight.sum() ** 2 / (weight @ weight)

    def draws_for(total: int, fewest: int) -> int:
        """Share a total among the units: a power of two each, and at least `fewest`."""
        return 2 ** int(np.log2(np.clip(total / n_effective, fewest, 2**14)))

    if likelihood.system.n_columns > _FEW_COLUMNS:
        draws = draws_for(2**20, 64)
        fine, rough = (
            hessian_from(likelihood, params, by_louis, likelihood.sobol_points(n))
            for n in (draws, draws // 4)
        )
        inverses = invert(fine), invert(rough)
        if inverses[0] is not None and inverses[1] is not None:
            ratios = np.diag(inverses[1]) / np.diag(inverses[0])
            if np.abs(ratios - 1).max() < _LOUIS_AGREEMENT:
                return fine
    draws = min(max(likelihood.settings.draws, 64), draws_for(2**18, 64))
    return hessian_from(likelihood, params, by_differences, likelihood.sobol_points(draws))


def hessian_from(
    likelihood: SimulatedLikelihood, params: Array, curvature: Curvature, points: Array
) -> Array:
    """Return the Hessian by one method for the boxes' curvature, on some Sobol points."""
    system, (theta, corr) = likelihood.system, likelihood.split(params)
    n_columns, evaluator = system.n_columns, system.at(theta)
    column_of = system.parameters.local_column

    def work(block: Block) -> Sums:
        assert block.weight is not None
        bounds, design = evaluator.bounds(block), system.standardizer.design(block)
        boxes = likelihood.boxes(bounds, block.units)
        by_bound, by_pair = curvature(boxes, corr, points, block.weight)
        rows = [system.parameters.per_local(design, side.d_eta, side.d_own) for side in bounds[:2]]
        local = np.zeros((len(rows[0]), len(rows[0]) + len(by_pair)))
        for (side, column), derivatives in zip(np.ndindex(2, n_columns), by_bound):
            low, high, pairs = np.split(derivatives, [n_columns, 2 * n_columns])
            # The Hessian is symmetric, so the earlier columns come from the transpose.
            later = np.flatnonzero(column_of >= column)
            through = low[column_of[later]] * rows[0][later]
            through += high[column_of[later]] * rows[1][later]
            own = system.parameters.locals_of[column]
            mine = block.weigh(rows[side][own])
            local[own[:, None], later] += mine @ through.T
            local[own, len(local) :] += mine @ pairs.T
        square = local[:, : len(local)]
        square += square.T * (column_of[:, None] > column_of)
        local[:, : len(local)] += _bend_of_bounds(likelihood, theta, block, boxes, corr)
        return local, by_pair

    size = min(int(np.clip(2**17 // points.shape[1], 8, 4096)), 2**22 // n_columns**3)
    local, by_pair = likelihood.distinct.system.source.total(work, size)
    by_theta, mixed = np.split(local, [len(local)], axis=1)
    pull_back = partial(likelihood.dependence.pull_back, params[system.n_params :])
    mixed = pull_back((system.parameters.collapse @ mixed).T)
    by_structure = pull_back(pull_back(by_pair).T)
    by_structure = by_structure + _bend_of_structure(likelihood, params)
    hessian = np.block(
        [[system.parameters.collapse_both(by_theta), mixed.T], [mixed, by_structure.T]]
    )
    return (hessian + hessian.T) / 2


def _bend_of_structure(likelihood: SimulatedLikelihood, params: Array) -> Array | float:
    """Return the (D, D) part of the Hessian that comes from correlations not linear in it."""
    dependence, n_head = likelihood.dependence, likelihood.system.n_params
    if dependence.is_linear:
        return 0.0
    free, structure = copy.copy(likelihood), params[n_head:]
    free.dependence = Unstructured(dependence.n_columns)
    at = np.append(params[:n_head], dependence.correlations(structure))
    by_pair = free.evaluate(at, False).gradient[n_head:]
    first, second = all_pairs(dependence.n_columns)
    return structure_curvature(dependence, structure, Kinds(first, second, None), by_pair)


def _bend_of_bounds(
    likelihood: SimulatedLikelihood, theta: Array, block: Block, boxes: Boxes, corr: Array
) -> Array:
    """Return the (L, L) part of the Hessian that comes from bounds not linear in `theta`."""
    system = likelihood.system
    bend = np.zeros((system.parameters.n_local,) * 2)
    curved = np.array([not e.family.has_linear_bounds(e.distribution) for e, _ in system.columns])
    curved[system.parameters.scaled] = True
    if not curved.any():
        return bend
    scores, units = box_scores(boxes, corr, likelihood.points), system.parameters.units(theta)
    for param in np.unique(system.parameters.local_param[curved[system.parameters.local_column]]):
        users = np.flatnonzero(system.parameters.local_param == param)
        step = 1e-5 * units * (np.arange(len(theta)) == param)
        ahead, behind = (
            system.local_scores(block, system.at(at).bounds(block), scores.d_low, scores.d_high)
            @ block.weight
            for at in (theta + step, theta - step)
        )
        bend[:, users[0]] = (ahead - behind) / (2 * step[param])
    return bend
