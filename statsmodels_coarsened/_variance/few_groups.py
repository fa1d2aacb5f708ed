"""t intervals under crossed random effects, where a slope rests on a sample of groups."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._engine.problem import Problem
from .._messages import Notes
from .._types import Array
from .base import VarianceDesign, hotelling_pvalue
from .robust import ModelBased

# The share of its variance between groups from which a contrast is estimated mostly from them.
_BETWEEN = 0.9


@dataclass(frozen=True)
class FewGroups(ModelBased):
    """The inverse information, with t for the few groups that a crossed effect's variance has."""

    degrees: int

    @property
    def df(self) -> float:
        return self.degrees

    def pvalue(self, statistic: float, size: int, is_score: bool) -> float:
        # Tests of cut points and of scale rest on the rows, not on the groups.
        return hotelling_pvalue(statistic, size, np.inf if is_score else self.df)


def _count_between(x: Array, group: Array) -> int:
    """Count the independent combinations of (p, n) regressors that hardly vary within groups."""
    if not len(x):
        return 0
    x = x - x.mean(axis=1, keepdims=True)
    x /= np.linalg.norm(x, axis=1, keepdims=True).clip(1e-300)
    values, vectors = np.linalg.eigh(x @ x.T)
    whitener = vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12])
    member = sparse.csr_array((np.bincount(group)[group] ** -0.5, (group, range(len(group)))))
    means = member @ x.T @ whitener
    return int((np.linalg.eigvalsh(means.T @ means) > _BETWEEN).sum())


def by_groups_of_effects(problem: Problem, notes: Notes) -> VarianceDesign:
    """Return the inverse information, with t intervals if a slope rests on some groups' variance.

    That is a slope with a random part, or a contrast between the groups. Their degrees of freedom
    are the groups less the level and such contrasts, as in a split-plot design.
    """
    arrays, random = problem.data.arrays, problem.spec.random
    assert random and arrays.nesting and arrays.nesting.levels is not None
    (equation,), at, found = problem.spec.layout.equations, arrays.unit_rows()[0], {}
    used = np.unique(equation.regressors[~equation.is_scale])
    x = np.array([arrays.regressors[i][at] for i in used], float)
    for term, level in zip(random.parts, arrays.nesting.levels):
        if (between := _count_between(x, level)) or any(term.effects):
            found[term.label] = max(int(level.max()) - between, 1)
    if not found:
        return ModelBased()
    label = min(found, key=found.__getitem__)
    notes.inform(
        f"Tests and intervals use t, on the {found[label]} degrees of freedom that the groups of "
        f"'{label}' leave. cov_type='nonrobust' gives the normal ones of clmm and glmer."
    )
    return FewGroups(found[label])
