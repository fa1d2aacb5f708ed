"""Each group's random effects, given its answers and the estimates."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from ..._dependence.effects.structure import RandomEffects
from ..._dependence.effects.terms import EffectTerm, effect_spans
from ..._estimators.base import Fit
from ..._estimators.likelihood.solution import LikelihoodSolution
from ..._messages import Notes, check_choice
from ..._report.plots import caterpillars
from ..._types import Array, Figure
from ..._variance.intervals import critical_value
from ...exceptions import NotApplicableError


def _random_effects(fit: Fit) -> RandomEffects:
    if fit.spec.random is None:
        raise NotApplicableError(
            "The model has no random effects. Add a term such as (1 | id) in smf.mvoprobit."
        )
    return fit.spec.random


def _by_group(fit: Fit, term: int, columns: Sequence[str], values: Array) -> pd.DataFrame:
    """Return values by row, (any, rows), for each group of a term, under some columns' labels."""
    at, nesting = fit.problem.rows().nested()
    first = np.unique(cast(Array, nesting.levels)[term], return_index=True)[1]
    coded = [fit.problem.data.variables[name].coded() for name in columns]
    codes = np.array([each.values[at[first]] for each in coded])
    order = np.lexsort(codes[::-1])
    found = [[each.labels[i] for i in own[order]] for each, own in zip(coded, codes)]
    index = pd.MultiIndex.from_arrays(found, names=columns)
    return pd.DataFrame(
        values[:, first[order]].T, index if columns[1:] else index.get_level_values(0)
    )


def posteriors(fit: Fit) -> list[pd.DataFrame]:
    """Return for each term a row for each group: every effect's posterior mean, and then its sd."""
    terms = _random_effects(fit).parts

    def compute(notes: Notes) -> list[pd.DataFrame]:
        equations = cast(LikelihoodSolution, fit.solution).equations
        with fit.solution.system.runner.working():
            values = equations.criterion.effects(equations.params)
        frames = []
        for i, (term, span) in enumerate(zip(terms, effect_spans(terms))):
            outer = (name for j in term.within for name in terms[j].groups)
            columns = list(dict.fromkeys([*outer, *term.groups]))
            frame = _by_group(fit, i, columns, values[2 * span.start : 2 * span.stop])
            names = [f"{e}.{s}".removeprefix(".") for e in term.effects for s in ("mean", "sd")]
            frames.append(frame.set_axis(names, axis=1))
        return frames

    return fit.derive("posteriors", compute)


def _under_own_labels(term: EffectTerm, frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out of the index the outer groups that a term's own labels do not need."""
    others = [name for name in frame.index.names if name not in term.groups]
    frame = frame.droplevel(others) if others else frame
    return frame.reorder_levels(list(term.groups)) if term.groups[1:] else frame


def posterior_means(fit: Fit) -> tuple[pd.DataFrame, ...]:
    """Return for each term the mean of every effect, by group."""
    pairs = zip(_random_effects(fit).parts, posteriors(fit))
    return tuple(_under_own_labels(term, frame.iloc[:, ::2]) for term, frame in pairs)


def effects_by_grouping(fit: Fit, group: str | None) -> dict[str, pd.DataFrame]:
    """Return the posteriors of one grouping or of all, with those of its terms side by side."""
    terms, found = _random_effects(fit).parts, dict[str, pd.DataFrame]()
    for term, frame in zip(terms, posteriors(fit)):
        found[term.label] = pd.concat(
            [found.get(term.label), _under_own_labels(term, frame)], axis=1
        )
    check_choice("group", group or terms[0].label, list(found))
    return found if group is None else {group: found[group]}


def posterior_effects(fit: Fit, group: str | None) -> pd.DataFrame:
    """Return the table of ``random_effects``."""
    random, found = _random_effects(fit), effects_by_grouping(fit, group)
    if len(found) == 1:
        return found.popitem()[1].copy()
    if random.is_two_levels:
        outer, inner = posteriors(fit)
        outer = outer.reindex(
            inner.index.droplevel(list(range(outer.index.nlevels, inner.index.nlevels)))
        )
        inner = inner.add_prefix(f"{random.parts[1].groups[-1]}.")
        return pd.concat([outer.set_axis(inner.index), inner], axis=1)
    flat = {
        k: f.set_axis(pd.Index(list(f.index), dtype=object, tupleize_cols=False))
        for k, f in found.items()
    }
    return pd.concat(flat, names=["grouping", "group"])


def plot_posteriors(fit: Fit, group: str | None, alpha: float) -> Figure:
    """Draw a caterpillar for each effect of one grouping, or of all."""
    panels, factor = {}, critical_value(alpha, np.inf)
    for label, frame in effects_by_grouping(fit, group).items():
        for mean, sd in zip(frame.columns[::2], frame.columns[1::2]):
            name = f"{label}: {mean.removesuffix('mean').removesuffix('.')}".removesuffix(": ")
            panels[name] = pd.DataFrame({"mean": frame[mean], "radius": factor * frame[sd]})
    return caterpillars(panels, alpha)
