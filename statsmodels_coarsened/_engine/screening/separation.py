"""Separation: a change of parameters that narrows no answer's interval and widens some.

The likelihood then has no maximum. The moment conditions may still have a root, but a
meaningless one, so separation is ruled out directly and not inferred from the solver.
"""

from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import optimize, sparse

from ..._special.matrices import is_definite
from ..._special.normal import normal_interval_scores
from ..._types import Array
from ...exceptions import SeparationError
from ..blocks import Block, Sums, add_up
from ..evaluator import Evaluator
from ..system import System
from .identification import describe_slopes

_ROWS_PER_ROUND, _ROUNDS, SLACK = 4000, 30, 1e-7
_SUSPECT, _RUNAWAY = 1.0, 5.0  # in the log of the scale


class _End(NamedTuple):
    """One end of the intervals: how the inputs widen it, its weight, and its stiffness."""

    d_eta: Array
    d_own: Array
    weight: Array  # (K, n)
    stiffness: Array


def _ends(evaluator: Evaluator, block: Block) -> list[_End]:
    low, high, _ = evaluator.bounds(block)
    is_point, found = low.value == high.value, []
    _, d_low, d_high = normal_interval_scores(low.value, high.value)
    for sign, end, weight in ((-1, low, -d_low), (1, high, d_high)):
        weight = np.where(is_point | ~(weight > 1e-6), 0.0, weight)
        # A point may pull either way.
        found.append(_End(sign * end.d_eta, sign * end.d_own, weight, weight + 1e3 * is_point))
    return found


def _correction(system: System, ends: Callable[[Block], list[_End]], groups: list[Array]) -> Array:
    """Return the least-squares change of parameters that cancels the score; NaN if unclear."""
    parameters = system.parameters
    split = system.standardizer.split
    column = system.parameters.input_column

    def dense_sums(block: Block) -> Sums:
        score, gram = np.zeros(parameters.n_local), np.zeros((parameters.n_local,) * 2)
        for d_eta, d_own, weight, stiffness in ends(block):
            rows = parameters.per_local(system.standardizer.design(block), d_eta, d_own)
            for k, own in enumerate(parameters.locals_of):
                mine = rows[own]
                score[own] += mine @ weight[k]
                gram[own[:, None], own] += (mine * stiffness[k]) @ mine.T
        return score, gram

    def split_sums(block: Block) -> Sums:
        assert split is not None
        parts = []
        for d_eta, d_own, weight, stiffness in ends(block):
            pulled, stiff = (
                split.rows(block, d_eta * w, d_own * w[column])
                for w in (weight, np.sqrt(stiffness))
            )
            parts.append((pulled.times(np.ones(block.size)), stiff.cross(stiff)))
        return add_up(parts)

    score, gram = system.source.total(
        split_sums if split else dense_sums, system.source.sparse_size
    )
    score, correction = parameters.collapse @ score, np.full(system.n_params, np.nan)
    if split:
        gram = gram.scaled(np.eye(system.n_columns)).by_parameter()
        inverse = gram.inverse()
        is_clear = inverse is not None and np.abs(inverse.diagonal() * gram.diagonal()).max() < 1e9
        return inverse @ score if is_clear else correction
    gram = parameters.collapse_both(gram)
    for params in groups:
        part = gram[params[:, None], params]
        if is_definite(part / np.sqrt(np.outer(np.diag(part), np.diag(part))), 1e-10):
            correction[params] = np.linalg.solve(part, score[params])
    return correction


