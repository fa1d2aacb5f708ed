"""What a structure must supply: a correlation matrix as a function of D parameters."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from .._messages import Notes
from .._special.matrices import nearest_correlation
from .._special.pairs import pair_numbers, to_matrix
from .._types import Array
from .loadings import Loadings
from .nesting import Nesting

SMALLEST_EIGENVALUE = 1e-6  # that free coordinates can give a correlation matrix
SINGULAR = 1e-3  # an eigenvalue below this counts as zero


class Kinds(NamedTuple):
    """Kinds of pairs of answers. All pairs of one kind have the same correlation."""

    first: Array  # columns
    second: Array
    lag: Array | None  # in long form the time between their rows, and zero for one row


class Null(NamedTuple):
    """The distribution of a likelihood ratio: `shift` plus a mixture of chi-squares."""

    df: int
    mixture: tuple[float, ...] = (1.0,)  # the shares of df, df - 1, ...
    shift: float = 0.0


class Draw(NamedTuple):
    """The unseen parts of m rows in long form."""

    scores: Array | None  # (K, m) the errors' normal scores; None if those are independent
    effects: Array  # (m,) what random effects add to the location


def bounded_null(df: int, n_bounded: int, overlap: float) -> Null:
    """Return the null of `df` parameters, of which up to two cannot be negative.

    The squared correlation of those two's scores is `overlap`.
    """
    both = float(np.arccos(np.sqrt(overlap)) / (2 * np.pi))
    return Null(df, [(1.0,), (0.5, 0.5), (both, 0.5, 0.5 - both)][n_bounded])


@dataclass(frozen=True)
class Dependence(ABC):
    """A family of correlation matrices for the K columns of one model."""

    n_columns: int

    is_structured: ClassVar[bool] = False  # true unless each pair has a free correlation
    is_linear: ClassVar[bool] = True  # whether the correlations are linear in the parameters
    bound: ClassVar[float] = 1e3  # a free coordinate this large stands for the boundary

    @property
    def name(self) -> str:
        """What ``corr=`` calls it."""
        return "unstructured"

    @property
    def needs_time(self) -> bool:
        """Whether the correlation of two rows depends on the time between them."""
        return False

    @property
    def is_crossed(self) -> bool:
        """Whether it joins all rows in one likelihood, which then has no scores by unit."""
        return False

    @property
    def ways(self) -> tuple[str, ...]:
        """The names of two crossed groupings that join the errors of units; or none."""
        return ()

    @property
    def effects(self) -> Any:
        """The random effects that it adds to the errors; None if it only correlates them."""
        return None

    @abstractmethod
    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        """Return the words that name each parameter, given the names of the columns."""

    def correlations(self, params: Array) -> Array:
        """Return the correlation of each pair of columns."""
        return np.zeros(math.comb(self.n_columns, 2))

    def jacobian(self, params: Array) -> Array:
        """Return the (pairs, D) derivatives of `correlations`."""
        return np.zeros((math.comb(self.n_columns, 2), len(params)))

    def approximate(self, corr: Array) -> Array:
        """Return parameters whose matrix is near `corr`."""
        return corr[np.triu_indices(self.n_columns, 1)]

    def to_free(self, params: Array) -> Array:
        """Return coordinates in which every point is a positive definite matrix."""
        return params

    def from_free(self, position: Array) -> tuple[Array, Array]:
        """Return the parameters at such coordinates, and their (D, D) Jacobian in them."""
        return position, np.eye(len(position))

    def names(self, columns: Sequence[str]) -> list[str]:
        """Return the names of the parameters in a fit."""
        return [".".join(["rho", *words]) for words in self.terms(columns)]

    def kinds(self) -> list[str]:
        """Return "corr" or "sd" for each parameter."""
        return ["corr"] * len(self.terms([""] * self.n_columns))

    def powers(self) -> Array:
        """Return the power of each parameter that does not depend on the unit of time."""
        return np.ones(len(self.kinds()))

    def on_tangent(self, params: Array, other: Array) -> Array:
        """Return `other` as it would be if the `powers` were linear, with their slope at `params`.

        A distance from `params`, in their standard errors, is then the same in any unit of time.
        """
        powers = self.powers()
        with np.errstate(all="ignore"):
            ratio = np.sign(other / params) * np.abs(other / params) ** powers
            return np.where(
                (powers == 1) | (params == 0), other, params * (1 + (ratio - 1) / powers)
            )

    def straightened(self, params: Array, scores: Array, hessians: Array) -> Array:
        """Return (g, P + D, P + D) Hessians without the curvature that the `powers` make."""
        own = np.flatnonzero(self.powers() != 1) - len(self.powers())
        hessians[:, own, own] -= scores[:, own] * (self.powers()[own] - 1) / params[own]
        return hessians

    def explain(self, time_unit: str, notes: Notes) -> None:
        """Say what a reader must know of the parameters; `time_unit` is that of dates."""
        return

    def null(self, n_params: int, overlap: float) -> Null:
        """Return the distribution of the likelihood ratio against independence, where that holds.

        `overlap` is the share of a unit's pairs of rows that are also in one inner group.
        """
        return Null(n_params)

    def loadings(self, nesting: Nesting | None, has_levels: bool) -> Loadings | None:
        """Return the few latent variables that make all the dependence; None if there are none."""
        return None

    def for_moments(self, nesting: Nesting | None) -> "Dependence":
        """Return the nearest structure that moments can estimate, for starting values."""
        return self

    def review(
        self, params: Array, nesting: Nesting | None, nobs: int, leaves_out: bool, notes: Notes
    ) -> None:
        """Warn of what makes its estimates doubtful; `leaves_out` is true of a jackknife."""
        return

    def draw(self, params: Array, nesting: Nesting, rng: np.random.Generator) -> Draw:
        """Draw the rows of a model in long form."""
        raise NotImplementedError("Free correlations are never in long form.")

    def matrix(self, params: Array) -> Array:
        """Return the (K, K) correlation matrix."""
        return to_matrix(self.correlations(params), self.n_columns, 1.0)

    def pull_back(self, params: Array, by_pair: Array) -> Array:
        """Turn derivatives in the pairs' correlations, (pairs, ...), into (D, ...)."""
        return self.jacobian(params).T @ by_pair

    def between(self, params: Array, kinds: Kinds) -> tuple[Array, sparse.csr_array]:
        """Return the correlation of each kind of pair, and the (kinds, D) derivatives."""
        pair = pair_numbers(self.n_columns)[kinds.first, kinds.second]
        return self.correlations(params)[pair], sparse.csr_array(self.jacobian(params))[pair]

    def evaluate(self, params: Array, kinds: Kinds) -> tuple[Array, Array]:
        """Return what `between` does, with dense derivatives."""
        rho, jacobian = self.between(params, kinds)
        return rho, jacobian.toarray()

    def start(self, kinds: Kinds, rho: Array) -> Array:
        """Return valid parameters, given a rough correlation for each kind of pair."""
        corr = np.eye(self.n_columns)
        corr[kinds.first, kinds.second] = corr[kinds.second, kinds.first] = rho
        return self.approximate(nearest_correlation(corr, floor=0.03))

    def well_inside(self, params: Array) -> Array:
        """Move rough parameters away from the ends of their ranges, where a search would stall."""
        return self.from_free(np.clip(self.to_free(params), -4, 3))[0]

    def oriented(self, params: Array) -> Array:
        """Return the parameters in the usual one of their equivalent forms."""
        return params

    def at_edge(self, params: Array) -> Array:
        """Return the mask of the parameters that lie at an end of their range."""
        return np.abs(params) > 0.999

    def unknown(self) -> Array:
        """Return the mask of the pairs whose correlation the parameters say nothing of."""
        return np.zeros(math.comb(self.n_columns, 2), dtype=bool)
