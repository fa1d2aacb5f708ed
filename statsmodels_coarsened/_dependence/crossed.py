"""Rows whose errors are correlated if they share either of two groups, such as subject or item."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .base import Dependence, Draw, Kinds
from .exchangeable import Exchangeable
from .nesting import Nesting
from .patterned import Patterned
from .unstructured import Unstructured


@dataclass(frozen=True)
class Crossed(Dependence):
    """The parameters are a correlation for each way, and then one for each pair of outcomes.

    Each row is a unit here, with a column for each outcome. Only its errors join it to other rows.
    """

    names_of_ways: tuple[str, ...]
    outcomes: tuple[str, ...]

    is_structured = True

    @property
    def name(self) -> str:
        return Exchangeable.name

    @property
    def ways(self) -> tuple[str, ...]:
        return self.names_of_ways

    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        own: list[tuple[str, ...]] = [("(errors)", f"rho[{way}]") for way in self.ways]
        return own + Unstructured(self.n_columns).terms(self.outcomes)

    def names(self, columns: Sequence[str]) -> list[str]:
        own = [name for _, name in self.terms(columns)[:2]]
        return own + Unstructured(self.n_columns).names(self.outcomes)

    def correlations(self, params: Array) -> Array:
        return params[2:]

    def jacobian(self, params: Array) -> Array:
        return np.eye(len(params))[2:]

    def draw(self, params: Array, nesting: Nesting, rng: np.random.Generator) -> Draw:
        """Draw each outcome's scores on their own; the caller joins the outcomes."""
        assert nesting.levels is not None
        shares = np.maximum(params[:2], 0)
        shares /= max(shares.sum(), 1)
        shape = self.n_columns, len(nesting.group)
        scores = np.sqrt(max(1 - shares.sum(), 0)) * rng.standard_normal(shape)
        for share, level in zip(shares, nesting.levels):
            scores += np.sqrt(share) * rng.standard_normal(shape)[:, level]
        return Draw(scores, np.zeros(shape[1]))


@dataclass(frozen=True)
class OneWay(Patterned):
    """One way of `Crossed` in long form: a correlation between the answers to each outcome."""

    @classmethod
    def of(cls, n_columns: int) -> "OneWay":
        """Return the structure, with a range of rho that does not depend on the groups' sizes."""
        zeros = np.zeros(n_columns, dtype=int)
        return cls(n_columns, Exchangeable(2), ("",), (), zeros[:1], zeros, zeros)

    def evaluate(self, params: Array, kinds: Kinds) -> tuple[Array, Array]:
        assert kinds.lag is not None
        is_joined = 1.0 * ((kinds.first == kinds.second) & (kinds.lag > 0))
        return params[0] * is_joined, is_joined[:, None]

    def start(self, kinds: Kinds, rho: Array) -> Array:
        return super().start(kinds, np.where(kinds.first == kinds.second, rho, 0.0))
