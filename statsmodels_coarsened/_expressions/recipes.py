"""Run a recipe: an expression's code, with all that it learned from whole columns put in.

A recipe treats each row alone. Saved fits hold recipes, so the names that they call are fixed.
"""

import builtins
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import patsy

from .._data import labels
from .._data.variables import Variable
from .._messages import listing
from .._types import Array, Label
from ..exceptions import DataError, SpecificationError
from .steps import Step
from .transforms import Transform, TransformCalls


class Coding(NamedTuple):
    """What `C()` returns."""

    data: Any
    contrast: object = None
    levels: Iterable[Label] | None = None


BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
BUILTINS |= {"np": np, "C": Coding}


def look_up(name: str, namespace: Mapping[str, object]) -> Any:
    """Return what a name in a formula stands for."""
    return ChainMap(dict(namespace), BUILTINS, vars(builtins))[name]


def _like(original: object, result: Any) -> Any:
    """Return a result as a Series if the original is one."""
    return pd.Series(result, original.index) if isinstance(original, pd.Series) else result


def _binned(
    edges: Array, right: bool, names: list[Label] | None, ordered: bool
) -> Callable[..., Any]:
    """Return a stand-in for pd.cut with the fit's inner edges. The outer bins are open."""

    def cut(x: Any, *args: object, **kwargs: object) -> Any:
        codes = np.searchsorted(edges, np.asarray(x), "left" if right else "right")
        codes = np.where(pd.isna(x), -1, codes)
        if names is None:
            return _like(x, np.where(codes < 0, np.nan, codes) if (codes < 0).any() else codes)
        return _like(x, pd.Categorical.from_codes(codes, pd.Index(names), ordered))

    return cut


class _Categories:
    """Gives values the categories that they had in the fit, and notes those that are new."""

    def __init__(self, new_come_first: bool) -> None:
        self._new_come_first = new_come_first
        self.new: list[Label] = []

    def __call__(self, values: Any, known: list[Label], ordered: bool) -> Any:
        found = pd.Categorical(values).remove_unused_categories()
        present = found.categories.tolist()
        positions = labels.match_labels(present, known)
        new = [label for label, at in zip(present, positions) if at < 0]
        self.new += new
        categories = [*new, *known] if self._new_come_first else [*known, *new]
        codes = labels.recode(found.codes, labels.match_labels(present, categories))
        return _like(values, pd.Categorical.from_codes(codes, pd.Index(categories), ordered))


def refuse_new_data(code: str) -> NoReturn:
    """Say that an expression has no meaning for rows outside the fit."""
    raise SpecificationError(
        f"'{code}' depends on other rows of the data, so it cannot be rebuilt for new values. "
        "Compute it as a column first, and fit again."
    )


@dataclass(frozen=True)
class Recipe:
    """The steps of a recipe, with what they need besides columns."""

    code: str  # as the user wrote it
    steps: Sequence[Step]
    namespace: Mapping[str, object]
    transforms: Sequence[Transform]
    is_frozen: bool  # format 1 saved the user's code, with nothing put in

    def _run(self, columns: Mapping[str, Variable], n_rows: int, categories: _Categories) -> Any:
        """Take the steps, and return the value without its coding."""
        namespace = {**self.namespace, "_binned": _binned, "_categories": categories}
        calls = TransformCalls(list(self.transforms), n_rows)
        values: dict[int, Any] = {}
        from_data: set[int] = set()
        for position, step in enumerate(self.steps):
            if step.column is not None:
                values[position] = columns[step.column].series()
            elif step.name is not None:
                values[position] = look_up(step.name, namespace)
            else:
                values[position] = step.apply([calls.route(values.pop(i)) for i in step.inputs])
            if step.column is not None or from_data.intersection(step.inputs):
                from_data.add(position)
                is_codes = getattr(step.node, "attr", "") == "codes"
                if not self.is_frozen and (is_codes or np.isscalar(values[position])):
                    refuse_new_data(self.code)
        (value,) = values.values()
        return value.data if isinstance(value, Coding) else value

    def run(self, columns: Mapping[str, Variable], n_rows: int) -> Any:
        """Return the value on some rows. Refuse new categories if their place would matter."""
        categories = _Categories(new_come_first=False)
        value = self._run(columns, n_rows, categories)
        if categories.new:
            other = self._run(columns, n_rows, _Categories(new_come_first=True))
            if not pd.DataFrame(np.asarray(value)).equals(pd.DataFrame(np.asarray(other))):
                raise DataError(
                    f"'{self.code}' has levels that the fit has not seen: "
                    f"{listing(categories.new)}. Recode or drop those rows."
                )
        return value
