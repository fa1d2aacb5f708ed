"""The terms of random effects, and the covariance matrix of each."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._special.pairs import to_matrix
from ..._types import Array


class EffectTerm(NamedTuple):
    """Correlated effects of the groups of one grouping.

    Its parameters are their standard deviations, and then their correlations by pair.
    """

    groups: tuple[str, ...]  # the columns whose labels together name a group
    label: str
    effects: tuple[str, ...]  # the regressor of each; empty for an intercept, which comes first
    within: tuple[int, ...]  # the terms, itself included, whose groups hold its own whole

    @property
    def has_intercept(self) -> bool:
        return not self.effects[0]

    @property
    def n_params(self) -> int:
        return len(self.effects) * (len(self.effects) + 1) // 2

    @property
    def names(self) -> list[str]:
        """Those of its parameters."""
        label = self.label
        sds = [f"sd[{label}:{effect}]" if effect else f"sd[{label}]" for effect in self.effects]
        pairs = (", ".join(filter(None, pair)) for pair in itertools.combinations(self.effects, 2))
        return sds + [f"corr[{label}:{pair}]" for pair in pairs]

    def split(self, params: Array) -> tuple[Array, Array]:
        """Return the standard deviations, and the correlation matrix."""
        sd, rho = np.split(params, [len(self.effects)])
        return sd, to_matrix(rho, len(sd), 1.0)

    def root(self, params: Array) -> Array:
        """Return a lower triangle L for which L L' is the covariance; NaN if there is none."""
        sd, corr = self.split(params)
        return np.where(sd < 0, np.nan, sd)[:, None] * lower_root(corr)


def lower_root(cov: Array) -> Array:
    """Return the Cholesky factor of a matrix that may be singular; NaN if it is indefinite."""
    root, rest, rounding = np.zeros_like(cov), cov.copy(), 1e-14 * np.trace(cov)
    for j in range(len(cov)):
        if rest[j, j] > rounding:
            root[j:, j] = rest[j:, j] / np.sqrt(rest[j, j])
            rest -= np.outer(root[:, j], root[:, j])
    return root if np.abs(rest).max() <= 1e7 * rounding else np.nan * root


def are_crossed(terms: Sequence[EffectTerm]) -> bool:
    """Return whether no term's groups hold those of all others. Such a term would come first."""
    return not all(0 in term.within for term in terms)


def by_term(terms: Sequence[EffectTerm], params: Array) -> list[tuple[EffectTerm, Array]]:
    """Give each term its own of all their parameters."""
    return list(zip(terms, np.split(params, np.cumsum([term.n_params for term in terms]))))


def effect_spans(terms: Sequence[EffectTerm]) -> list[slice]:
    """Return where each term's effects lie among those of all."""
    ends = itertools.accumulate((len(term.effects) for term in terms), initial=0)
    return list(itertools.starmap(slice, itertools.pairwise(ends)))