def in_doubt(system: System, theta: Array) -> list[Array]:
    """Return the sets of parameters for which `theta` does not prove that there is no separation.

    By Stiemke's lemma there is none exactly if the ways of widening the intervals cancel under some
    positive weights. The terms of the likelihood score nearly cancel near a root; their least-
    squares correction must keep them positive.
    """
    parameters, evaluator, split = system.parameters, system.at(theta), system.standardizer.split

    def ends(block: Block) -> list[_End]:
        return block.recall("ends", theta, lambda: _ends(evaluator, block))

    groups = system.parameters.linked
    correction = _correction(system, ends, groups)
    is_own = parameters.local_column == np.arange(system.n_columns)[:, None]
    by_column = np.where(is_own, correction[parameters.local_param], 0.0)

    def turned_negative(block: Block) -> Sums:
        count = np.zeros(system.n_columns)
        for d_eta, d_own, weight, _ in ends(block):
            if split:
                change = split.rows(block, d_eta, d_own).combine(by_column)
            else:
                change = by_column @ parameters.per_local(
                    system.standardizer.design(block), d_eta, d_own
                )
            count += ((change > 0.9) & (weight > 0)).sum(axis=1)
        block.memo.pop("ends", None)
        return (count,)

    (turned,) = system.source.total(turned_negative, system.source.sparse_size)
    failed = ~np.isfinite(correction)
    failed[parameters.local_param[turned[parameters.local_column] > 0]] = True
    return [params for params in groups if failed[params].any()]


def _widening(system: System, theta: Array, block: Block, params: Array) -> sparse.csr_array:
    """Return how each of `params` widens each end of the answers' intervals, (ends, params)."""
    bounds, design = system.at(theta).bounds(block), system.standardizer.design(block)
    local = np.flatnonzero(np.isin(system.parameters.local_param, params))
    column = system.parameters.local_column[local]
    position = np.searchsorted(params, system.parameters.local_param[local])
    units, sides = system.parameters.scales(theta)[column, None], []
    for sign, side in ((-1, bounds.low), (1, bounds.high)):
        rows = sign * units * system.parameters.per_local(design, side.d_eta, side.d_own)[local]
        row, unit = np.nonzero(rows)
        at = (column[row] * block.size + unit, position[row])
        shape = (system.n_columns * block.size, len(params))
        sides.append(sparse.csr_array((rows[row, unit], at), shape))
    stacked = sparse.vstack(sides, format="csr")
    return stacked[np.flatnonzero(np.diff(stacked.indptr))]


def sparsest_direction(
    total: Array, least: float, cost: Array, broken_by: Callable[[Array], list[sparse.csr_array]]
) -> Array | None:
    """Return the cheapest direction that narrows nothing and whose `total` is at least `least`.

    It solves a linear programme, which takes on the constraints that its last solution broke.
    """
    constraints, limits = sparse.csr_array(np.atleast_2d(total)), [least]
    for _ in range(_ROUNDS):
        solution = optimize.linprog(
            np.tile(cost, 2), sparse.hstack([-constraints, constraints]), -np.array(limits)
        )
        if solution.status != 0:
            return None
        broken = broken_by(direction := solution.x[: len(cost)] - solution.x[len(cost) :])
        if not (count := sum(rows.shape[0] for rows in broken)):
            return direction
        constraints = sparse.vstack([constraints, *broken], format="csr")
        limits += [0.0] * count
    return None


def _separating_direction(system: System, theta: Array, params: Array) -> Array | None:
    """Return the separating direction in `params` with the fewest slopes, if there is one."""
    blocks = list(system.source.map(lambda block: _widening(system, theta, block, params)))
    total = np.sum([np.asarray(rows.sum(axis=0)).ravel() for rows in blocks], axis=0)
    cost = np.where(np.isin(params, system.parameters.slope_param), 1.0, 1e-6)
    per_block = max(_ROWS_PER_ROUND // len(blocks), 5)

    def broken_by(direction: Array) -> list[sparse.csr_array]:
        broken = []
        for rows in blocks:
            change = rows @ direction / np.abs(direction).max()
            worst = np.argsort(change)[: np.count_nonzero(change < -SLACK)]
            broken.append(rows[worst[:: len(worst) // per_block + 1]])
        return broken

    found = sparsest_direction(total, float(system.n_units), cost, broken_by)
    return None if found is None else np.bincount(params, found, system.n_params)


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
    slopes, size = system.layout.scale_slopes, np.abs(theta * system.standardizer.extent)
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
