"""Separation: a change of parameters that narrows no answer's interval and widens some.

The likelihood then has no maximum. The moment conditions may still have a root, but a
meaningless one, so separation is ruled out directly and not inferred from the solver.
"""

import numpy as np
from scipy import optimize, sparse

from .._description import Array
from ..exceptions import SeparationError
from .blocks import Block, Sums
from .distributions import log_normal_interval, normal_logpdf
from .identification import describe_slopes
from .system import System

_ROWS_PER_ROUND, _ROUNDS, _SLACK = 4000, 30, 1e-7


def proves_overlap(system: System, theta: Array) -> bool:
    """Look for positive weights under which the ways of widening the intervals cancel.

    By Stiemke's lemma they exist exactly if there is no separation. The terms of each
    column's likelihood score nearly cancel; the least-squares correction must keep them positive.
    """
    evaluator = system.at(theta)

    def ends(block: Block) -> list[tuple[Array, Array, Array]]:
        """For each end of the intervals: widening (L, n), weight (K, n), and stiffness."""
        (low, high, _), design = evaluator.bounds(block), system.design(block)
        is_point, log_prob = low.value == high.value, log_normal_interval(low.value, high.value)
        found = []
        for sign, end in ((-1, low), (1, high)):
            weight = np.where(is_point, 0.0, np.exp(normal_logpdf(end.value) - log_prob))
            weight *= weight > 1e-6
            rows = system.per_local(design, sign * end.d_eta, sign * end.d_own)
            found.append((rows, weight, weight + 1e3 * is_point))  # a point may pull either way
        return found

    def sums(block: Block) -> Sums:
        score, gram = np.zeros(len(system.local_param)), np.zeros((len(system.local_param),) * 2)
        for rows, weight, stiffness in block.recall("ends", theta, lambda: ends(block)):
            for column, own in enumerate(system.locals_of):
                mine = rows[own]
                score[own] += mine @ weight[column]
                gram[own[:, None], own] += (mine * stiffness[column]) @ mine.T
        return score, gram

    score, gram = system.source.total(sums)
    gram = system.collapse_both(gram)
    sd = np.sqrt(np.diag(gram))
    try:  # the subtraction refuses a matrix too near singular to trust
        np.linalg.cholesky(np.nan_to_num(gram / np.outer(sd, sd)) - 1e-10 * np.eye(len(sd)))
    except np.linalg.LinAlgError:
        return False
    correction = np.linalg.solve(gram, system.collapse @ score)[system.local_param]
    by_column = correction * (system.local_column == np.arange(system.n_columns)[:, None])

    def stays_positive(block: Block) -> bool:
        found = block.recall("ends", theta, lambda: ends(block))
        block.memo.pop("ends", None)
        return all((by_column @ rows < 0.9)[weight > 0].all() for rows, weight, _ in found)

    return all(list(system.source.map(stays_positive)))


def _widening(system: System, block: Block) -> sparse.csr_array:
    """(2 K n, P): how each parameter widens each answer's interval at either end."""
    bounds, design = system.at(system.start).bounds(block), system.design(block)
    cell = system.local_column[:, None] * block.size + np.arange(block.size)
    param = np.broadcast_to(system.local_param[:, None], cell.shape)
    units = system.scales(system.start)[system.local_column, None]
    sides = []
    for sign, side in ((-1, bounds.low), (1, bounds.high)):
        rows = sign * units * system.per_local(design, side.d_eta, side.d_own)
        kept = rows != 0
        shape = (system.n_columns * block.size, system.n_params)
        sides.append(sparse.csr_array((rows[kept], (cell[kept], param[kept])), shape))
    stacked = sparse.vstack(sides, format="csr")
    return stacked[np.flatnonzero(np.diff(stacked.indptr))]


def _separating_direction(system: System) -> Array | None:
    """The separating direction with the fewest slopes, if there is one.

    A linear programme, which takes on the constraints that its last solution broke.
    """

    def totals(block: Block) -> Sums:
        return (np.asarray(_widening(system, block).sum(axis=0)).ravel(),)

    total = system.source.total(totals)[0]
    cost = np.full(system.n_params, 1e-6)
    cost[system.slope_param] = 1.0
    constraints, limits = sparse.csr_array(total[None]), [float(system.n_units)]
    per_block = max(_ROWS_PER_ROUND // len(system.source.slices()), 5)
    for _ in range(_ROUNDS):
        solution = optimize.linprog(
            np.tile(cost, 2), sparse.hstack([-constraints, constraints]), -np.array(limits)
        )
        if solution.status != 0:
            return None
        direction = solution.x[: system.n_params] - solution.x[system.n_params :]

        def broken(block: Block, direction: Array = direction) -> sparse.csr_array:
            rows = _widening(system, block)
            change = rows @ direction / np.abs(direction).max()
            worst = np.argsort(change)[: np.count_nonzero(change < -_SLACK)]
            return rows[worst[:: len(worst) // per_block + 1]]

        new = sparse.vstack(list(system.source.map(broken)))
        if new.shape[0] == 0:
            return direction
        constraints = sparse.vstack([constraints, new], format="csr")
        limits += [0.0] * new.shape[0]
    return None


def check_separation(system: System, near_root: Array | None = None) -> None:
    """Raise if the data are separated. Parameters near a root usually prove that they are not."""
    if near_root is not None and proves_overlap(system, near_root):
        return
    direction = _separating_direction(system)
    if direction is None:
        return
    slopes = np.unique(system.slope_param)
    size = np.abs(direction)
    involved = slopes[size[slopes] > 1e-6 * size.max()]
    if len(involved) == 0:
        equation = next(e for e in system.layout.equations if size.argmax() in e.own)
        raise SeparationError(
            f"The limits of '{equation.name}' do not determine its intercept and scale. Fit it "
            "as an ordinal outcome."
        )
    names, outcomes = describe_slopes(system, involved)
    raise SeparationError(
        f"Separation: some or all answers to {outcomes} are predicted perfectly by {names}, so "
        "no finite estimate exists. Remove the regressor from that equation, or merge its rare "
        "categories or the outcome's levels."
    )


def check_perfect_fit(system: System, theta: Array, between: Array) -> None:
    # Inside brackets the conditions fade with sigma, and the solver stops earlier.
    least = np.array([1e-7 if equation.kind == "exact" else 1e-4 for equation, _ in system.columns])
    vanished = np.maximum(
        system.scales(theta), np.sqrt(np.diag(between)) / 10
    ) < least * system.scales(system.start)
    if vanished.any():
        raise SeparationError(
            f"Outcome '{system.columns[vanished.argmax()][0].name}' is an exact function of its "
            "regressors, so it has no error to model. Remove the outcome or those regressors."
        )
