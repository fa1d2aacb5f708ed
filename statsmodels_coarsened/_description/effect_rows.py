"""What the random effects need of any rows: their groups, and what each effect multiplies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._data import labels
from .._data.causes import require_numbers
from .._data.panel.index import combined
from .._data.variables import Variable
from .._dependence.effects.terms import EffectTerm
from .._dependence.nesting import Nesting
from .._formula.designs import Design
from .._types import Array
from .grouping import nest_rows


def effect_regressors(
    terms: Sequence[EffectTerm],
    design: Design | None,
    variables: Mapping[str, Variable],
    n_rows: int,
) -> Array:
    """Return what each effect multiplies, (effects, rows). With no `design` slopes are columns."""
    known = {"": np.ones(n_rows)}
    if design is not None:
        values = design.build(design.evaluate(variables, n_rows))
        known |= {column.name: each for column, each in zip(design.columns, values)}
    return np.array(
        [
            known[name] if name in known else require_numbers(variables[name], f"'{name}'")
            for term in terms
            for name in term.effects
        ],
        dtype=float,
    )


def groups_of(columns: Sequence[str], variables: Mapping[str, Variable]) -> Variable:
    """Code the rows by the labels of some columns together."""
    return combined([variables[name] for name in columns])


def nest_effects(
    terms: Sequence[EffectTerm],
    variables: Mapping[str, Variable],
    regressors: Array,
    rows: Array,
    times: Array | None,
) -> tuple[Array, Nesting]:
    """Sort the rows of a mask by the outermost and the innermost groups, and number all groups.

    Crossed terms are sorted by the one with the most groups among those that lie in no other.
    """
    groups = [groups_of(term.groups, variables) for term in terms]
    depths = [len({terms[i].within for i in term.within}) for term in terms]
    outer = max(range(len(terms)), key=lambda i: (-depths[i], len(groups[i].labels)))
    inner = int(np.argmax(depths))
    is_chain = depths[inner] > 1 and len(terms[inner].within) == len(terms)
    is_chain = is_chain and all(outer in term.within for term in terms)
    at, nesting, _ = nest_rows(rows, [groups[outer], groups[inner]][: 1 + is_chain], times)
    levels = np.array([pd.factorize(group.values[at])[0] for group in groups], np.int32)
    return at, replace(nesting, levels=levels, regressors=regressors[:, at])


def group_places(
    columns: Sequence[str], variables: Mapping[str, Variable], known: pd.Index
) -> Array:
    """Return each row's place among some known groups, or -1."""
    known = known if isinstance(known, pd.MultiIndex) else pd.MultiIndex.from_arrays([known])
    coded = [variables[name].coded() for name in columns]
    codes = [
        labels.recode(each.values, labels.match_labels(each.labels, tuple(level)))
        for each, level in zip(coded, known.levels)
    ]
    return pd.MultiIndex.from_arrays(known.codes).get_indexer(pd.MultiIndex.from_arrays(codes))
