"""All that a structural model sees of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._messages import Note
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..variables import Variables


@dataclass(frozen=True)
class Moments:
    """The m statistics of each of G groups, and how they vary between samples."""

    variables: Variables
    values: Array  # (G, m); zero where the data do not give one
    errors: Array  # (G, m); infinite there
    # The correlations of the statistics: an (m, m) block for each group if the groups are
    # independent, and else one of (G m, G m).
    blocks: tuple[Array, ...]
    nobs: Array  # (G,)
    covariate_cov: Array  # (G, Q, Q)
    information: str
    variance: VarianceDesign  # without its data
    notes: tuple[Note, ...]

    @cached_property
    def is_known(self) -> Array:
        """(G, m) the mask of the statistics that the data give."""
        return np.isfinite(self.errors)

    def times(self, matrix: Array) -> Array:
        """Return the correlation matrix of the statistics times a (G m, n) matrix."""
        parts = zip(self.blocks, np.split(matrix, len(self.blocks)))
        return np.vstack([block @ part.astype(block.dtype) for block, part in parts], dtype=float)

    def sum_of_squares(self, chosen: slice = slice(None)) -> float:
        """Return that of the correlations among some statistics of every group."""
        size, total = self.variables.n_statistics, 0.0
        for block in self.blocks:
            part = block.reshape(-1, size, len(block) // size, size)[:, chosen, :, chosen]
            total += np.einsum("gahb,gahb->ga", part, part).sum(dtype=float)
        return float(total)
