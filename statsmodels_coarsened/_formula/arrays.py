"""Turn outcomes and designs that are given as arrays or frames into requests."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.reader import FrameReader
from .._data.variables import Variable, collected, is_polars, to_variable
from .._expressions.expression import Expression
from .._families.ordinal import ORDINAL
from .._types import Columns, Designs
from ..exceptions import DataError, SpecificationError
from .requests import Request, Term


def named_columns(data: Columns, stem: str, role: str) -> list[tuple[str, Any]]:
    """Return the columns of a frame, a matrix or a vector; unnamed ones are stem1, stem2, ..."""
    if isinstance(data := collected(data), pd.DataFrame):
        items = list(data.items())
        if isinstance(data.columns, pd.RangeIndex):
            return [(f"{stem}{label + 1}", column) for label, column in items]
        return [(str(label), column) for label, column in items]
    if isinstance(data, Mapping):
        return [(str(name), column) for name, column in data.items()]
    if is_polars(data) and hasattr(data, "columns"):
        return [(name, cast(pd.DataFrame, data)[name]) for name in data.columns]
    if isinstance(data, list | tuple) and data and all(isinstance(c, pd.Series) for c in data):
        return [(str(c.name or f"{stem}{i}"), c) for i, c in enumerate(data, 1)]
    if np.ndim(data) == 1:
        name = getattr(data, "name", None)
        return [(name if isinstance(name, str) and name else f"{stem}1", data)]
    if np.ndim(data) != 2:
        raise SpecificationError(f"{role} must have one or two dimensions, with a row per unit.")
    return [(f"{stem}{i}", column) for i, column in enumerate(np.asanyarray(data).T, 1)]


def is_list_of_designs(exog: Designs) -> TypeGuard[Sequence[Columns | None]]:
    """Return whether `exog` lists a design for each outcome, and not the rows of one."""
    return isinstance(exog, list | tuple) and any(
        item is None
        or hasattr(item, "collect")
        or (hasattr(item, "shape") and (np.ndim(item) == 2 or len(item) > len(exog)))
        for item in exog
    )


def same_values(one: Variable, other: Variable) -> bool:
    """Return whether two variables hold the same values."""
    if one.labels != other.labels or not np.array_equal(one.values[:9], other.values[:9], True):
        return False
    return np.array_equal(one.values, other.values, equal_nan=True)


def from_arrays(
    endog: Columns, exog: Designs, subset: ArrayLike | slice | None
) -> tuple[list[Request], FrameReader]:
    """Return a request for each column of `endog`, and a reader that holds all the columns."""
    outcomes = named_columns(endog, "y", "endog")
    designs = exog if is_list_of_designs(exog) else [exog] * len(outcomes)
    if not outcomes or len(designs) != len(outcomes):
        raise SpecificationError(
            f"There are {len(outcomes)} outcomes in endog and {len(designs)} designs in exog. "
            "Give one design for all, or a list with one per outcome."
        )
    columns = {id(d): [] if d is None else named_columns(d, "x", "exog") for d in designs}
    everything = [column for _, column in outcomes + [c for cs in columns.values() for c in cs]]
    indexes = [column.index for column in everything if isinstance(column, pd.Series)]
    index = indexes[0] if indexes else pd.RangeIndex(len(everything[0]))
    if any(len(c) != len(index) for c in everything) or not all(map(index.equals, indexes)):
        raise DataError(
            "endog and exog differ in their length or their index. Take both from the same rows "
            "in the same order."
        )
    reader = FrameReader(pd.DataFrame(index=index), subset)

    def store(name: str, column: ArrayLike, owner: str) -> Expression:
        variable = to_variable(column, name)
        variable = variable if reader.positions is None else variable.take(reader.positions)
        clashes = name in reader.loaded and not same_values(reader.loaded[name], variable)
        key = f"{owner}.{name}" if clashes else name
        # An outcome among the regressors is the same variable, whatever it is called there.
        key = next(
            (v.columns[0] for v in values if same_values(reader.loaded[v.columns[0]], variable)),
            key,
        )
        reader.loaded.setdefault(key, variable)
        return Expression.of_column(key, name)

    values: list[Expression] = []
    values += [store(name, column, "endog") for name, column in outcomes]
    terms: dict[int, tuple[Term, ...]] = {}
    for (owner, _), design in zip(outcomes, designs):
        names = [name for name, _ in columns[id(design)]]
        if len(set(names)) < len(names):
            twice = max(names, key=names.count)
            raise DataError(f"The data have several columns named '{twice}'. Rename all but one.")
        if id(design) not in terms:
            terms[id(design)] = tuple((store(*item, owner),) for item in columns[id(design)])
    requests = [
        Request(name, ORDINAL, {"value": value}, terms[id(design)])
        for (name, _), value, design in zip(outcomes, values, designs)
    ]
    return requests, reader
