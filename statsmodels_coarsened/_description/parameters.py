"""Lay out the parameter vector: which equations share which slopes and cut points."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._formula.designs import refuse_too_many
from .._messages import listing, suggestion
from .._types import Array
from ..exceptions import SpecificationError
from .layout import EVERY_WAVE, Equation, Layout
from .specification import Outcome


class Choice:
    """An option that names some terms, or is True for all."""

    def __init__(self, option: str, given: Any) -> None:
        self._option, self._everything = option, given is True
        if given is None or isinstance(given, bool):
            given = []
        self._names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)

    def has(self, *names: str) -> bool:
        return self._everything or any(name in self._names for name in names)

    def touches(self, code: str) -> bool:
        """Whether a factor is part of a chosen term or column."""
        return self._everything or any(
            f":{code}{end}" in f":{name}:" for name in self._names for end in ":["
        )

    def check(self, known: Iterable[str]) -> None:
        known = list(dict.fromkeys(known))
        for name in self._names:
            if name not in known:
                raise SpecificationError(
                    f"{self._option} names '{name}', which is not in the model. "
                    f"{suggestion(name, known)}"
                )


class Draft(NamedTuple):
    """An equation before its parameters have places."""

    name: str
    outcome: int
    waves: tuple[int, ...]
    distr: str
    n_cuts: int
    suffix: str  # of its own parameters' names


def lay_out(
    drafts: Sequence[Draft],
    outcomes: Sequence[Outcome],
    regressors_of: Sequence[Array],
    waves: Sequence[Any] | None,
    common: Choice,
    wave_slopes: Choice,
) -> Layout:
    """Shared slopes come first; then each outcome's slopes and its cut points."""
    columns = [column for outcome in outcomes for column in outcome.design.columns]
    for choice in (common, wave_slopes):
        choice.check(name for column in columns for name in (column.term, column.name))
    names: dict[tuple[Any, ...], str] = {}  # by a key that sorts the parameters into blocks
    plans = []
    for draft in drafts:
        outcome = outcomes[draft.outcome]
        prefix = "" if waves is not None and len(outcomes) == 1 else f"{outcome.name}."
        slopes = []
        for position, column in enumerate(outcome.design.columns):
            shared = len(outcomes) > 1 and common.has(column.term, column.name)
            by_wave = waves is not None and wave_slopes.has(column.term, column.name)
            for wave in draft.waves if by_wave else [EVERY_WAVE]:
                label = f"{column.name}[{waves[wave]}]" if by_wave and waves else column.name
                key = (-1, 0, label) if shared else (draft.outcome, 0, label)
                names[key] = label if shared else prefix + label
                slopes.append((position, wave, key))
        words = [f"cut{j + 1}" for j in range(draft.n_cuts)] or ["Intercept", "sigma"]
        own = [(draft.outcome, 1, word + draft.suffix) for word in words]
        names.update({key: prefix + key[2] for key in own})
        plans.append((slopes, own))
        refuse_too_many(len(names), "The model")
    keys = sorted(names, key=lambda key: key[:2])
    refuse_clashes([names[key] for key in keys])
    place = {key: position for position, key in enumerate(keys)}
    equations = []
    for draft, (slopes, own) in zip(drafts, plans):
        table = np.array([(i, wave, place[key]) for i, wave, key in slopes], int).reshape(-1, 3).T
        equations.append(
            Equation(
                draft.name,
                draft.outcome,
                draft.waves,
                outcomes[draft.outcome].kind,
                draft.distr,
                design_columns=table[0],
                regressors=regressors_of[draft.outcome][table[0]],
                slope_waves=table[1],
                slopes=table[2],
                own=np.array([place[key] for key in own]),
            )
        )
    return Layout(tuple(equations), tuple(names[key] for key in keys))


def refuse_clashes(names: Sequence[str]) -> None:
    if clashes := [name for name, count in Counter(names).items() if count > 1]:
        raise SpecificationError(
            f"Parameter names clash: {listing(clashes)} would each name two parameters. Rename "
            "the column or the outcome."
        )
