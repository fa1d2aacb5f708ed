"""The one pool of regressors that all equations draw on."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._data.causes import with_decimal_comma
from ..._data.reader import FrameReader
from ..._data.variables import refuse_infinite
from ..._expressions.expression import Evaluated, Expression
from ..._families import EXACT
from ..._formula.designs import Column, Design, learn_design
from ..._formula.dummies import MANY_UNITS, unit_dummies
from ..._formula.factors import Learned, is_categorical, learn_factor
from ..._formula.requests import Request, Term
from ..._messages import Notes, listing
from ..._types import Array
from ...exceptions import DataError, DataWarning, InferenceWarning
from ..model_data import ModelData
from ..options import Choice
from ..specification import Specification

_MOST_REPEATED_ROWS = 5e7


class Roles(NamedTuple):
    """The positions, in an outcome's design, of the columns of its formula and of its scale."""

    formula: Sequence[int]
    scale: Sequence[int]


def rows_of_tied_factors(
    requests: Sequence[Request], masks: Sequence[Array], common: Choice
) -> dict[str, Array]:
    """Return the rows to learn each tied factor on: those of all its equations together."""
    rows: dict[str, Array] = {}
    for request, mask in zip(requests, masks):
        for code in {factor.code for factor in request.factors}:
            if common.touches(code):
                rows[code] = rows.get(code, mask) | mask
    return rows


class Regressors:
    """Learns each factor and builds each column once, however many equations use it."""

    def __init__(
        self, reader: FrameReader, frequency: Array | None, notes: Notes, interface: str
    ) -> None:
        self._interface = interface
        self._reader, self._notes, self._repeats = reader, notes, None
        if frequency is not None:  # transforms learn from repeated rows, thinned if too many
            thinning = min(1, _MOST_REPEATED_ROWS / max(np.nansum(frequency), 1))
            self._repeats = np.ceil(np.nan_to_num(frequency) * thinning).astype(int)
        self._values: dict[int, Evaluated] = {}
        self._learned: dict[tuple[int, int], Learned] = {}
        self._by_levels: dict[Hashable, Learned] = {}
        self._places: dict[Hashable, int] = {}
        self._designs: dict[Hashable, Design] = {}
        self._placed: dict[int, Array] = {}  # by a design's identity
        self._pool: list[tuple[Column, Sequence[Learned]]] = []

    def _read_decimal_comma(self, name: str) -> None:
        """Make numbers of a column of text such as "3,5", which would otherwise give dummies."""
        variable = self._reader[name]
        if variable.kind == "text" and (numbers := with_decimal_comma(variable)) is not None:
            self._reader.loaded[name] = numbers
            self._notes.warn(
                DataWarning,
                f"Regressor '{name}' holds numbers with a decimal comma, and was read as numbers. "
                "Read the file with decimal=',', or make it a Categorical if they are categories.",
            )

    def value(self, expression: Expression) -> Evaluated:
        """Evaluate an expression on all rows, once."""
        if id(expression) not in self._values:
            if expression.is_column:
                self._read_decimal_comma(expression.columns[0])
            value = self._values[id(expression)] = expression.learn(self._reader)
            for doubt in value.doubts:
                self._notes.warn(DataWarning, doubt)
        return self._values[id(expression)]

    def _learn(self, expression: Expression, rows: Array) -> Learned:
        """Learn a factor's levels or transforms from the rows of a mask."""
        value = self.value(expression)
        depends_on_rows = bool(value.expression.transforms) or is_categorical(value)
        key = id(expression), id(rows) if depends_on_rows else 0
        if key not in self._learned:
            if value.expression.transforms and (self._repeats is not None or not rows.all()):
                repeats = rows * (1 if self._repeats is None else self._repeats)
                value, used = expression.learn(self._reader, repeats), np.flatnonzero(rows)
                value = value._replace(variable=value.variable.take(used).spread(used, len(rows)))
                if (gaps := value.variable.missing()) is not None and gaps[rows].any():
                    raise DataError(
                        f"'{expression.code}' is undefined in some rows. Compute it as a column "
                        "first."
                    )
            learned = learn_factor(value, rows, self._notes, self._interface)
            if not value.expression.transforms:  # other rows, but perhaps the same levels
                learned = self._by_levels.setdefault((key[0], learned.factor.levels), learned)
            self._learned[key] = learned
        return self._learned[key]

    def design(
        self, request: Request, rows: Array, tied_rows: Mapping[str, Array]
    ) -> tuple[Design, Array, Roles]:
        """Return an outcome's design, the places of its columns in the pool, and their roles."""
        design, places = self._right_side(request.terms, rows, tied_rows)
        if not request.scale_terms:
            return design, places, Roles(range(len(places)), [])
        # Each right side is coded on its own, as patsy would.
        other, more = self._right_side(request.scale_terms, rows, tied_rows)
        is_new = ~np.isin(more, places)
        design = design.extended(other.factors, itertools.compress(other.columns, is_new))
        everything = [*places.tolist(), *more[is_new].tolist()]
        return (
            design,
            np.array(everything),
            Roles(range(len(places)), list(map(everything.index, more))),
        )

    def learn_terms(
        self, given: Sequence[Term], rows: Array, tied_rows: Mapping[str, Array]
    ) -> tuple[Design, list[Learned]]:
        """Return the design of some terms, and its factors with their values."""
        factors = {factor.code: factor for term in given for factor in term}
        learned = [
            self._learn(factor, tied_rows.get(code, rows)) for code, factor in factors.items()
        ]
        position = {code: i for i, code in enumerate(factors)}
        terms = tuple(tuple(position[f.code] for f in term) for term in given)
        key = terms, *map(id, learned)
        if key not in self._designs:
            self._designs[key] = learn_design(terms, learned)
        for code, item in zip(factors, learned):
            refuse_infinite(item.values, rows, f"Regressor '{code}'")
        return self._designs[key], learned

    def _right_side(
        self, given: Sequence[Term], rows: Array, tied_rows: Mapping[str, Array]
    ) -> tuple[Design, Array]:
        """Return the design of some terms, and the places of its columns in the pool."""
        design, learned = self.learn_terms(given, rows, tied_rows)
        if id(design) not in self._placed:
            self._placed[id(design)] = np.array(self._place(design, learned), dtype=int)
        return design, self._placed[id(design)]

    def _place(self, design: Design, learned: Sequence[Learned]) -> list[int]:
        """Add a design's columns to the pool unless they are there, and return their places."""
        places = []
        for column in design.columns:
            key = column.name, *(id(learned[i].values) for i in column.factors)
            if key not in self._places:
                self._places[key] = len(self._pool)
                self._pool.append((column, learned))
            places.append(self._places[key])
        return places

    def build(self) -> tuple[Array, ...]:
        """Build the pool's columns, which can wait until the parameters have been counted."""
        with np.errstate(all="ignore"):
            return tuple(
                column.build({i: learned[i].values for i in column.factors})
                for column, learned in self._pool
            )


