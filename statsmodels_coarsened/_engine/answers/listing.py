"""The m answers in a block, in a row, sorted by the independent unit that they belong to."""

import numpy as np
from scipy import sparse

from ..._engine.blocks import Block
from ..._engine.system import System
from ..._special.chunks import run_numbers, run_starts
from ..._types import Array


class AnswerList:
    """Each answer is one column of one of the block's n units, which in long form are rows."""

    def __init__(self, system: System, block: Block) -> None:
        self.system, self.block = system, block
        self.unit, self.column = np.nonzero(block.seen(system.n_columns).T)
        nesting = system.source.arrays.nesting
        self.nesting = nesting and nesting.take(block.units).take(self.unit)
        owner = self.unit if self.nesting is None else self.nesting.group
        self.group, self.starts = run_numbers(owner), run_starts(owner)
        self.sizes = np.diff(self.starts, append=len(owner))  # answers in each group
        self.weight = np.ones(len(owner)) if block.weight is None else block.weight[self.unit]

    @property
    def numbers(self) -> Array:
        """The number of each answer's unit in the model."""
        return np.arange(self.system.n_units)[self.block.units][self.unit]

    @property
    def innermost(self) -> Array:
        """The number of each answer's subgroup, or else of its group."""
        inner = None if self.nesting is None else self.nesting.subgroup
        return self.group if inner is None else inner

    def __len__(self) -> int:
        return len(self.unit)

    def gather(self, values: Array) -> Array:
        """Pick the answers from (K, n)."""
        return values[self.column, self.unit]

    def scatter(self, values: Array) -> Array:
        """Undo `gather`, with zeros in the gaps."""
        full = np.zeros((self.system.n_columns, self.block.size))
        full[self.column, self.unit] = values
        return full

    def by_unit(self, values: Array) -> Array:
        """Add up (m, ...) values into (..., n)."""
        adder = incidence(self.unit, np.arange(len(self)), (self.block.size, len(self)))
        return (adder @ values).T

    def by_parameter(self, local: Array) -> Array:
        """Turn derivatives by local parameter, (L, n), into each answer's own, (m, P)."""
        parameters = self.system.parameters
        rows = np.zeros((self.block.size, parameters.n_columns, parameters.n_params))
        rows[:, parameters.local_column, parameters.local_param] = local.T
        if self.block.observed is None:
            return rows.reshape(-1, parameters.n_params)
        return rows[self.unit, self.column]


def incidence(
    rows: Array, columns: Array, shape: tuple[int, int], values: Array | None = None
) -> sparse.csr_array:
    """Return the sparse matrix that has values, or ones, at some places. Repeats add up."""
    return sparse.csr_array(
        (np.ones(len(rows)) if values is None else values, (rows, columns)), shape
    )
