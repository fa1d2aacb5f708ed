"""The equations of a model and the one parameter vector that they index. See docs/notation.md."""

from dataclasses import dataclass

import numpy as np

from .._dependence.base import Dependence
from .._distributions.base import Distribution
from .._families.base import Family
from .._predictors.base import Predictor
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

    @property
    def params(self) -> Array:
        """The positions of its slopes and then of its own parameters."""
        return np.concatenate([self.slopes, self.own])

    @property
    def indices(self) -> list[tuple[Predictor, slice]]:
        """Each predictor, with the part of the slopes that makes up its index."""
        ends = np.searchsorted(self.slope_predictor, range(len(self.predictors) + 1)).tolist()
        return list(zip(self.predictors, map(slice, ends, ends[1:])))

    def locate(self, params: Array, x: Array, offset: Array) -> Array:
        """Return `eta`, (n,), from the regressor of each slope, (p, n)."""
        eta = offset
        for predictor, span in self.indices:
            eta = predictor.place(params[self.slopes[span]] @ x[span], eta)
        return eta

    def error_scale(self, params: Array) -> float:
        """Return the factor that turns the standard error law into this equation's."""
        return self.family.intercept_and_scale(params[self.own])[1]


@dataclass(frozen=True)
class Layout:
    """The equations, the names of their parameters, and the structure of their errors."""

    equations: tuple[Equation, ...]
    names: tuple[str, ...]
    dependence: Dependence

    @property
    def columns(self) -> list[tuple[Equation, int]]:
        """The equation and the wave of each column."""
        return [(equation, wave) for equation in self.equations for wave in equation.waves]

    @property
    def families(self) -> list[Family]:
        """The family of each outcome."""
        return list({equation.outcome: equation.family for equation in self.equations}.values())

    @property
    def slopes(self) -> Array:
        """The positions of all slopes in the parameter vector, in ascending order."""
        return np.unique(np.concatenate([equation.slopes for equation in self.equations]))
