"""One expression as a regressor: numbers, or levels that the fit learns and checks."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import labels
from .._data.causes import (
    MANY_NUMBERED_LEVELS,
    as_shown_numbers,
    category_cause,
    comma_cause,
    header_cause,
    na_values_text,
    negative_cause,
    spelling_cause,
    true_cause,
    unit_cause,
)
from .._data.codes import find_codes
from .._data.numerals import may_be_codes, odd_negatives, with_odd_negatives
from .._data.variables import Variable, as_whole_numbers, parse_number
from .._data.wording import non_answers
from .._expressions.expression import Evaluated, Expression
from .._expressions.recipes import refuse_new_data
from .._expressions.steps import column_name, parse
from .._limits import MAX_PARAMS
from .._messages import Notes, listing, remedy_for
from .._types import Array, Label
from ..exceptions import DataError, DataWarning, SpecificationError

_STRAY_ROWS = 2


@dataclass(frozen=True)
class Factor:
    """One expression of a term, with what the fit learned of its levels or its width."""

    expression: Expression
    levels: tuple[Label, ...] | None  # None for numbers
    width: int  # of numbers
    looks_across_rows: bool

    @property
    def codes_a_column(self) -> bool:
        """Whether it is a column x or C(x, ...), so that each value of x is a level of its own."""
        node = parse(self.expression.code) if not self.expression.is_column else None
        if isinstance(node, ast.Call) and column_name(node.func) == "C" and node.args:
            return column_name(node.args[0]) in self.expression.columns
        return node is None

    def evaluate(self, variables: Mapping[str, Variable], n_rows: int) -> Array:
        """Return the factor on other data: floats, or codes into its levels."""
        code = self.expression.code
        if self.looks_across_rows:
            refuse_new_data(code)
        variable = self.expression.evaluate(variables, n_rows)
        if self.levels is None:
            numbers = as_shown_numbers(variable)
            if numbers is None or np.isinf(numbers.values).any():
                raise DataError(
                    f"'{code}' must hold finite numbers, as it did in the fit. "
                    f"{spelling_cause(variable)}".strip()
                )
            if numbers.values.ndim == 1 and self.width > 1:  # every row is a gap
                return np.full((n_rows, self.width), np.nan)
            return numbers.floats()
        return self.codes_of(variable)

    def codes_of(self, variable: Variable) -> Array:
        """Return the positions of a variable's values among the levels."""
        assert self.levels is not None
        return labels.known_codes(
            variable, self.levels, self.expression.code, "Recode or drop those rows."
        )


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
    if variable.kind != "text":
        return not variable.is_number
    # A few labels such as "(1)" or "2-" may be meant as categories.
    is_short = len(variable.labels) <= MANY_NUMBERED_LEVELS
    return variable.as_numbers() is None or bool(is_short and with_odd_negatives(variable.labels))


def _cause_of_signs(variable: Variable, code: str, interface: str) -> str:
    """Return why a column with the negatives of a spreadsheet was not read as numbers."""
    found = variable.labels
    if variable.kind != "text" or (may_be_codes(found) and len(found) <= MANY_NUMBERED_LEVELS):
        return ""
    if not with_odd_negatives(found):
        return negative_cause(variable, code) or unit_cause(variable)
    return (
        f"It seems to hold negative numbers, such as '{odd_negatives(found)[0]}'. For one slope "
        f"{remedy_for(interface, 'numbers', code)}; to confirm the dummies "
        f"{remedy_for(interface, 'factor', code)}."
    )


