"""Treatment effects: on all, on the treated and on the untreated.

Where the treatment is an outcome of the model, a unit's own treatment says something of its errors.
The effect on the treated is then one between two probabilities that are both conditional on it.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data import labels
from ..._data.variables import as_whole_numbers
from ..._description.recursion import causal_order
from ..._description.specification import levels_behind
from ..._engine.running.threads import Runner
from ..._estimators.base import Fit
from ..._messages import check_choice, listing, suggestion
from ..._types import Label
from ...exceptions import NotApplicableError, SpecificationError
from ..derived import selections
from .averages import Averager, labelled
from .estimands import Estimand, Line, OnItsOwn, Parameters
from .events import find_column, source_column
from .margins import warn_of_held_offsets
from .options import by_level, held_outcomes
from .samples import By, Population
from .scenarios import variables_of
from .table import Effects, Heading
from .variables import DiscreteVariable, as_discrete, effect_variables

_MOST_LEVELS = 20


class _Arm(NamedTuple):
    """What is predicted of an outcome at one level of the treatment."""

    estimand: Estimand
    setting: dict[str, Label]


class _Treatment:
    """A variable that is a regressor, or that decides which of several outcomes is seen."""

    def __init__(self, fit: Fit, name: str) -> None:
        self._fit, spec = fit, fit.spec
        self.outcome = next((i for i, o in enumerate(spec.outcomes) if o.name == name), None)
        if self.outcome is None:
            self.outcome = next(iter(held_outcomes(spec, [name])), None)
        outcomes = range(len(spec.outcomes))
        known = [variable for i in outcomes for variable in variables_of(spec, i)]
        if self.outcome is None and name not in known:
            raise SpecificationError(
                f"'{name}' is neither a regressor nor an outcome. "
                f"{suggestion(name, dict.fromkeys(known))}"
            )

        self.name = self.variable = name
        self.reference, self.labels = 0, tuple[Label, ...]()
        if self.outcome is None:
            self.affected = {i for i in outcomes if name in variables_of(spec, i)}
            found = next(
                (v for v in effect_variables(fit.problem, self.affected, True) if v.name == name),
                None,
            )
            if not isinstance(found, DiscreteVariable):
                found = as_discrete(name, fit.problem.data.variables[name])
            self.reference, self.labels = found.reference, as_whole_numbers(found.labels)
            for factor in (f for i in self.affected for f in spec.outcomes[i].design.factors):
                if factor.expression.columns == (name,) and (own := levels_behind(spec, factor)):
                    self.reference, self.labels = 0, as_whole_numbers(tuple(own))
        else:
            self.affected = {i for i in outcomes if self.outcome in spec.outcomes[i].parents}
            self.labels = spec.outcomes[self.outcome].levels
            self.variable = source_column(spec.outcomes[self.outcome]) if self.affected else name
        if not 2 <= len(self.labels) <= _MOST_LEVELS:
            raise SpecificationError(
                f"'{name}' is not a treatment with a few levels. Use get_margeff(), or compare two "
                "of its values with margins(at=).contrast()."
            )
        for i in causal_order([outcome.parents for outcome in spec.outcomes]):
            self.affected |= {i} if self.affected & set(spec.outcomes[i].parents) else set()

    def _regimes(self, outcomes: Sequence[str] | None) -> list[list[int]]:
        """Return, for each outcome that switches, its column at every level of the treatment."""
        spec = self._fit.spec
        if outcomes is not None:
            if isinstance(outcomes, str) or len(outcomes) != len(self.labels):
                raise SpecificationError(
                    f"outcomes must list one for each of {listing(self.labels)}."
                )
            return [[find_column(spec, name) for name in outcomes]]
        mine = [
            s
            for s in selections(self._fit)
            if spec.layout.columns[s.deciding][0].outcome == self.outcome
        ]
        found = []
        for deciding in dict.fromkeys(selection.deciding for selection in mine):
            seen = [
                [s.decided for s in mine if s.deciding == deciding and j in s.levels]
                for j in range(len(self.labels))
            ]
            if min(map(len, seen)) > 0 and max(map(len, seen)) > 1:
                raise SpecificationError(
                    f"Several outcomes are seen at one level of '{self.name}'. Say in outcomes= "
                    f"which to compare: one for each of {listing(self.labels)}."
                )
            found += [[columns[0] for columns in seen]] if all(seen) else []
        return found

    def _arm(self, parameters: Parameters, column: int, level: int, own_level: int | None) -> _Arm:
        """Return a column's predictions with the treatment set, for units whose own is known."""
        spec, given = self._fit.spec, dict[int, object]()
        equation, wave = spec.layout.columns[column]
        held = [] if self.outcome is None else [self.outcome]
        if own_level is not None:
            given = {
                k: self.labels[own_level]
                for k, (e, w) in enumerate(spec.layout.columns)
                if e.outcome in held and w == wave
            }
        setting = {self.variable: self.labels[level]} if self.affected else {}
        if given or set(spec.outcomes[equation.outcome].parents) - set(held):
            return _Arm(by_level(parameters, column, given, held), setting)
        return _Arm(OnItsOwn(parameters, equation.outcome, everyone=True), setting)

    def comparisons(
        self, parameters: Parameters, on: str, outcomes: Sequence[str] | None
    ) -> Iterator[tuple[int, int | None, _Arm, _Arm]]:
        """Yield each level, the level of the units it is averaged over, and the two arms."""
        spec = self._fit.spec
        targets = self._regimes(outcomes) if self.outcome is not None else []
        switching = {column for columns in targets for column in columns}
        for k, (equation, _) in enumerate(spec.layout.columns if outcomes is None else ()):
            if equation.outcome in self.affected and k not in switching:
                targets.append([k] * len(self.labels))
        if not targets:
            raise NotApplicableError(
                f"'{self.name}' is no regressor, and not every level of it has an outcome of its "
                "own. For an outcome given selection use margins(given=)."
            )

        done = set()
        for columns, level in itertools.product(targets, range(len(self.labels))):
            own_level = {"all": None, "treated": level, "untreated": self.reference}[on]
            start, end = (
                self._arm(parameters, columns[j], j, own_level) for j in (self.reference, level)
            )
            key = level, start.estimand.lines[0].outcome, end.estimand.lines[0].outcome
            if level != self.reference and key not in done:  # an outcome's waves may be pooled
                done.add(key)
                yield level, own_level, start, end


