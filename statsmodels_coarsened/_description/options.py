"""The options that shape a model, and the forms in which the user may give them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._messages import suggestion
from .._predictors.scale import SCALE
from .._types import Columns, DistrChoice, Label, PerRow
from ..exceptions import SpecificationError

# The levels from lowest to highest: for all outcomes, or by outcome.
ValueLabels: TypeAlias = Mapping[Any, str]  # by code, as pyreadstat gives them
Levels: TypeAlias = Sequence[Label] | ValueLabels | Mapping[str, Sequence[Label] | ValueLabels]
# The values that mean no answer: in all outcomes, or by column.
NaValues: TypeAlias = Label | Iterable[Label] | Mapping[str, Label | Iterable[Label]]
Offset: TypeAlias = PerRow | pd.DataFrame | Mapping[str, PerRow]
# Some terms or outcomes by name, or True for all.
Names: TypeAlias = bool | str | Sequence[str]


# The right side of a scale equation, a list of its terms, True for the formula's, or its columns.
ScaleTerms: TypeAlias = Names | Columns | None


@dataclass(frozen=True)
class Options:
    """The keyword arguments of the models, as given. The models' docstrings explain them."""

    missing: str = "available"
    levels: Levels | None = None
    freq_weights: PerRow | None = None
    sample_weights: PerRow | None = None
    offset: Offset | None = None
    distr: DistrChoice | Mapping[str, DistrChoice] = "probit"
    common: Names | None = None
    groups: PerRow | None = None
    time: PerRow | None = None
    wave_cuts: Names | None = False
    wave_slopes: Names | None = None
    subset: ArrayLike | slice | None = None
    na_values: NaValues = None
    corr: str = "unstructured"
    scale: ScaleTerms | Mapping[str, ScaleTerms] = None
    nonparallel: Names | Mapping[str, Names] | None = None
    cuts: str | Mapping[str, str] = "flexible"


def per_outcome(
    given: object, option: str, names: Sequence[str], default: object = None
) -> list[Any]:
    """Return a value for each outcome, from an option that is one value for all or a dict."""
    if not isinstance(given, Mapping):
        return [given] * len(names)
    for name in given:
        if name not in names:
            raise SpecificationError(
                f"{option} names '{name}', which is not an outcome. {suggestion(name, names)}"
            )
    return [given.get(name, default) for name in names]


def offsets_by_outcome(given: Offset | None, names: Sequence[str]) -> list[PerRow | None]:
    """Return each outcome's offset as given: one for all, a dict, or a column for each."""
    if isinstance(given, pd.DataFrame) and set(given.columns) <= set(names):
        given = dict(given.items())
    if not isinstance(given, Mapping) and (matrix := np.asarray(given)).shape[1:] == (len(names),):
        return list(matrix.T)
    return per_outcome(given, "offset", names)


class Choice:
    """An option that names some terms, or is True for all."""

    def __init__(self, option: str, given: Names | None) -> None:
        self._option, self._everything = option, given is True
        if given is None or isinstance(given, bool):
            given = []
        self._names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)

    def has(self, *names: str) -> bool:
        """Return whether any of the names was chosen."""
        return self._everything or any(name in self._names for name in names)

    def touches(self, code: str) -> bool:
        """Return whether a factor is part of a chosen term or column."""
        return self._everything or any(
            f":{code}{end}" in f":{str(name).removeprefix(SCALE.prefix)}:"
            for name in self._names
            for end in ":["
        )

    def check(self, known: Iterable[str]) -> None:
        """Refuse a chosen name that is not among the known ones."""
        known = list(dict.fromkeys(known))
        for name in self._names:
            if name not in known:
                raise SpecificationError(
                    f"{self._option} names '{name}', which is not in the model. "
                    f"{suggestion(name, known)}"
                )
