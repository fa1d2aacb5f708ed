"""Normal random effects, which add to an error that keeps its own variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._messages import Notes
from .._types import Array
from ..exceptions import InferenceWarning
from .base import Dependence, Draw, Null, bounded_null
from .effect_loadings import InterceptLoadings, SlopeLoadings
from .exchangeable import Exchangeable
from .loadings import Loadings
from .nesting import Nesting
from .patterned import Patterned

# The shares of chi-squares on 3, 2, 1 and 0 degrees of freedom for a 2 x 2 covariance matrix.
_OUTER, _INNER = 0.5 - 8**-0.5, 8**-0.5
_FEW_GROUPS = 20


@dataclass(frozen=True)
class RandomEffects(Dependence):
    """An intercept by `group`, and perhaps one by `subgroup` or a correlated `slope`.

    The parameters are the standard deviations, and for a slope then the correlation. The model has
    one column, so there are no pairs of columns.
    """

    outcome: str
    prefix: str  # of the parameters' names
    group: str  # columns of the data
    subgroup: str | None
    slope: str | None
    labels: tuple[str, ...]  # of the one or two effects, as the formula wrote them

    is_structured = True

    @property
    def name(self) -> str:
        return "random effects"

    @property
    def effects(self) -> "RandomEffects":
        return self

    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        words = [f"sd[{label}]" for label in self.labels]
        words += [] if self.slope is None else [f"corr[{self.labels[1]}]"]
        return [(self.outcome, word) for word in words]

    def names(self, columns: Sequence[str]) -> list[str]:
        return [self.prefix + word for _, word in self.terms(columns)]

    def kinds(self) -> list[str]:
        return ["sd"] * len(self.labels) + ["corr"] * (self.slope is not None)

    def null(self, n_params: int, overlap: float) -> Null:
        if self.slope is None:
            return bounded_null(n_params, n_params, overlap)
        return Null(n_params, (_OUTER, _INNER, _INNER, _OUTER))

    def loadings(self, nesting: Nesting | None, has_levels: bool) -> Loadings:
        bound = 30.0 if has_levels else 1e6  # exact values can show a tiny remaining error
        if nesting is not None and nesting.slope is not None:
            return SlopeLoadings(self.root, nesting.slope, bound)
        return InterceptLoadings(len(self.labels), bound)

    def for_moments(self, nesting: Nesting | None) -> Dependence:
        assert nesting is not None
        pattern, zero = Exchangeable(int(np.bincount(nesting.group).max())), np.zeros(1, dtype=int)
        return Patterned(1, pattern, ("",), (), zero, zero, zero)

    def review(self, nesting: Nesting | None, nobs: int, leaves_out: bool, notes: Notes) -> None:
        if nobs < _FEW_GROUPS:
            remedy = "Test those with cov_type='jackknife'."
            if leaves_out:
                remedy = "The jackknife makes up for that in the errors, but not in the variance."
            notes.warn(
                InferenceWarning,
                f"'{self.group}' has only {nobs} groups. Below {_FEW_GROUPS} their variance comes "
                "out too small, and so do the errors of cut points and of regressors that vary "
                f"between groups. {remedy}",
            )
        if nesting and (z := nesting.slope) is not None and abs(z.mean()) > 5 * z.std():
            notes.inform(
                f"sd[{self.group}] and the correlation refer to {self.slope} = 0, far outside the "
                "data. Centre that column to make them meaningful; the fit stays the same."
            )

    def draw(self, params: Array, nesting: Nesting, rng: np.random.Generator) -> Draw:
        root, inner = self.root(params), nesting.subgroup
        owners = [nesting.group, nesting.group if inner is None else inner][: len(root)]
        effects = root @ [rng.standard_normal(len(owner))[owner] for owner in owners]
        if self.slope is not None:
            effects[1] *= nesting.slope
        return Draw(None, effects.sum(0))

    def root(self, params: Array) -> Array:
        """Return the lower triangle L for which L L' is the covariance of the effects."""
        if self.slope is None:
            return np.diag(params)
        level, slope, corr = params
        return np.array([[level, 0.0], [slope * corr, slope * np.sqrt(1 - corr**2)]])

    def variance(self, params: Array, z: Array) -> tuple[Array, Array]:
        """Return what the effects add to the variance of rows, and its (D, rows) derivatives.

        `z` is the variable with the random slope, or zeros.
        """
        if self.slope is None:
            return np.full(len(z), params @ params), np.outer(2 * params, np.ones(len(z)))
        level, slope, corr = params
        by_level, by_slope = level + corr * slope * z, (slope * z + corr * level) * z
        derivatives = 2 * np.stack([by_level, by_slope, level * slope * z])
        return np.maximum(level * by_level + slope * by_slope, 0.0), derivatives
