"""The one engine: average an estimand over some units under a scenario, with its gradient."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import listing, warn
from ..._types import Array, Label
from ...exceptions import (
    DataError,
    DataWarning,
    InferenceWarning,
    NotApplicableError,
    SpecificationError,
)
from ..expectation import warn_of_crossing
from ..sampled_rows import added_variances, as_scores, joint_cov
from .estimands import Estimand, Line, Parameters
from .samples import Population, Sample
from .scenarios import Scenario
from .table import RESERVED, Effects, Estimated, Heading

_MOST_UNCONDITIONAL = 3000  # averages, whose covariance is kept whole
_MOST_WATCHED = 2**24  # numbers kept by row, only to see whether the rows' sampling matters
_LARGE_RATIO = 1.2  # of standard errors; beyond it an interval for 95% covers under 90%


class Averager:
    """Adds up an estimand over scenarios, and gathers the results as the lines of a table.

    A result is *packed* as (J, 1 + parameters): values beside gradients. Where the sampling of the
    rows is allowed for, each row's weighted part of the values follows. By row it is (J, rows).
    """

    def __init__(
        self,
        parameters: Parameters,
        population: Population,
        at: str = "overall",
        unconditional: bool = False,
        in_logs: bool = False,
    ) -> None:
        self._parameters, self._population, self._at = parameters, population, at
        self._in_logs, self.by_row, self._unconditional = in_logs, at == "all", unconditional
        self._is_of_sample = at == "overall" and population.origin.model_data is not None
        if unconditional and not self._is_of_sample:
            raise NotApplicableError(
                "unconditional=True is for averages over the rows of the fit. Leave out exog= and "
                f"at='{at}'; to choose rows, use by=."
            )
        fit = parameters.fit
        is_survey = not fit.variance.is_simple or "sampling" in fit.spec.weights
        self._room = np.inf if unconditional else _MOST_WATCHED * (is_survey and self._is_of_sample)
        self._keeps_rows = False
        self._crossed: dict[str, int] = {}
        self._counts: dict[str, dict[str, int]] = {}  # by the words for the rows, then by outcome
        self._lost: dict[str, tuple[int, list[str]]] = {}
        self._found: list[tuple[Line, dict[str, Any], Array, Array | None]] = []

    def expect(self, n_lines: int) -> None:
        """Decide whether the next results, of so many lines in all, keep each row's part."""
        size = n_lines * len(self._population.rows)
        self._keeps_rows = size <= self._room
        self._room -= size * self._keeps_rows

    def total(self, estimand: Estimand, scenario: Scenario, factor: Array | float = 1.0) -> Array:
        """Return the weighted sums over a scenario's units, packed."""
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
        return np.column_stack([value @ weight, gradient, *[value * weight] * self._keeps_rows])

    def summed(self, totals: Sequence[Array], scenarios: Sequence[Scenario]) -> Array:
        """Add up the totals of the scenarios of a sample. The rows' parts become deviations."""
        if self.by_row:
            return np.hstack(totals)
        width = 1 + len(self._parameters)
        head = np.sum([total[:, :width] for total in totals], axis=0)
        if not self._keeps_rows:
            return head
        by_row = np.zeros((len(head), len(self._population.rows)))
        for total, scenario in zip(totals, scenarios):
            by_row[:, scenario.places] = total[:, width:] - head[:, :1] * scenario.weight
        return np.hstack([head, by_row])

    def average(self, estimand: Estimand, sample: Sample) -> Array:
        """Return the `total` over a whole sample."""
        totals, scenarios = [], []
        for scenario in sample.scenarios(self._at):
            totals.append(self.total(estimand, scenario))
            scenarios.append(scenario._replace(columns={}))
        return self.summed(totals, scenarios)

    def change(
        self, estimand: Estimand, start: Scenario, end: Scenario, factor: Array | float = 1.0
    ) -> Array:
        """Return the difference of two totals."""
        change = self.total(estimand, end, factor) - self.total(estimand, start, factor)
        if estimand.adds_to_one and not self._in_logs:  # what is left in the sum is rounding
            change -= change.mean(axis=0)
        return change

    def count(self, name: str, sample: Sample, outcomes: Sequence[int]) -> None:
        """Keep which rows a result is over, and which were lost. Refuse if none is left."""
        causes = self._population.causes(outcomes, sample.lost) if sample.lost.any() else []
        if not len(sample):
            raise DataError(
                f"No row has all the regressors of '{name}': {listing(causes or ['time'])} is "
                "missing, or has a level that the equation lacks. Fill the missing values, or "
                "give the equations the same terms."
            )
        self._counts.setdefault(sample.words, {})[name] = len(sample)
        if lost := int(sample.lost.sum()):
            self._lost[name] = lost, causes

    def samples(
        self,
        estimand: Estimand,
        settings: Sequence[Mapping[str, Label]],
        groups: Sequence[tuple[dict[str, Label], Array]],
    ) -> Iterator[tuple[dict[str, Any], Sample]]:
        """Yield the units of each group under each setting, with the labels of both."""
        samples = [estimand.sample(self._population.setting(values)) for values in settings]
        self.count(estimand.lines[0].outcome, samples[0], estimand.outcomes)
        for (labels, mask), (values, sample) in itertools.product(groups, zip(settings, samples)):
            if len(part := sample.within(mask)):
                yield labelled(values, labels), part

    def record(self, lines: Sequence[Line], keys: Mapping[str, Any], packed: Array) -> None:
        """Keep a result, with the labels that tell it from the others."""
        scores: Any = [None] * len(lines)
        if self._keeps_rows:
            packed, by_row = np.hsplit(packed, [1 + len(self._parameters)])
            scores = as_scores(self._population.problem.data.arrays, by_row)
        self._found += [
            (line, dict(keys), row, own) for line, row, own in zip(lines, packed.copy(), scores)
        ]

    def _notes_on_rows(self) -> list[str]:
        """Say which rows were averaged, and warn of those that could not be."""
        spec, notes = self._parameters.fit.spec, []
        is_weighted = bool(spec.weights) and self._population.origin.model_data is not None
        opening = "Taken over" if self._at in ("overall", "all") else "The typical row is that of"
        for words, counts in self._counts.items():
            each = listing((f"{n} for '{name}'" for name, n in counts.items()), 12, quote=False)
            each = (
                str(max(counts.values()))
                if len({*counts.values()}) == len(self._counts) == 1
                else each
            )
            notes.append(f"{opening} {words}{', weighted' * is_weighted}: {each}.")
        if self._lost:
            lost = listing(
                (f"{n} for '{name}'" for name, (n, _) in self._lost.items()), quote=False
            )
            causes = dict.fromkeys(term for _, terms in self._lost.values() for term in terms)
            start = "Rows that cannot be predicted were left out"
            if self._population.origin.model_data is None:
                start = "Rows of exog with gaps were left out"
            text = (
                f"{start}: {lost}. They lack {listing(causes or ['a wave'])}, and the result holds "
                "only for the others. Fill their missing values to count them."
            )
            warn(DataWarning, text)
            notes.append(f"Warning: {text}")
        return notes

    def _with_sampled_rows(
        self, found: Estimated, scores: Sequence[Array | None]
    ) -> tuple[Estimated, list[str]]:
        """Allow for the sampling of the rows if asked. Say under the table what was done."""
        fit, kept = self._parameters.fit, [i for i, row in enumerate(scores) if row is not None]
        stacked = np.nan_to_num([scores[i] for i in kept])
        if self._unconditional:
            if len(scores) > _MOST_UNCONDITIONAL:
                raise SpecificationError(
                    f"unconditional=True takes up to {_MOST_UNCONDITIONAL} averages, not "
                    f"{len(scores)}. Give fewer values or groups."
                )
            assert found.gradient is not None
            cov = joint_cov(fit, self._parameters.pairs, found.params_cov, stacked)
            gradient = np.hstack([found.gradient, np.eye(len(scores))])
            found = found._replace(gradient=gradient, params_cov=cov)
            return found, ["The standard errors allow for the sampling of the rows."]
        has_units = self._is_of_sample and not fit.spec.layout.dependence.is_crossed
        remedy = "; unconditional=True allows for their sampling" * has_units
        notes = [f"The standard errors take the rows as fixed{remedy}."]
        if kept:
            variances = found.cov(diagonal=True)[kept]
            added = added_variances(fit, stacked)[variances > 0] / variances[variances > 0]
            if (ratio := np.sqrt(1 + np.nanmax(added, initial=0))) > _LARGE_RATIO:
                text = (
                    "These standard errors take the sampled rows as fixed. For the population they "
                    f"are up to {ratio:.1f} times as large under this design: pass "
                    "unconditional=True."
                )
                warn(InferenceWarning, text)
                notes = [f"Warning: {text}"]
        return found, notes

    def table(self, heading: Heading) -> Effects:
        """Return all results, by outcome and level."""
        for name, count in self._crossed.items():
            warn_of_crossing(name, count)
        heading = heading._replace(notes=[*heading.notes, *self._notes_on_rows()])
        order = {line: i for i, line in enumerate(dict.fromkeys(line for line, *_ in self._found))}
        lines, labels, rows, scores = zip(*sorted(self._found, key=lambda each: order[each[0]]))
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
            index = self._population.rows.index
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
        found, notes = self._with_sampled_rows(found, scores)
        heading = heading._replace(notes=[*heading.notes, *notes])
        return Effects(keys, found, heading, np.array(captions), is_probability)


def labelled(setting: Mapping[str, Label], group: Mapping[str, Label]) -> dict[str, Any]:
    """Return both by their columns in a frame: their names, unless those are taken there."""
    found: dict[str, Any] = {}
    for prefix, values in (("at", setting), ("by", group)):
        found |= {f"{prefix}_{n}" if n in (*RESERVED, *found) else n: v for n, v in values.items()}
    return found
