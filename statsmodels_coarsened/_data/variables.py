"""One representation for a column of any dtype, and always a copy of the user's."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._types import Array, Label, Positions
from ..exceptions import DataError
from .numerals import with_odd_negatives

_NUMPY_TIMES = np.datetime64, np.timedelta64


@dataclass(frozen=True)
class Variable:
    """Numbers, or codes into `labels` with -1 for a gap."""

    kind: str  # "number", "text", "date", "unordered" or "ordered"
    values: Array  # (rows,), or (rows, width) for numbers
    labels: tuple[Label, ...] = ()
    gaps: Array | None = None  # for numbers; set only if there are any

    @property
    def is_number(self) -> bool:
        return self.kind == "number"

    def missing(self) -> Array | None:
        """Return the mask of the gaps, or None if there are none."""
        if self.is_number:
            return self.gaps
        gaps = self.values < 0
        return gaps if gaps.any() else None

    def take(self, rows: Positions) -> "Variable":
        """Return the variable on some rows."""
        gaps = None if self.gaps is None else self.gaps[rows]
        return replace(self, values=self.values[rows], gaps=_if_any(gaps))

    def spread(self, rows: Array, n_rows: int) -> "Variable":
        """Undo `take`: put the values at `rows` of a longer variable, with gaps elsewhere."""
        filler = -1 if not self.is_number else np.nan if self.values.dtype.kind == "f" else 0
        values = np.full((n_rows, *self.values.shape[1:]), filler, dtype=self.values.dtype)
        values[rows] = self.values
        if not self.is_number:
            return replace(self, values=values)
        gaps = np.ones(n_rows, dtype=bool)
        gaps[rows] = False if self.gaps is None else self.gaps
        return replace(self, values=values, gaps=_if_any(gaps))

    def floats(self) -> Array:
        """Return numbers as floats with NaN in the gaps. It may be the stored array."""
        values = self.values.astype(float, copy=False)
        if self.gaps is None or self.values.dtype.kind == "f":
            return values
        values[self.gaps] = np.nan
        return values

    def coded(self) -> "Variable":
        """Return the variable as codes, with numbers in ascending order."""
        if not self.is_number:
            return self
        values = self.values
        if self.gaps is not None:
            if self.gaps.all():
                return Variable("ordered", np.full(len(values), -1, np.int8))
            filled = values.copy()
            filled[self.gaps] = values[self.gaps.argmin()]  # which adds no label
            coded = Variable("number", filled).coded()
            coded.values[self.gaps] = -1
            return coded
        if len(values) and values.dtype.kind in "iuf":
            low, high = float(values.min()), float(values.max())
            if high - low < 127 and max(-low, high) < 2**31:  # small codes need no hashing
                steps = np.subtract(values, low, dtype=float)
                codes = steps.astype(np.int8)
                if values.dtype.kind != "f" or (codes == steps).all():
                    present = np.flatnonzero(np.bincount(codes))
                    if len(present) <= present[-1]:
                        codes = np.searchsorted(present, np.arange(128)).astype(np.int8)[codes]
                    labels = (present + low).astype(values.dtype)
                    return Variable("ordered", codes, tuple(labels.tolist()))
        # Without a hint the hash table is made for as many labels as there are rows.
        codes, labels = pd.factorize(values, sort=True, size_hint=1000)
        return Variable("ordered", _compact(codes, len(labels)), tuple(labels.tolist()))

    def as_numbers(self) -> "Variable | None":
        """Return the variable as numbers if every label is one, written as text or not."""
        if self.is_number:
            return self
        parsed: Sequence[float | None] = [parse_number(label) for label in self.labels]
        if None in parsed:
            parsed = with_odd_negatives(self.labels) or parsed
        if self.kind == "date" or any(number is None for number in parsed):
            return None
        table = np.array([*parsed, 0 if all(isinstance(n, int) for n in parsed) else np.nan])
        return from_numbers(table[self.values], self.missing())

    def series(self) -> pd.Series | Array:
        """Return a copy in the form that an expression in a formula sees."""
        if self.is_number:
            values = self.values
            if self.gaps is not None or values.dtype.kind == "f":
                values = self.floats()
            elif values.dtype.kind in "iu":
                values = values.astype(np.int64)  # Stata's bytes overflow when squared
            # A copy, so that no function can change the stored column.
            return pd.Series(values, copy=True) if values.ndim == 1 else values.copy()
        coded = pd.Categorical.from_codes(self.values, list(self.labels), self.kind == "ordered")
        series = pd.Series(coded)
        if self.kind == "date" and self.labels:
            return pd.Series(coded.categories.take(self.values)).where(self.values >= 0)
        return series.astype(object) if self.kind == "text" else series


def _if_any(mask: Array | None) -> Array | None:
    """Return a mask, or None if it marks nothing."""
    return mask if mask is not None and mask.any() else None


def _compact(codes: Array, n_labels: int) -> Array:
    """Return codes in the smallest type that the labels need."""
    return codes.astype(np.int8 if n_labels < 128 else np.int32)


def parse_number(label: Label) -> float | None:
    """Return the number that a label is or spells, or None."""
    if type(label) in (int, float):
        return cast(float, label)
    if isinstance(label, str):
        if not re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", label):
            return None
        return int(label) if re.fullmatch(r"\s*[-+]?\d{1,18}\s*", label) else float(label)
    if isinstance(label, numbers.Integral):
        return int(label)
    return float(label) if isinstance(label, numbers.Number) else None  # type: ignore[arg-type]


def from_numbers(values: Array, gaps: Array | None = None) -> Variable:
    """Wrap an array of numbers. The gaps of floats are their NaNs."""
    if values.dtype.kind == "f":
        gaps = np.isnan(values if values.ndim == 1 else np.abs(values).sum(axis=1))
    return Variable("number", values, gaps=_if_any(gaps))


def plain_label(value: Label) -> Label:
    """Return a NumPy scalar as Python's own type, or as pandas' if it is a date in any unit."""
    if isinstance(value, _NUMPY_TIMES):
        return pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)
    return value.item() if isinstance(value, np.generic) else value


def _is_date(label: Label) -> bool:
    return hasattr(label, "year")


def _from_objects(series: pd.Series, name: str) -> Variable:
    """Read a column of text, dates or mixed objects."""
    try:
        codes, found = pd.factorize(series)
    except TypeError as error:
        raise DataError(
            f"Column '{name}' holds lists or other containers. Give one value per row."
        ) from error
    labels = [plain_label(label) if isinstance(label, _NUMPY_TIMES) else label for label in found]
    # Stata, SPSS and spreadsheets write a missing text as an empty one.
    kept = [i for i, label in enumerate(labels) if not isinstance(label, str) or label.strip()]
    as_numbers = [parse_number(labels[i]) for i in kept]
    is_date = series.dtype.kind in "mM" or bool(kept and all(_is_date(labels[i]) for i in kept))
    keys: list[Any] = labels if is_date else [str(label) for label in labels]
    if None not in as_numbers:
        keys = [(parse_number(label), str(label)) for label in labels]
    try:
        kept.sort(key=keys.__getitem__)
    except TypeError:  # dates beside times, or with and without a zone
        kept.sort(key=lambda i: str(labels[i]))
    rank = np.full(len(labels) + 1, -1)
    rank[kept] = np.arange(len(kept))
    variable = Variable(
        "date" if is_date else "text",
        _compact(rank[codes], len(kept)),
        tuple(labels[i] for i in kept),
    )
    if kept and all(isinstance(label, bool | np.bool_) for label in variable.labels):
        return from_numbers(
            np.array([*variable.labels, False])[variable.values], variable.missing()
        )
    if not any(isinstance(label, str) for label in variable.labels):
        return variable.as_numbers() or variable
    return variable


def _from_polars(series: Any) -> ArrayLike:
    """Convert a polars series to something that pandas reads, without needing pyarrow."""
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(series.to_list(), series.dtype.categories.to_list(), ordered=True)
    if zone := getattr(series.dtype, "time_zone", None):
        return pd.Series(series.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(zone)
    if series.null_count() and (kind == "Boolean" or series.dtype.is_integer()):
        nullable = pd.array(series.fill_null(strategy="zero").to_numpy(writable=True))
        nullable[series.is_null().to_numpy()] = pd.NA
        return nullable
    return series.to_numpy()


def is_polars(data: object) -> bool:
    """Return whether an object is polars', without importing that."""
    return type(data).__module__.startswith("polars")


