"""Read what is to be averaged, and at which values."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._data.variables import plain_label
from ..._description.specification import Specification
from ..._estimators.base import Fit
from ..._messages import check_choice, suggestion
from ..._types import Label
from ...exceptions import SpecificationError
from ..derived import error_matrix
from ..prediction import MEAN, predicted_outcomes
from .branches import level_positions
from .estimands import Estimand, OnItsOwn, Parameters
from .events import Event, Events, read_event
from .scenarios import known_groups, regressor_names

MOST_SETTINGS = 2000
Values: TypeAlias = Mapping[Any, Label | Iterable[Label]]


def read_settings(fit: Fit, given: Values | None, option: str) -> list[dict[str, Label]]:
    """Return every combination of the values that some variables are to be set to."""
    if given is None:
        return [{}]
    if not isinstance(given, Mapping):
        raise SpecificationError(f"{option} must be a dict such as {{'age': [30, 50, 70]}}.")
    spec = fit.spec
    others = [*(name for o in spec.outcomes for name in o.other_inputs), spec.wave_column]
    known = list(
        dict.fromkeys([*regressor_names(spec), *known_groups(spec), *filter(None, others)])
    )
    grid: dict[str, list[Label]] = {}
    for name, values in given.items():
        name = (
            known[name] if isinstance(name, int | np.integer) and 0 <= name < len(known) else name
        )
        if name not in known:
            raise SpecificationError(
                f"{option} names '{name}', which is not a regressor. {suggestion(name, known)}"
            )
        listed = values if np.iterable(values) and not isinstance(values, str) else [values]
        grid[name] = list(dict.fromkeys(map(plain_label, listed)))  # type: ignore[union-attr]
        if not grid[name] or pd.isna(grid[name]).any():
            raise SpecificationError(
                f"{option} must give '{name}' one value or several, and no missing value."
            )
    if (count := math.prod(map(len, grid.values()))) > MOST_SETTINGS:
        raise SpecificationError(
            f"{option} makes {count} combinations; the limit is {MOST_SETTINGS}. Give fewer values."
        )
    return [dict(zip(grid, values)) for values in itertools.product(*grid.values())]


def held_outcomes(spec: Specification, names: Collection[str]) -> list[int]:
    """Return the outcomes whose values as regressors are set by setting some variables."""
    values = (outcome.arguments.get("value") for outcome in spec.outcomes)
    return [i for i, value in enumerate(values) if value and set(value.columns) & set(names)]


def by_level(
    parameters: Parameters, column: int, given: Mapping[int, object], held: Collection[int]
) -> Estimand:
    """Return the probability of each level of a column, or its mean, given some answers."""
    spec = parameters.fit.spec
    answers = spec.levels_of(spec.layout.columns[column][0]) or [MEAN]
    estimand = Events(parameters, [{column: answer} for answer in answers], given, held)
    estimand.adds_to_one = len(answers) > 1
    return estimand


def read_estimands(
    parameters: Parameters,
    which: str,
    event: Event | None,
    given: Event | None,
    total: bool,
    held: Collection[int],
) -> list[Estimand]:
    """Return what the options of ``margins`` and ``get_margeff`` ask for."""
    spec = parameters.fit.spec
    check_choice("which", which, ("prob", "cumprob", "linpred", "mean"))
    chosen = predicted_outcomes(spec, which)
    follows = {i for i, o in enumerate(spec.outcomes) if set(o.parents) - set(held)}
    if event is None and not given and not (total and follows):
        return [OnItsOwn(parameters, outcome, which) for outcome in chosen]
    if which in ("cumprob", "linpred"):
        raise SpecificationError(
            f"which='{which}' does not go with event=, given= or total=. Leave it out."
        )

    if isinstance(event, Mapping) and len(event) == 1 and not given:
        ((name, answer),) = event.items()
        for i, described in enumerate(spec.outcomes):
            if described.name == name and described.levels and i not in follows:
                levels = level_positions(answer, name, described.levels)
                return [OnItsOwn(parameters, i, levels=levels, everyone=True)]
    condition = read_event(spec, given or {}, "given")
    if event is not None:
        return [Events(parameters, [read_event(spec, event or None, "event")], condition, held)]

    found: list[Estimand] = []
    for outcome in chosen:
        columns = [k for k, (e, _) in enumerate(spec.layout.columns) if e.outcome == outcome]
        if not condition and outcome not in follows:
            found.append(OnItsOwn(parameters, outcome))
            continue
        # Nothing is known of an outcome beside one that it is never seen with.
        corr = error_matrix(parameters.fit)[list(condition)]
        columns = [k for k in columns if k not in condition and not np.isnan(corr[:, k]).any()]
        found += [by_level(parameters, column, condition, held) for column in columns]
    if not found:
        raise SpecificationError("given= leaves no outcome to predict. Name fewer.")
    return found
