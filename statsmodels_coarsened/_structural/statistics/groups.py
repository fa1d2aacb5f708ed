"""Split a described model by the groups of ``by=``."""

from dataclasses import dataclass, replace

import numpy as np

from ..._data.variables import Variable
from ..._engine.problem import Problem
from ..._messages import Notes, listing
from ..._types import Array, Label
from ...exceptions import DataError, DataWarning, SpecificationError


@dataclass(frozen=True)
class Groups:
    """Which group each row of the data is in."""

    name: str
    labels: tuple[Label, ...]
    codes: Array  # (rows,); -1 for none

    def units(self, problem: Problem) -> list[Array]:
        """Return the positions of each group's units."""
        codes = self.codes[problem.data.arrays.unit_rows()[0]]
        return [np.flatnonzero(codes == code) for code in range(len(self.labels))]


def read_groups(problem: Problem, variable: Variable, name: str, notes: Notes) -> Groups:
    """Return the groups that have rows in the fit, in the order of their values or categories."""
    if variable.values.ndim > 1:
        raise SpecificationError("by has several columns. Combine them into one.")
    spec, coded = problem.spec, variable.coded()
    if name in [o.name for o in spec.outcomes] + spec.outcomes[0].design.variables:
        raise SpecificationError(
            f"'{name}' makes the groups, so it cannot be in the model too. Take it out of the text."
        )
    used = coded.values[problem.data.arrays.unit_rows()[0]]
    if lost := np.count_nonzero(used < 0):
        notes.warn(DataWarning, f"{lost} rows were dropped because '{name}' is missing.")
    present = np.unique(used[used >= 0])
    if len(present) < 2:
        raise DataError(f"'{name}' has fewer than two groups in these rows. Choose another column.")
    codes = np.where(np.isin(coded.values, present), np.searchsorted(present, coded.values), -1)
    return Groups(name, tuple(coded.labels[i] for i in present), codes)


def refuse_lacking_levels(problem: Problem, groups: Groups) -> None:
    """Refuse a group that leaves a cut point or a variance without an estimate."""
    arrays, lacking, remedies = problem.data.arrays, [], []
    rows = [arrays.unit_rows()[0][units] for units in groups.units(problem)]
    for outcome, response in zip(problem.spec.outcomes, arrays.responses):
        name, levels, values = outcome.name, outcome.levels, outcome.family.values(response)
        seen = [np.unique(part[~np.isnan(part)]) for part in (values[own] for own in rows)]
        for label, found in zip(groups.labels, seen):
            if len(found) < 2:
                raise DataError(
                    f"'{name}' does not vary where '{groups.name}' is {label!r}. Take the item out "
                    "of the model, or merge that group with another."
                )
        shared = [j for j in range(len(levels)) if all(j in found for found in seen)]
        for j in sorted(set(range(len(levels))) - set(shared)):
            label = next(label for label, found in zip(groups.labels, seen) if j not in found)
            lacking.append(f"level {levels[j]!r} of '{name}' in group {label!r}")
            if len(shared) > 1:
                near, column = min(shared, key=lambda other: abs(other - j)), f"data[{name!r}]"
                remedies.append(f"data.loc[{column} == {levels[j]!r}, {name!r}] = {levels[near]!r}")
            else:
                remedies.append(f"data = data[data[{groups.name!r}] != {label!r}]")
    if lacking:
        raise DataError(
            f"Nobody uses {listing(lacking, 5, quote=False)}, so the cut points cannot be compared "
            f"across '{groups.name}'. Merge such a level with its neighbour in all groups, or "
            f"leave out the group: {'; '.join(dict.fromkeys(remedies))}"
        )


def problem_of(problem: Problem, units: Array) -> Problem:
    """Return the problem of some units. Their weights keep the scale of the whole sample."""
    whole = problem.data.arrays
    sampling = None if whole.sampling is None else whole.sampling[units]
    arrays = replace(whole.select(units), sampling=sampling)
    copies = arrays.weights_of(slice(None))[1]
    counts = [copies[arrays.answered(e)[1]].sum() for e in problem.spec.layout.equations]
    spec = replace(
        problem.spec,
        nobs=arrays.nobs,
        n_rows=arrays.nobs,
        nobs_by_equation=np.array(counts, dtype=int),
        notes=(),
    )
    return Problem(spec, replace(problem.data, arrays=arrays))
