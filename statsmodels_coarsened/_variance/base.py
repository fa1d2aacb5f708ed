"""What a variance design must supply: how the units' scores add up to a covariance."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._description.model_data import ModelArrays
from .._engine.blocks import Block, Sums
from .._engine.source import BlockSource
from .._messages import Notes
from .._special.low_rank import Matrix
from .._types import Array
from .intervals import hotelling_pvalue

# Gives a block's (m, n) unweighted scores, and any other sums that the same pass should add up.
Scores: TypeAlias = Callable[[Block], tuple[Array, Sums]]


class Scored(NamedTuple):
    """What a pass over the units' scores needs."""

    source: BlockSource
    scores: Scores
    size: int | None = None  # the units per block


class Contributions(NamedTuple):
    """What each of g units or clusters adds to the estimating equations, weights included."""

    scores: Array  # (g, P)
    jacobians: Array  # (g, P, P)
    copies: Array  # (g,) how many times a frequency weight repeats it; the rest is for one copy


class EstimatingEquations(Protocol):
    """What a design may ask of an estimator that has solved sum_i w_i s_i(params) = 0."""

    @property
    def params(self) -> Array:
        """The solution."""

    @property
    def bread(self) -> Matrix:
        """Minus the inverse Jacobian of the sum: a unit moves the estimates by bread @ w s."""

    @property
    def meat(self) -> Array:
        """The covariance of the sum, as the fit's design gives it."""

    @property
    def scored(self) -> Scored:
        """What `meat` is made from."""

    @property
    def refittable(self) -> ModelArrays | None:
        """The data, if one Newton step is a poor stand-in for solving again, as in a likelihood."""

    def contributions(self, clusters: Array | None) -> Iterator[Contributions]:
        """Yield those of all clusters, or of all units, a few at a time."""

    def resolve(self, sampling: Array) -> Array | None:
        """Return the solution under other sampling weights; None if there is none."""


class Statistic(NamedTuple):
    """Something that a fit reports, with both ways to find how much it varies."""

    value: Callable[[], Array]
    linearized: Callable[[], Array]  # its covariance or variances, from `VarianceDesign.meat`
    recompute: Callable[[Array], Array | None]  # it under other sampling weights
    diagonal: bool  # whether only its variances are wanted


@dataclass(frozen=True)
class VarianceDesign(ABC):
    """How the sample was drawn, as far as standard errors depend on it."""

    cov_type: ClassVar[str]
    # The errors of a slope are too small if `handful` units or clusters hold this share of what
    # is known of it.
    handful: ClassVar[tuple[int, float]] = 10, 0.9
    # A Wald test is warned of if, with this many degrees of freedom, it would reject more often.
    largest_size: ClassVar[float] = 0.065
    is_sandwich: ClassVar[bool] = True  # or else the inverse information
    leaves_out: ClassVar[bool] = False  # one unit at a time, which is the remedy for few units

    @abstractmethod
    def meat(
        self, source: BlockSource, scores: Scores, diagonal: bool = False, size: int | None = None
    ) -> tuple[Array, Sums]:
        """Return the covariance of the weighted sum of the scores, and the other totals.

        With `diagonal` only the variances are formed. `size` is the units per block.
        """

    def covariance(self, equations: EstimatingEquations, notes: Notes) -> Array:
        """Return the covariance of the estimates: by default the sandwich."""
        bread = equations.bread
        return bread @ (bread @ equations.meat).T

    def covariance_of(self, statistic: Statistic) -> Array:
        """Return the covariance of a statistic other than the estimates."""
        return statistic.linearized()

    def pvalue(self, statistic: float, size: int, is_score: bool) -> float:
        """Return the p-value of a quadratic form in `size` quantities, with this design's meat.

        Those of a score test are summed under the hypothesis, where they need not add up to zero.
        """
        return hotelling_pvalue(statistic, size, self.df)

    @abstractmethod
    def resample(self, arrays: ModelArrays, rng: np.random.Generator) -> Array:
        """Draw a bootstrap sample, as a factor on the weight of each unit."""

    @abstractmethod
    def for_pooled_rows(self, unit: Array, has_sampling_weights: bool) -> "VarianceDesign":
        """Return the design that is usual for a likelihood pooled over rows of these units."""

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters, in the way that has fewest; None if the units are independent."""
        return None

    @property
    def cluster_of_unit(self) -> Array | None:
        """Each unit's cluster, numbered from zero; None unless the clusters are of one way."""
        return None

    @property
    def clusterings(self) -> list[Array]:
        """Each unit's cluster, for each way in which the units are clustered."""
        return [] if self.cluster_of_unit is None else [self.cluster_of_unit]

    @property
    def df(self) -> float:
        """The degrees of freedom of t statistics; infinite for the normal distribution."""
        return np.inf

    @property
    def is_simple(self) -> bool:
        """Whether the units are a simple random sample, as a likelihood-ratio test needs."""
        return self.n_clusters is None

    @property
    def inflation_of_squares(self) -> float | None:
        """The meat over the plain sum of the units' squared scores; None if it is no multiple."""
        return None

    def largest_cluster(self, frequency: Array | None) -> float:
        """Return the most units whose scores are added up before they are squared."""
        return max((np.bincount(way, frequency).max() for way in self.clusterings), default=1)

    @property
    def printed_clusters(self) -> int | str | None:
        """The number of clusters, as tables give it."""
        return self.n_clusters

    def facts(self) -> list[tuple[str, str]]:
        """Return the design's lines in the head of the summary."""
        facts = [("No. Clusters:", str(self.printed_clusters))] if self.n_clusters else []
        return facts + ([("Df of t:", f"{self.df:g}")] if self.df < np.inf else [])

    def without_likelihood(self) -> "VarianceDesign":
        """Return the design for an estimator of the same data that has no likelihood."""
        return self

    def without_data(self) -> "VarianceDesign":
        """Return the design with nothing that has a value for each unit."""
        return self


def square(rows: Array, diagonal: bool) -> Array:
    """Return rows @ rows.T, or only its diagonal."""
    return np.einsum("pn,pn->p", rows, rows) if diagonal else rows @ rows.T
