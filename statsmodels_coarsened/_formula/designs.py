"""Design matrices as lists of columns, without a constant, and rebuilt alike on new data."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from .._data import labels
from .._data.variables import Variable, parse_number
from .._limits import MAX_PARAMS
from .._messages import Notes, listing
from .._types import Array, Label
from ..exceptions import DataError, DataWarning, SpecificationError
from .expressions import Evaluated, Expression
from .recipes import refuse_new_data


@dataclass(frozen=True)
class Factor:
    """One expression of a term, with what the fit learned of its levels or its width."""

    expression: Expression
    levels: tuple[Label, ...] | None  # None for numbers
    width: int  # of numbers
    looks_across_rows: bool

    def evaluate(self, variables: Mapping[str, Variable], n_rows: int) -> Array:
        """Return the factor on other data: floats, or codes into its levels."""
        code = self.expression.code
        if self.looks_across_rows:
            refuse_new_data(code)
        variable = self.expression.evaluate(variables, n_rows)
        if self.levels is None:
            numbers = variable.as_numbers()
            if numbers is None or np.isinf(numbers.values).any():
                raise DataError(f"'{code}' must hold finite numbers, as it did in the fit.")
            if numbers.values.ndim == 1 and self.width > 1:  # every row is a gap
                return np.full((n_rows, self.width), np.nan)
            return numbers.floats()
        variable = variable.coded()
        positions = labels.match_labels(variable.labels, self.levels)
        seen = labels.counts(variable.values, len(positions)) > 0
        if unseen := [
            label for label, at, n in zip(variable.labels, positions, seen) if n and at < 0
        ]:
            raise DataError(
                f"'{code}' has levels that the fit has not seen: {listing(unseen)}. It knows "
                f"{listing(self.levels)}. Recode or drop those rows."
            )
        return labels.recode(variable.values, positions)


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


@dataclass(frozen=True)
class Learned:
    """A factor with its values on the data of the fit."""

    factor: Factor
    values: Array
    contrast: object = None


def is_categorical(value: Evaluated) -> bool:
    """Return whether an evaluated expression is coded by levels, and not used as numbers."""
    variable = value.variable
    if value.coding is not None or variable.values.dtype == bool:
        return True
    return not variable.is_number and (variable.kind != "text" or variable.as_numbers() is None)


def learn_factor(value: Evaluated, rows: Array, notes: Notes) -> Learned:
    """Check an evaluated expression as a regressor, and learn its levels from some rows."""
    variable, coding, expression, looks_across, _ = value
    code = expression.code
    if variable.kind == "date" and coding is None:
        raise DataError(
            f"Regressor '{code}' holds dates. Convert them to numbers, or write C({code})."
        )
    if not is_categorical(value):
        if not variable.is_number:
            notes.warn(
                DataWarning,
                f"Regressor '{code}' holds numbers as text, and was read as numbers. Write "
                f"C({code}) if they are categories.",
            )
            variable = variable.as_numbers() or variable
        values = variable.values if variable.gaps is None else variable.floats()
        width = values.shape[1] if values.ndim == 2 else 1
        return Learned(Factor(expression, None, width, looks_across), values)
    variable = variable.coded()
    if len(variable.labels) > 20 * MAX_PARAMS:
        refuse_too_many(len(variable.labels), f"'{code}' alone")
    if coding is not None and coding.levels is not None:
        variable = labels.in_stated_order(variable, coding.levels, code, rows, notes)
    variable, _ = labels.drop_unused(variable, code, rows, notes)
    labels.warn_of_lookalikes(variable.labels, code, notes)
    words = [label for label in variable.labels if parse_number(label) is None]
    if coding is None and variable.kind == "text" and len(variable.labels) > 5 * len(words):
        raise DataError(
            f"Regressor '{code}' holds numbers as text, mixed with {listing(words)}. Convert it "
            f"with pd.to_numeric(..., errors='coerce'), or write C({code}) for categories."
        )
    if len(variable.labels) < 2:
        raise DataError(
            f"Regressor '{code}' is constant on the rows used ({listing(variable.labels)}). "
            "Remove it."
        )
    contrast = None if coding is None else coding.contrast
    return Learned(Factor(expression, variable.labels, 0, looks_across), variable.values, contrast)


def refuse_too_many(n_params: int, culprit: str) -> None:
    """Refuse more parameters than the limit; `culprit` opens the message."""
    if n_params > MAX_PARAMS:
        raise SpecificationError(
            f"{culprit} needs about {n_params} parameters; the limit is {MAX_PARAMS}. Look for an "
            "identifier or a continuous variable used as a factor."
        )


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
            "against the levels that remain in the rows used."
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
