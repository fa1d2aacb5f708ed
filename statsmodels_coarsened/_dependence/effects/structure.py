"""Normal random effects, which add to an error that keeps its own variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from ..._messages import Notes, listing
from ..._special.matrices import smallest_eigenvalue
from ..._special.pairs import all_pairs
from ..._types import Array
from ...exceptions import InferenceWarning
from ..base import Dependence, Draw, Null, bounded_null
from ..exchangeable import Exchangeable
from ..nesting import Nesting
from ..patterned import Patterned
from .loadings import EffectLoadings
from .terms import EffectTerm, are_crossed, by_term, effect_spans

# By the number of a term's effects, the shares of chi-squares on D, D - 1, ... degrees of freedom
# in the likelihood ratio against none. The first, for any larger term too, errs on the safe side.
_OUTER, _INNER = 0.5 - 8**-0.5, 8**-0.5
_MIXTURES = {1: (0.5, 0.5), 2: (_OUTER, _INNER, _INNER, _OUTER)}
_FEW_GROUPS = 20


@dataclass(frozen=True)
class RandomEffects(Dependence):
    """The parameters are those of each term in turn. The model has one column, and so no pairs."""

    outcome: str
    prefix: str  # of the parameters' names
    parts: tuple[EffectTerm, ...]

    is_structured = True

    @property
    def known(self) -> Sequence[pd.DataFrame]:
        """For each term the effects of some groups, to predict with in place of an average."""
        return ()

    @property
    def name(self) -> str:
        return "random effects"

    @property
    def effects(self) -> "RandomEffects":
        return self

    @property
    def is_crossed(self) -> bool:
        return are_crossed(self.parts)

    @property
    def group(self) -> str:
        """The first column of the outermost grouping, or else of the first."""
        return self.parts[0].groups[0]

    @property
    def group_columns(self) -> list[str]:
        """The columns of the data that name groups."""
        return list(dict.fromkeys(name for term in self.parts for name in term.groups))

    @property
    def slopes(self) -> list[str]:
        """The regressors that have a random slope."""
        return list(dict.fromkeys(name for term in self.parts for name in term.effects if name))

    @property
    def is_two_levels(self) -> bool:
        """Whether it is two intercepts, the second within the first."""
        return len(self.parts) == 2 and not self.slopes and 0 in self.parts[1].within

    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        return [(self.outcome, name) for term in self.parts for name in term.names]

    def names(self, columns: Sequence[str]) -> list[str]:
        return [self.prefix + word for _, word in self.terms(columns)]

    def kinds(self) -> list[str]:
        return [word.partition("[")[0] for _, word in self.terms([])]

    def null(self, n_params: int, overlap: float) -> Null:
        if self.is_two_levels:
            return bounded_null(n_params, n_params, overlap)
        # As if the terms' scores were unrelated, which errs on the safe side where they are nested.
        shares = (_MIXTURES.get(len(term.effects), _MIXTURES[1]) for term in self.parts)
        return Null(n_params, tuple(map(float, reduce(np.convolve, shares, np.ones(1)))))

    def loadings(self, nesting: Nesting | None, has_levels: bool) -> EffectLoadings:
        assert nesting is not None and nesting.regressors is not None
        bound = 30.0 if has_levels else 1e6  # exact values can show a tiny remaining error
        return EffectLoadings(self.parts, nesting.regressors, bound)

    def for_moments(self, nesting: Nesting | None) -> Dependence:
        assert nesting is not None
        pattern, zero = Exchangeable(int(np.bincount(nesting.group).max())), np.zeros(1, dtype=int)
        return Patterned(1, pattern, ("",), (), zero, zero, zero)

    def review(
        self, params: Array, nesting: Nesting | None, nobs: int, leaves_out: bool, notes: Notes
    ) -> None:
        assert nesting is not None and nesting.levels is not None and nesting.regressors is not None
        counts = {self.parts[0].label: nobs}
        remedy = "Test those with cov_type='jackknife'."
        if leaves_out:
            remedy = "The jackknife makes up for that in the errors, but not in the variance."
        if self.is_crossed:
            counts = {term.label: top + 1 for term, top in zip(self.parts, nesting.levels.max(1))}
            remedy = "bootstrap() shows by how much the variance is too small."
        for label, count in counts.items():
            if count < _FEW_GROUPS:
                notes.warn(
                    InferenceWarning,
                    f"'{label}' has only {count} groups. Below {_FEW_GROUPS} their variance comes "
                    "out too small, and so do the errors of cut points and of regressors that vary "
                    f"between groups. {remedy}",
                )
        for (term, own), span in zip(by_term(self.parts, params), effect_spans(self.parts)):
            for slope, z in list(zip(term.effects, nesting.regressors[span]))[1:]:
                if term.has_intercept and abs(z.mean()) > 5 * z.std():
                    notes.inform(
                        f"sd[{term.label}] and the correlation refer to {slope} = 0, far outside "
                        "the data. Centre that column to make them meaningful; the fit stays the "
                        "same."
                    )
            if advice := _simpler(term, own):
                notes.inform(advice)

    def draw(self, params: Array, nesting: Nesting, rng: np.random.Generator) -> Draw:
        assert nesting.levels is not None and nesting.regressors is not None
        effects = [
            term.root(own) @ rng.standard_normal((len(term.effects), len(level)))[:, level]
            for (term, own), level in zip(by_term(self.parts, params), nesting.levels)
        ]
        return Draw(None, (np.vstack(effects) * nesting.regressors).sum(0))

    def variance(self, params: Array, regressors: Array) -> tuple[Array, Array]:
        """Return what the effects add to the variance of rows, and its (D, rows) derivatives.

        `regressors` are what the effects multiply, (effects, rows).
        """
        total, derivatives = np.zeros(regressors.shape[1]), []
        for (term, own), span in zip(by_term(self.parts, params), effect_spans(self.parts)):
            sd, corr = term.split(own)
            sizes, (first, second) = sd[:, None] * regressors[span], all_pairs(len(sd))
            total += (sizes * (shared := corr @ sizes)).sum(0)
            derivatives += [2 * regressors[span] * shared, 2 * sizes[first] * sizes[second]]
        return np.maximum(total, 0.0), np.vstack(derivatives)

    def shares(self, params: Array, rest: float) -> dict[str, float]:
        """Return, by grouping, the correlation of two rows of one group that share nothing else.

        That is where all slopes' regressors are zero. `rest` is the variance of the error.
        """
        terms = by_term(self.parts, params)
        variances = np.array([own[0] ** 2 * term.has_intercept for term, own in terms])
        shares = (
            variances[list(term.within)].sum() / (variances.sum() + rest) for term, _ in terms
        )
        return {term.label: s for term, s in zip(self.parts, shares) if term.has_intercept}


@dataclass(frozen=True)
class KnownEffects(RandomEffects):
    """The same effects, for predictions in which the groups of the fit have their own."""

    means: tuple[pd.DataFrame, ...]

    @property
    def known(self) -> Sequence[pd.DataFrame]:
        return self.means


def _simpler(term: EffectTerm, params: Array) -> str:
    """Say what to drop from a term whose covariance is singular; nothing if it is not."""
    sd, corr = term.split(params)
    written = [effect or "1" for effect in term.effects]
    if not sd.any():
        start = "" if term.has_intercept else "0 + "
        return f"The fit is the same without ({start}{' + '.join(written)} | {term.label})."
    if not sd.all():
        unused = listing(effect for effect, size in zip(written, sd) if not size)
        return f"The fit is the same without {unused} among the effects of '{term.label}'."
    if smallest_eigenvalue(corr) > 1e-7:
        return ""
    # The slope that the others determine best is the one to lose.
    involved = np.abs(np.linalg.eigh(corr)[1][:, 0])[term.has_intercept :]
    worst = written[term.has_intercept + int(involved.argmax())]
    return (
        f"The effects of '{term.label}' are perfectly correlated, so the data do not show them "
        f"all. Drop the random slope of '{worst}', or write || to leave out the correlations."
    )
