"""What the user says of the answers: their order, their value labels, and which mean no answer."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..._data import labels
from ..._data.reader import FrameReader
from ..._data.variables import Variable, plain_label
from ..._data.wording import is_non_answer, own_order
from ..._formula.requests import Request
from ..._messages import Notes, listing, suggestion
from ..._types import Label
from ...exceptions import DataWarning, SpecificationError
from ..options import NaValues, Options, per_outcome

_ARRAY_OPTIONS = ("freq_weights", "sample_weights", "offset")


def _as_labels(given: Any) -> tuple[Label, ...]:
    """Return one value or several as a tuple of Python's own types."""
    values = given if np.iterable(given) and not isinstance(given, str) else [given]
    return tuple(map(plain_label, values))


def _source_column(request: Request) -> str | None:
    """Return the one column that an outcome's answers are, if they are one."""
    first, *others = request.measured
    return first.columns[0] if first.is_column and not others else None


class Codebook:
    """The options ``levels`` and ``na_values``, checked against the outcomes and the data."""

    def __init__(self, requests: Sequence[Request], reader: FrameReader, options: Options) -> None:
        self._sources = {r.name: [c for e in r.measured for c in e.columns] for r in requests}
        self.value_labels: dict[str, dict[Label, str]] = {}  # by column
        self._stated = self._read_levels(requests, reader, options.levels)
        self.na_values = self._read_na_values(reader, options.na_values)

    def _read_levels(
        self, requests: Sequence[Request], reader: FrameReader, given: Any
    ) -> dict[str, Any]:
        """Return each outcome's entry, and set aside the value labels of all columns."""
        names = list(self._sources)
        if not isinstance(given, Mapping):
            given = list(given) if isinstance(given, Iterator) else given
            return {r.name: given if r.family.has_levels else None for r in requests}
        if (
            given
            and not set(given) & set(names)
            and all(isinstance(v, str) for v in given.values())
        ):
            given = dict.fromkeys(names, given)
        # A file's value labels cover all its columns, whether they are in the model or not.
        labelled = {name: dict(v) for name, v in given.items() if isinstance(v, Mapping)}
        self.value_labels = {name: found for name, found in labelled.items() if name in reader}
        if not self.value_labels and not set(labelled) & set(names):
            labelled = {}  # none of them is known, so the names are wrong
        of_outcomes = {n: v for n, v in given.items() if n in names or n not in labelled}
        stated = dict(zip(names, per_outcome(of_outcomes, "levels", names)))
        for request in requests:
            name, column = request.name, _source_column(request)
            if column is not None and name in labelled:
                self.value_labels[column] = labelled[name]
            elif column in labelled and stated[name] is None:
                stated[name] = labelled[column]
            if not request.family.has_levels and isinstance(stated[name], Iterable):
                if not isinstance(stated[name], Mapping):
                    raise SpecificationError(
                        f"levels names '{name}', which is not ordinal. Remove that entry."
                    )
                stated[name] = None
        return stated

    def _read_na_values(self, reader: FrameReader, given: NaValues) -> dict[str, tuple[Label, ...]]:
        """Return the values by column. A value label stands for its code, and the reverse."""
        if given is None:
            return {}
        if not isinstance(given, Mapping):
            given = dict.fromkeys(self._sources, _as_labels(given))
        found: dict[str, tuple[Label, ...]] = {}
        for name, values in zip(map(str, given), given.values()):
            is_column = name in reader or name in _ARRAY_OPTIONS
            if not is_column and name not in self._sources:
                raise SpecificationError(
                    f"na_values names '{name}', which is not a column. {suggestion(name, reader)}"
                )
            for column in [name] if is_column else self._sources[name]:
                listed = _as_labels(values)
                pairs = self.value_labels.get(column, {}).items()
                twins = (
                    v for pair in pairs if max(labels.match_labels(pair, listed)) >= 0 for v in pair
                )
                found[column] = tuple(dict.fromkeys([*found.get(column, ()), *listed, *twins]))
        return found

    def vouches_for(self, request: Request) -> bool:
        """Return whether the user listed an outcome's levels, and so said that they are answers."""
        stated = self._stated[request.name]
        return stated is not None and not isinstance(stated, Mapping)

    def named_levels(self, request: Request, answers: Variable) -> list[Label] | None:
        """Return the labels that the user expects among an outcome's answers, if any are stated."""
        stated = self._stated[request.name]
        if isinstance(stated, Mapping):
            texts = () if answers.is_number else stated.values()
            return [label for label in (*stated, *texts) if not is_non_answer(label)]
        is_list = np.iterable(stated) and not isinstance(stated, Iterator)
        return list(stated) if is_list else None

    def levels(self, request: Request, answers: Variable, notes: Notes) -> Iterable[Label] | None:
        """Return the stated levels of an outcome, without those that mean no answer."""
        stated = self._stated[request.name]
        if stated is None or isinstance(stated, str | set) or not np.iterable(stated):
            return stated
        stated = stated if isinstance(stated, Mapping) else list(stated)
        gone = self.na_values.get(_source_column(request) or "", ())
        listed = [v for v, at in zip(stated, labels.match_labels(list(stated), gone)) if at < 0]
        if not isinstance(stated, Mapping):
            return listed
        present = answers.coded().labels
        if not answers.is_number and answers.as_numbers() is None:  # it holds the labels
            names = [stated[code] for code in listed]
            if max(labels.match_labels(present, names), default=-1) >= 0:
                codes: dict[Label, Any] = {v: v for v in present if not isinstance(v, str)}
                codes |= dict(zip(names, listed))
                return [v for v in sorted(codes, key=codes.__getitem__) if v in present]
        if min(labels.match_labels(present, listed), default=0) < 0 and answers.as_numbers():
            return None  # only some codes have labels, such as the ends of a scale
        used = labels.match_labels(listed, present)
        listed = [v for v, at in zip(listed, used) if at >= 0 or not is_non_answer(stated[v])]
        places = own_order(listed)
        if places is not None and places not in (sorted(places), sorted(places)[::-1]):
            notes.warn(
                DataWarning,
                f"The value labels of '{request.name}' are not in the order of their codes, and "
                f"were fitted as listed: {listing(listed)}. Give a list to confirm or change that.",
            )
        return listed

    def legend(self, request: Request, levels: Sequence[Label]) -> str:
        """Return the value labels of an outcome's levels, as a line for the summary."""
        stated = self._stated[request.name]
        known = stated if isinstance(stated, Mapping) else {}
        return ", ".join(f"{level} = {known[level]}" for level in levels if level in known)