def collected(data: Any) -> Any:
    """Return a lazy polars frame as one that has its rows, and anything else as it is."""
    return data.collect() if is_polars(data) and hasattr(data, "collect") else data


def to_variable(data: Any, name: str) -> Variable:
    """Copy a column of any type into a `Variable`; `name` is for messages."""
    if is_polars(data := collected(data)):
        if len(data.shape) == 1 or data.shape[1] == 1:
            data = _from_polars(data if len(data.shape) == 1 else data.to_series())
        else:
            data = data.to_numpy()
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    if np.ndim(data) == 2:
        if np.shape(data)[1] == 1:
            return to_variable(pd.DataFrame(data).iloc[:, 0], name)
        try:
            return from_numbers(np.array(data, dtype=float))
        except (TypeError, ValueError) as error:
            raise DataError(f"'{name}' has several columns that are not all numbers.") from error
    series = data if isinstance(data, pd.Series) else pd.Series(data, copy=False)
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return to_variable(series.array.__arrow_array__().to_pandas(), name)
    if isinstance(dtype, pd.CategoricalDtype):
        kind = "ordered" if dtype.ordered else "unordered"
        return Variable(
            kind, series.cat.codes.to_numpy(copy=True), tuple(dtype.categories.tolist())
        )
    if dtype.kind == "c":
        raise DataError(f"Column '{name}' holds complex numbers. Give real ones.")
    if dtype.kind not in "biuf":
        return _from_objects(series, name)
    if isinstance(dtype, np.dtype):
        return from_numbers(series.to_numpy(copy=True))
    if dtype.kind == "f":
        return from_numbers(series.to_numpy(dtype=float, na_value=np.nan, copy=True))
    target = bool if dtype.kind == "b" else np.int64
    return from_numbers(
        series.fillna(target(0)).to_numpy(target, copy=True), series.isna().to_numpy()
    )


