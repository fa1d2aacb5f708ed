"""Several outcomes together: the probability of an event or a mean, perhaps given other answers.

An outcome that is a regressor of another is followed through: each of its values is passed on,
unless the scenario holds it.
"""

import itertools
import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._description.specification import Outcome, Specification
from ..._families.base import is_collection
from ..._messages import listing, suggestion, warn
from ..._special.matrices import nearest_correlation, smallest_eigenvalue
from ..._types import Array, Label
from ...exceptions import CorrelationWarning, DataError, NotApplicableError, SpecificationError
from ..derived import error_matrix
from ..expectation import Linearized
from ..integrators import Integrator, for_average
from ..prediction import MEAN
from .branches import ANY, Branch, Branching
from .estimands import Estimand, Line, Parameters
from .samples import Population, Sample
from .scenarios import ColumnRows, Scenario

# By label of ``error_corr``: a level or several; or a range, one value, or "mean".
Event: TypeAlias = Mapping[Any, object]
_NODES, _NODES_OF_A_PARENT, _MOST_NODES = 40, 96, 400
_MOST_BRANCHES = 20_000


def valid_block(spec: Specification, corr: Array, columns: list[int]) -> Array:
    """Return the correlations of some columns, repaired with a warning if need be."""
    block, names = corr[np.ix_(columns, columns)], [spec.column_names[k] for k in columns]
    if np.isnan(block).any():
        raise DataError(
            f"Some of {listing(names)} were never observed together, or have no correlation, so "
            "their joint distribution is unknown. Leave one of such a pair out."
        )
    if smallest_eigenvalue(block) >= 1e-6:
        return block
    repaired = nearest_correlation(block)
    warn(
        CorrelationWarning,
        f"The error correlations of {listing(names)} are not positive definite. The nearest valid "
        f"matrix was used; it moves no entry by more than {np.abs(repaired - block).max():.3g}.",
    )
    return repaired


def find_column(spec: Specification, label: Label) -> int:
    """Return the position of the column that a label of `error_corr` names."""
    for known in (spec.column_labels, spec.column_names):
        if label in known:
            return next(k for k, other in enumerate(known) if other == label)
    raise SpecificationError(
        f"{label!r} is not an outcome or wave of this model. {suggestion(label, spec.column_names)}"
    )


def read_event(spec: Specification, event: Event | None, option: str) -> dict[int, object]:
    """Return an event by column."""
    if not isinstance(event, Mapping):
        raise SpecificationError(
            f"{option} must be a dict such as {{'health': 'good', 'sleep': [4, 5]}}."
        )
    return {find_column(spec, label): answer for label, answer in event.items()}


def source_column(outcome: Outcome) -> str:
    """Return the column through which an outcome is a regressor of others."""
    source = outcome.arguments.get("value")
    if source is None or not source.is_column:
        raise NotApplicableError(
            f"'{outcome.name}' is a regressor of another outcome but not a plain column, so its "
            "values cannot be passed on. Compute it as a column and fit again."
        )
    return source.columns[0]


class _Sum(NamedTuple):
    """exp(peak) times a value, and times its gradient, (parameters in use, n)."""

    peak: Array
    value: Array
    gradient: Array


