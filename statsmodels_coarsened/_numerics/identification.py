"""Why no finite, unique estimate exists: constant, collinear or separating regressors."""

import numpy as np
from scipy import optimize, sparse

from .._description import Array
from .._messages import listing
from ..exceptions import DataError, SeparationError
from .blocks import Block, Sums
from .system import System

# Below these a Gram matrix in double precision cannot tell variation from rounding.
_CONSTANT, _COLLINEAR = 1e-13, 1e-12
_ROWS_PER_ROUND, _ROUNDS, _SLACK = 4000, 30, 1e-7


def slope_covariance(system: System) -> Array:
    """(P, P) covariance of the regressors, added over the equations that share a slope."""
    total = np.zeros((system.n_params, system.n_params))
    for equation, covariance in zip(system.layout.equations, system.covariances):
        total[np.ix_(equation.slopes, equation.slopes)] += covariance
    return total


def _describe(system: System, params: Array) -> tuple[str, str]:
    """The regressors behind some parameters, and their outcomes."""
    equations = [e for e in system.layout.equations if np.isin(e.slopes, params).any()]
    names = [system.layout.names[param] for param in params]
    for equation in equations:
        names = [name.removeprefix(equation.name + ".") for name in names]
    return listing(dict.fromkeys(names), 12), listing(equation.name for equation in equations)


def check_rank(system: System) -> None:
    total = slope_covariance(system)
    groups = [equation.slopes for equation in system.layout.equations]
    everything = np.concatenate(groups)
    if len(np.unique(everything)) < len(everything):
        groups = [np.unique(everything)]
    for slopes in filter(len, groups):
        covariance = total[np.ix_(slopes, slopes)]
        variance = np.diag(covariance)
        if (variance < _CONSTANT).any():
            names, outcomes = _describe(system, slopes[variance < _CONSTANT])
            raise DataError(
                f"Regressor {names} is constant on the rows used for {outcomes}. Remove it: the "
                "cut points or the intercept already play the part of a constant."
            )
        values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(variance, variance)))
        if values[0] < _COLLINEAR:
            involved = np.abs(vectors[:, values < _COLLINEAR]).max(axis=1) > 1e-5
            names, outcomes = _describe(system, slopes[involved])
            raise DataError(
                f"Regressors {names} are collinear, with each other or with a constant, on the "
                f"rows used for {outcomes}. Remove one of them, or centre a variable before "
                "raising it to a power."
            )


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
    """The sparsest change of slopes that narrows no answer's interval and widens some.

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


def check_separation(system: System) -> None:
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
    names, outcomes = _describe(system, involved)
    raise SeparationError(
        f"Separation: some or all answers to {outcomes} are predicted perfectly by {names}, so "
        "no finite estimate exists. Remove the regressor from that equation, or merge its rare "
        "categories or the outcome's levels."
    )


def check_perfect_fit(system: System, theta: Array) -> None:
    vanished = system.scales(theta) < 1e-7 * system.scales(system.start)
    if vanished.any():
        raise SeparationError(
            f"Outcome '{system.columns[vanished.argmax()][0].name}' is an exact function of its "
            "regressors, so it has no error to model. Remove the outcome or those regressors."
        )
