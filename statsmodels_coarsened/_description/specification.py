"""What a model knows beyond its arrays: names, levels, formulas and where its rows came from."""

from dataclasses import dataclass
from typing import Any

from .._data.variables import Variable
from .._formula.designs import Design
from .._formula.expressions import Expression
from .._messages import Note
from .._types import Array
from .layout import Layout, Sample


@dataclass(frozen=True)
class Options:
    """The keyword arguments of the models, as given."""

    missing: str = "available"
    subset: Any = None
    levels: Any = None
    freq_weights: Any = None
    sample_weights: Any = None
    offset: Any = None
    distr: Any = "probit"
    common: Any = None
    groups: Any = None
    time: Any = None
    wave_cuts: Any = False
    wave_slopes: Any = None


@dataclass(frozen=True)
class Outcome:
    name: str
    kind: str
    levels: tuple[Any, ...]  # empty unless ordinal
    arguments: dict[str, Expression]
    design: Design
    offset: str | bool  # a column's name, or whether one was given as an array
    parents: tuple[int, ...]  # the outcomes among its regressors


@dataclass(frozen=True)
class Specification:
    """Holds nothing by row, so it outlives `remove_data`."""

    formula: Any
    outcomes: tuple[Outcome, ...]
    layout: Layout
    equation_levels: tuple[Array, ...]  # per equation, which of its outcome's levels it has
    waves: tuple[Any, ...] | None  # None unless a panel
    panel_columns: tuple[str | None, str | None]  # names of groups and time
    nobs: int
    n_rows: int
    nobs_by_equation: Array
    weights: tuple[str, ...]  # "frequency", "sampling"
    notes: tuple[Note, ...]

    @property
    def is_plain_panel(self) -> bool:
        """A panel of one outcome, whose labels leave the outcome out."""
        return self.waves is not None and len(self.outcomes) == 1

    @property
    def column_labels(self) -> list[Any]:
        cells = [(self.outcomes[e.outcome].name, wave) for e, wave in self.layout.columns]
        if self.waves is None:
            return [name for name, _ in cells]
        if self.is_plain_panel:
            return [self.waves[wave] for _, wave in cells]
        return [(name, self.waves[wave]) for name, wave in cells]

    @property
    def column_names(self) -> list[str]:
        return [
            f"{label[0]}[{label[1]}]" if isinstance(label, tuple) else str(label)
            for label in self.column_labels
        ]


@dataclass(frozen=True)
class Dataset:
    """Everything by row. It shares no memory with the user's frame."""

    sample: Sample
    index: Any
    variables: dict[str, Variable]
    regressors_of: tuple[Array, ...]  # per outcome, where its design's columns are in the sample
    wave_of_row: Array | None
    unit_labels: tuple[Any, ...] | None
