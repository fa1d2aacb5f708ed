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
    # (G, m) their standard errors; infinite there. Under a design, those of independent units
    # times the root of the mean design effect.
    errors: Array
    # The covariance of the statistics in units of those: an (m, m) block for each group if the
    # groups are independent, and else one of (G m, G m). Its diagonal has a mean of one.
    blocks: tuple[Array, ...]
    nobs: Array  # (G,)
    covariate_cov: Array  # (G, Q, Q)
    covariate_means: Array  # (Q,) over all groups
    information: str
    variance: VarianceDesign  # without its data
    notes: tuple[Note, ...]

    @cached_property
    def is_known(self) -> Array:
        """(G, m) the mask of the statistics that the data give."""
        return np.isfinite(self.errors)

    def times(self, matrix: Array) -> Array:
        """Return the matrix of the `blocks` times a (G m, n) matrix."""
        parts = zip(self.blocks, np.split(matrix, len(self.blocks)))
        return np.vstack([block @ part.astype(block.dtype) for block, part in parts], dtype=float)

    def trace(self, chosen: slice) -> float:
        """Return the sum of the diagonal of the `blocks`, at some statistics of every group."""
        diagonal = np.concatenate([np.diag(block) for block in self.blocks], dtype=float)
        return float(diagonal.reshape(self.values.shape)[:, chosen].sum())

    def sum_of_squares(self, chosen: slice = slice(None)) -> float:
        """Return that of the `blocks` among some statistics of every group."""
        size, total = self.variables.n_statistics, 0.0
        for block in self.blocks:
            part = block.reshape(-1, size, len(block) // size, size)[:, chosen, :, chosen]
            total += np.einsum("gahb,gahb->ga", part, part).sum(dtype=float)
        return float(total)
