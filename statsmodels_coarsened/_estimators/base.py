"""What an estimator must supply, and the frozen record of a fit that it leaves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

from .._description.specification import Specification
from .._engine.answers.pairing import check_structure
from .._engine.blocks import Block
from .._engine.problem import Problem
from .._engine.running.threads import Runner
from .._engine.screening.identification import cell_cause, check_rank, check_scales
from .._engine.system import System
from .._formula.requests import Request
from .._messages import Note, Notes
from .._special.low_rank import Matrix
from .._types import Array
from .._variance.base import VarianceDesign
from .findings import Finding
from .latent import LatentCorrelations

Value = TypeVar("Value")


@dataclass(frozen=True)
class Estimates:
    """What a fit found, for the user's own regressors."""

    params: Array
    cov: Array
    converged: bool
    iterations: int
    notes: tuple[Note, ...]
    details: Any  # a record that only the estimator reads
    findings: tuple[Finding, ...] = ()  # of the checks that are part of estimating


class ResidualSums(NamedTuple):
    """The moment conditions at a fit's `theta` with W at the identity."""

    moments: Array  # (L,) summed over units
    jacobian: Matrix  # (P, P)
    local_jacobian: Callable[[], Array]  # (L, L)


class Derivatives(NamedTuple):
    """Some conditions, summed over the units at parameters that need not solve them."""

    moments: Array
    jacobian: Matrix
    meat: Array  # the covariance of the sum, as the fit's design gives it


class Solution(ABC):
    """An estimator at its estimates, with the data at hand. It answers what needs a pass.

    Correlations are by pair, in the order of `all_pairs`.
    """

    system: System
    theta: Array

    @abstractmethod
    def between_cov(self) -> Array:
        """Return the (K, K) mean products of the generalized residuals."""

    @abstractmethod
    def refit(self, sampling: Array) -> Array | None:
        """Return the user's parameters under other sampling weights; None if there are none."""

    @abstractmethod
    def influence(self, block: Block, positions: Array) -> Array:
        """Return how each unit, before its weight, moves some entries of `theta`."""

    @abstractmethod
    def moves(self, pairs: Array) -> tuple[Callable[[Block], Array], int | None]:
        """Return the `influence` on the user's parameters and some pairs, and its block size."""

    @abstractmethod
    def residual_sums(self) -> ResidualSums:
        """Return the conditions of each column on its own, which the checks compare with."""

    @abstractmethod
    def correlations(self, notes: Notes) -> Array:
        """Return the error correlations, and note anything unusual in how they were found."""

    @abstractmethod
    def correlation_variance(self, latent: LatentCorrelations | None = None) -> Array:
        """Return the variances of the error correlations, or of the `latent` ones."""


@dataclass(frozen=True)
class Estimator(ABC):
    """A way to fit a model, with the options that the user chose for it."""

    has_likelihood: ClassVar[bool]
    allows_recursion: ClassVar[bool]  # whether one outcome may be a regressor of another
    allows_two_ways: ClassVar[bool] = False  # whether groups= may have two crossed columns
    gaps_may_depend_on: ClassVar[str]  # as the note on gaps says it
    way_to_likelihood: ClassVar[str] = "mvoprobit"  # what a remedy tells its user to use

    @classmethod
    def param_names(cls, spec: Specification) -> list[str]:
        """Return the names of the parameters that a fit reports."""
        return list(spec.layout.names)

    @classmethod
    def check_requests(cls, requests: Sequence[Request]) -> None:
        """Refuse a kind of model that this estimator does not take, before any data are read."""
        return

    @classmethod
    def adapt(cls, problem: Problem) -> Problem:
        """Return the problem as this estimator poses it."""
        return problem

    @classmethod
    def check(cls, problem: Problem) -> None:
        """Refuse a model that this estimator cannot fit."""
        check_rank(problem.system, lambda params: cell_cause(problem, params))
        check_scales(problem.system)
        check_structure(problem.system)

    @abstractmethod
    def estimate(
        self,
        problem: Problem,
        runner: Runner,
        variance: VarianceDesign,
        start: Array | None,
        notes: Notes,
    ) -> tuple[Estimates, Solution | None]:
        """Fit, from the user's `start` or from its own. The estimates take over the notes."""

    @abstractmethod
    def resume(self, system: System, variance: VarianceDesign, estimates: Estimates) -> Solution:
        """Return the solution behind estimates that were saved."""

    def uses_correlations(self, estimates: Estimates) -> bool:
        """Return whether one column's answers bear on the slopes of another."""
        return True

    @abstractmethod
    def correlation_cov(self, fit: "Fit") -> Array:
        """Return the covariance of the error correlations, if possible without the data."""

    @abstractmethod
    def cov_with_correlations(self, fit: "Fit", pairs: Array) -> Array:
        """Return the covariance of the parameters and, after them, of some pairs' correlations."""

    @abstractmethod
    def title(self, spec: Specification) -> str:
        """Return the title of the summary."""

    @abstractmethod
    def facts(self, fit: "Fit") -> list[tuple[str, str]]:
        """Return the estimator's lines in the head of the summary."""


@dataclass(frozen=True)
class Derived:
    """What has been worked out from a fit so far. It is saved, and outlives `remove_data`."""

    values: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


@dataclass(frozen=True)
class Fit:
    """The one record of a fit. All that results report is a function of it."""

    problem: Problem
    estimator: Estimator
    variance: VarianceDesign
    estimates: Estimates
    derived: Derived = field(default_factory=Derived)
    fresh_solution: Solution | None = None  # saves resuming a fit that has just been made

    @property
    def spec(self) -> Specification:
        return self.problem.spec

    @property
    def param_names(self) -> list[str]:
        return self.estimator.param_names(self.spec)

    @property
    def n_independent(self) -> int:
        """The number of clusters, or else of units."""
        return self.variance.n_clusters or self.spec.nobs

    @property
    def notes(self) -> list[Note]:
        """Every warning and remark so far."""
        return [*self.spec.notes, *self.estimates.notes, *self.derived.notes]

    @cached_property
    def solution(self) -> Solution:
        """The estimator at these estimates. It needs the data."""
        return self.fresh_solution or self.estimator.resume(
            self.problem.system, self.variance, self.estimates
        )

    def derive(self, name: str, compute: Callable[[Notes], Value]) -> Value:
        """Return a quantity that is computed on first use, with its notes given only then.

        The name is part of the saved format.
        """
        if name not in self.derived.values:
            notes = Notes()
            self.derived.values[name] = compute(notes)
            self.note(notes)
        return self.derived.values[name]

    def note(self, notes: Notes) -> None:
        """Give some warnings, and keep them and the remarks for the summary."""
        self.derived.notes.extend([note for note in notes if note not in self.notes])
        notes.emit()

    def without_data(self) -> "Fit":
        """Return the fit with nothing that has a value for each row."""
        spec = self.spec
        if (data := self.problem.kept_data) is not None:
            spec = spec.without_rows(len(data.index))
        problem, variance = Problem(spec, None), self.variance.without_data()
        return Fit(problem, self.estimator, variance, self.estimates, self.derived)
