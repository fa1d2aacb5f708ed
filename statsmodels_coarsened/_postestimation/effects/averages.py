"""The one engine: average an estimand over some units under a scenario, with its gradient."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._data.variables import plain_label
from ..._description.specification import Specification
from ..._estimators.base import Fit
from ..._messages import check_choice, listing, suggestion, warn
from ..._types import Array, Label
from ...exceptions import DataError, DataWarning, SpecificationError
from ..derived import error_matrix
from ..expectation import warn_of_crossing
from ..prediction import MEAN, predicted_outcomes
from .branches import level_positions
from .estimands import Estimand, Line, OnItsOwn, Parameters
from .events import Event, Events, read_event
from .samples import Population, Sample
from .scenarios import Scenario, variables_of
from .table import RESERVED, Effects, Estimated, Heading

MOST_SETTINGS = 2000
Values: TypeAlias = Mapping[Any, Label | Iterable[Label]]


def read_settings(fit: Fit, given: Values | None, option: str) -> list[dict[str, Label]]:
    """Return every combination of the values that some variables are to be set to."""
    if given is None:
        return [{}]
    if not isinstance(given, Mapping):
        raise SpecificationError(f"{option} must be a dict such as {{'age': [30, 50, 70]}}.")
    known = list(
        dict.fromkeys(n for i in range(len(fit.spec.outcomes)) for n in variables_of(fit.spec, i))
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


class Averager:
    """Adds up an estimand over scenarios, and gathers the results as the lines of a table."""

    def __init__(self, parameters: Parameters, in_logs: bool = False, by_row: bool = False) -> None:
        self._parameters, self._in_logs, self.by_row = parameters, in_logs, by_row
        self._crossed: dict[str, int] = {}
        self._dropped: dict[str, int] = {}
        self._found: list[tuple[Line, dict[str, Any], Array]] = []

    def total(self, estimand: Estimand, scenario: Scenario, factor: Array | float = 1.0) -> Array:
        """Return the weighted sums beside their gradients, (J, 1 + parameters); by row, (J, n)."""
        found = estimand.evaluate(scenario)
        if found.n_crossed:
            name = estimand.lines[0].outcome
            self._crossed[name] = max(self._crossed.get(name, 0), found.n_crossed)
        value = np.log(found.value) if self._in_logs else found.value
        weight = scenario.weight * factor
        if self.by_row:
            return value * factor
        gradient = found.gradient(
            weight / found.value if self._in_logs else weight, len(self._parameters)
        )
        return np.column_stack([value @ weight, gradient])

    def average(self, estimand: Estimand, sample: Sample, at: str = "overall") -> Array:
        """Return the `total` over a whole sample."""
        return np.sum([self.total(estimand, scenario) for scenario in sample.scenarios(at)], axis=0)

    def change(
        self, estimand: Estimand, start: Scenario, end: Scenario, factor: Array | float = 1.0
    ) -> Array:
        """Return the difference of two totals."""
        change = self.total(estimand, end, factor) - self.total(estimand, start, factor)
        if estimand.adds_to_one and not self._in_logs:  # what is left in the sum is rounding
            change -= change.mean(axis=0)
        return change

    def samples(
        self,
        estimand: Estimand,
        population: Population,
        settings: Sequence[Mapping[str, Label]],
        groups: Sequence[tuple[dict[str, Label], Array]],
    ) -> Iterator[tuple[dict[str, Any], Sample]]:
        """Yield the units of each group under each setting, with the labels of both."""
        samples = [estimand.sample(population.setting(values)) for values in settings]
        name = estimand.lines[0].outcome
        if not len(samples[0]):
            raise DataError(f"No row has all the regressors of '{name}'. Fill the missing values.")
        if population.origin.model_data is None:
            everyone = (
                len(population.rows)
                if isinstance(estimand, OnItsOwn)
                else population.origin.units()[0].shape[1]
            )
            self._dropped[name] = everyone - len(samples[0])
        for (labels, mask), (values, sample) in itertools.product(groups, zip(settings, samples)):
            if len(part := sample.within(mask)):
                yield labelled(values, labels), part

    def record(self, lines: Sequence[Line], keys: Mapping[str, Any], packed: Array) -> None:
        """Keep a result, with the labels that tell it from the others."""
        self._found += [(line, dict(keys), row) for line, row in zip(lines, packed)]

    def table(self, heading: Heading, index: pd.Index | None = None) -> Effects:
        """Return all results, by outcome and level. By row, `index` labels the rows."""
        for name, count in self._crossed.items():
            warn_of_crossing(name, count)
        if dropped := [f"{count} for '{name}'" for name, count in self._dropped.items() if count]:
            warn(
                DataWarning,
                f"Rows of exog with gaps were left out: {listing(dropped, quote=False)}. Fill "
                "their missing values to count them.",
            )
        order = {line: i for i, line in enumerate(dict.fromkeys(line for line, *_ in self._found))}
        lines, labels, rows = zip(*sorted(self._found, key=lambda each: order[each[0]]))
        keys = pd.DataFrame(
            [
                {"outcome": line.outcome, "level": line.level} | own
                for line, own in zip(lines, labels)
            ],
            dtype=object,
        )
        fit, captions = self._parameters.fit, [line.caption for line in lines]
        is_probability = np.array([line.is_probability for line in lines])
        if self.by_row:
            assert index is not None
            each = np.repeat(range(len(rows)), list(map(len, rows)))
            places = np.concatenate(list(keys.pop("row")))
            keys = keys.iloc[each].assign(row=list(index[places]))
            found = Estimated(np.concatenate(rows), None, np.zeros((0, 0)), fit.variance.df)
            return Effects(keys, found, heading, np.array(captions)[each], is_probability[each])
        packed = np.array(rows)
        found = Estimated(packed[:, 0], packed[:, 1:], self._parameters.cov(), fit.variance.df)
        if lost := list(dict.fromkeys(np.array(captions)[~np.isfinite(packed[:, 0])].tolist())):
            warn(
                DataWarning,
                f"{listing(lost, 4, quote=False)} is not defined in some rows, as when a logarithm "
                "or a condition meets zero. Choose other values, or method='dydx'.",
            )
        return Effects(keys, found, heading, np.array(captions), is_probability)


def labelled(setting: Mapping[str, Label], group: Mapping[str, Label]) -> dict[str, Any]:
    """Return both by their columns in a frame: their names, unless those are taken there."""
    found: dict[str, Any] = {}
    for prefix, values in (("at", setting), ("by", group)):
        found |= {f"{prefix}_{n}" if n in (*RESERVED, *found) else n: v for n, v in values.items()}
    return found
