"""Read ``scale=`` and ``nonparallel=``, and share an outcome's columns among its predictors."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.reader import FrameReader
from ..._expressions.expression import Expression
from ..._formula.arrays import named_columns, same_values
from ..._formula.panel_columns import PanelColumns
from ..._formula.requests import Request, Term, read_scale
from ..._formula.terms import split_outside
from ..._messages import Notes
from ..._predictors.base import Predictor
from ..._predictors.cut_slopes import CutSlopes
from ..._predictors.location import LOCATION
from ..._predictors.scale import SCALE
from ..._types import Array, Columns
from ...exceptions import DataError, SpecificationError
from ..options import Choice, per_outcome
from ..specification import Outcome
from .regressors import Roles


def _given_columns(given: Columns, reader: FrameReader) -> tuple[Term, ...]:
    """Return a term for each column that was given by its values."""
    terms = []
    for name, column in named_columns(given, "z", "scale"):
        variable = reader.per_row(column, "scale")
        if name in reader and not same_values(reader[name], variable):
            raise DataError(f"'{name}' in scale= differs from the column of that name. Rename it.")
        reader.loaded.setdefault(name, variable)
        terms.append((Expression.of_column(name),))
    return tuple(terms)


def with_scale_terms(
    requests: Sequence[Request],
    given: object,
    reader: FrameReader,
    scope: Mapping[str, object],
    panel: PanelColumns | None = None,
) -> list[Request]:
    """Return the requests with the terms of their scale equations."""
    bound = {factor.code: factor for request in requests for factor in request.factors}

    def bind(code: str) -> Expression:
        if code not in bound:
            if panel is not None:
                panel.register(code, bool(requests[0].random))
            bound[code] = Expression.bind(code, reader, scope)
        return bound[code]

    def extend(request: Request, asked: Any) -> Request:
        if asked is None or isinstance(asked, bool):
            return replace(request, scale_terms=request.terms if asked else ())
        if isinstance(asked, list | tuple) and all(isinstance(term, str) for term in asked):
            asked = (
                " + ".join(f"`{t}`" if t in reader and not t.isidentifier() else t for t in asked)
                or "1"
            )
        if isinstance(asked, str):
            terms, doubts = read_scale(asked, reader, bind)
            return replace(request, scale_terms=terms, doubts=(*request.doubts, *doubts))
        if np.ndim(asked) == 0:
            raise SpecificationError(
                f"scale={asked!r} must name the terms of the error's scale, such as 'age + C(sex)'."
            )
        terms = _given_columns(asked, reader)
        return replace(request, scale_terms=tuple((bound.setdefault(e.code, e),) for (e,) in terms))

    return list(map(extend, requests, per_outcome(given, "scale", [r.name for r in requests])))


class Nonparallel:
    """The option ``nonparallel``: the terms that get a slope for each cut point."""

    def __init__(self, given: object, names: Sequence[str]) -> None:
        self._is_by_outcome = isinstance(given, Mapping)
        self._given = dict(zip(names, per_outcome(given, "nonparallel", names)))
        self._offered: dict[str, list[str]] = {}  # by outcome with levels, what may be named

    def _choice(self, name: str, offered: Iterable[str]) -> Choice:
        given = self._given[name]
        if isinstance(given, str) and given not in offered:
            given = split_outside(given.strip().removeprefix("~"), r"\+")
        return Choice("nonparallel", given)

    def columns(self, outcome: Outcome, positions: Sequence[int], notes: Notes) -> list[int]:
        """Return those of the formula's columns that an outcome frees."""
        if not outcome.levels or self._given[outcome.name] is None:
            return []
        columns = [outcome.design.columns[i] for i in positions]
        offered = self._offered[outcome.name] = [name for c in columns for name in (c.term, c.name)]
        choice = self._choice(outcome.name, offered)
        chosen = [i for i, c in zip(positions, columns) if choice.has(c.term, c.name)]
        if chosen and len(outcome.levels) == 2:
            notes.inform(f"'{outcome.name}' has one cut point, so nonparallel= leaves it as it is.")
            return []
        return chosen

    def check(self) -> None:
        """Refuse a request that no outcome could meet."""
        for name, given in self._given.items():
            if given is None or given is False:
                continue
            offers = [
                o for other, o in self._offered.items() if other == name or not self._is_by_outcome
            ]
            if not offers:
                raise SpecificationError(
                    f"nonparallel= needs cut points, and '{name}' is not ordinal. Leave it out."
                )
            offered = list(itertools.chain(*offers))
            self._choice(name, offered).check(offered)


def assign_columns(
    roles: Roles, freed: Sequence[int], levels: Array
) -> dict[Predictor, Sequence[int]]:
    """Return each predictor's columns, for an equation with some of an outcome's levels."""
    assigned: dict[Predictor, Sequence[int]] = {
        LOCATION: [i for i in roles.formula if i not in freed]
    }
    for cut, level in enumerate(levels[:-1].tolist() if freed else ()):
        assigned[CutSlopes(cut, level + 1)] = freed
    return assigned | ({SCALE: roles.scale} if roles.scale else {})
