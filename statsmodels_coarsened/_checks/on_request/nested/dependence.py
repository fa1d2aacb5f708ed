"""Whether one fit's dependence is a special case of another's, and if that lies on a boundary."""

import itertools
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import optimize

from ...._dependence.base import Dependence, Kinds, Null, bounded_null
from ...._dependence.effects.structure import RandomEffects
from ...._dependence.effects.terms import EffectTerm
from ...._engine.answers.pairing import Pairing
from ...._estimators.likelihood.statistics import null_of_independence
from ...._types import Array
from ....exceptions import SpecificationError
from .rows import Sample

_FARTHEST = 200.0  # in free coordinates; a fractional power of rho reaches zero only so far out


class Embedding(NamedTuple):
    """How the restricted parameters of the dependence lie among the full ones."""

    tangent: Array  # (full, restricted) the directions that the hypothesis leaves free
    null: Null  # of the likelihood ratio; only its mixture and its shift count


def not_nested(reason: str) -> NoReturn:
    raise SpecificationError(
        f"The fits are not nested: {reason}. Compare their aic or bic, or test each against a "
        "model that holds both."
    )


def _parameters_of(term: EffectTerm) -> list[frozenset[str]]:
    """Return the effects that each parameter of a term is about."""
    pairs = itertools.combinations(term.effects, 2)
    return list(map(frozenset, [*zip(term.effects), *pairs]))


def _of_effects(
    full: Sample, own: RandomEffects, restricted: Sample, other: RandomEffects
) -> Embedding:
    """Find each restricted term within one of the same groups."""
    groups, free = [full.groups(i) for i in range(len(own.parts))], []
    for i, term in enumerate(other.parts):
        levels = restricted.groups(i)
        homes = [
            j
            for j, home in enumerate(own.parts)
            if set(term.effects) <= set(home.effects) and np.array_equal(groups[j], levels)
        ]
        if not homes:
            not_nested(f"this one lacks a random effect or a correlation for '{term.label}'")
        free += [(homes[0], effects) for effects in _parameters_of(term)]
    every = [(j, effects) for j, term in enumerate(own.parts) for effects in _parameters_of(term)]
    mixtures = []
    for j, term in enumerate(own.parts):
        is_new = [(j, frozenset([effect])) not in free for effect in term.effects]
        if all(is_new):
            mixtures.append(replace(own, parts=(term,)).null(term.n_params, 0.0).mixture)
        elif any(is_new):  # Stram and Lee's for one more effect; on the safe side for several
            mixtures.append((0.5, 0.5))
    shares = tuple(map(float, reduce(np.convolve, mixtures, np.ones(1))))
    tangent = np.array([[1.0 * (one == each) for each in free] for one in every])
    return Embedding(tangent, Null(len(every) - len(free), shares))


def _of_correlations(own: Dependence, other: Dependence, kinds: Kinds) -> Embedding:
    """Find the parameters that give the restricted correlations, at a point that is not special."""
    params, slopes = other.from_free(0.8 + 0.3 * np.cos(np.arange(len(other.kinds()))))
    target, d_target = other.evaluate(params, kinds)

    def misfit(position: Array) -> Array:
        return own.evaluate(own.from_free(position)[0], kinds)[0] - target

    def jacobian(position: Array) -> Array:
        params, slopes = own.from_free(position)
        return np.nan_to_num(own.evaluate(params, kinds)[1] @ slopes)

    position = own.to_free(own.start(kinds, target)).clip(-own.bound, own.bound)
    if np.abs(misfit(position)).max() > 1e-10:
        bounds = -_FARTHEST, _FARTHEST
        position = optimize.least_squares(misfit, position, jacobian, bounds, gtol=1e-15).x
    if not np.abs(misfit(position)).max() < 1e-4:
        not_nested(f"corr='{other.name}' is no special case of '{own.name}'")
    found = own.from_free(position)[0]
    d_own = np.nan_to_num(own.evaluate(found, kinds)[1], posinf=0.0)
    tangent = np.linalg.lstsq(d_own, d_target @ slopes, rcond=None)[0]
    return Embedding(tangent, bounded_null(0, min(int(own.at_edge(found).sum()), 2), 0.5))


def require_same_units(full: Sample, restricted: Sample, remedy: str = "") -> None:
    """Refuse fits that arrange their rows differently."""
    one, other = full.fit.spec, restricted.fit.spec
    has_times = all(spec.layout.dependence.needs_time for spec in (one, other))
    if (
        one.waves != other.waves
        or (has_times and one.index.time != other.index.time)
        or not np.array_equal(full.groups(), restricted.groups())
    ):
        raise SpecificationError(
            "The fits arrange their rows in different units or waves, so one is not known to be a "
            f"special case of the other. Give both the same groups= and time=.{remedy}"
        )


def embed_dependence(full: Sample, restricted: Sample) -> Embedding:
    """Return how the restricted dependence lies in the full one; or refuse."""
    own, other = (each.fit.spec.layout.dependence for each in (full, restricted))
    size = len(own.kinds())
    if not other.kinds():
        return Embedding(np.zeros((size, 0)), null_of_independence(full.fit) if size else Null(0))
    if not size:
        not_nested("only the restricted one has correlations or random effects")
    if own.effects and other.effects:
        return _of_effects(full, own.effects, restricted, other.effects)
    if own.effects or other.effects:
        raise SpecificationError(
            "Only one of the fits has random effects, so one is not known to be a special case of "
            "the other. State both with corr=, where 'exchangeable' stands for a random intercept; "
            "or compare their aic or bic."
        )
    require_same_units(full, restricted)
    if (own.name, size) == (other.name, len(other.kinds())):
        return Embedding(np.eye(size), Null(0))
    timed = restricted if other.needs_time else full
    with np.errstate(all="ignore"):
        return _of_correlations(own, other, Pairing(timed.fit.problem.system).kinds)
