"""A stated structure: one pattern over places, times free correlations over a panel's outcomes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse
from scipy.linalg import block_diag

from .._limits import MAX_LIKELIHOOD_COLUMNS
from .._messages import Notes
from .._special.matrices import nearest_correlation
from .._special.maximizer import is_far
from .._special.pairs import all_pairs, pair_numbers
from .._types import Array
from .base import Dependence, Draw, Kinds, Null
from .loadings import ZERO, Loaded, Loadings
from .nesting import Nesting
from .pattern import FREE_BOUND, Pattern, Places, Series
from .unstructured import Unstructured


class FactorLoadings(Loadings):
    """A pattern that one factor makes, on the normal scores of the errors."""

    keeps_variance = True

    def __init__(self, pattern: Pattern, loading_of: Array) -> None:
        self._pattern, self._loading_of = pattern, loading_of
        self.size = len(pattern.lowest)
        self.dimensions = min(self.size, 1)
        self.misses_negatives = bool(np.isnan(pattern.to_loadings(-np.ones(self.size) / 2)).any())

    def design(self, answers: Loaded) -> Array:
        indicators = self._loading_of[answers.column, None] == np.arange(self.size)
        return indicators[None][: self.dimensions].astype(float)

    def reported(self, params: Array, sigma: float) -> Array:
        return self._pattern.oriented(self._pattern.from_loadings(params / np.hypot(1, params)))

    def internal(self, reported: Array, sigma: float) -> Array:
        loadings = self._pattern.to_loadings(reported)
        return loadings / np.sqrt(1 - loadings**2)

    def at_edge(self, params: Array) -> Array:
        return is_far(params, self.bound) | (self.misses_negatives & (np.abs(params) < ZERO))

    def start(self, rough: Array, variance: float) -> tuple[Array, float]:
        own = np.nan_to_num(self.internal(rough, 1.0), nan=0.0)
        return np.where(np.abs(own) < 0.1, np.copysign(0.1, own), own), 0.0  # zero is stationary


@dataclass(frozen=True)
class Patterned(Dependence):
    """The parameters are the pattern's, and then a correlation for each pair of outcomes."""

    pattern: Pattern
    outcomes: tuple[str, ...]  # those with free correlations; one, unnamed, if there are none
    places: tuple[str, ...]  # empty in long form, where the columns are the outcomes of one row
    times: Array  # (places,)
    outcome_of: Array  # (K,)
    place_of: Array  # (K,)

    is_structured, is_linear, bound = True, False, FREE_BOUND

    @property
    def name(self) -> str:
        return self.pattern.name

    @property
    def needs_time(self) -> bool:
        return self.pattern.needs_time

    @property
    def _across(self) -> Unstructured:
        return Unstructured(len(self.outcomes))

    def split(self, params: Array) -> list[Array]:
        """Return the pattern's parameters, and the correlations of the outcomes."""
        return np.split(params, [len(self.pattern.lowest)])

    def terms(self, columns: Sequence[str]) -> list[tuple[str, ...]]:
        own = [("(errors)", name) for name in self.pattern.names(self.places)]
        return own + self._across.terms(self.outcomes)

    def names(self, columns: Sequence[str]) -> list[str]:
        return self.pattern.names(self.places) + self._across.names(self.outcomes)

    def powers(self) -> Array:
        return np.append(self.pattern.powers, self._across.powers())

    def explain(self, time_unit: str, notes: Notes) -> None:
        self.pattern.explain(time_unit, notes)

    def null(self, n_params: int, overlap: float) -> Null:
        is_large = not self.places or self.n_columns > MAX_LIKELIHOOD_COLUMNS
        return self.pattern.null(n_params, is_large)

    def _places(self, kinds: Kinds) -> tuple[Places, Array]:
        """Return the places of the kinds that have two, and the mask of those kinds."""
        first, second = self.place_of[kinds.first], self.place_of[kinds.second]
        lag = np.abs(self.times[first] - self.times[second]) if kinds.lag is None else kinds.lag
        apart = lag > 0
        return Places(first[apart], second[apart], lag[apart]), apart

    def _outcome_pairs(self, kinds: Kinds) -> Array:
        """Return the number of each kind's pair of outcomes, and -1 for one outcome."""
        numbers = pair_numbers(len(self.outcomes))
        return numbers[self.outcome_of[kinds.first], self.outcome_of[kinds.second]]

    def evaluate(self, params: Array, kinds: Kinds) -> tuple[Array, Array]:
        (own, across), (places, apart) = self.split(params), self._places(kinds)
        over_places, d_own = np.ones(len(apart)), np.zeros((len(apart), len(own)))
        over_places[apart], d_own[apart] = self.pattern.correlate(own, places)
        pair = self._outcome_pairs(kinds)
        over_outcomes = np.append(across, 1.0)[pair]
        d_across = (pair[:, None] == np.arange(len(across))) * over_places[:, None]
        return over_places * over_outcomes, np.hstack([d_own * over_outcomes[:, None], d_across])

    def between(self, params: Array, kinds: Kinds) -> tuple[Array, sparse.csr_array]:
        rho, jacobian = self.evaluate(params, kinds)
        return rho, sparse.csr_array(jacobian)

    @property
    def _column_pairs(self) -> Kinds:
        first, second = all_pairs(self.n_columns)
        return Kinds(first, second, None if self.places else np.zeros(len(first)))

    def correlations(self, params: Array) -> Array:
        return self.evaluate(params, self._column_pairs)[0]

    def jacobian(self, params: Array) -> Array:
        return self.evaluate(params, self._column_pairs)[1]

    def start(self, kinds: Kinds, rho: Array) -> Array:
        (places, apart), pair = self._places(kinds), self._outcome_pairs(kinds)
        alike = pair[apart] < 0
        own = self.pattern.start(Places(*(part[alike] for part in places)), rho[apart][alike])
        direct, n_pairs = (pair >= 0) & ~apart, math.comb(len(self.outcomes), 2)
        sums, counts = (np.bincount(pair[direct], w, n_pairs) for w in (rho[direct], None))
        corr = nearest_correlation(self._across.matrix(sums / np.maximum(counts, 1)), floor=0.03)
        return np.append(own, self._across.approximate(corr))

    def approximate(self, corr: Array) -> Array:
        target = corr[np.triu_indices(self.n_columns, 1)]
        start = self.to_free(self.start(self._column_pairs, target))
        if len(start) == 0:
            return start

        def derivatives(position: Array) -> Array:
            params, jacobian = self.from_free(position)
            return self.jacobian(params) @ jacobian

        found = optimize.least_squares(
            lambda position: self.correlations(self.from_free(position)[0]) - target,
            start,
            derivatives,
            (-self.bound, self.bound),
            xtol=1e-14,
            ftol=1e-14,
            gtol=1e-14,
        )
        return self.from_free(found.x)[0]

    def oriented(self, params: Array) -> Array:
        own, across = self.split(params)
        return np.append(self.pattern.oriented(own), across)

    def at_edge(self, params: Array) -> Array:
        own, across = self.split(params)
        return np.append(
            is_far(self.pattern.to_free(own), self.bound), self._across.at_edge(across)
        )

    def to_free(self, params: Array) -> Array:
        own, across = self.split(params)
        position = np.append(self.pattern.to_free(own), np.arcsinh(self._across.to_free(across)))
        return np.clip(position, -self.bound, self.bound)

    def from_free(self, position: Array) -> tuple[Array, Array]:
        own, across = self.split(position)
        own, slopes = self.pattern.from_free(own)
        rho, d_rho = self._across.from_free(np.sinh(across))
        return np.append(own, rho), block_diag(np.diag(slopes), d_rho * np.cosh(across))

    def loadings(self, nesting: Nesting | None, has_levels: bool) -> Loadings | None:
        by_place = self.pattern.loading_of(len(self.times))
        if by_place is None or len(self.outcomes) > 1:
            return None
        return FactorLoadings(self.pattern, by_place[self.place_of])

    def draw(self, params: Array, nesting: Nesting, rng: np.random.Generator) -> Draw:
        (own, across), zeros = self.split(params), np.zeros(len(nesting.group))
        series = Series(nesting.group, zeros if nesting.time is None else nesting.time)
        scores = np.stack([self.pattern.draw(own, series, rng) for _ in self.outcomes])
        return Draw(np.linalg.cholesky(self._across.matrix(across)) @ scores, zeros)
