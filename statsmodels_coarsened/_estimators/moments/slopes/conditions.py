"""The stacked moment conditions (3.7) and (3.8a): their sums, and each unit's part."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._engine.blocks import Block, Sums
from ...._engine.source import BlockSource
from ...._engine.system import System
from ...._families.margin import Residuals
from ...._special.low_rank import Matrix
from ...._types import Array
from .grouped import Covariance, weighting_for
from .jacobian import assemble_jacobian, jacobian_sums, split_jacobian
from .weighting import SameForAll
from .working import Estimate, WorkingCovariance

Total: TypeAlias = Callable[[BlockSource, Callable[[Block], Sums], int | None], Sums]


class Evaluation(NamedTuple):
    """The conditions at one `theta`, summed over units."""

    theta: Array
    moments: Array  # (P,)
    jacobian: Matrix | None  # (P, P), with W held fixed
    between: Array  # (K, K)


def own_sums(system: System, block: Block, own: Array) -> Array:
    """Return the (L,) sums of the conditions that W does not touch; zero for the location's."""
    parameters = system.parameters
    if parameters.varying:
        return block.total(system.conditions(block, np.zeros((system.n_columns, 1)), own))
    return np.append(np.zeros(parameters.n_slopes), block.total(own))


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

    def __call__(
        self, theta: Array, jacobian: bool, total: Total = BlockSource.total
    ) -> Evaluation:
        """Evaluate the conditions. `total` adds up the work on a source's blocks."""
        system, weighting, stored = self.system, self._weighting, self._stored
        evaluator = system.at(theta)

        def work(block: Block) -> Sums:
            extras: Sums = ()
            if jacobian:
                (r, own), derivatives = evaluator.residuals_and_derivatives(block)
                if system.standardizer.split:
                    extras = (split_jacobian(weighting, block, derivatives).weighted,)
                else:
                    extras = jacobian_sums(weighting, block, derivatives)[1]
            else:
                r, own = evaluator.residuals(block)
            if stored is not None:
                stored[:, block.units] = r
            weighted = block.weigh(r)
            own_total = own_sums(system, block, own)
            return weighted @ r.T, block.pool.products(weighted), own_total, *extras

        squares, by_pool, own, *extras = total(system.source, work, system.source.sparse_size)
        between = squares / system.source.overlap.weight
        if self._update and np.isfinite(squares).all():
            self.working = self._update(between)
            self._weighting = weighting_for(system, self.working.covariance)
        local = local_moments(system, self._weighted_products(by_pool), own)
        if stored is None:  # these products do not depend on W, so the new one applies
            weighting = self._weighting
        matrix: Matrix | None = None
        if jacobian and system.standardizer.split:
            matrix = extras[0].by_parameter()
        elif jacobian:
            matrix = assemble_jacobian(system, weighting, tuple(extras))
        return Evaluation(theta, system.parameters.collapse @ local, matrix, between)

    def _weighted_products(self, by_pool: Array) -> Array:
        """Turn the sums of pool times residuals into sums of pool times W r."""
        weighting, stored = self._weighting, self._stored
        if isinstance(weighting, SameForAll):
            return by_pool @ weighting.inverse
        assert stored is not None

        def work(block: Block) -> Sums:
            return (
                block.pool.products(block.weigh(weighting.apply(block, stored[:, block.units]))),
            )

        return self.system.source.total(work, self.system.source.sparse_size)[0]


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

    def combine(self, matrix: Array, block: Block) -> tuple[Array, Array]:
        """Return an (m, L) matrix times `local`, and the residuals."""
        if (split := self.system.standardizer.split) is None:
            rows, r = self.local(block)
            return matrix @ rows, r
        r, own = self.evaluator.residuals(block)
        return split.rows(block, self.weighting.apply(block, r), own).combine(matrix), r

    def __call__(self, block: Block, residuals: Residuals | None = None) -> Array:
        """Return the conditions by parameter, (P, n), without weights."""
        return self.system.parameters.collapse @ self.local(block, residuals)[0]


def local_moments(system: System, by_pool: Array, own: Array) -> Array:
    """Return the (L,) summed conditions, from the sums of pool times W r and the own ones."""
    parameters, slopes = system.parameters, system.standardizer.from_pool(by_pool)
    at = np.flatnonzero(parameters.local_input == 0)
    moments = own.copy()
    moments[at] = slopes[at, parameters.slope_column[at]]
    return moments
