"""Warn of values that probably mean no answer, and of answers that were taken for missing."""

import ast
from collections.abc import Mapping, Sequence

import numpy as np

from ..._data import labels
from ..._data.causes import lost_level_cause, na_values_text, warn_of_negatives
from ..._data.codes import find_codes, is_spelt_like_a_code
from ..._data.fillers import Filler, find_fillers
from ..._data.numerals import with_odd_negatives
from ..._data.reader import FrameReader
from ..._data.variables import Variable, as_whole_numbers, parse_number
from ..._data.wording import is_non_answer, non_answers
from ..._expressions.expression import Evaluated, Expression
from ..._expressions.steps import parse
from ..._messages import Notes, listing
from ..._types import Array, Label, Positions
from ...exceptions import DataWarning
from ..specification import Outcome
from .codebook import Codebook


def _tally(variable: Variable, rows: Array) -> tuple[Sequence[Label] | Array, Array]:
    """Return the distinct values of a variable on the rows of a mask, and their counts."""
    if variable.is_number:
        rows = rows if variable.gaps is None else rows & ~variable.gaps
        values = variable.values if rows.all() else variable.values[rows]
        return np.unique(values, return_counts=True)
    counts = labels.counts(variable.values, len(variable.labels), rows)
    return [variable.labels[i] for i in np.flatnonzero(counts)], counts[counts > 0]


def _cannot_hold_codes(variable: Variable) -> bool:
    """Return whether a look at its ends clears a column, which saves sorting it."""
    values = variable.values
    if not variable.is_number or values.ndim > 1 or values.dtype == bool:
        return variable.is_number or variable.kind == "date"
    ends = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    is_plain = [end % 1 != 0 and not is_spelt_like_a_code(end) for end in ends]
    return ends[1] - ends[0] <= 2 or (is_plain[1] and (is_plain[0] or ends[0] >= 0))


def _literals(expression: Expression) -> set[object]:
    """Return the constants in an expression, without signs. It may treat them as codes itself."""
    nodes = [] if expression.is_column else ast.walk(parse(expression.code))
    return {node.value for node in nodes if isinstance(node, ast.Constant)}