def _answers_behind(spec: Specification, outcome: int) -> int:
    """Count an outcome's answers, and those of others that share many slopes with it."""
    equations = spec.layout.equations
    own = {slope for e in equations if e.outcome == outcome for slope in e.slopes.tolist()}
    shares = [len(own.intersection(e.slopes.tolist())) >= MANY_UNITS - 1 for e in equations]
    return int(spec.nobs_by_equation[shares].sum())


def notes_on_unit_dummies(spec: Specification, data: ModelData) -> Notes:
    """Warn of a dummy for each of many small units. Only exact answers take no harm from them."""
    notes, arrays = Notes(), data.arrays
    for i, (outcome, places) in enumerate(zip(spec.outcomes, data.regressors_of)):
        if outcome.family is EXACT or len(places) < MANY_UNITS - 1:
            continue
        rows, count = outcome.family.is_observed(arrays.responses[i]), _answers_behind(spec, i)
        columns = [arrays.regressors[place] for place in places]
        if not (dummies := unit_dummies(outcome.design, columns, rows, count)):
            continue
        terms = list(dict.fromkeys(column.term for column in dummies))
        if any(note.explains == terms[0] for note in spec.notes):  # a misread column, not units
            continue
        first = outcome.design.factors[dummies[0].factors[0]]
        is_column = len(terms) == len(dummies[0].factors) == 1 and first.codes_a_column
        unit = first.expression.columns[0] if is_column else "unit"
        model = f", and fit by smf.mvoprobit with (1 | {unit})"
        if spec.is_panel or spec.random:
            model = ""
        elif len(spec.outcomes) > 1:
            model = f", and give smf.fmop or smf.mvoprobit groups='{unit}' and corr='exchangeable'"
        if outcome.levels:
            model += f". Or leave them out, and give smf.feologit groups='{unit}'"
        damage = "slopes come out too large" if outcome.levels else "sigma comes out too small"
        notes.warn(
            InferenceWarning,
            f"The dummies of {listing(terms, 3)} stand for {len(dummies) + 1} units with about "
            f"{count / (len(dummies) + 1):.0f} answers each. Such fixed effects bias the fit "
            f"(incidental parameters): {damage}, however many units there are. In place of the "
            f"dummies, add the unit_mean() of each regressor that varies within units{model}.",
            explains=terms[0],
        )
    return notes
