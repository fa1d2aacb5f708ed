"""The frozen, array-only description of a system: all that the numerics know of the data.

A *row* is a line of the user's data, a *unit* an independent observation (a person), and a
*column* one outcome at one wave. Without a panel there is one wave and a row is a unit.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array

EVERY_WAVE = -1


@dataclass(frozen=True)
class Equation:
    """The columns of one outcome that share their cut points, or intercept and scale."""

    name: str
    outcome: int
    waves: tuple[int, ...]
    kind: str  # "ordinal", "exact", "censored" or "interval"
    distr: str  # "probit" or "logit"
    design_columns: Array  # (p,) position of each slope's regressor in the outcome's design
    regressors: Array  # (p,) its position in Sample.regressors
    slope_waves: Array  # (p,) the one wave at which the slope acts, or EVERY_WAVE
    slopes: Array  # (p,) its position in the parameter vector
    own: Array  # positions of the cut points, or of the intercept and sigma

    @property
    def ordinal(self) -> bool:
        return self.kind == "ordinal"


@dataclass(frozen=True)
class Layout:
    """The equations and the one parameter vector they index."""

    equations: tuple[Equation, ...]
    names: tuple[str, ...]

    @property
    def columns(self) -> list[tuple[Equation, int]]:
        return [(equation, wave) for equation in self.equations for wave in equation.waves]


@dataclass(frozen=True)
class Sample:
    """The data by row, and the map from units to rows."""

    n_units: int
    rows: Array | None  # (waves, units), -1 where absent; None when every row is its own unit
    regressors: tuple[Array, ...]  # each (rows,), of any numeric type; NaN only where unused
    responses: tuple[Array, ...]  # per outcome: codes (rows,) or low and high (2, rows)
    offsets: tuple[Array | None, ...]  # per outcome (rows,)
    frequency: Array | None  # (units,)
    sampling: Array | None  # (units,), with mean one

    def unit_rows(self) -> Array:
        return np.arange(self.n_units)[None] if self.rows is None else self.rows


def is_observed(response: Array) -> Array:
    """Gaps are code -1 in an ordinal response and NaN in a continuous one."""
    return response >= 0 if response.dtype.kind == "i" else ~np.isnan(response[0])
