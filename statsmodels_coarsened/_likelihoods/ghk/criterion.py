"""GHK as a criterion: the simulated likelihood with its Hessian, its search and its refits."""

from collections.abc import Iterator

import numpy as np

from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._messages import Notes
from ..._special.matrices import smallest_eigenvalue
from ..._special.maximizer import Maximum, QuasiNewton
from ..._types import Array
from ..._variance.base import Contributions
from ..._variance.clustered import cluster_sums
from ..._variance.intervals import standard_errors
from ...exceptions import SpecificationError
from ..criterion import CriterionFit, Settings
from .hessian import loglike_hessian
from .search import search, usable_start
from .simulated import SimulatedLikelihood

_STEP = 1e-4  # in standard errors, of the differences that give each unit's Hessian
_NUMBERS = 2**21  # in the Hessians of one block


class GHKCriterion(SimulatedLikelihood):
    """Its last parameters are those of the dependence, as a fit reports them."""

    name, allows_links = "ghk", True

    def __init__(self, system: System, settings: Settings) -> None:
        super().__init__(system, settings)
        self._adapts = not settings.draws

    def hessian(self, params: Array) -> Array:
        return loglike_hessian(self, params)

    def at_edge(self, params: Array) -> Array:
        # Free correlations have no range of their own: it is their matrix that turns singular.
        return super().at_edge(params) & self.dependence.is_structured

    def read(self, params: Array, role: str) -> Array:
        if not smallest_eigenvalue(self.split(params)[1]) > 0:
            raise SpecificationError(
                f"The correlations in {role} must make a positive definite matrix."
            )
        return self.system.conversion.from_user(params)

    def search(self, start: Array, maxiter: int, tol: float, notes: Notes) -> CriterionFit:
        theta, corr = self.split(start)
        start = self.join(theta, corr if smallest_eigenvalue(corr) > 1e-4 else usable_start(corr))
        return search(self, start, self._adapts, maxiter, tol, notes)

    def refit(self, params: Array, bread: Array) -> Maximum:
        information = self.restriction.invert(bread) if (np.diag(bread) > 0).all() else None
        return self.maximize(params, 200, 1e-5, QuasiNewton(information))

    def contributions(
        self, params: Array, bread: Array, clusters: Array | None
    ) -> Iterator[Contributions]:
        """Take each unit's Hessian from forward differences of its scores."""
        source, size, tail = self.system.source, len(params), slice(self.system.n_params, None)
        per_block = int(np.clip(_NUMBERS // size**2, 1, self.block_size))
        steps = _STEP * standard_errors(np.diag(bread))
        # A step must not leave the positive definite matrices.
        steps[tail] = np.minimum(steps[tail], 1e-2 * smallest_eigenvalue(self.split(params)[1]))

        def flat(block: Block) -> tuple[Array, Sums]:
            rows = np.zeros((1 + size, size, block.size))
            rows[0] = self.terms(params, block, False).scores
            for j in np.flatnonzero(steps):
                moved = params + steps[j] * (np.arange(size) == j)
                rows[1:, j] = (self.terms(moved, block, False).scores - rows[0]) / steps[j]
            return rows.reshape(-1, block.size), ()

        def parts(sums: Array, copies: Array) -> Contributions:
            return Contributions(sums[:size].T, sums[size:].T.reshape(-1, size, size), copies)

        def of_units(block: Block) -> Contributions:
            weight, copies = source.arrays.weights_of(block.units)
            return parts(flat(block)[0] * weight, copies)

        if clusters is None:
            return source.map(of_units, per_block)
        by_cluster = cluster_sums(source, clusters, flat, per_block)
        return (parts(sums, np.ones(len(numbers))) for numbers, sums, _ in by_cluster)
