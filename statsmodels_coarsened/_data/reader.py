"""Read columns, and arguments with one value per row, from any kind of frame."""

import contextlib
import copy
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._messages import suggestion
from .._types import Array, Frame, Label
from ..exceptions import DataError, SpecificationError
from . import labels
from .variables import Variable, collected, is_polars, to_variable


def _copies_on_write() -> bool:
    return not pd.__version__.startswith("2.") or pd.options.mode.copy_on_write is True


def as_frame(data: Any) -> Any:
    """Return a pandas or polars frame that later changes to the user's columns do not reach."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not _copies_on_write())
    if is_polars(data):
        return collected(data).clone()
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data, copy=True)
        except ValueError as error:
            raise DataError(f"The columns of the data do not make a table: {error}.") from error
    raise SpecificationError(
        "data must be a pandas or polars DataFrame or a dict of columns, not "
        f"{type(data).__name__}."
    )


class FrameReader(Mapping[str, Variable]):
    """Reads the columns of a frame, on the rows that `subset` selects, when first asked."""

    def __init__(self, data: Frame, subset: ArrayLike | slice | None = None) -> None:
        self._frame = frame = as_frame(data)
        self.full_index = pd.RangeIndex(len(frame)) if is_polars(frame) else frame.index
        self._labels = {str(label): label for label in frame.columns}
        if not is_polars(frame):
            levels = [name for name in frame.index.names if isinstance(name, str)]
            self._labels = {name: name for name in levels} | self._labels
        # Python folds the characters of identifiers, so a formula may spell a name otherwise.
        self._labels = {
            unicodedata.normalize("NFKC", k): v for k, v in self._labels.items()
        } | self._labels
        self.loaded: dict[str, Variable] = {}
        self.derived: dict[str, Callable[[], Variable]] = {}  # such as lags, made when first read
        self.na_values: Mapping[str, Sequence[Label]] = {}
        self.n_blanked: dict[str, int] = {}  # by column, how many values na_values took
        self.positions: Array | None = None
        self.index = self.full_index
        if subset is not None:
            self.positions = self._select(subset)
            self.index = self.full_index[self.positions]
        self.n_rows = len(self.index)

    def _select(self, subset: ArrayLike | slice) -> Array:
        """Return the positions of the rows in a mask, a slice or a list of index labels."""
        if not isinstance(subset, slice) and np.ndim(subset) == 0:
            raise SpecificationError(
                f"subset={subset!r} is not a selection. Give a boolean mask or index labels."
            )
        if not isinstance(subset, slice) and to_variable(subset, "subset").values.dtype == bool:
            mask = self.per_row(subset, "subset")
            return np.flatnonzero(mask.floats() == 1)
        try:
            return (
                pd.Series(np.arange(len(self.full_index)), self.full_index).loc[subset].to_numpy()
            )
        except (KeyError, TypeError) as error:
            raise SpecificationError(
                f"subset names rows that are not in the index ({error}). Give a boolean mask."
            ) from error

    def __iter__(self) -> Iterator[str]:
        return iter(self._labels | self.loaded)

    def __len__(self) -> int:
        return len(self._labels | self.loaded)

    def __contains__(self, name: object) -> bool:
        return name in self._labels or name in self.loaded or name in self.derived

    def __getitem__(self, name: str) -> Variable:
        if name not in self.loaded:
            self.loaded[name] = self._read(name)
        return self.loaded[name]

    def _read(self, name: str) -> Variable:
        """Read a column, or a level of the index, without keeping it."""
        if name in self.derived:
            return self.derived[name]()
        if name not in self._labels:
            raise SpecificationError(
                f"Column '{name}' is not in the data. {suggestion(name, self)}"
            )
        label, frame = self._labels[name], self._frame
        column = frame[label] if label in frame.columns else frame.index.get_level_values(label)
        if isinstance(column, pd.DataFrame):
            raise DataError(f"The data have several columns named '{name}'. Rename all but one.")
        return self._blanked(self._selected(to_variable(column, name)), name)

    def _blanked(self, variable: Variable, name: str) -> Variable:
        """Make gaps of the values that mean no answer in a column."""
        if not self.na_values.get(name):
            return variable
        blanked = labels.without_values(variable, self.na_values[name])
        before, after = (
            0 if (gaps := v.missing()) is None else gaps.sum() for v in (variable, blanked)
        )
        self.n_blanked[name] = int(after - before)
        return blanked

    def set_na_values(self, na_values: Mapping[str, Sequence[Label]]) -> None:
        """Say which values mean no answer, by column or by the option that takes an array."""
        self.na_values = na_values
        self.loaded = {name: self._blanked(v, name) for name, v in self.loaded.items()}

    def _selected(self, variable: Variable) -> Variable:
        """Reduce a variable on all rows of the frame to the subset."""
        return variable if self.positions is None else variable.take(self.positions)

    def whole(self) -> "FrameReader":
        """Return the reader of all rows of the frame, whatever the subset."""
        if self.positions is None:
            return self
        reader = copy.copy(self)
        reader.loaded, reader.derived, reader.n_blanked = {}, {}, {}
        reader.positions, reader.index, reader.n_rows = None, self.full_index, len(self.full_index)
        return reader

    def stored(self) -> dict[str, Any]:
        """Return every column that can be read, with the subset, as values that can be saved."""
        whole, columns = self.whole(), {}
        for name in self._labels:
            # No model can use a column that fails here, and it must not stop the saving.
            with contextlib.suppress(DataError, TypeError, ValueError, NotImplementedError):
                (variable := whole._read(name)).take(slice(0)).series()
                columns[name] = variable
        return {"columns": columns, "index": self.full_index, "positions": self.positions}

    @classmethod
    def restore(
        cls, columns: Mapping[str, Variable], index: pd.Index, positions: Array | None = None
    ) -> "FrameReader":
        """Return a reader of stored columns."""
        flat = {name: v.series() for name, v in columns.items() if v.values.ndim == 1}
        reader = cls(pd.DataFrame(flat, pd.RangeIndex(len(index))).set_axis(index))
        if positions is not None:
            reader.positions, reader.index = positions, index[positions]
            reader.n_rows = len(positions)
        return reader

    def per_row(self, given: Any, option: str) -> Variable:
        """Read an option that is a column name, or holds a value for every row."""
        if isinstance(given, str):
            return self.loaded.get(given) or self._read(given)
        return self._blanked(self._aligned(collected(given), option), option)

    def _aligned(self, given: Any, option: str) -> Variable:
        """Read values by row, on the rows of the subset."""
        if isinstance(given, pd.Series | pd.DataFrame) and not given.index.equals(self.full_index):
            if given.index.equals(self.index):
                return to_variable(given, option)
            if not given.index.is_unique or not self.index.isin(given.index).all():
                raise DataError(
                    f"The index of {option} does not match that of the data. Align the two, or "
                    "pass a column name or a plain array."
                )
            return to_variable(given.reindex(self.index), option)
        length = len(given) if np.ndim(given) else "no"
        if length == len(self.full_index):
            return self._selected(to_variable(given, option))
        if length == self.n_rows:
            return to_variable(given, option)
        raise DataError(
            f"{option} has {length} values but the data have {len(self.full_index)} rows. Give one "
            "value per row, or a column name."
        )
