"""The scores at a maximum of the likelihood, as the equations that a variance design asks."""

from collections.abc import Iterator

import numpy as np

from ..._engine.blocks import Block, Sums
from ..._likelihoods.ghk.climb import climb
from ..._likelihoods.ghk.criterion import Likelihood
from ..._special.matrices import invert, smallest_eigenvalue
from ..._types import Array
from ..._variance.base import Contributions, VarianceDesign
from ..._variance.clustered import cluster_sums
from ..._variance.intervals import standard_errors

_STEP = 1e-4  # in standard errors, of the differences that give each unit's Hessian
_NUMBERS = 2**21  # in the Hessians of one block


class MaximumEquations:
    """A maximum in the internal parameters. Those that it leaves undetermined are held fixed."""

    def __init__(
        self, likelihood: Likelihood, params: Array, bread: Array, variance: VarianceDesign
    ) -> None:
        self._likelihood, self._variance = likelihood, variance
        self.params, self.bread = params, np.nan_to_num(bread)
        self.refittable = likelihood.system.source.arrays

    def scores(self, block: Block) -> Array:
        """Return the (P + D, n) scores of a block, without weights."""
        return self._likelihood.units(self.params, block)[1]

    @property
    def meat(self) -> Array:
        source = self._likelihood.system.source
        return self._variance.meat(source, lambda block: (self.scores(block), ()))[0]

    def _by_unit(self, block: Block) -> tuple[Array, Array]:
        """Return each unit's score, (n, P + D), and its Hessian by forward differences."""
        scores, size = self.scores(block), len(self.params)
        hessians = np.zeros((block.size, size, size))
        # A step must not leave the positive definite matrices.
        room = 1e-2 * smallest_eigenvalue(self._likelihood.split(self.params)[1])
        steps = _STEP * standard_errors(np.diag(self.bread))
        tail = slice(self._likelihood.system.n_params, None)
        steps[tail] = np.minimum(steps[tail], room)
        for j in np.flatnonzero(steps):
            moved = self.params + steps[j] * (np.arange(size) == j)
            hessians[:, :, j] = (self._likelihood.units(moved, block)[1] - scores).T / steps[j]
        return scores.T, self._likelihood.dependence.straightened(self.params, scores.T, hessians)

    def contributions(self, clusters: Array | None) -> Iterator[Contributions]:
        source, size = self._likelihood.system.source, len(self.params)
        per_block = int(np.clip(_NUMBERS // size**2, 1, self._likelihood.block_size))

        def of_units(block: Block) -> Contributions:
            scores, hessians = self._by_unit(block)
            weight, copies = source.arrays.weights_of(block.units)
            return Contributions(scores * weight[:, None], hessians * weight[:, None, None], copies)

        def flat(block: Block) -> tuple[Array, Sums]:
            scores, hessians = self._by_unit(block)
            return np.hstack([scores, hessians.reshape(block.size, -1)]).T, ()

        if clusters is None:
            yield from source.map(of_units, per_block)
            return
        for numbers, sums, _ in cluster_sums(source, clusters, flat, per_block):
            hessians = sums[size:].T.reshape(-1, size, size)
            yield Contributions(sums[:size].T, hessians, np.ones(len(numbers)))

    def resolve(self, sampling: Array) -> Array | None:
        if (found := self.maximum(sampling)) is not None:
            tail = slice(self._likelihood.system.n_params, None)
            found[tail] = self._likelihood.dependence.on_tangent(self.params[tail], found[tail])
        return found

    def maximum(self, sampling: Array) -> Array | None:
        """Climb again with the same draws, so that simulation adds nothing to the spread."""
        if not sampling.any():
            return None
        is_known = bool((np.diag(self.bread) > 0).all())
        information = invert(self.bread) if is_known else None
        top = climb(self._likelihood.reweighted(sampling), self.params, 200, 1e-5, information)
        return top.params.copy() if top.converged else None