def joined(first: Variable, second: Variable) -> Variable:
    """Return the rows of one variable followed by those of another."""
    if first.is_number and second.is_number:
        if first.values.dtype.kind != second.values.dtype.kind:
            return from_numbers(np.concatenate([first.floats(), second.floats()]))
        lacking = [
            np.zeros(len(v.values), bool) if v.gaps is None else v.gaps for v in (first, second)
        ]
        return from_numbers(np.concatenate([first.values, second.values]), np.concatenate(lacking))
    kind = (second if first.is_number else first).kind
    first, second = first.coded(), second.coded()
    place = {label: i for i, label in enumerate(dict.fromkeys([*first.labels, *second.labels]))}
    codes = np.array([*(place[label] for label in second.labels), -1])[second.values]
    return Variable(kind, _compact(np.append(first.values, codes), len(place)), tuple(place))


def where_known(first: Variable, second: Variable) -> Variable:
    """Return the values of one variable, and where it has none those of another."""
    if (gaps := first.missing()) is None:
        return first
    return joined(second, first).take(np.arange(len(gaps)) + len(gaps) * ~gaps)


def either_missing(masks: Sequence[Array | None]) -> Array | None:
    """Return the union of masks of gaps, or None if there are none."""
    present = [mask for mask in masks if mask is not None]
    return np.logical_or.reduce(present) if present else None


def refuse_infinite(values: Array, rows: Array, role: str) -> None:
    """Refuse infinite values in the rows of a mask; `role` opens the message."""
    if values.dtype.kind != "f" or not np.isinf(values).any():
        return
    if count := np.count_nonzero(np.isinf(values).reshape(len(rows), -1).any(axis=1) & rows):
        raise DataError(
            f"{role} is infinite in {count} rows. Set those values to missing, or change the "
            "transformation that makes them."
        )


def as_whole_numbers(labels: tuple[Label, ...]) -> tuple[Label, ...]:
    """Return labels as integers if all are whole floats, as a column with gaps makes them."""
    whole = [int(label) for label in labels if isinstance(label, float) and label.is_integer()]
    return tuple(whole) if len(whole) == len(labels) else labels
