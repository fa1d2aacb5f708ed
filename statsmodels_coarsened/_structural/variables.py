"""The variables that the data supply, and the order of their statistics."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._special.pairs import all_pairs
from .._types import Array, Label


class Parts(NamedTuple):
    """Where each kind of statistic lies among the m of one group."""

    cuts: slice  # of the ordinal outcomes, in turn
    intercepts: slice  # of the continuous outcomes
    variances: slice  # of the continuous outcomes
    slopes: slice  # (K, Q), by outcome and then by covariate
    pairs: slice  # covariances, in which an ordinal outcome has unit variance


@dataclass(frozen=True)
class Variables:
    """K outcomes and Q covariates, in G groups."""

    outcomes: tuple[str, ...]
    n_cuts: tuple[int, ...]  # zero for a continuous outcome
    covariates: tuple[str, ...]  # the columns of the design
    sources: tuple[str, ...]  # for each of those, its column in the data
    groups: tuple[Label, ...]  # empty without ``by=``

    @property
    def n_groups(self) -> int:
        return max(len(self.groups), 1)

    @property
    def suffixes(self) -> list[str]:
        """What each group adds to the name of a parameter."""
        return [f"[{group}]" for group in self.groups] or [""]

    @cached_property
    def ordinal(self) -> Array:
        return np.flatnonzero(self.n_cuts)

    @cached_property
    def continuous(self) -> Array:
        return np.flatnonzero(np.equal(self.n_cuts, 0))

    @cached_property
    def cut_owner(self) -> Array:
        """The outcome of each cut point."""
        return np.repeat(np.arange(len(self.outcomes)), self.n_cuts)

    @cached_property
    def pairs(self) -> Array:
        return all_pairs(len(self.outcomes))

    @cached_property
    def parts(self) -> Parts:
        count, exact = len(self.outcomes), len(self.continuous)
        sizes = sum(self.n_cuts), exact, exact, count * len(self.covariates)
        ends = np.cumsum([0, *sizes, count * (count - 1) // 2]).tolist()
        return Parts(*map(slice, ends, ends[1:]))

    @property
    def n_statistics(self) -> int:
        """m, the number in one group."""
        return self.parts.pairs.stop

    def covariance(self, statistics: Array) -> Array:
        """Return the (K, K) covariances among a group's statistics."""
        matrix, (first, second) = np.eye(len(self.outcomes)), self.pairs
        matrix[first, second] = matrix[second, first] = statistics[self.parts.pairs]
        matrix[self.continuous, self.continuous] = statistics[self.parts.variances]
        return matrix