def _lines(start: Estimand, end: Estimand) -> list[Line]:
    """Return what the differences between two estimands are called."""
    if [line.level for line in start.lines] != [line.level for line in end.lines]:
        raise NotApplicableError(
            f"'{start.lines[0].outcome}' and '{end.lines[0].outcome}' have different levels, so "
            "they cannot be compared. Give them the same."
        )
    if start.lines[0].outcome == end.lines[0].outcome:
        return end.lines
    return [
        Line(f"{b.outcome} - {a.outcome}", a.level, f"{b.caption} - {a.caption}", a.is_probability)
        for a, b in zip(start.lines, end.lines)
    ]


def treatment_effect(
    fit: Fit, name: str, on: str, by: By, outcomes: Sequence[str] | None, unconditional: bool
) -> Effects:
    """Return the average change in each outcome from a treatment's reference level."""
    check_choice("on", on, ("all", "treated", "untreated"))
    treatment, parameters = _Treatment(fit, name), Parameters(fit)
    comparisons = list(treatment.comparisons(parameters, on, outcomes))
    population = Population.of(fit.problem, None)
    averager = Averager(parameters, population, unconditional=unconditional)
    own = population.variable(
        name if treatment.outcome is None else fit.spec.outcomes[treatment.outcome].name, "on"
    ).coded()
    own_levels = labels.recode(own.values, labels.match_labels(own.labels, treatment.labels))
    groups = population.groups(by)

    with Runner().working():
        for level, own_level, *arms in comparisons:
            lines = _lines(*(arm.estimand for arm in arms))
            samples = [arm.estimand.sample(population.setting(arm.setting)) for arm in arms]
            wanted = np.full(len(own_levels), own_level is None) | (own_levels == own_level)
            used = samples[0].mask() & samples[1].mask() & wanted
            words = population.words(
                "" if own_level is None else f" with {name} = {treatment.labels[own_level]}"
            )
            lost = (samples[0].lost | samples[1].lost) & wanted
            both = replace(samples[0].within(used), words=words, lost=lost)
            averager.count(
                lines[0].outcome, both, [i for arm in arms for i in arm.estimand.outcomes]
            )
            for keys, mask in groups:
                if (used & mask).any():
                    averager.expect(len(lines))
                    start, end = (
                        averager.average(arm.estimand, sample.within(used & mask))
                        for arm, sample in zip(arms, samples)
                    )
                    term = {"term": f"{name}[{treatment.labels[level]}]"}
                    averager.record(lines, term | labelled({}, keys), end - start)

    warn_of_held_offsets(fit, [treatment.variable])
    notes = [f"Each effect is a change from {name} = {treatment.labels[treatment.reference]}."]
    if treatment.outcome is None:
        notes.append(f"'{name}' has no equation, so it is taken as unrelated to the errors.")
    notes += [] if fit.estimates.converged else ["Warning: the fit did not converge."]
    title = "Average Treatment Effects" + ("" if on == "all" else f" on the {on.title()}")
    return averager.table(Heading(title, "effect", "effect", notes))
