"""Design matrices as lists of columns, without a constant, and rebuilt alike on new data."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from .._data.variables import Variable
from .._messages import listing
from .._types import Array
from ..exceptions import SpecificationError
from .factors import Factor, Learned, refuse_too_many


@dataclass(frozen=True)
class Column:
    """A product of factors: for each a column of its numbers, or a value per level."""

    name: str
    term: str
    factors: tuple[int, ...]
    parts: tuple[int | Array, ...]

    def build(self, values: Sequence[Array] | Mapping[int, Array]) -> Array:
        """Return the column, given the values of factors by their position in its design."""
        product: Any = None
        for factor, part in zip(self.factors, self.parts):
            column = values[factor]
            if not isinstance(part, np.ndarray):
                column = column if column.ndim == 1 else column[:, part]
            elif column.ndim == 2:  # shares of the levels
                column = column @ part
            elif column.min(initial=0) >= 0 and (part == part.astype(np.int8)).all():
                column = part.astype(np.int8)[column]
            else:
                column = np.append(part, np.nan)[column]
            product = column if product is None else np.multiply(product, column, dtype=float)
        return product


@dataclass(frozen=True)
class Design:
    """The columns of one right side, and the factors that they are made of."""

    factors: tuple[Factor, ...]
    columns: tuple[Column, ...]

    @property
    def variables(self) -> list[str]:
        """The columns of the data that it uses."""
        return list(dict.fromkeys(c for factor in self.factors for c in factor.expression.columns))

    def evaluate(self, variables: Mapping[str, Variable], n_rows: int) -> list[Array]:
        """Return the values of all factors on other data."""
        return [factor.evaluate(variables, n_rows) for factor in self.factors]

    def build(self, values: Sequence[Array]) -> list[Array]:
        """Return all columns, given the values of the factors."""
        return [column.build(values) for column in self.columns]

    def reference(self, factor: int) -> int:
        """Return the level that a factor's contrast codes as all zeros, or else the first."""
        parts = [column.parts[0] for column in self.columns if column.factors == (factor,)]
        return int(np.argmax(~np.array(parts).any(axis=0))) if parts else 0

    def extended(self, factors: Sequence[Factor], columns: Iterable[Column]) -> "Design":
        """Return the design with more columns, which refer to their own list of factors."""
        merged = {factor.expression.code: factor for factor in (*self.factors, *factors)}
        position = [list(merged).index(factor.expression.code) for factor in factors]
        added = (replace(c, factors=tuple(position[i] for i in c.factors)) for c in columns)
        return Design(tuple(merged.values()), (*self.columns, *added))


def _patsy_coding(terms: Sequence[Sequence[int]], learned: Sequence[Learned]) -> patsy.DesignInfo:
    """Let patsy choose contrasts, names and order, from one row of each factor.

    The intercept is always there, so that dummies have a reference level.
    """
    probes = {
        item.factor.expression.code: np.zeros((1, item.factor.width))
        if item.factor.levels is None
        else patsy.builtins.C(
            np.array(item.factor.levels[:1], dtype=object), item.contrast, list(item.factor.levels)
        )
        for item in learned
    }
    lookups = [patsy.LookupFactor(code) for code in probes]
    termlist = [patsy.INTERCEPT] + [patsy.Term([lookups[i] for i in term]) for term in terms]
    try:
        return patsy.design_matrix_builders(
            [termlist], lambda: iter([probes]), patsy.EvalEnvironment([])
        )[0]
    except (patsy.PatsyError, ValueError, AssertionError) as error:
        raise SpecificationError(
            f"The factors could not be coded: {error} Check each contrast and reference level "
            f"against the levels of {listing(probes)} that remain in the rows used."
        ) from error


def learn_design(terms: Sequence[Sequence[int]], learned: Sequence[Learned]) -> Design:
    """Return the design of some terms, each of which lists positions in `learned`."""
    factors = tuple(item.factor for item in learned)
    codes = [factor.expression.code for factor in factors]
    names = [":".join(codes[i] for i in term) for term in terms]
    sizes = [factor.width or len(factor.levels or ()) - 1 for factor in factors]
    counts = [math.prod(sizes[i] for i in term) for term in terms]
    for name, count in zip(names, counts):
        refuse_too_many(count, f"'{name}' alone")
    refuse_too_many(sum(counts), "The formula")
    if all(factor.width == 1 for factor in factors):  # nothing to code
        columns = [Column(n, n, tuple(term), (0,) * len(term)) for n, term in zip(names, terms)]
        return Design(factors, tuple(columns))
    info, position = _patsy_coding(terms, learned), {code: i for i, code in enumerate(codes)}
    column_names, columns = iter(info.column_names[1:]), []
    for term, subterms in list(info.term_codings.items())[1:]:
        for subterm in subterms:
            members = tuple(position[factor.name()] for factor in subterm.factors)
            choices = []
            for factor, member in zip(subterm.factors, members):
                contrast = subterm.contrast_matrices.get(factor)
                parts = range(factors[member].width) if contrast is None else contrast.matrix.T
                choices.append(list(parts))
            # In patsy's order the first factor varies fastest.
            for parts in itertools.product(*choices[::-1]):
                columns.append(Column(next(column_names), term.name(), members, parts[::-1]))
    return Design(factors, tuple(columns))
