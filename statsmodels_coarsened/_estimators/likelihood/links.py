"""Recursive and selection models: where one column acts on another, and if that is identified."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..._description.specification import Specification
from ..._engine.screening.shared_answers import decided_gaps
from ..._engine.system import System
from ..._likelihoods.criterion import Criterion
from ..._likelihoods.ghk.criterion import GHKCriterion
from ..._messages import Notes, listing
from ..._special.matrices import invert
from ..._special.pairs import to_matrix
from ..._types import Array
from ...exceptions import SpecificationError
from ..base import Estimates
from ..findings import MINOR, NOT_NEEDED, OK, WEAK_F, Finding

# The smallest eigenvalue of the scores' correlation matrix. Functional form alone leaves 1e-8 or
# more, and an exact dependence only rounding error.
_DEPENDENT = 1e-11

_ASSUMPTION, _TEST = "identification", "rank of the scores, and an instrument for each link"


class Link(NamedTuple):
    """A column whose answer is a regressor of another, or decides whether that one is seen."""

    source: int
    target: int
    has_instrument: bool  # whether the source's equation has a variable that the target's lacks
    seen_at: tuple[int, ...]  # the source's levels at which the target is seen, if it decides that


def find_links(spec: Specification, system: System) -> list[Link]:
    """Return the links of a model, by recursion and then by selection."""
    cells = [(equation.outcome, wave) for equation, wave in system.columns]
    pairs = [
        (cells.index((parent, wave)), target)
        for target, (outcome, wave) in enumerate(cells)
        for parent in spec.outcomes[outcome].parents
        if (parent, wave) in cells
    ]

    def variables(column: int) -> set[Hashable]:
        outcome, wave = spec.outcomes[cells[column][0]], cells[column][1]
        names = [*outcome.design.variables, *([outcome.offset] if outcome.offset else [])]
        return {(name, wave) for name in names}

    seen_at = {(k, m): levels for k, m, levels in decided_gaps(system)}
    return [
        Link(k, m, bool(variables(k) - variables(m)), seen_at.get((k, m), ()))
        for k, m in dict.fromkeys(pairs + list(seen_at))
    ]


def _undetermined(likelihood: GHKCriterion, start: Array, links: Sequence[Link]) -> list[Link]:
    """Return the links whose correlation can be traded against other parameters.

    The units' scores are then linearly dependent at every point. They are taken away from the
    maximum and from zero correlations, where they can be so by coincidence.
    """
    system, (theta, corr) = likelihood.system, likelihood.split(start.copy())
    slopes = system.layout.slopes
    theta[slopes] *= 1 + 0.1 * np.cos(np.arange(len(slopes)))
    params = likelihood.join(theta, 0.3 * corr + 0.3 + 0.4 * np.eye(len(corr)))
    outer = -likelihood.evaluate(params, True).hessian
    sd = np.sqrt(np.maximum(np.diag(outer), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(np.nan_to_num(outer / np.outer(sd, sd)))
    is_free = np.abs(vectors[system.n_params :, values < _DEPENDENT]).max(axis=1, initial=0) > 1e-4
    moved = to_matrix(
        likelihood.dependence.jacobian(params[system.n_params :]) @ is_free, len(corr), 0
    )
    # Scores are also dependent when there are fewer units than parameters, which proves nothing.
    is_proof = likelihood.distinct.system.n_units > len(params)
    has_units = system.source.overlap.units.max() > len(params)
    return [
        link
        for link in links
        if moved[link.source, link.target] and (is_proof or (has_units and not link.has_instrument))
    ]


def _instrument_for(names: Sequence[str], link: Link) -> str:
    source, target = names[link.source], names[link.target]
    return f"the equation of '{source}' needs an instrument: a regressor that '{target}' leaves out"


def check_identification(
    spec: Specification, criterion: Criterion, start: Array, links: Sequence[Link], notes: Notes
) -> Finding:
    """Refuse a model that is not identified, and note one that only its functional form is."""
    if not links:
        return Finding(_ASSUMPTION, _TEST, NOT_NEEDED)
    names = spec.column_names
    if lost := _undetermined(cast(GHKCriterion, criterion), start, links):
        needs = "; ".join(_instrument_for(names, link) for link in lost)
        raise SpecificationError(
            "The model is not identified: its correlations can be traded against its other "
            f"parameters with no change in the likelihood. To part them, {needs}. It must not be "
            "a combination of the other regressors, and each link needs its own."
        )
    if not (bare := [link for link in links if not link.has_instrument]):
        return Finding(_ASSUMPTION, _TEST, OK)
    pairs = listing((f"'{names[k]}' and '{names[m]}'" for k, m, *_ in bare), 5, quote=False)
    damage = (
        f"The correlation of {pairs} is identified by functional form alone, so the estimates "
        "depend heavily on the assumed error distribution."
    )
    remedy = f"To do without that, {_instrument_for(names, bare[0])}."
    notes.inform(f"{damage} {remedy}")
    return Finding(_ASSUMPTION, _TEST, MINOR, damage=damage, remedy=remedy)


def _instruments(spec: Specification, link: Link) -> Array:
    """Return the source's slopes of variables that the target lacks."""
    source, target = (spec.layout.columns[k][0] for k in link[:2])
    design, known = spec.outcomes[source.outcome].design, spec.outcomes[target.outcome].design
    is_new = [
        any(set(design.factors[f].expression.columns) - set(known.variables) for f in c.factors)
        for c in design.columns
    ]
    return source.slopes[np.array(is_new, bool)[source.design_columns] & ~source.is_scale]


def review_instruments(
    spec: Specification, links: Sequence[Link], estimates: Estimates, finding: Finding, notes: Notes
) -> Finding:
    """Return the finding on identification, which is minor if a link's instruments are weak."""
    for link in links if finding.verdict == OK else ():
        at = _instruments(spec, link)
        slopes, cov = estimates.params[at], estimates.cov[np.ix_(at, at)]
        if not len(at) or (inverse := invert(cov)) is None:
            continue
        if (f := float(slopes @ inverse @ slopes) / len(at)) < WEAK_F:
            source, target = (spec.column_names[k] for k in link[:2])
            damage = (
                f"The instruments in the equation of '{source}' are weak (F = {f:.1f}, under "
                f"{WEAK_F}), so its correlation with '{target}' rests largely on functional form."
            )
            remedy = "Find a stronger instrument, or do not rely on that correction."
            notes.inform(f"{damage} {remedy}")
            return replace(finding, verdict=MINOR, statistic=f, damage=damage, remedy=remedy)
    return finding


def note_selection(
    spec: Specification, system: System, links: Sequence[Link], notes: Notes
) -> None:
    """Say which answers decide whether another column is seen, and for how many units it is."""
    names, units = spec.column_names, system.source.overlap.units
    for deciding, decided, _, positions in sorted(link for link in links if link.seen_at):
        seen_at = [spec.levels_of(system.columns[deciding][0])[i] for i in positions]
        notes.inform(
            f"Selection by '{names[deciding]}': '{names[decided]}' is seen only where it is "
            f"{listing(seen_at)}, for {units[deciding, decided]:.0f} of "
            f"{units[deciding, deciding]:.0f} units."
        )