def _refuse_spoilt_numbers(variable: Variable, code: str, interface: str, notes: Notes) -> None:
    """Refuse or warn of a column that would give dummies only because a file was read badly."""
    words = [label for label in variable.labels if parse_number(label) is None]
    as_factor = remedy_for(interface, "factor", code)
    signs = _cause_of_signs(variable, code, interface)
    is_text = variable.kind == "text" and not with_odd_negatives(variable.labels)
    if is_text and len(variable.labels) > 5 * len(words):
        remedy = (
            f"Convert it with pd.to_numeric(..., errors='coerce'), or {as_factor} for categories."
        )
        raise DataError(
            f"Regressor '{code}' holds numbers as text, mixed with {listing(words)}. "
            f"{true_cause(variable, code) or remedy}"
        )
    if is_text and (cause := comma_cause(variable)):
        raise DataError(f"Regressor '{code}' holds text. {cause} For categories {as_factor}.")
    if cause := header_cause(variable) or signs or category_cause(variable):
        text = f"Regressor '{code}' was given a dummy for each of its values. {cause}"
        notes.warn(DataWarning, text, explains=code)


def _warn_of_reference(
    value: Evaluated, levels: Sequence[Label], tally: Array, notes: Notes
) -> None:
    """Warn if the level that all others are compared with, by default, is a stray one."""
    code, columns, first = value.expression.code, value.expression.columns, levels[0]
    numbers: list[Any] = [parse_number(level) for level in levels]
    is_code = False
    if None not in numbers and numbers == sorted(set(numbers)):
        is_code = numbers[0] in find_codes(np.array(numbers), tally)
    if (is_code or first in non_answers(levels)) and len(columns) == 1:
        strays = na_values_text({columns[0]: as_whole_numbers((first,))})
        problem = f"looks like no answer. Put another level first, or pass {strays}"
    elif tally[0] <= _STRAY_ROWS and np.median(tally[1:]) >= 10 * _STRAY_ROWS:
        problem = (
            f"has only {tally[0]} of the rows. Correct or drop it, or put another level first."
        )
    else:
        return
    text = f"The dummies of '{code}' are measured against the reference level {first!r}, which "
    notes.warn(DataWarning, text + problem, explains=code)


def learn_factor(value: Evaluated, rows: Array, notes: Notes, interface: str) -> Learned:
    """Check an evaluated expression as a regressor, and learn its levels from some rows."""
    variable, coding, expression, looks_across, _ = value
    code, as_factor = expression.code, remedy_for(interface, "factor", expression.code)
    if variable.kind == "date" and coding is None:
        raise DataError(f"Regressor '{code}' holds dates. Convert them to numbers, or {as_factor}.")
    if not is_categorical(value):
        if not variable.is_number:
            notes.warn(
                DataWarning,
                f"Regressor '{code}' holds numbers as text, and was read as numbers. If they are "
                f"categories, {as_factor}.",
            )
            variable = variable.as_numbers() or variable
        values = variable.values if variable.gaps is None else variable.floats()
        width = values.shape[1] if values.ndim == 2 else 1
        return Learned(Factor(expression, None, width, looks_across), values)
    variable = variable.coded()
    if coding is None:
        _refuse_spoilt_numbers(variable, code, interface, notes)
    if len(variable.labels) > 20 * MAX_PARAMS:
        refuse_too_many(len(variable.labels), f"'{code}' alone")
    if coding is not None and coding.levels is not None:
        variable = labels.in_stated_order(variable, coding.levels, code, rows, notes)
    variable, tally = labels.drop_unused(variable, code, rows, notes)
    labels.warn_of_lookalikes(variable.labels, code, notes)
    if len(variable.labels) < 2:
        raise DataError(
            f"Regressor '{code}' is constant on the rows used ({listing(variable.labels)}). "
            "Remove it."
        )
    contrast = None if coding is None else coding.contrast
    if contrast is None and getattr(coding, "levels", None) is None and tally.size > 2:
        _warn_of_reference(value, variable.labels, tally, notes)
    return Learned(Factor(expression, variable.labels, 0, looks_across), variable.values, contrast)


def refuse_too_many(n_params: int, culprit: str) -> None:
    """Refuse more parameters than the limit; `culprit` opens the message."""
    if n_params > MAX_PARAMS:
        raise SpecificationError(
            f"{culprit} needs about {n_params} parameters; the limit is {MAX_PARAMS}. Look for an "
            "identifier or a continuous variable used as a factor."
        )
