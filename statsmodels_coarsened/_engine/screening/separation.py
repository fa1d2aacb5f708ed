"""Separation: a change of parameters that narrows no answer's interval and widens some.

The likelihood then has no maximum. The moment conditions may still have a root, but a
meaningless one, so separation is ruled out directly and not inferred from the solver.
"""

import contextlib
from typing import NoReturn

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph

from ..._special.normal import normal_interval_scores
from ..._types import Array
from ...exceptions import SeparationError
from ..blocks import Block, Sums
from ..system import System
from .identification import describe_slopes

_ROWS_PER_ROUND, _ROUNDS, _SLACK = 4000, 30, 1e-7
_SUSPECT, _RUNAWAY = 1.0, 5.0  # in the log of the scale


def linked_params(system: System) -> list[Array]:
    """Return the parameters of each set of columns that share some; each is checked alone."""
    links = sparse.csr_array(
        (
            np.ones(system.parameters.n_local),
            (system.parameters.local_param, system.parameters.local_column),
        )
    )
    count, label = csgraph.connected_components(links @ links.T)
    return [np.flatnonzero(label == group) for group in range(count)]


def in_doubt(system: System, theta: Array) -> list[Array]:
    """Return the sets of parameters for which `theta` does not prove that there is no separation.

    By Stiemke's lemma there is none exactly if the ways of widening the intervals cancel under some
    positive weights. The terms of the likelihood score nearly cancel near a root; their least-
    squares correction must keep them positive.
    """
    evaluator = system.at(theta)

    def ends(block: Block) -> list[tuple[Array, Array, Array]]:
        """For each end of the intervals: widening (L, n), weight (K, n), and stiffness."""
        (low, high, _), design = evaluator.bounds(block), system.standardizer.design(block)
        is_point, found = low.value == high.value, []
        _, d_low, d_high = normal_interval_scores(low.value, high.value)
        for sign, end, weight in ((-1, low, -d_low), (1, high, d_high)):
            weight = np.where(is_point | ~(weight > 1e-6), 0.0, weight)
            rows = system.parameters.per_local(design, sign * end.d_eta, sign * end.d_own)
            found.append((rows, weight, weight + 1e3 * is_point))  # a point may pull either way
        return found

    def sums(block: Block) -> Sums:
        score, gram = (
            np.zeros(system.parameters.n_local),
            np.zeros((system.parameters.n_local,) * 2),
        )
        for rows, weight, stiffness in block.recall("ends", theta, lambda: ends(block)):
            for column, own in enumerate(system.parameters.locals_of):
                mine = rows[own]
                score[own] += mine @ weight[column]
                gram[own[:, None], own] += (mine * stiffness[column]) @ mine.T
        return score, gram

    score, gram = system.source.total(sums)
    score, gram = system.parameters.collapse @ score, system.parameters.collapse_both(gram)
    groups, correction = linked_params(system), np.full(system.n_params, np.nan)
    for params in groups:
        part = gram[params[:, None], params]
        scaled = np.nan_to_num(part / np.sqrt(np.outer(np.diag(part), np.diag(part))))
        with contextlib.suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(scaled - 1e-10 * np.eye(len(part)))  # fails if too near singular
            correction[params] = np.linalg.solve(part, score[params])
    is_own = system.parameters.local_column == np.arange(system.n_columns)[:, None]
    by_column = np.where(is_own, correction[system.parameters.local_param], 0.0)

    def turned_negative(block: Block) -> Sums:
        found = block.recall("ends", theta, lambda: ends(block))
        block.memo.pop("ends", None)
        return (sum(((by_column @ rows > 0.9) & (weight > 0)).sum(1) for rows, weight, _ in found),)

    failed = ~np.isfinite(correction)
    failed[
        system.parameters.local_param[
            system.source.total(turned_negative)[0][system.parameters.local_column] > 0
        ]
    ] = True
    return [params for params in groups if failed[params].any()]


def _widening(system: System, theta: Array, block: Block, params: Array) -> sparse.csr_array:
    """Return how each of `params` widens each end of the answers' intervals, (ends, params)."""
    bounds, design = system.at(theta).bounds(block), system.standardizer.design(block)
    local = np.flatnonzero(np.isin(system.parameters.local_param, params))
    column, position = (
        system.parameters.local_column[local],
        np.searchsorted(params, system.parameters.local_param[local]),
    )
    units, sides = system.parameters.scales(theta)[column, None], []
    for sign, side in ((-1, bounds.low), (1, bounds.high)):
        rows = sign * units * system.parameters.per_local(design, side.d_eta, side.d_own)[local]
        row, unit = np.nonzero(rows)
        at, shape = (
            (column[row] * block.size + unit, position[row]),
            (system.n_columns * block.size, len(params)),
        )
        sides.append(sparse.csr_array((rows[row, unit], at), shape))
    stacked = sparse.vstack(sides, format="csr")
    return stacked[np.flatnonzero(np.diff(stacked.indptr))]


