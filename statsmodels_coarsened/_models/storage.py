"""The saved form of a fit: a version, and a tree of built-in values and NumPy arrays.

It names no private module and holds no pandas container, so it outlives both. To change a
stored record, raise FORMAT_VERSION, migrate the older trees in `decode`, and add a saved file
to tests/saved.
"""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from .._data.captured import Captured
from .._data.designs import Column, Design, Factor
from .._data.expressions import Expression, Transform
from .._data.specification import Dataset, Outcome, Specification
from .._data.variables import Variable
from .._description import Equation, Layout, Sample
from .._messages import Note
from ..exceptions import SpecificationError
from .estimates import Estimates, LikelihoodSettings, MomentSettings

FORMAT_VERSION = 1

_RECORDS = {
    record.__name__: record
    for record in (
        Column,
        Dataset,
        Design,
        Equation,
        Estimates,
        Expression,
        Factor,
        Layout,
        LikelihoodSettings,
        MomentSettings,
        Note,
        Outcome,
        Sample,
        Specification,
        Transform,
        Variable,
    )
}


def _index_fields(index: pd.Index) -> dict[str, Any]:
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
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return fields | {"values": index.to_numpy()}
    return fields | {"values": index.tolist()}


def _index(fields: dict[str, Any]) -> pd.Index:
    if "levels" in fields:
        return pd.MultiIndex(**fields)
    if "categories" in fields:
        values = pd.Categorical.from_codes(fields["codes"], fields["categories"], fields["ordered"])
    else:
        values = fields.get("range", fields.get("values"))
    return pd.Index(values, name=fields["name"], tupleize_cols=False)


def _to_tree(value: Any) -> Any:
    """Every dict in the tree is {"type": ..., "fields": ...}."""
    kind, fields = type(value).__name__, None
    if _RECORDS.get(kind) is type(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, Captured):
        fields = value.pack()
    elif isinstance(value, pd.Index):
        kind, fields = "Index", _index_fields(value)
    elif isinstance(value, pd.Interval):
        fields = {"left": value.left, "right": value.right, "closed": value.closed}
    elif isinstance(value, pd.Timestamp):
        fields = {"moment": value.to_datetime64(), "zone": value.tzinfo}
    elif isinstance(value, pd.Period):
        fields = {"ordinal": value.ordinal, "freq": value.freqstr}
    elif isinstance(value, dict):
        kind, fields = "dict", value
    if fields is not None:
        return {"type": kind, "fields": {name: _to_tree(item) for name, item in fields.items()}}
    return type(value)(map(_to_tree, value)) if type(value) in (list, tuple) else value


def _from_tree(tree: Any) -> Any:
    if not isinstance(tree, dict):
        return type(tree)(map(_from_tree, tree)) if type(tree) in (list, tuple) else tree
    kind, fields = tree["type"], {name: _from_tree(item) for name, item in tree["fields"].items()}
    match kind:
        case "dict":
            return fields
        case "Captured":
            return Captured.from_packed(fields)
        case "Index":
            return _index(fields)
        case "Timestamp":
            moment = pd.Timestamp(fields["moment"])
            return (
                moment.tz_localize("UTC").tz_convert(fields["zone"]) if fields["zone"] else moment
            )
        case "Interval" | "Period":
            return getattr(pd, kind)(**fields)
    return _RECORDS[kind](**fields)


def encode(**contents: Any) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "contents": _to_tree(contents)}


def decode(state: dict[str, Any]) -> dict[str, Any]:
    if state["format_version"] > FORMAT_VERSION:
        raise SpecificationError(
            f"This fit was saved in format {state['format_version']}, but this release reads up to "
            f"format {FORMAT_VERSION}. Upgrade statsmodels-coarsened."
        )
    return _from_tree(state["contents"])
