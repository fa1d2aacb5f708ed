"""Lay out the parameter vector: which equations share which slopes and cut points."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._dependence.base import Dependence
from .._distributions.base import Distribution
from .._formula.factors import refuse_too_many
from .._messages import listing
from .._predictors.base import Predictor
from .._types import Array, Label
from ..exceptions import SpecificationError
from .layout import EVERY_WAVE, Equation, Layout
from .options import Choice
from .specification import Outcome


class Draft(NamedTuple):
    """An equation before its parameters have places."""

    name: str
    outcome: int
    waves: tuple[int, ...]
    distribution: Distribution
    predictors: Mapping[Predictor, Sequence[int]]  # with the design's columns that each uses
    levels: Array  # positions, among the outcome's levels, of those that it has
    suffix: str  # of its own parameters' names
    cut_pattern: str


class _Key(NamedTuple):
    """Identifies a parameter. Equations that make the same key share the parameter."""

    owner: int  # the outcome, or -1 for a slope that outcomes share
    is_own: bool
    label: str


class _Slope(NamedTuple):
    """One slope of a draft: where its regressor is, and when and where it acts."""

    predictor: int
    design_column: int
    wave: int
    key: _Key


def lay_out(
    drafts: Sequence[Draft],
    outcomes: Sequence[Outcome],
    regressors_of: Sequence[Array],
    waves: Sequence[Label] | None,
    common: Choice,
    wave_slopes: Choice,
    dependence: Dependence,
    is_panel: bool,
) -> Layout:
    """Give every parameter its place: shared slopes first, then each outcome's slopes and cuts."""

    def names_of(draft: Draft, predictor: Predictor, position: int) -> tuple[str, str]:
        column = outcomes[draft.outcome].design.columns[position]
        return predictor.prefix + column.term, predictor.prefix + column.name

    uses = [(d, p, i) for d in drafts for p, positions in d.predictors.items() for i in positions]
    for choice in (common, wave_slopes):
        choice.check(name for use in uses for name in names_of(*use))

    def slopes_of(draft: Draft) -> Iterator[_Slope]:
        for number, (predictor, positions) in enumerate(draft.predictors.items()):
            for position in positions:
                column = outcomes[draft.outcome].design.columns[position]
                known_as = names_of(draft, predictor, position)
                shared = len(outcomes) > 1 and common.has(*known_as)
                owner, label = -1 if shared else draft.outcome, predictor.label(column.name)
                if waves is not None and wave_slopes.has(*known_as):
                    for wave in draft.waves:
                        key = _Key(owner, False, f"{label}[{waves[wave]}]")
                        yield _Slope(number, position, wave, key)
                else:
                    yield _Slope(number, position, EVERY_WAVE, _Key(owner, False, label))

    names: dict[_Key, str] = {}
    plans = []
    for draft in drafts:
        outcome, slopes = outcomes[draft.outcome], list(slopes_of(draft))
        prefix = "" if is_panel and len(outcomes) == 1 else f"{outcome.name}."
        own = [
            _Key(draft.outcome, True, word + draft.suffix)
            for word, _ in outcome.family.own_parameters(len(draft.levels))
        ]
        for key in [*(slope.key for slope in slopes), *own]:
            names[key] = key.label if key.owner < 0 else prefix + key.label
        plans.append((slopes, own))
        refuse_too_many(len(names), "The model")
    keys = sorted(names, key=lambda key: (key.owner, key.is_own))
    refuse_clashes([names[key] for key in keys])
    place = {key: position for position, key in enumerate(keys)}
    equations = []
    for draft, (slopes, own) in zip(drafts, plans):
        facts = [(s.predictor, s.design_column, s.wave, place[s.key]) for s in slopes]
        predictor, design_column, wave, param = np.array(facts, int).reshape(-1, 4).T
        equations.append(
            Equation(
                draft.name,
                draft.outcome,
                draft.waves,
                outcomes[draft.outcome].family,
                draft.distribution,
                tuple(draft.predictors),
                slope_predictor=predictor,
                design_columns=design_column,
                regressors=regressors_of[draft.outcome][design_column],
                slope_waves=wave,
                slopes=param,
                own=np.array([place[key] for key in own]),
                cut_pattern=draft.cut_pattern,
            )
        )
    return Layout(tuple(equations), tuple(names[key] for key in keys), dependence)


def refuse_clashes(names: Sequence[str]) -> None:
    """Refuse parameter names that are not all different."""
    if clashes := [name for name, count in Counter(names).items() if count > 1]:
        raise SpecificationError(
            f"Parameter names clash: {listing(clashes)} would each name two parameters. Rename "
            "the column or the outcome."
        )
