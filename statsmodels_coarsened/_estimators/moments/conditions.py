"""The stacked moment conditions (3.7) and (3.8a), their Jacobian and their sandwich."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._families.margin import ResidualDerivatives, Residuals
from ..._special.matrices import invert
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..base import ResidualSums
from .grouped import Covariance, weighting_for
from .weighting import SameForAll, Weighting
from .working import Estimate, WorkingCovariance


class Evaluation(NamedTuple):
    """The conditions at one `theta`, summed over units."""

    theta: Array
    moments: Array  # (P,)
    jacobian: Array | None  # (P, P), with W held fixed
    between: Array  # (K, K)


class VaryingRows(NamedTuple):
    """Conditions that share one of a column's own; their Jacobian is instruments @ gradient.T."""

    conditions: Array  # (m,) local parameters
    instruments: Array  # (m, n)
    moved_by: Array  # (l,) the column's local parameters
    gradient: Array  # (l, n), zero in the gaps


def varying_rows(
    system: System, block: Block, derivatives: ResidualDerivatives
) -> Iterator[VaryingRows]:
    """Yield the Jacobian of the columns whose own parameters vary, but for the location's rows."""
    parameters, standardizer = system.parameters, system.standardizer
    for column, gradients in derivatives.varying.items():
        own, span = parameters.locals_of[column], parameters.slope_spans[column]
        moved, sign = parameters.local_input[own], parameters.local_sign[own, None]
        ones = np.ones((len(own) - span.stop + span.start, block.size))
        design, instruments = (
            sign * np.vstack([x(block)[span], ones])
            for x in (standardizer.design, standardizer.instruments)
        )
        block.mask(design, column)
        for position, by_input in enumerate(gradients(), 1):
            mine = moved == position
            yield VaryingRows(own[mine], instruments[mine], own, by_input[moved] * design)


def _varying_jacobian(
    system: System, block: Block, derivatives: ResidualDerivatives
) -> Array | float:
    """Return the weighted (L, L) sum of `varying_rows`."""
    if not derivatives.varying:
        return 0.0
    total = np.zeros((system.parameters.n_local,) * 2)
    for conditions, instruments, moved_by, gradient in varying_rows(system, block, derivatives):
        total[np.ix_(conditions, moved_by)] = block.weigh(instruments) @ gradient.T
    return total


def _own_sums(system: System, block: Block, own: Array) -> Array:
    """Return the (L,) sums of the conditions that W does not touch; zero for the location's."""
    parameters, weight = system.parameters, block.weigh(block.pool[-1])
    if parameters.varying:
        return system.conditions(block, np.zeros((system.n_columns, 1)), own) @ weight
    return np.append(np.zeros(parameters.n_slopes), own @ weight)


def jacobian_sums(
    weighting: Weighting, block: Block, derivatives: ResidualDerivatives
) -> tuple[Array, Sums]:
    """Return the weighted derivatives of the residuals, (L, n), and a block's Jacobian sums."""
    system = weighting.system
    design = system.standardizer.design(block)
    rows = system.parameters.per_local(
        design, block.weigh(derivatives.r_eta), block.weigh(derivatives.r_own)
    )
    return rows, (
        weighting.products(block, design, rows),
        block.weigh(block.pool) @ derivatives.moments_eta.T,
        0.0
        if derivatives.moments_scale is None
        else derivatives.moments_scale @ block.weigh(block.pool[-1]),
        _varying_jacobian(system, block, derivatives),
    )


def local_jacobian(system: System, weighting: Weighting, sums: Sums) -> Array:
    """Return the (L, L) Jacobian of the summed conditions, from totals of `jacobian_sums`."""
    products, own_by_pool, own_by_scale, varying = sums
    n_slopes = system.parameters.n_slopes
    local = np.zeros((system.parameters.n_local,) * 2)
    local[:n_slopes] = weighting.expand(products)
    local[system.parameters.local_input > 0] = 0.0
    local += varying
    same_column = system.parameters.own_column[:, None] == system.parameters.slope_column
    local[n_slopes:, :n_slopes] += system.standardizer.from_pool(own_by_pool).T * same_column
    for margin, _, own in system.parameters.groups:
        rows, first = n_slopes + np.arange(own.start, own.stop), n_slopes + own.start
        local[rows, first + margin.location_of] += margin.location_sign * own_by_pool[-1, own]
        local[rows, first + margin.scale_of] += np.broadcast_to(
            own_by_scale, len(system.parameters.own_param)
        )[own]
    return local


def assemble_jacobian(system: System, weighting: Weighting, sums: Sums) -> Array:
    """Return `local_jacobian` by parameter, (P, P)."""
    return system.parameters.collapse_both(local_jacobian(system, weighting, sums))


