"""Convert records to and from a tree of built-in values and NumPy arrays.

The tree names no private module and holds no pandas container, so it outlives both. Every dict
in it is a node, ``{"type": tag, "fields": {name: tree}}``.
"""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from datetime import timedelta, timezone
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import SpecificationError
from .captured import Captured

# `_models/saved/records.py` fills both. Dataclasses and named tuples, by their tags:
RECORDS: dict[str, type] = {}
# Choices that are stored by name alone: by tag, their base class and the members by name.
MEMBERS: dict[str, tuple[Any, Mapping[str, object]]] = {}


def field_names(record: Any) -> Sequence[str]:
    """Return the names of what is stored of a record."""
    return getattr(record, "_fields", None) or [field.name for field in dataclasses.fields(record)]


@cache
def _tag_of(kind: type) -> str | None:
    return next((tag for tag, record in RECORDS.items() if record is kind), None)


def _values(holder: pd.Index | pd.Series) -> Any:
    """Return the values of an index or a column, in the container that keeps their type."""
    if holder.dtype == object or holder.dtype == "str":  # each pandas has its own type for text
        return holder.tolist()
    return holder.to_numpy() if isinstance(holder.dtype, np.dtype) else holder.array


def _extension_array(items: list[Any], dtype: str) -> Any:
    """Rebuild values of one of pandas' own types, or leave them plain if this pandas lacks it."""
    try:
        return pd.array(items, dtype=dtype)
    except (TypeError, ValueError, ImportError):
        return items


def _frame(values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(values)), pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _index_fields(index: pd.Index) -> dict[str, Any]:
    """Describe a pandas index by plain values."""
    if isinstance(index, pd.MultiIndex):
        return {
            "levels": list(index.levels),
            "codes": list(map(np.array, index.codes)),
            "names": list(index.names),
        }
    fields: dict[str, Any] = {"name": index.name}
    if isinstance(index, pd.RangeIndex):
        return fields | {"range": range(index.start, index.stop, index.step)}
    if isinstance(index, pd.CategoricalIndex):
        return fields | {
            "codes": np.array(index.codes),
            "categories": index.categories,
            "ordered": index.ordered,
        }
    is_regular = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None
    return fields | {"values": _values(index), "is_regular": is_regular}


def _index(fields: dict[str, Any]) -> pd.Index:
    """Rebuild the index that `_index_fields` described."""
    if "levels" in fields:
        return pd.MultiIndex(**fields)
    if "categories" in fields:
        values = pd.Categorical.from_codes(fields["codes"], fields["categories"], fields["ordered"])
    else:
        values = fields.get("range", fields.get("values"))
    index = pd.Index(values, name=fields["name"], tupleize_cols=False)
    return type(index)(index, freq="infer") if fields.get("is_regular") else index


def _zone_name(moment: pd.Timestamp) -> Any:
    """Return a time zone by its name or else by its offset, which needs no other library."""
    if (zone := moment.tzinfo) is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or timezone(moment.utcoffset() or timedelta())


def _period(ordinal: int, freq: str) -> pd.Period:
    """Rebuild a period. pandas 3 refuses the letters that pandas 2.1 wrote for some lengths."""
    letters = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
    if pd.Period("2000", "Y").freqstr.startswith("A"):  # pandas 2.1, which reads the rest
        letters = {"Y": "A"}
    freq = re.sub(r"(?<![-A-Za-z])[A-Z]\b", lambda found: letters.get(found[0], found[0]), freq)
    return pd.Period(ordinal=ordinal, freq=freq)


def _as_node(value: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the tag and fields of a value, or None if it is stored as it is."""
    if type(value) in (str, int, float):
        return None
    kind: type = type(value)
    if tag := _tag_of(kind):
        return tag, {name: getattr(value, name) for name in field_names(value)}
    for tag, (protocol, _) in MEMBERS.items():
        if isinstance(value, protocol):
            return tag, {"name": value.name}
    if isinstance(value, Captured):
        return "Captured", value.pack()
    if isinstance(value, pd.Index):
        return "Index", _index_fields(value)
    if isinstance(value, pd.Interval):
        return "Interval", {"left": value.left, "right": value.right, "closed": value.closed}
    if isinstance(value, pd.Timestamp):
        return "Timestamp", {"moment": value.to_datetime64(), "zone": _zone_name(value)}
    if isinstance(value, pd.Timedelta):
        return "Timedelta", {"value": value.to_timedelta64()}
    if value is pd.NaT or value is pd.NA:
        return "Gap", {"name": "NaT" if value is pd.NaT else "NA"}
    if isinstance(value, pd.Series):
        return "Series", {"data": _values(value), "index": value.index, "name": value.name}
    if isinstance(value, pd.DataFrame):
        values = [_values(column) for _, column in value.items()]
        return "DataFrame", {"values": values, "index": value.index, "columns": value.columns}
    if isinstance(value, pd.Categorical):
        codes, categories = np.array(value.codes), value.categories
        return "Categorical", {"codes": codes, "categories": categories, "ordered": value.ordered}
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "array", {"items": list(value), "dtype": str(value.dtype)}
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1:
        return "objects", {"items": value.tolist()}
    if isinstance(value, pd.Period):
        return "Period", {"ordinal": value.ordinal, "freq": value.freqstr}
    return ("dict", value) if isinstance(value, dict) else None


def to_tree(value: Any) -> Any:
    """Turn a value, and all that it holds, into its stored form."""
    if (node := _as_node(value)) is not None:
        return {"type": node[0], "fields": {name: to_tree(item) for name, item in node[1].items()}}
    if isinstance(value, np.ndarray | np.generic) and value.dtype == np.longdouble:
        return value.astype(float)  # NumPy has no float128 on Windows or on Apple's processors
    return type(value)(map(to_tree, value)) if type(value) in (list, tuple) else value


def _find_member(tag: str, name: str) -> object:
    """Return the family, error law or predictor that was stored by its name."""
    members = MEMBERS[tag][1]
    if name not in members:
        raise SpecificationError(
            f"The saved fit uses the {tag} '{name}', which this installation lacks. Open it with "
            "the release of statsmodels-coarsened that saved it, or a later one."
        )
    return members[name]


def from_tree(tree: Any) -> Any:
    """Rebuild a value from its stored form."""
    if not isinstance(tree, dict):
        return type(tree)(map(from_tree, tree)) if type(tree) in (list, tuple) else tree
    kind, fields = tree["type"], {name: from_tree(item) for name, item in tree["fields"].items()}
    if kind in MEMBERS:
        return _find_member(kind, fields["name"])
    match kind:
        case "dict":
            return fields
        case "Captured":
            return Captured.from_packed(fields)
        case "Index":
            return _index(fields)
        case "DataFrame":
            return _frame(**fields)
        case "Categorical":
            return pd.Categorical.from_codes(**fields)
        case "array":
            return _extension_array(**fields)
        case "Timestamp":
            moment = pd.Timestamp(fields["moment"])
            return (
                moment.tz_localize("UTC").tz_convert(fields["zone"]) if fields["zone"] else moment
            )
        case "Period":
            return _period(**fields)
        case "Gap":
            return getattr(pd, fields["name"])
        case "objects":
            return np.fromiter(fields["items"], object)
        case "Interval" | "Timedelta" | "Series":
            return getattr(pd, kind)(**fields)
    return RECORDS[kind](**fields)
