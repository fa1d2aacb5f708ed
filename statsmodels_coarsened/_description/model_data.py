"""All that a model holds by row. It shares no memory with the user's frame."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._data.units import refuse_varying
from .._data.variables import Variable
from .._dependence.nesting import Nesting
from .._special.chunks import run_numbers, run_starts
from .._types import Array, Label, Positions
from .layout import Equation
from .panels.history import History


@dataclass(frozen=True)
class ModelArrays:
    """The numbers that the estimators work on, by row, and the map from units to rows."""

    n_units: int
    rows: Array | None  # (waves, units), -1 where absent; None when every row is its own unit
    regressors: tuple[Array, ...]  # each (rows,), of any numeric type; NaN only where unused
    responses: tuple[Array, ...]  # per outcome, in the form of its family
    offsets: tuple[Array | None, ...]  # per outcome (rows,)
    frequency: Array | None  # (units,)
    sampling: Array | None  # (units,), with mean one
    nesting: Nesting | None = None
    crossing: Array | None = None  # (2, units) their groups in two crossed ways, from zero

    @property
    def heads(self) -> Positions:
        """One unit for each independent one: in long form, the first row of each group."""
        return slice(None) if self.nesting is None else run_starts(self.nesting.group)

    @property
    def owner(self) -> Array:
        """The number of the independent unit that each unit is in: itself, or its group."""
        return np.arange(self.n_units) if self.nesting is None else run_numbers(self.nesting.group)

    @property
    def n_heads(self) -> int:
        """The number of `heads`."""
        return len(np.arange(self.n_units)[self.heads])

    @property
    def nobs(self) -> int:
        """The number of independent units, each counted as often as its frequency says."""
        return int(self.weights_of(self.heads)[1].sum())

    def normalized(self, sampling: Array) -> Array:
        """Scale weights, with units along the last axis, to mean one over the independent units."""
        frequency = None if self.frequency is None else self.frequency[self.heads]
        mean = np.average(sampling[..., self.heads], axis=-1, weights=frequency)[..., None]
        return sampling / np.where(mean > 0, mean, 1.0)

    def refuse_varying(self, values: Array, role: str, remedy: str) -> None:
        """Refuse values, with units along the last axis, that differ within an independent one."""
        if self.nesting is not None:
            refuse_varying(values, self.nesting.group, role, remedy)

    def select(self, units: Array) -> "ModelArrays":
        """Return some of the units, without sampling weights."""
        return replace(
            self,
            n_units=len(units),
            rows=units[None] if self.rows is None else self.rows[:, units],
            frequency=None if self.frequency is None else self.frequency[units],
            sampling=None,
            nesting=self.nesting and self.nesting.take(units),
            crossing=None if self.crossing is None else self.crossing[:, units],
        )

    def unit_rows(self) -> Array:
        """Return `rows`, spelt out also when every row is its own unit."""
        return np.arange(self.n_units)[None] if self.rows is None else self.rows

    def answered(self, equation: Equation) -> tuple[Array, Array]:
        """Return the rows that hold an equation's answers, and the unit of each."""
        is_observed = equation.family.is_observed(self.responses[equation.outcome])
        if self.rows is None:
            return (rows := np.flatnonzero(is_observed)), rows
        cells = self.rows[list(equation.waves)]
        seen = np.flatnonzero((cells >= 0) & is_observed.take(cells))
        return cells.take(seen), seen if len(cells) == 1 else seen % self.n_units

    def weights_of(self, units: Positions) -> tuple[Array, Array]:
        """Return the sampling weights and the frequencies of some units; ones if there are none."""
        ones = np.broadcast_to(1.0, self.n_units)
        sampling, frequency = (ones if w is None else w for w in (self.sampling, self.frequency))
        return sampling[units], frequency[units]

    def reweighted(self, sampling: Array) -> "ModelArrays":
        """Return the units whose new sampling weight is not zero, with those weights."""
        kept = np.flatnonzero(sampling)
        arrays = self.select(kept)
        return replace(arrays, sampling=arrays.normalized(sampling[kept]))


@dataclass(frozen=True)
class ModelData:
    """The arrays, and what ties them back to the user's frame. `remove_data` drops this."""

    arrays: ModelArrays
    index: pd.Index
    variables: dict[str, Variable]  # the columns that the right sides and the limits use
    regressors_of: tuple[Array, ...]  # per outcome, where its design's columns are in `arrays`
    wave_of_row: Array | None
    unit_labels: tuple[Label, ...] | None
    history: History | None = None  # if the model has panel functions