class Conditions:
    """Evaluates the conditions for the solver.

    W comes from `working` (None: the identity). `update` estimates it anew at each
    `theta`, and the Jacobian, which only steers the steps, may use the W of the call before.
    """

    def __init__(
        self, system: System, working: WorkingCovariance | None, update: Estimate | None = None
    ) -> None:
        self.system = system
        self._update = update
        self.working = working
        self._weighting = weighting_for(system, working and working.covariance)
        # Weights that differ by unit need a second pass over the residuals.
        self._stored = None
        if not isinstance(self._weighting, SameForAll):
            self._stored = np.empty((system.n_columns, system.n_units))

    def __call__(self, theta: Array, jacobian: bool) -> Evaluation:
        system, weighting, stored = self.system, self._weighting, self._stored
        evaluator = system.at(theta)

        def work(block: Block) -> Sums:
            extras: Sums = ()
            if jacobian:
                (r, own), derivatives = evaluator.residuals_and_derivatives(block)
                extras = jacobian_sums(weighting, block, derivatives)[1]
            else:
                r, own = evaluator.residuals(block)
            if stored is not None:
                stored[:, block.units] = r
            weighted = block.weigh(r)
            own_total = _own_sums(system, block, own)
            return weighted @ r.T, block.pool @ weighted.T, own_total, *extras

        squares, by_pool, own, *extras = system.source.total(work)
        between = squares / system.source.overlap.weight
        if self._update and np.isfinite(squares).all():
            self.working = self._update(between)
            self._weighting = weighting_for(system, self.working.covariance)
        local = _local_moments(system, self._weighted_products(by_pool), own)
        if stored is None:  # these products do not depend on W, so the new one applies
            weighting = self._weighting
        matrix = assemble_jacobian(system, weighting, tuple(extras)) if jacobian else None
        return Evaluation(theta, system.parameters.collapse @ local, matrix, between)

    def _weighted_products(self, by_pool: Array) -> Array:
        """Turn the sums of pool times residuals into sums of pool times W r."""
        weighting, stored = self._weighting, self._stored
        if isinstance(weighting, SameForAll):
            return by_pool @ weighting.inverse
        assert stored is not None

        def work(block: Block) -> Sums:
            return (block.pool @ block.weigh(weighting.apply(block, stored[:, block.units])).T,)

        return self.system.source.total(work)[0]


class UnitConditions:
    """The conditions unit by unit, at a fixed `theta` and W."""

    def __init__(self, system: System, theta: Array, covariance: Covariance | None) -> None:
        self.system, self.theta = system, theta.copy()  # its own, since blocks recall by it
        self.evaluator = system.at(theta)
        self.weighting = weighting_for(system, covariance)

    def local(self, block: Block, residuals: Residuals | None = None) -> tuple[Array, Array]:
        """Return the conditions by local parameter, (L, n), without weights; and the residuals."""

        def make() -> tuple[Array, Array]:
            r, own = residuals or self.evaluator.residuals(block)
            return self.system.conditions(block, self.weighting.apply(block, r), own), r

        return block.recall("moments", self.theta, make)

    def __call__(self, block: Block, residuals: Residuals | None = None) -> Array:
        """Return the conditions by parameter, (P, n), without weights."""
        return self.system.parameters.collapse @ self.local(block, residuals)[0]


@dataclass(frozen=True)
class Sandwich:
    """What the last pass over the data leaves; NaN where the Jacobian is singular."""

    moments: Array  # (P,) summed
    jacobian: Array  # (P, P) summed
    bread: Array  # (P, P): a unit's influence on theta is bread @ its moments
    meat: Array  # (P, P)
    between: Array  # (K, K)
    between_derivatives: Array  # (L, K): sum of r_l times the derivative of each local's own r_k
    unweighted: Sums  # for `unweighted_sums`


def sandwich(units: UnitConditions, variance: VarianceDesign) -> Sandwich:
    """Add up, in one pass, the conditions, their Jacobian and the meat of a variance design."""
    system, weighting = units.system, units.weighting
    parameters, shares = system.parameters, system.parameters.n_local > system.n_params

    def scores(block: Block) -> tuple[Array, Sums]:
        residuals, derivatives = units.evaluator.residuals_and_derivatives(block)
        r, (rows, sums) = residuals.r, jacobian_sums(weighting, block, derivatives)
        moments, weight = units.local(block, residuals)[0], block.weigh(block.pool[-1])
        moments = parameters.collapse @ moments if shares else moments
        plain = sums[0] if isinstance(weighting, SameForAll) else block.pool @ rows.T
        weighted = block.weigh(r)
        by_pool, own = block.pool @ weighted.T, _own_sums(system, block, residuals.moments)
        return moments, (moments @ weight, weighted @ r.T, rows @ r.T, by_pool, own, plain, *sums)

    with system.runner.working("Standard errors"):
        meat, totals = variance.meat(system.source, scores)
        total, squares, between_derivatives, by_pool, own, plain, *sums = totals
        jacobian = assemble_jacobian(system, weighting, tuple(sums))
        inverse = invert(jacobian)
        return Sandwich(
            total if shares else parameters.collapse @ total,
            jacobian,
            np.full_like(jacobian, np.nan) if inverse is None else -inverse,
            meat if shares else parameters.collapse_both(meat),
            squares / system.source.overlap.weight,
            between_derivatives,
            (by_pool, own, plain, *sums[1:]),
        )


def unweighted_sums(system: System, final: Sandwich) -> ResidualSums:
    """Return the conditions and their Jacobian as they would be with W at the identity."""
    by_pool, own, *sums = final.unweighted
    jacobian = local_jacobian(system, SameForAll(system, None), tuple(sums))
    return ResidualSums(_local_moments(system, by_pool, own), jacobian)


def _local_moments(system: System, by_pool: Array, own: Array) -> Array:
    """Return the (L,) summed conditions, from the sums of pool times W r and the own ones."""
    parameters, slopes = system.parameters, system.standardizer.from_pool(by_pool)
    at = np.flatnonzero(parameters.local_input == 0)
    moments = own.copy()
    moments[at] = slopes[at, parameters.slope_column[at]]
    return moments
