"""What can be amiss with dummies: a cell that no row is in, or one dummy for every few rows."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._data.variables import Variable, as_whole_numbers
from .._messages import listing
from .._types import Array
from ..exceptions import CoarsenedError
from .designs import Column, Design
from .factors import Factor

# With T rows for each dummy, slopes come out too large by 1 / T or more.
_SHORT = 20
MANY_UNITS = 20
_LARGEST_SHARE, _LEAST_COVER = 0.15, 0.8  # of the rows: in one dummy, and in exactly one


def _as_text(factor: Factor) -> str:
    """Return the code that gives a factor's values as text."""
    expression = factor.expression
    if not factor.codes_a_column:
        return f"({expression.code}).astype(str)"
    name = expression.columns[0]
    return f"{name if name.isidentifier() else f'Q({name!r})'}.astype(str)"


def empty_cells(factors: Sequence[Factor], variables: Mapping[str, Variable], rows: Array) -> str:
    """Return which cells of an interaction say nothing on some rows, with a remedy; or no text."""
    coded: list[tuple[Factor, Variable]] = []
    slopes = {}
    for factor in factors:
        own = {name: variables[name].take(rows) for name in factor.expression.columns}
        try:
            value = factor.expression.evaluate(own, len(rows))
        except CoarsenedError:  # it depends on other rows
            continue
        if value.values.ndim == 1:
            if len((value := value.coded()).labels) > 2 and factor.levels is None:
                slopes[factor.expression.code] = value.values
            else:
                coded.append((factor, value))
    if not coded:
        return ""
    cells, cell_of = np.unique([v.values for _, v in coded], axis=1, return_inverse=True)
    present = list(map(tuple, cells.T))

    def described(chosen: Sequence[tuple[int, ...]]) -> str:
        names = [(f.expression.code, as_whole_numbers(v.labels)) for f, v in coded]
        parts = ((f"{n} = {found[i]!r}" for (n, found), i in zip(names, c)) for c in chosen)
        return listing((f"({', '.join(each)})" for each in parts), 4, quote=False)

    everything = set(itertools.product(*map(set, cells)))
    if empty := sorted(everything.difference(present)):
        joined = " + '/' + ".join(_as_text(factor) for factor, _ in coded)
        return (
            f"The interaction has empty cells: no row there has {described(empty)}. Merge levels, "
            f"leave the interaction out, or in place of these factors write C({joined}), which has "
            "a dummy for each cell with rows."
        )
    for code, values in slopes.items():
        counts = np.bincount(np.unique([cell_of.ravel(), values], axis=1)[0])
        if flat := list(itertools.compress(present, counts == 1)):
            return (
                f"'{code}' has a single value in the rows with {described(flat)}, so it can have "
                "no slope of its own there. Merge levels, or leave the interaction out."
            )
    return ""


def interactions(design: Design, names: Sequence[str]) -> Iterator[list[Factor]]:
    """Yield the factors of each interaction that has a column among some parameters' names."""
    columns = (c for c in design.columns if len(c.factors) > 1)
    for members in dict.fromkeys(c.factors for c in columns if any(c.name in n for n in names)):
        yield [design.factors[i] for i in members]


def unit_dummies(
    design: Design, columns: Sequence[Array], rows: Array, n_answers: int
) -> list[Column]:
    """Return the dummies that stand for many small units, if there are such.

    They are the columns of terms without a slope, or zeros and ones that share out the rows of the
    mask `rows`. `columns` holds the values of the design's columns.
    """

    def is_short(dummies: Sequence[Column]) -> bool:
        return len(dummies) + 1 >= MANY_UNITS and n_answers < _SHORT * (len(dummies) + 1)

    if not is_short(design.columns):
        return []
    coded = [c for c in design.columns if all(design.factors[i].levels for i in c.factors)]
    for factor, _ in Counter(i for column in coded for i in column.factors).most_common(1):
        if is_short(dummies := [column for column in coded if factor in column.factors]):
            return dummies
    dummies, covered = [], np.zeros(np.count_nonzero(rows))
    for column, values in zip(design.columns, columns):
        values = values[rows]
        if np.isin(values, (0, 1)).all() and values.mean() <= _LARGEST_SHARE:
            dummies.append(column)
            covered += values
    return dummies if is_short(dummies) and (covered == 1).mean() > _LEAST_COVER else []
