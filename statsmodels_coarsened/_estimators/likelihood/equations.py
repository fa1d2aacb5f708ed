"""The scores at a criterion's maximum, as the equations that a variance design asks."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from ..._engine.blocks import Block
from ..._likelihoods.criterion import Criterion
from ..._types import Array
from ..._variance.base import Contributions, Scored, VarianceDesign


class LikelihoodEquations:
    """A maximum in the criterion's parameters. Those that it leaves undetermined are held fixed."""

    def __init__(
        self, criterion: Criterion, params: Array, bread: Array, variance: VarianceDesign
    ) -> None:
        self.criterion, self._variance = criterion, variance
        self.params, self.bread = params, np.nan_to_num(bread)
        self.refittable = criterion.system.source.arrays

    def scores(self, block: Block) -> Array:
        """Return the (P + D, n) scores of a block, without weights."""
        return self.criterion.scores(self.params, block)

    @property
    def scored(self) -> Scored:
        source, size = self.criterion.system.source, self.criterion.block_size
        return Scored(source, lambda block: (self.scores(block), ()), size)

    @cached_property
    def meat(self) -> Array:
        source, scores, size = self.scored
        return self._variance.meat(source, scores, size=size)[0]

    def contributions(self, clusters: Array | None) -> Iterator[Contributions]:
        straightened = partial(self.criterion.dependence.straightened, self.params)
        for part in self.criterion.contributions(self.params, self.bread, clusters):
            yield part._replace(jacobians=straightened(part.scores, part.jacobians))

    def resolve(self, sampling: Array) -> Array | None:
        """Return a point that the criterion's `jacobian` carries over to the new estimates."""
        if (found := self.maximum(sampling)) is None:
            return None
        criterion, n_head = self.criterion, self.criterion.system.n_params
        old, new = (criterion.reported(each)[n_head:] for each in (self.params, found))
        by_head, by_own = np.hsplit(criterion.reporting_slopes(self.params), [n_head])
        change = criterion.dependence.on_tangent(old, new) - old
        change -= by_head @ (found - self.params)[:n_head]
        own = self.params[n_head:] + np.linalg.lstsq(by_own, change, rcond=None)[0]
        return np.append(found[:n_head], own)

    def maximum(self, sampling: Array) -> Array | None:
        """Return the maximum under other sampling weights; None if there is none."""
        if not sampling.any():
            return None
        top = self.criterion.reweighted(sampling).refit(self.params, self.bread)
        return top.params if top.converged else None
