"""What an outcome family must supply: all that depends on how a latent value is seen.

A *response* is the array in which a family holds an outcome's answers, with rows along its last
axis. Only the family and its margin look inside. In predictions and margins `own` is (A,), or
(A, n) where it differs by row.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from .._data.variables import Variable
from .._distributions.base import Distribution
from .._messages import Notes
from .._types import Array, Label
from ..exceptions import DataError
from .margin import Margin


class Answers(NamedTuple):
    """An outcome as the formula gave it, before it is checked."""

    name: str
    arguments: Mapping[str, Variable]  # by role
    rows: Array  # mask of the rows that the outcome's equations use
    index: pd.Index  # labels of all rows, for messages
    stated_levels: Iterable[Label] | None
    interface: str  # how the user gave it, for remedies
    distribution: Distribution


class Expectation(NamedTuple):
    """J predicted quantities. The derivative of value[j] in own[a] is mix[j, a] * d_own[a]."""

    value: Array  # (J, n)
    d_eta: Array  # (J, n)
    d_own: Array  # (A, n)
    mix: Array  # (J, A)


# The two ends of a part of the latent scale, each one number or one for each row.
LatentRange: TypeAlias = tuple[Array | float, Array | float]


class Family(ABC):
    """One way in which a latent value is seen. One object serves every fit."""

    name: str  # what a saved fit holds
    roles: tuple[str, ...]  # of its arguments on the left side of a formula
    limit_roles: tuple[str, ...] = ()  # those that describe the question, not the answer
    margin: type[Margin]
    gap: float  # what a response holds where there is no answer
    has_levels: bool  # whether the answers come from a known list, with cut points between them
    # A fitted scale this far below its start means that the regressors leave no error.
    vanished_scale = 1e-4

    # Reading

    @abstractmethod
    def gaps(self, arguments: Mapping[str, Variable], name: str) -> Array | None:
        """Return the mask of the rows without an answer; None may stand for no such row."""

    @abstractmethod
    def read(self, answers: Answers, notes: Notes) -> tuple[Array, tuple[Label, ...]]:
        """Check the answers. Return the response, with gaps in unused rows, and the levels."""

    @abstractmethod
    def read_wave(
        self, response: Array, levels: tuple[Label, ...], name: str, rows: Array, notes: Notes
    ) -> Array:
        """Check some rows as an equation of their own, and recode them in place if need be.

        Return the positions, among the outcome's levels, of those that the rows have.
        """

    @abstractmethod
    def read_new(self, answers: Answers) -> Array:
        """Return the response of new answers, whose stated levels are those of the fit."""

    def limits(self, arguments: Mapping[str, Variable], name: str, n_rows: int) -> Array | None:
        """Return the (2, rows) limits on what can be seen, if the family has any."""
        return None

    @abstractmethod
    def is_observed(self, response: Array) -> Array:
        """Return the mask of the answers in a response."""

    @abstractmethod
    def values(self, response: Array) -> Array:
        """Return one number for each row, and NaN where the answer is not one number."""

    def equivalent_responses(self, response: Array) -> list[Array]:
        """Return the responses that would make another outcome a duplicate of this one."""
        return [response]

    def sharpen(self, response: Array, width: float) -> tuple[Array, Array] | None:
        """Make exact values of the answers that are narrower than `width`, if there are any.

        Return the new response, and by row the log of the width that was taken away.
        """
        return None

    # Parameters

    @abstractmethod
    def own_parameters(self, n_levels: int) -> list[tuple[str, str]]:
        """Return the name of each own parameter, and its kind in ``summary_frame``."""

    @abstractmethod
    def is_valid(self, own: Array) -> bool:
        """Return whether own parameters lie in their parameter space."""

    @abstractmethod
    def start(
        self, distribution: Distribution, n_own: int, response: Array, weight: Array | None
    ) -> Array:
        """Return the own parameters that match observed responses when all slopes are zero."""

    @abstractmethod
    def compensation(self, n_own: int) -> Array:
        """Return the change in the own parameters that makes up for a unit fall in `eta`."""

    @abstractmethod
    def scale_powers(self, n_own: int) -> Array:
        """Return the powers of s by which `eta` and the own parameters mimic an error times s."""

    @abstractmethod
    def intercept_and_scale(self, own: Array) -> tuple[float, float]:
        """Return a and s in y* = a + eta + s z, where z has the standard error law."""

    # What the estimators may rely on

    def has_linear_bounds(self, distribution: Distribution) -> bool:
        """Return whether the bounds on the normal score are linear in all parameters."""
        return False

    def has_linear_residual(self, distribution: Distribution) -> bool:
        """Return whether the generalized residual is the scale times the normal score."""
        return False

    # Predicting

    @abstractmethod
    def expect(
        self,
        distribution: Distribution,
        own: Array,
        eta: Array,
        limits: Array | None,
        cumulative: bool = False,
    ) -> Expectation:
        """Return the probability of each level, or the expected value."""

    @abstractmethod
    def latent_mean(self, own: Array, eta: Array) -> Expectation:
        """Return the linear predictor of y*."""

    @abstractmethod
    def latent_ranges(
        self, answer: Any, name: str, levels: Sequence[Label], own: Array, limits: Array | None
    ) -> list[LatentRange]:
        """Return the parts of the latent scale that make up an answer given by the user."""

    def has_probability(self, answer: object) -> bool:
        """Return whether an answer given by the user is an event, and not a point of a density."""
        return True

    @abstractmethod
    def coarsen(self, latent: Array, own: Array, levels: Array, limits: Array | None) -> Array:
        """Return what is seen of values of y*; `levels` is as `read_wave` returns it."""

    @abstractmethod
    def label(self, values: Array, levels: tuple[Label, ...]) -> pd.Categorical | Array:
        """Return numbers such as those of `coarsen` in the user's terms; NaN is a gap."""

    def remark(self, response: Array) -> str:
        """Return a line about the answers for the summary, or an empty text."""
        return ""

    def describe(self, levels: Sequence[Label], arguments: Mapping[str, str]) -> str:
        """Return the words that follow an outcome's name in the summary."""
        details = [f"{role} = {code}" for role, code in arguments.items() if role != "value"]
        return ", ".join([self.name, *details])


def is_collection(answer: object) -> bool:
    """Return whether an answer given by the user lists several values."""
    return isinstance(answer, list | tuple | set | range | np.ndarray)


def refuse_constant(name: str, value: object) -> NoReturn:
    raise DataError(
        f"Outcome '{name}' is constant on the rows used: every value is {value!r}. Remove it."
    )
