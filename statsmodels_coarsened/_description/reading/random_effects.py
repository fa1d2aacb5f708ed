"""Read the random terms of a formula against the data: their effects, and how their groups lie."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._data.panel.index import Panel
from ..._data.panel.times import gaps_within
from ..._data.reader import FrameReader
from ..._data.units import lies_within, used_levels
from ..._data.variables import refuse_infinite
from ..._dependence import PATTERNS
from ..._dependence.effects.terms import EffectTerm, are_crossed, effect_spans
from ..._dependence.nesting import Nesting
from ..._formula.designs import Column, Design
from ..._formula.random_terms import RandomTerm
from ..._formula.requests import Request
from ..._messages import Notes, listing
from ..._special.matrices import smallest_eigenvalue
from ..._types import Array
from ...exceptions import DataError, SpecificationError
from ..effect_rows import effect_regressors, groups_of, nest_effects
from ..grouping import Grouping
from ..options import Options
from .regressors import Regressors

_MOST_ROWS = 2 * 10**7  # that counts by row may stand for


def random_terms_of(requests: Sequence[Request], options: Options) -> tuple[RandomTerm, ...]:
    """Return the model's random terms; refuse what does not go with them."""
    if not any(request.random for request in requests):
        return ()
    pattern = PATTERNS.get(options.corr)
    if pattern and pattern.is_like_intercept and options.groups is not None:
        raise SpecificationError(
            "Random effects do not go with corr=, which here does the work of a random intercept "
            "already. Take them out of the formula."
        )
    if len(requests) > 1:
        raise SpecificationError(
            "Random effects are for one outcome. For several, pass groups= and "
            "corr='exchangeable' in their place."
        )
    if pattern or options.wave_cuts or options.wave_slopes:
        raise SpecificationError(
            "Random effects do not go with corr=, wave_cuts= or wave_slopes=. Put the wave into "
            "the formula, or write corr='exchangeable' in place of the random intercept."
        )
    return requests[0].random


def _plain_slope(random: Sequence[RandomTerm], reader: FrameReader) -> str | None:
    """Return the column of numbers that is the only slope, beside an intercept, if there is one."""
    (first, *others), factors = random, [f for term in random[0].slopes for f in term]
    if others or len(factors) != 1 or not (first.has_intercept and factors[0].is_column):
        return None
    return name if reader[name := factors[0].columns[0]].as_numbers() is not None else None


def _with_every_level(design: Design) -> Design:
    """Give the first factor a dummy for each level, as a term without an intercept needs."""
    for i, factor in enumerate(design.factors):
        own = [column for column in design.columns if column.factors == (i,)]
        if own and factor.levels is not None:
            code, identity = factor.expression.code, np.eye(len(factor.levels))
            dummies = [
                Column(f"{code}[{level}]", own[0].term, (i,), (row,))
                for level, row in zip(factor.levels, identity)
            ]
            others = (column for column in design.columns if column.factors != (i,))
            return Design(design.factors, (*dummies, *others))
    return design


def _effects(
    random: Sequence[RandomTerm], reader: FrameReader, regressors: Regressors, rows: Array
) -> tuple[list[EffectTerm], Design | None]:
    """Return the terms with their effects, each on its own after ||, and the design of those."""
    terms, whole, plain = [], Design((), ()), _plain_slope(random, reader)
    for each in random:
        names = [""] * each.has_intercept + [plain] * (plain is not None)
        if each.slopes and plain is None:
            design = regressors.learn_terms(each.slopes, rows, {})[0]
            design = design if each.has_intercept else _with_every_level(design)
            known = {column.name for column in whole.columns}
            whole = whole.extended(
                design.factors, (c for c in design.columns if c.name not in known)
            )
            names += [column.name for column in design.columns]
        for effects in [names] if each.is_correlated else [[name] for name in names]:
            terms.append(EffectTerm(each.groups, each.label, tuple(map(str, effects)), ()))
    return terms, whole if whole.columns else None


def _placed(
    terms: Sequence[EffectTerm], reader: FrameReader, rows: Array
) -> tuple[EffectTerm, ...]:
    """Find which terms lie within which. If some hold all others, they come first."""
    codes = [groups_of(term.groups, reader).values[rows] for term in terms]
    inside = np.array([[lies_within(inner, outer) for outer in codes] for inner in codes])
    order = np.argsort(~inside.all(axis=0), kind="stable")
    return tuple(
        terms[i]._replace(within=tuple(np.flatnonzero(inside[i, order]).tolist())) for i in order
    )


def _problems(terms: Sequence[EffectTerm], nesting: Nesting) -> Iterator[str]:
    """Yield why the data say nothing of some effect."""
    assert nesting.levels is not None and nesting.regressors is not None
    spans = effect_spans(terms)
    for i, (term, level) in enumerate(zip(terms, nesting.levels)):
        if level.max() == 0:
            yield f"'{term.label}' has a single group"
        if level.max() + 1 == len(level):
            yield f"every group of '{term.label}' has a single row"
        alike = [j for j in term.within if j <= i and i in terms[j].within]
        for other in (terms[j] for j in alike[:-1] if set(terms[j].effects) & set(term.effects)):
            if other.label == term.label:
                yield f"'{term.label}' has the same effect in two terms, of which one needs 0 +"
            yield f"{listing([other.groups[-1], term.groups[-1]])} are the same groups"
        x = np.vstack([nesting.regressors[spans[j]] for j in alike])
        for name, z in zip(term.effects, nesting.regressors[spans[i]]):
            if name and len(x) > 1 and lies_within(level, z):
                yield f"'{name}' does not vary within '{term.label}'"
        gram = x @ x.T
        size = np.sqrt(np.diag(gram))
        if not (size.all() and smallest_eigenvalue(gram / np.outer(size, size)) > 1e-13):
            yield f"one of {listing(filter(None, term.effects))} is zero or a sum of the others"


def copies_of_rows(frequency: Array, notes: Notes) -> Array:
    """Return each row's position as often as its frequency says."""
    if (total := frequency.sum()) > _MOST_ROWS:
        raise DataError(
            f"freq_weights that count rows within groups add up to {total:.0f}; the limit is "
            f"{_MOST_ROWS}. If they are survey weights, pass them as sample_weights."
        )
    notes.inform("freq_weights count equal rows within their groups, and not whole groups.")
    return np.arange(len(frequency)).repeat(frequency.astype(int))


def group_by_effects(
    random: Sequence[RandomTerm],
    panel: Panel,
    regressors: Regressors,
    rows: Array,
    frequency: Array | None,
    notes: Notes,
) -> Grouping:
    """Nest the rows of a mask in the groups of the random effects."""
    found, design = _effects(random, reader := panel.reader, regressors, rows)
    terms = _placed(found, reader, rows)
    x = effect_regressors(terms, design, reader, reader.n_rows)
    for name, values in zip((name for term in terms for name in term.effects), x):
        refuse_infinite(values, rows, f"The random slope '{name}'")
    ranks = None if panel.wave is None else used_levels(panel.wave, rows).values.astype(float)
    at, nesting = nest_effects(terms, reader, x, rows, ranks)
    counts_rows = frequency is not None and bool(
        are_crossed(terms) or gaps_within(nesting.group, frequency[at]).any()
    )
    if frequency is not None and counts_rows:
        copies = copies_of_rows(frequency[at], notes)
        at, nesting = at[copies], nesting.take(copies)
    for problem in _problems(terms, nesting):
        raise DataError(f"A random effect cannot be estimated: {problem}. Remove it.")
    return Grouping(None, at, nesting, None, terms, design, counts_rows)
