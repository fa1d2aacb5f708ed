"""Turn the left side of a formula into level codes, or into lower and upper bounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data import labels
from .._data.variables import Variable, require_numbers
from .._limits import MAX_LEVELS
from .._messages import Notes, listing
from .._types import Array
from ..exceptions import DataError, DataWarning


def refuse_infinite(values: Array, rows: Array, role: str) -> None:
    if values.dtype.kind != "f" or not np.isinf(values).any():
        return
    if count := np.count_nonzero(np.isinf(values).reshape(len(rows), -1).any(axis=1) & rows):
        raise DataError(
            f"{role} is infinite in {count} rows. Set those values to missing, or change the "
            "transformation that makes them."
        )


def _in_natural_order(variable: Variable, name: str) -> Variable:
    if variable.kind == "ordered":
        return variable
    numbers = variable.as_numbers()
    if numbers is not None and variable.kind == "unordered":
        listed = Variable("text", np.arange(len(variable.labels)), variable.labels).as_numbers()
        is_text = any(isinstance(label, str) for label in variable.labels)
        if not is_text and listed is not None and (np.diff(listed.values) < 0).any():
            numbers = None  # the numbers and the categories disagree about the order
    if numbers is None:
        raise DataError(
            f"Outcome '{name}' has labels with no stated order: {listing(variable.labels)}. Pass "
            f"levels={{'{name}': [lowest, ..., highest]}}, or make it an ordered Categorical."
        )
    return numbers.coded()


def ordinal_response(
    variable: Variable, name: str, stated: Any, rows: Array, notes: Notes
) -> Variable:
    """Codes from zero for the levels in use, and gaps outside `rows`."""
    if variable.values.ndim > 1:
        raise DataError(f"Outcome '{name}' has several columns. List each on the left side.")
    refuse_infinite(variable.values, rows, f"Outcome '{name}'")
    if stated is None:
        variable = _in_natural_order(variable, name)
    else:
        variable = labels.in_stated_order(variable.coded(), stated, name, rows, notes)
    if len(variable.labels) > MAX_LEVELS:
        found = np.count_nonzero(labels.counts(variable.values, 0, rows))
        if found > MAX_LEVELS:
            raise DataError(
                f"Outcome '{name}' has {found} levels; the limit is {MAX_LEVELS}. If it is "
                f"continuous write exact({name}); otherwise group its values."
            )
    variable, tally = labels.drop_unused(variable, name, rows, notes)
    if len(tally) < 2:
        refuse_constant(name, variable.labels[0])
    labels.warn_of_lookalikes(variable.labels, name, notes)
    if stated is None and len(tally) > max(15, tally.sum() / 3):
        notes.warn(
            DataWarning,
            f"'{name}' has {len(tally)} levels for {tally.sum()} answers and looks continuous. "
            f"Write exact({name}), or group its values.",
        )
    elif stated is None:
        labels.warn_of_strays(variable.labels, tally, name, notes)
    codes = variable.values.astype(np.int8)
    codes[~rows] = -1
    whole = all(isinstance(label, float) and label.is_integer() for label in variable.labels)
    return Variable(
        "ordered", codes, tuple(map(int, variable.labels)) if whole else variable.labels
    )


def refuse_constant(name: str, value: Any) -> None:
    raise DataError(
        f"Outcome '{name}' is constant on the rows used: every value is {value!r}. Remove it."
    )


def censoring_limits(arguments: Mapping[str, Variable], name: str, n_rows: int) -> Array:
    """(2, rows); a row without a limit is not censored on that side."""
    limits = np.empty((2, n_rows))
    for side, role, open_end in zip(limits, ("lower", "upper"), (-np.inf, np.inf)):
        side[:] = open_end
        if role in arguments:
            given = require_numbers(arguments[role], f"The {role} limit of '{name}'")
            np.copyto(side, given, where=~np.isnan(given))
    return limits


def continuous_bounds(kind: str, arguments: Mapping[str, Variable], name: str) -> Array:
    """(2, rows), NaN where nothing was answered."""
    if kind != "interval":
        return np.tile(require_numbers(arguments["value"], f"Outcome '{name}'"), (2, 1))
    low, high = (require_numbers(arguments[r], f"The {r} end of '{name}'") for r in ("low", "high"))
    bounds = np.stack(
        [np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)]
    )
    bounds[:, (bounds[0] == -np.inf) & (bounds[1] == np.inf)] = np.nan
    return bounds


def continuous_response(
    kind: str, arguments: Mapping[str, Variable], name: str, rows: Array, index: Any, notes: Notes
) -> Array:
    bounds = continuous_bounds(kind, arguments, name)
    bounds[:, ~rows] = np.nan
    low, high = bounds

    def refuse(wrong: Array, problem: str, remedy: str) -> None:
        if wrong.any():
            raise DataError(
                f"Outcome '{name}' has {problem} in {wrong.sum()} rows, the first at index "
                f"{listing(index[wrong][:1])}. {remedy}"
            )

    if kind == "interval":
        wrong = (low > high) | (low == np.inf) | (high == -np.inf)
        refuse(wrong, "a bracket whose low exceeds its high", "Swap or correct the two ends.")
        if any(v.gaps is not None and v.gaps[rows].any() for v in arguments.values()):
            notes.inform(f"A bracket of '{name}' with one end missing is open on that side.")
    else:
        refuse_infinite(low, rows, f"Outcome '{name}'")
    if kind == "censored":
        lower, upper = censoring_limits(arguments, name, len(rows))
        refuse(
            rows & (lower >= upper),
            "a lower limit that is not below its upper limit",
            "Correct the limits.",
        )
        # Stata stores 0.1 in single precision; such a value is still at its limit.
        at_lower, at_upper = (np.isclose(low, limit, rtol=1e-7, atol=0) for limit in (lower, upper))
        beyond = ((low < lower) & ~at_lower) | ((low > upper) & ~at_upper)
        refuse(
            beyond,
            "a value beyond its censoring limit",
            "Correct the limit, or clip the values to it.",
        )
        if any(v.gaps is not None and v.gaps[rows].any() for v in arguments.values()):
            notes.warn(
                DataWarning,
                f"A censoring limit of '{name}' is missing in some rows, which count as not "
                "censored on that side. Use np.inf to say so, or drop those rows.",
            )
        low[at_lower], high[at_upper] = -np.inf, np.inf
    finite = bounds[np.isfinite(bounds)]
    if finite.min() == finite.max():
        if len(np.unique(np.isinf(low[rows]))) > 1:
            raise DataError(
                f"Outcome '{name}' only says on which side of {finite[0]} it lies, which leaves "
                "its scale unknown. Fit it as an ordinal outcome."
            )
        refuse_constant(name, float(finite[0]))
    if (low[rows] == low[rows][0]).all() and (high[rows] == high[rows][0]).all():
        refuse_constant(name, (float(low[rows][0]), float(high[rows][0])))
    return bounds


def refuse_duplicates(names: Sequence[str], responses: Sequence[Array]) -> None:
    seen: dict[bytes, list[tuple[str, Array]]] = {}
    for name, response in zip(names, responses):
        forms = [response]
        if response.dtype.kind == "i":
            forms.append(np.where(response < 0, response, response.max() - response))
        for form in forms:
            for other, earlier in seen.get(form[..., :500].tobytes(), []):
                if np.array_equal(form, earlier, equal_nan=True):
                    raise DataError(
                        f"Outcome '{name}' duplicates '{other}': the answers are the same or "
                        "exactly reversed. Remove one of them."
                    )
        seen.setdefault(response[..., :500].tobytes(), []).append((name, response))