def _separating_direction(system: System, theta: Array, params: Array) -> Array | None:
    """Return the separating direction in `params` with the fewest slopes, if there is one.

    It solves a linear programme, which takes on the constraints that its last solution broke.
    """
    blocks = list(system.source.map(lambda block: _widening(system, theta, block, params)))
    total = sum(np.asarray(rows.sum(axis=0)).ravel() for rows in blocks)
    cost = np.where(np.isin(params, system.parameters.slope_param), 1.0, 1e-6)
    constraints, limits = sparse.csr_array(np.atleast_2d(total)), [float(system.n_units)]
    per_block = max(_ROWS_PER_ROUND // len(blocks), 5)
    for _ in range(_ROUNDS):
        solution = optimize.linprog(
            np.tile(cost, 2), sparse.hstack([-constraints, constraints]), -np.array(limits)
        )
        if solution.status != 0:
            return None
        direction, broken = solution.x[: len(params)] - solution.x[len(params) :], []
        for rows in blocks:
            change = rows @ direction / np.abs(direction).max()
            worst = np.argsort(change)[: np.count_nonzero(change < -_SLACK)]
            broken.append(rows[worst[:: len(worst) // per_block + 1]])
        if not (count := sum(rows.shape[0] for rows in broken)):
            return np.bincount(params, direction, system.n_params)
        constraints = sparse.vstack([constraints, *broken], format="csr")
        limits += [0.0] * count
    return None


def _refuse_endless_scale(system: System, slopes: Array) -> NoReturn:
    names, outcomes = describe_slopes(system, slopes)
    raise SeparationError(
        f"Separation: through {names} the error of {outcomes} shrinks or grows without end in some "
        "rows, so no finite estimate exists. Their answers all lie in one level or at the ends, "
        "or are fitted exactly. Take the term out of scale=, or merge its rare categories."
    )


def _unopposed(system: System, theta: Array) -> Array:
    """Return the scale slopes that can move without touching any answer that has two ends."""
    parameters, evaluator, slopes = system.parameters, system.at(theta), system.layout.scale_slopes
    local = np.flatnonzero(np.isin(parameters.slope_param, slopes))
    column, collapse = parameters.slope_column[local], parameters.collapse[slopes][:, local]

    def work(block: Block) -> Sums:
        low, high, _ = evaluator.bounds(block)
        inner = np.isfinite(low.value + high.value)[column]
        z = system.standardizer.instruments(block)[local] * inner
        return z @ z.T, z.sum(axis=1), inner.sum(axis=1)

    squares, totals, counts = system.source.total(work)
    spread = (squares - np.outer(totals, totals / counts)) / counts * (column[:, None] == column)
    # A binary outcome has no such answers, and is left to the solver.
    spread = np.where(counts > 0, spread, np.eye(len(local)))
    values, vectors = np.linalg.eigh(collapse @ (collapse @ spread).T)
    return slopes[np.abs(vectors[:, values < 1e-12]).max(axis=1, initial=0.0) > 1e-5]


def check_runaway_scale(system: System, theta: Array, is_root: bool) -> None:
    """Refuse a scale equation that has run far away at `theta`, where a search ended.

    The centred conditions can have a root even so, if some group answers only at the two ends.
    """
    slopes, size = system.layout.scale_slopes, np.abs(theta * system.standardizer.reach)
    runaway = slopes[:0] if is_root else slopes[size[slopes] > _RUNAWAY]
    if not len(runaway) and (size[slopes] > _SUSPECT).any():
        runaway = np.intersect1d(_unopposed(system, theta), slopes[size[slopes] > _SUSPECT])
    if len(runaway):
        _refuse_endless_scale(system, runaway)


def check_separation(system: System, theta: Array) -> None:
    """Raise if the data are separated. The nearer `theta` is to a root, the less is left to do."""
    # Only through a scale equation does the answer depend on the point.
    at = theta if system.parameters.scaled and np.isfinite(theta).all() else system.start
    directions = (_separating_direction(system, at, params) for params in in_doubt(system, theta))
    direction = next((found for found in directions if found is not None), None)
    if direction is None:
        return
    slopes = np.unique(system.parameters.slope_param)
    size = np.abs(direction)
    involved = slopes[size[slopes] > 1e-6 * size.max()]
    if len(involved) == 0:
        equation = next(e for e in system.layout.equations if size.argmax() in e.own)
        raise SeparationError(
            f"The limits of '{equation.name}' do not determine its intercept and scale. Fit it "
            "as an ordinal outcome."
        )
    if len(scales := np.intersect1d(involved, system.layout.scale_slopes)):
        _refuse_endless_scale(system, scales)
    names, outcomes = describe_slopes(system, involved)
    parameters = system.parameters
    if np.isin(involved, parameters.local_param[parameters.local_input > 0]).any():
        raise SeparationError(
            f"Separation: some values of {names} never meet a level of {outcomes}, so no finite "
            "estimate exists. Take the term out of nonparallel=, or merge levels or categories."
        )
    raise SeparationError(
        f"Separation: some or all answers to {outcomes} are predicted perfectly by {names}, so "
        "no finite estimate exists. Remove the regressor from that equation, or merge its rare "
        "categories or the outcome's levels."
    )


def check_perfect_fit(system: System, theta: Array, between: Array) -> None:
    """Refuse an outcome whose error has vanished at `theta`."""
    least = np.array([equation.family.vanished_scale for equation, _ in system.columns])
    vanished = np.maximum(
        system.parameters.scales(theta), np.sqrt(np.diag(between)) / 10
    ) < least * system.parameters.scales(system.start)
    if vanished.any():
        raise SeparationError(
            f"Outcome '{system.columns[vanished.argmax()][0].name}' is an exact function of its "
            "regressors, so it has no error to model. Remove the outcome or those regressors."
        )
