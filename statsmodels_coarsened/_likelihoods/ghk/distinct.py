"""Merge the units that have the same answers and regressors."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..._engine.blocks import Block, BlockCache
from ..._engine.system import System
from ..._special.boxes.groups import integration_order
from ..._types import Array


class DistinctUnits:
    """The distinct units of a system, numbered in an order that ignores the order of the rows.

    Equal units get equal draws, so they are evaluated once, and repeating a row is the same as
    weighting it. `number` gives each unit's place among them, `system` holds them with their total
    weights, and `order` is their order of integration at the `reference` parameters.
    """

    def __init__(self, system: System, reference: Array, log_widths: Array) -> None:
        self._log_widths, evaluator = log_widths, system.at(reference)
        pool_rows, which = np.unique(system.standardizer.pool_row, return_inverse=True)
        uses = np.zeros((len(pool_rows), system.n_columns))
        uses[which, system.parameters.slope_column] = 1

        def describe(block: Block) -> tuple[Array, Array, Array]:
            low, high = (side.value for side in evaluator.bounds(block)[:2])
            seen = block.seen(system.n_columns)
            # The last facts sort first, so zeroed gaps meet only each other.
            facts = [block.pool.array()[pool_rows] * (uses @ seen > 0)]
            facts += [] if block.offset is None else [block.offset * seen]
            facts += [response.reshape(-1, block.size) for response in block.responses]
            facts += [] if block.observed is None else [seen]
            intervals = (np.isfinite(low) | np.isfinite(high)) & (low < high)
            return np.vstack(facts), integration_order(low, high), intervals.sum(0)

        facts, orders, intervals = (np.hstack(part) for part in zip(*system.source.map(describe)))
        ranked = np.lexsort(facts)
        is_new = np.append(True, (facts[:, ranked[1:]] != facts[:, ranked[:-1]]).any(0))
        first, self.number = ranked[is_new], (np.cumsum(is_new) - 1)[np.argsort(ranked)]
        self.order, self.is_simulated = orders[:, first], bool(intervals.max() > 2)
        weight, meat_weight = system.source.weight, system.source.meat_weight
        squares = np.bincount(self.number, None if meat_weight is None else meat_weight**2)
        self.log_width_total = log_widths.sum() if weight is None else log_widths @ weight
        self.system = system.select(first, np.bincount(self.number, weight) * 1.0, np.sqrt(squares))

    def reweighted(self, weight: Any) -> "DistinctUnits":
        """Return the same distinct units, given another weight for each unit of the system."""
        other, source = copy.copy(self), self.system.source
        source = replace(source, weight=np.bincount(self.number, weight), cache=BlockCache())
        other.log_width_total = self._log_widths @ weight
        other.system = replace(self.system, source=source)
        return other
