"""The table of a model's parameters: which are fixed, which are free, and which are one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._types import Array
from ...exceptions import SpecificationError
from ..variables import Variables
from .defaults import find_roles, with_defaults
from .definitions import defined_values
from .equalities import Equalities, across_groups, name_of
from .syntax import Definition, Statement, parse

FIXED, DERIVED = -1, -2  # the second is an ordinal outcome's residual variance under delta


@dataclass(frozen=True)
class ParameterTable:
    """R parameters in each of G groups, which P free ones determine."""

    rows: tuple[Statement, ...]
    definitions: tuple[Definition, ...]
    factors: tuple[str, ...]
    is_delta: bool
    free: Array  # (G, R) the position among the free parameters, or FIXED or DERIVED
    fixed: Array  # (G, R) the value, or NaN
    labels: dict[str, int]  # where in the flattened (G, R) each label first stands

    @property
    def n_free(self) -> int:
        return int(self.free.max(initial=-1)) + 1

    @cached_property
    def names(self) -> list[str]:
        return list(map(name_of, self.rows))

    @cached_property
    def ops(self) -> Array:
        return np.array([row.op for row in self.rows])

    def values(self, params: Array) -> Array:
        """Return the (G, R) values at some free parameters; NaN for those that are derived."""
        return np.where(self.free >= 0, np.append(params, [0, 0])[self.free], self.fixed)

    def average(self, values: Array) -> Array:
        """Return, for each free parameter, the mean of its entries in (G, R) or (R,) values."""
        at, values = self.free[self.free >= 0], np.broadcast_to(values, self.free.shape)
        return np.bincount(at, values[self.free >= 0]) / np.bincount(at)

    def defined(self, values: Array) -> Array:
        """Return the quantities of ``:=`` at (G, R) values."""
        labelled = {label: values.flat[at] for label, at in self.labels.items()}
        return np.array(defined_values(self.definitions, labelled))

    def describe(self, params: Sequence[int] | Array, variables: Variables) -> list[str]:
        """Return a name for each of some free parameters."""
        places = (np.argwhere(self.free == param)[0] for param in params)
        return [self.names[row] + variables.suffixes[group] for group, row in places]


def by_group(rows: Sequence[Statement], field: str, n_groups: int, absent: Any) -> Array:
    """Return one modifier of all parameters, (G, R)."""
    given = [getattr(row, field) or (absent,) for row in rows]
    return np.array([[each[group % len(each)] for each in given] for group in range(n_groups)])


def _classes(tied: Array, labels: Array, labels_cross_groups: bool) -> Array:
    """Number the (G, R) parameters, so that those that are one have one number."""
    places = np.arange(labels.size).reshape(labels.shape)
    first = np.where(tied & (labels == labels[0]).all(axis=0), places[0], places)
    seen: dict[tuple[str, int], int] = {}
    links = [(at, to) for at, to in zip(places.flat, first.flat)]
    for group, row in np.argwhere(labels != ""):
        key = labels[group, row], 0 if labels_cross_groups else group
        links.append((places[group, row], seen.setdefault(key, places[group, row])))
    graph = sparse.csr_matrix((np.ones(len(links)), np.transpose(links)), (labels.size,) * 2)
    return csgraph.connected_components(graph, directed=False)[1].reshape(labels.shape)


def make_table(
    text: str, variables: Variables, is_delta: bool, std_lv: bool, equalities: Equalities
) -> ParameterTable:
    """Return the parameters of a model, with lavaan's defaults."""
    (statements, definitions), n_groups = parse(text), variables.n_groups
    rows = with_defaults(statements, variables, is_delta, std_lv)
    tied, freed = across_groups(rows, variables, equalities, is_delta)
    fixed, labels = (
        by_group(rows, "values", n_groups, np.nan),
        by_group(rows, "labels", n_groups, ""),
    )
    fixed[1:, freed] = np.nan
    classes = _classes(tied, labels, not equalities.in_steps)

    # A parameter that is tied to a fixed one is fixed too.
    lowest, highest = np.full((2, classes.max() + 1), np.nan)
    np.fmin.at(lowest, classes, fixed)
    np.fmax.at(highest, classes, fixed)
    if (clash := (lowest < highest)[classes]).any():
        raise SpecificationError(
            f"'{name_of(rows[np.argwhere(clash)[0, 1]])}' is tied to parameters that are fixed at "
            "different values. Remove a label, a value, or an entry of equal=."
        )
    ordinal = {variables.outcomes[k] for k in variables.ordinal} if is_delta else ()
    is_derived = np.array([r.op == "~~" and r.lhs == r.rhs and r.lhs in ordinal for r in rows])
    fixed = np.where(is_derived, np.nan, lowest[classes])
    is_free = np.isnan(fixed) & ~is_derived
    free = np.where(is_derived, DERIVED, np.full(fixed.shape, FIXED))
    free[is_free] = np.unique(classes[is_free], return_inverse=True)[1]
    places = {str(label): int(np.argmax(labels == label)) for label in labels[labels != ""]}
    factors = tuple(find_roles(statements).factors)
    table = ParameterTable(tuple(rows), tuple(definitions), factors, is_delta, free, fixed, places)
    table.defined(np.ones(free.shape))  # which refuses a faulty definition
    return table