class Events(Estimand):
    """The probabilities of some events, or means within them, given one condition."""

    def __init__(
        self,
        parameters: Parameters,
        events: Sequence[Mapping[int, object]],
        given: Mapping[int, object],
        held: Collection[int] = (),
        integrate: Integrator = for_average,
    ) -> None:
        """`held` are the outcomes whose values as regressors the scenario sets."""
        self._spec = spec = parameters.fit.spec
        if spec.random is not None:
            raise NotApplicableError(
                "With random effects use predict() for one answer, or simulate() for several."
            )
        self._params, self._held, self._integrate = parameters.values, held, integrate
        self._cells = [(equation.outcome, wave) for equation, wave in spec.layout.columns]
        self._events, self._given = (
            [self._checked(e, given) for e in events],
            self._completed(given),
        )
        self._columns = list(dict.fromkeys(k for event in self._events for k in event))
        self.outcomes = list(dict.fromkeys(self._cells[k][0] for k in self._columns))
        self.followed = list({self._cells[p][0] for k in self._columns for p in self._parents(k)})
        self.lines, self.adds_to_one = [self._line(event, given) for event in events], False

        matrix, self._corr, pairs = error_matrix(parameters.fit), {}, dict[Hashable, int]()
        for columns in dict.fromkeys(map(tuple, filter(None, [*self._events, self._given]))):
            self._corr[columns] = valid_block(spec, matrix, list(columns))
            pairs |= {
                pair: parameters.position(*pair) for pair in itertools.combinations(columns, 2)
            }
        own = {k: spec.layout.columns[k][0].params for k in self._columns}
        self._used = np.unique(np.concatenate([*own.values(), list(pairs.values())])).astype(int)
        self._place: dict[Any, Array] = {
            key: np.searchsorted(self._used, at) for key, at in (own | pairs).items()
        }

    def _parents(self, column: int) -> list[int]:
        outcome, wave = self._cells[column]
        parents = ((p, wave) for p in self._spec.outcomes[outcome].parents if p not in self._held)
        return [self._cells.index(cell) for cell in parents if cell in self._cells]

    def _completed(self, answers: Mapping[int, object]) -> dict[int, object]:
        """Add the columns that act on these, and put each after those that act on it."""
        found: dict[int, object] = {}

        def add(column: int) -> None:
            for parent in self._parents(column):
                add(parent)
            found.setdefault(column, answers.get(column, ANY))

        for column in answers:
            add(column)
        return found

    def _is_mean(self, column: int, answer: object) -> bool:
        has_levels = self._spec.layout.columns[column][0].family.has_levels
        return isinstance(answer, str) and answer == MEAN and not has_levels

    def _checked(
        self, event: Mapping[int, object], given: Mapping[int, object]
    ) -> dict[int, object]:
        names = self._spec.column_names
        if both := [names[k] for k in event if k in given]:
            raise SpecificationError(f"{listing(both)} is both asked for and given. Name it once.")
        for column, answer in {**event, **given}.items():
            family, is_asked = self._spec.layout.columns[column][0].family, column in event
            if is_asked and self._is_mean(column, answer):
                continue
            if isinstance(answer, str) and not family.has_levels:
                raise SpecificationError(
                    f"Give '{names[column]}' as a range (low, high), not {answer!r}."
                )
            if is_asked and not family.has_probability(answer):
                raise SpecificationError(
                    f"One value of '{names[column]}' has no probability. Give a range (low, high) "
                    "or 'mean', or move it to given=."
                )
        return self._completed({**event, **given})

    def _line(self, event: Mapping[int, object], given: Mapping[int, object]) -> Line:
        names = self._spec.column_names

        def shown(column: int, answer: Any) -> Label:
            if not is_collection(answer):
                return answer
            if self._spec.layout.columns[column][0].family.has_levels:
                return " or ".join(map(str, answer))
            return " to ".join(
                str(way * np.inf if end is None else end) for way, end in zip((-1, 1), answer)
            )

        def words(answers: Mapping[int, object]) -> str:
            kept = (k for k in answers if not self._is_mean(k, answers[k]))
            return ", ".join(f"{names[k]} = {shown(k, answers[k])}" for k in kept)

        means = [names[k] for k in event if self._is_mean(k, event[k])]
        text = (
            " * ".join([*means, *([f"[{words(event)}]"] if words(event) else [])])
            if means
            else words(event)
        )
        caption = f"{'E' if means else 'P'}({text}{' | ' * bool(given)}{words(given)})"
        levels = [shown(*item) for item in event.items()]
        level = levels[0] if len(levels) == 1 else ", ".join(map(str, levels))
        return Line(", ".join(names[k] for k in event), level, caption, not means)

    def sample(self, population: Population) -> Sample:
        # New data need not have the outcomes that are passed on, so any value stands in.
        parents = [self._spec.outcomes[position] for position in self.followed]
        stand_ins = {source_column(outcome): (*outcome.levels, 1.0)[0] for outcome in parents}
        return population.setting(stand_ins).of_columns(self._columns)

    def _options(
        self, branching: Branching, column: int, answers: Mapping[int, object]
    ) -> list[Branch]:
        """Return the branches of one column of an event."""
        answer, is_parent = answers[column], any(column in self._parents(k) for k in answers)
        if branching.equation.family.has_levels:
            return list(branching.of_levels(answer, is_parent))
        is_mean, nodes = self._is_mean(column, answer), 0
        if is_mean or is_parent:
            # The more the other answers say of this error, the sharper the integrand.
            precision = np.diag(np.linalg.inv(self._corr[tuple(answers)]))[
                list(answers).index(column)
            ]
            nodes = int(
                min((_NODES_OF_A_PARENT if is_parent else _NODES) * precision**0.5, _MOST_NODES)
            )
        found = list(branching.of_values(ANY if is_mean else answer, nodes))
        return [b._replace(factor=b.factor * b.value.values) for b in found] if is_mean else found  # type: ignore[union-attr]

    def _paths(
        self, answers: Mapping[int, object], rows: Mapping[int, ColumnRows], crossed: list[int]
    ) -> Iterator[list[tuple[Branching, Branch]]]:
        """Yield every way through the branches of the columns, in their order."""
        columns = list(answers)

        def open_up(column: int, at: ColumnRows) -> list[tuple[Branching, Branch]]:
            branching = Branching(at, self._params)
            crossed.append(int(branching.inputs.crossed().sum()))
            return [(branching, branch) for branch in self._options(branching, column, answers)]

        fixed = {k: open_up(k, rows[k]) for k in columns if not self._parents(k)}

        def extend(
            path: list[tuple[Branching, Branch]],
        ) -> Iterator[list[tuple[Branching, Branch]]]:
            if len(path) == len(columns):
                yield path
                return
            at = rows[column := columns[len(path)]]
            for parent in self._parents(column):
                value = path[columns.index(parent)][1].value
                assert value is not None
                at = at.changed(source_column(self._spec.outcomes[self._cells[parent][0]]), value)
            for step in fixed.get(column) or open_up(column, at):
                yield from extend([*path, step])

        for count, path in enumerate(extend([])):
            if count == _MOST_BRANCHES:
                raise NotApplicableError(
                    "This takes too many nested integrals. Give one value for a continuous "
                    "outcome that is a regressor, or average draws of simulate()."
                )
            yield path

    def _total(self, answers: Mapping[int, object], scenario: Scenario, crossed: list[int]) -> _Sum:
        """Add up the probabilities of all paths."""
        n, columns = len(scenario.weight), tuple(answers)
        total = _Sum(np.full(n, -1e300), np.zeros(n), np.zeros((len(self._used), n)))
        for path in self._paths(answers, scenario.columns, crossed):
            low, high = (np.stack([branch[side] for _, branch in path]) for side in (0, 1))  # type: ignore[misc]
            box = self._integrate(low, high, self._corr[columns])
            peak = np.fmax(total.peak, box.log_prob)
            mass = math.prod(branch.factor for _, branch in path) * np.exp(box.log_prob - peak)
            total = _Sum(peak, *(part * np.exp(total.peak - peak) for part in total[1:]))
            total.value[:] += mass
            if not box.d_low.size:  # only the value is wanted
                continue
            for column, (branching, branch), d_low, d_high in zip(
                columns, path, box.d_low, box.d_high
            ):
                by_input = (d_low * branch.d_low + d_high * branch.d_high + branch.d_density) * mass
                total.gradient[self._place[column]] += branching.gradient(
                    np.where(mass == 0, 0.0, by_input)
                )
            for (i, k), (j, m) in itertools.combinations(enumerate(columns), 2):
                total.gradient[self._place[k, m]] += np.where(
                    mass == 0, 0.0, box.d_corr[i, j] * mass
                )
        return total

    def evaluate(self, scenario: Scenario) -> Linearized:
        values, gradients, crossed = [], [], [0]
        given = self._total(self._given, scenario, crossed) if self._given else None
        for event in self._events:
            peak, value, gradient = self._total(event, scenario, crossed)
            if given is not None:
                gradient = (gradient - value * given.gradient / given.value) / given.value
                peak, value = peak - given.peak, value / given.value
            values.append(value * np.exp(peak))
            gradients.append(gradient * np.exp(peak))
        mix = np.eye(len(values)).repeat(len(self._used), axis=1)
        used = np.tile(self._used, len(values))
        return Linearized(np.array(values), [], used, np.vstack(gradients), mix, max(crossed))
