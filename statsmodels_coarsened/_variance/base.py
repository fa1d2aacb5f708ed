"""What a variance design must supply: how the units' scores add up to a covariance."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeAlias

import numpy as np

from .._engine.blocks import Block, Sums
from .._engine.source import BlockSource
from .._types import Array

# Gives a block's (m, n) unweighted scores, and any other sums that the same pass should add up.
Scores: TypeAlias = Callable[[Block], tuple[Array, Sums]]


class EstimatingEquations(Protocol):
    """What a design may ask of an estimator that has solved sum_i w_i s_i(params) = 0."""

    @property
    def bread(self) -> Array:
        """Minus the inverse Jacobian of the sum: a unit moves the estimates by bread @ w s."""

    @property
    def meat(self) -> Array:
        """The covariance of the sum, as the fit's design gives it."""


@dataclass(frozen=True)
class VarianceDesign(ABC):
    """How the sample was drawn, as far as standard errors depend on it."""

    cov_type: ClassVar[str]

    @abstractmethod
    def meat(
        self, source: BlockSource, scores: Scores, diagonal: bool = False, size: int | None = None
    ) -> tuple[Array, Sums]:
        """Return the covariance of the weighted sum of the scores, and the other totals.

        With `diagonal` only the variances are formed. `size` is the units per block.
        """

    def covariance(self, equations: EstimatingEquations) -> Array:
        """Return the covariance of the estimates: by default the sandwich."""
        return equations.bread @ equations.meat @ equations.bread.T

    @abstractmethod
    def for_pooled_rows(self, unit: Array, has_sampling_weights: bool) -> "VarianceDesign":
        """Return the design that is usual for a likelihood pooled over rows of these units."""

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters; None if the units are independent."""
        return None

    def largest_cluster(self, frequency: Array | None) -> float:
        """Return the most units whose scores are added up before they are squared."""
        return 1

    def facts(self) -> list[tuple[str, str]]:
        """Return the design's lines in the head of the summary."""
        return []

    def without_data(self) -> "VarianceDesign":
        """Return the design with nothing that has a value for each unit."""
        return self


def square(rows: Array, diagonal: bool) -> Array:
    """Return rows @ rows.T, or only its diagonal."""
    return np.einsum("pn,pn->p", rows, rows) if diagonal else rows @ rows.T
