"""The equations of a model and the one parameter vector that they index. See docs/notation.md."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from .._dependence.base import Dependence
from .._distributions.base import Distribution
from .._families.base import Family
from .._families.cut_patterns import FLEXIBLE, cut_constraints
from .._predictors.base import Predictor
from .._predictors.inputs import Inputs
from .._special.restriction import Restriction
from .._types import Array

EVERY_WAVE = -1


@dataclass(frozen=True)
class Equation:
    """The columns of one outcome that share their cut points, or their intercept and scale.

    Its p slopes are sorted by the predictor that they belong to.
    """

    name: str
    outcome: int
    waves: tuple[int, ...]
    family: Family
    distribution: Distribution
    predictors: tuple[Predictor, ...]  # the location comes first
    slope_predictor: Array  # (p,) position of each slope's predictor among them
    design_columns: Array  # (p,) position of its regressor in the outcome's design
    regressors: Array  # (p,) position of that regressor in ModelArrays.regressors
    slope_waves: Array  # (p,) the one wave at which the slope acts, or EVERY_WAVE
    slopes: Array  # (p,) its position in the parameter vector
    own: Array  # (A,) positions of the cut points, or of the intercept and sigma
    cut_pattern: str = FLEXIBLE

    @property
    def params(self) -> Array:
        """The positions of its slopes and then of its own parameters."""
        return np.concatenate([self.slopes, self.own])

    @cached_property
    def indices(self) -> list[tuple[Predictor, slice]]:
        """Each predictor, with the part of the slopes that makes up its index."""
        ends = np.searchsorted(self.slope_predictor, range(len(self.predictors) + 1)).tolist()
        return list(zip(self.predictors, map(slice, ends, ends[1:])))

    @cached_property
    def varies(self) -> bool:
        """Whether its own parameters or its scale differ by row."""
        return any(predictor.input(len(self.own)) for predictor in self.predictors)

    @cached_property
    def is_scale(self) -> Array:
        """(p,) the mask of the slopes of its scale equation."""
        return np.array([predictor.is_scale for predictor in self.predictors])[self.slope_predictor]

    @property
    def is_location(self) -> Array:
        """(p,) the mask of the slopes that are the same at every cut point."""
        inputs = np.array([predictor.input(len(self.own)) for predictor in self.predictors])
        return inputs[self.slope_predictor] == 0

    @property
    def has_cut_slopes(self) -> bool:
        """Whether some slopes differ by cut point."""
        return not (self.is_location | self.is_scale).all()

    @cached_property
    def shifts(self) -> Array:
        """(p, A) the `Predictor.shifts` of each slope."""
        return np.array([p.shifts(len(self.own)) for p in self.predictors])[self.slope_predictor]

    @property
    def by_cut(self) -> list[Array]:
        """The positions of its cut points, and then of each regressor's slopes at them."""
        varies, keys = ~(self.is_location | self.is_scale), np.c_[self.regressors, self.slope_waves]
        found = (varies & (keys == key).all(axis=1) for key in np.unique(keys[varies], axis=0))
        return [self.own, *(self.slopes[mask] for mask in found)]

    def constraints(self, pattern: str, n_params: int) -> Array:
        """Return the rows R of R params = 0 under a pattern of the cut points."""
        rows, found = cut_constraints(pattern, len(self.own)), [np.zeros((0, n_params))]
        for positions in self.by_cut if len(rows) else ():
            found.append(np.zeros((len(rows), n_params)))
            found[-1][:, positions] = rows
        return np.vstack(found)

    def inputs(self, params: Array, x: Array, offset: Array) -> Inputs:
        """Return what the family is handed, from the regressor of each slope, (p, n)."""
        indices = ((p, params[self.slopes[span]] @ x[span]) for p, span in self.indices)
        return Inputs(self.family, params[self.own], offset, indices)

    def error_scale(self, params: Array) -> float:
        """Return the factor on the standard error law, where any scale equation is zero."""
        return self.family.intercept_and_scale(params[self.own])[1]

    def error_sd(self, params: Array) -> float:
        """Return the standard deviation of the error, where any scale equation is zero."""
        return self.error_scale(params) * self.distribution.variance**0.5


@dataclass(frozen=True)
class Layout:
    """The equations, the names of their parameters, and the structure of their errors."""

    equations: tuple[Equation, ...]
    names: tuple[str, ...]
    dependence: Dependence

    @cached_property
    def columns(self) -> list[tuple[Equation, int]]:
        """The equation and the wave of each column."""
        return [(equation, wave) for equation in self.equations for wave in equation.waves]

    @cached_property
    def families(self) -> list[Family]:
        """The family of each outcome."""
        return list({equation.outcome: equation.family for equation in self.equations}.values())

    @cached_property
    def slopes(self) -> Array:
        """The positions of all slopes in the parameter vector, in ascending order."""
        return np.unique(np.concatenate([equation.slopes for equation in self.equations]))

    @property
    def column_equation(self) -> Array:
        """(K,) the position of each column's equation."""
        return np.repeat(range(len(self.equations)), [len(e.waves) for e in self.equations])

    @property
    def scale_slopes(self) -> Array:
        """The positions of the slopes of all scale equations, in ascending order."""
        return np.unique(np.concatenate([e.slopes[e.is_scale] for e in self.equations]))

    @cached_property
    def restriction(self) -> Restriction:
        """What ``cuts=`` asks of the parameters, both of `theta` and of the user's."""
        return Restriction(
            np.vstack([e.constraints(e.cut_pattern, len(self.names)) for e in self.equations])
        )

    @property
    def n_free_slopes(self) -> int:
        """The number of slopes, less the constraints on those by cut point."""
        on_cuts = sum(len(cut_constraints(e.cut_pattern, len(e.own))) for e in self.equations)
        return len(self.slopes) - self.restriction.count + on_cuts

    def without(self, slopes: Array) -> "Layout":
        """Return the layout without the slopes at some positions."""
        is_kept = ~np.isin(np.arange(len(self.names)), slopes)
        place, equations = np.cumsum(is_kept) - 1, []
        for old in self.equations:
            kept = is_kept[old.slopes]
            used = np.union1d([0], old.slope_predictor[kept])  # the location stays, even if empty
            equations.append(
                replace(
                    old,
                    predictors=tuple(old.predictors[i] for i in used),
                    slope_predictor=np.searchsorted(used, old.slope_predictor[kept]),
                    design_columns=old.design_columns[kept],
                    regressors=old.regressors[kept],
                    slope_waves=old.slope_waves[kept],
                    slopes=place[old.slopes[kept]],
                    own=place[old.own],
                )
            )
        return replace(self, equations=tuple(equations), names=tuple(compress(self.names, is_kept)))