class Suspects:
    """Gathers the suspects column by column, so that one ``na_values`` can cover them all."""

    def __init__(self, reader: FrameReader, codebook: Codebook) -> None:
        self._reader, self._codebook = reader, codebook
        self._found: dict[str, tuple[list[Label], str]] = {}
        self._seen: set[tuple[str, int]] = set()
        self._handled: dict[str, set[object]] = {}
        self._spellings = Notes()

    def look_at(self, name: str, variable: Variable, rows: Array, is_ordinal: bool = False) -> None:
        """Judge a column on the rows of a mask."""
        if (name, id(rows)) in self._seen:
            return
        self._seen.add((name, id(rows)))
        if with_odd_negatives(variable.labels):
            if not is_ordinal:  # whose family has said so
                warn_of_negatives(variable, name, self._spellings)
            variable = variable.as_numbers() or variable
        if self._codebook.na_values.get(name) == ():
            return
        described = self._codebook.value_labels.get(name, {})
        if not described and _cannot_hold_codes(variable):
            return
        distinct, counts = _tally(variable, rows)
        found: list[Label] = []
        if isinstance(distinct, np.ndarray):
            found += find_codes(distinct, counts, is_ordinal)
        else:
            found += non_answers(distinct)
            numbered = {n: i for i, v in enumerate(distinct) if (n := parse_number(v)) is not None}
            if len(numbered) == len(distinct) - len(found):
                at = dict(sorted(numbered.items()))
                codes = find_codes(np.array(list(at)), counts[list(at.values())], is_ordinal)
                found += [as_whole_numbers((distinct[at[code]],))[0] for code in codes]
        # A value label says more than where the number lies.
        found = [value for value in found if value not in described]
        labelled = (code for code, label in described.items() if is_non_answer(label))
        found += as_whole_numbers(tuple(code for code in labelled if code in list(distinct)))
        if found:
            use = "levels that look like missing-value codes, and were fitted as answers"
            if not is_ordinal:
                use = "values that look like missing-value codes, and were used as they are"
            earlier, use = self._found.get(name, ([], use))
            self._found[name] = list(dict.fromkeys([*earlier, *found])), use

    def look_into(self, expression: Expression, rows: Array, is_ordinal: bool = False) -> None:
        """Judge the columns that an expression is made of."""
        for name in expression.columns:
            self._handled.setdefault(name, set()).update(_literals(expression))
            if (name, id(rows)) not in self._seen:
                self.look_at(name, self._reader.per_row(name, name), rows, is_ordinal)

    def look_for_lost_level(
        self, value: Evaluated, stated: Sequence[Label] | None, notes: Notes
    ) -> None:
        """Warn if the missing values of an expression seem to be a level such as "None"."""
        expression, reader = value.expression, self._reader
        if value.variable.missing() is None:
            return
        named = [*(stated or ()), *(getattr(value.coding, "levels", None) or ())]
        named += sorted(v for v in _literals(expression) if isinstance(v, str))
        for name in expression.columns:
            if (gone := self._codebook.na_values.get(name)) == () or name in reader.derived:
                continue
            variable = value.variable if expression.is_column else reader.per_row(name, name)
            wanted = [label for label in named if label not in (gone or ())] if named else None
            if cause := lost_level_cause(variable, name, wanted, reader.n_blanked.get(name, 0)):
                notes.warn(DataWarning, cause, explains=name)

    def _pasted(self, found: Mapping[str, Sequence[Label]]) -> str:
        """Return the ``na_values`` that adds some values to those that the user gave."""
        given = self._codebook.na_values
        return na_values_text(
            {n: [*given.get(n, ()), *found.get(n, ())] for n in {**given, **found}}
        )

    def _filled_with(self, outcome: Outcome, filler: Filler) -> tuple[dict[str, list[Label]], bool]:
        """Return the filler in each column of an outcome, and whether no other row has it."""
        found, is_alone = {}, True
        for role, expression in outcome.arguments.items():
            for name in () if role in outcome.family.limit_roles else expression.columns:
                column = self._reader.per_row(name, name).coded()
                if (code := column.values[filler.rows.argmax()]) >= 0:
                    found[name] = list(as_whole_numbers((column.labels[code],)))
                    is_alone &= np.array_equal(column.values == code, filler.rows)
        return found, is_alone

    def report_fillers(
        self,
        outcomes: Sequence[Outcome],
        responses: Sequence[Array],
        frequency: Array | None,
        notes: Notes,
    ) -> None:
        """Warn of outcomes that hold a zero or the like where another answer rules them out."""

        def numbers(k: int, rows: Positions) -> Array:
            family, response = outcomes[k].family, responses[k][..., rows]
            return np.where(family.is_observed(response), family.margin.numbers(response), np.nan)

        weights = np.ones(self._reader.n_rows) if frequency is None else np.nan_to_num(frequency)
        groups: dict[tuple[str, bool], list[str]] = {}  # the items of a battery share one warning
        pasted: dict[str, list[Label]] = {}
        for filler in find_fillers(numbers, [len(o.levels) for o in outcomes], weights):
            deciding, decided = outcomes[filler.deciding], outcomes[filler.decided]
            found, is_alone = self._filled_with(decided, filler)
            if found and all(self._codebook.na_values.get(name) != () for name in found):
                # na_values would reach the deciding outcome too.
                is_alone &= not any(found.keys() & e.columns for e in deciding.arguments.values())
                text = (
                    f"the value {listing(dict.fromkeys(v for (v,) in found.values()))} in "
                    f"{weights[filler.rows].sum():.0f} rows where '{deciding.name}' is "
                    f"{listing(deciding.levels[i] for i in filler.levels)}"
                )
                groups.setdefault((text, is_alone), []).append(decided.name)
                pasted |= found if is_alone else {}
        for (text, is_alone), names in groups.items():
            remedy = f"pass {self._pasted(pasted)}" if is_alone else "set it to NaN in those rows."
            notes.warn(
                DataWarning,
                f"{listing(names, 12)} {'has' if len(names) == 1 else 'have'} {text}, and hardly "
                "any other value there. It was fitted as an answer, but looks like a stand-in for "
                "missing values among units that were not selected or not asked. If it is real, "
                f"give the column an empty list in na_values. To make it missing, {remedy}",
            )

    def _is_handled(self, name: str, value: Label) -> bool:
        """Return whether the formula names a value itself, as in ``I(age == 999)``."""
        number = parse_number(value)
        return (value if number is None else abs(number)) in self._handled.get(name, ())

    def report(self, notes: Notes) -> None:
        """Add a warning for each column with suspects, and a remark on those already removed."""
        notes += [note for note in self._spellings if note not in notes]
        if blanked := [f"'{name}' ({n})" for name, n in self._reader.n_blanked.items() if n]:
            notes.inform(f"na_values made values missing in {listing(blanked, 12, quote=False)}.")
        found = {
            name: left
            for name, (values, _) in self._found.items()
            if (left := [value for value in values if not self._is_handled(name, value)])
        }
        by_text: dict[str, list[str]] = {}  # the items of a battery share one warning
        for name, values in found.items():
            described = self._codebook.value_labels.get(name, {})
            shown = [f"{v!r} ({described[v]})" if v in described else v for v in values]
            text = f"{self._found[name][1]}: {listing(shown, quote=not described)}"
            by_text.setdefault(text, []).append(name)
        for text, names in by_text.items():
            notes.warn(
                DataWarning,
                f"{listing(names, 12)} {'has' if len(names) == 1 else 'have'} {text}. If they are "
                "real, give the column an empty list in na_values. If they mean no answer, pass "
                f"{self._pasted(found)}",
            )
