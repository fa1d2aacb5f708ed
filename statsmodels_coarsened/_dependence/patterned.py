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
from .._special.pairs import all_pairs, pair_numbers
from .._types import Array
from .base import Dependence, Kinds, Null
from .pattern import FREE_REACH, Pattern, Places, Series
from .unstructured import Unstructured


@dataclass(frozen=True)
class Patterned(Dependence):
    """The parameters are the pattern's, and then a correlation for each pair of outcomes."""

    pattern: Pattern
    outcomes: tuple[str, ...]  # those with free correlations; one, unnamed, if there are none
    places: tuple[str, ...]  # empty in long form, where the columns are the outcomes of one row
    times: Array  # (places,)
    outcome_of: Array  # (K,)
    place_of: Array  # (K,)

    is_linear, reach = False, FREE_REACH

    @property
    def name(self) -> str:
        return self.pattern.name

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
        """Return what `between` does, with dense derivatives."""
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

    def approximate(self, corr: Array, weight: Array | None = None) -> Array:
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
            (-self.reach, self.reach),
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
        is_far = ~(np.abs(self.pattern.to_free(own)) < 0.7 * self.reach)
        return np.append(is_far, self._across.at_edge(across))

    def to_free(self, params: Array) -> Array:
        own, across = self.split(params)
        position = np.append(self.pattern.to_free(own), np.arcsinh(self._across.to_free(across)))
        return np.clip(position, -self.reach, self.reach)

    def from_free(self, position: Array) -> tuple[Array, Array]:
        own, across = self.split(position)
        own, slopes = self.pattern.from_free(own)
        rho, d_rho = self._across.from_free(np.sinh(across))
        return np.append(own, rho), block_diag(np.diag(slopes), d_rho * np.cosh(across))

    @property
    def loading_of(self) -> Array | None:
        """If one factor makes all the correlations, the parameter of each column's loading."""
        by_place = self.pattern.loading_of(len(self.times))
        return None if by_place is None or len(self.outcomes) > 1 else by_place[self.place_of]

    def draw(self, params: Array, series: Series, rng: np.random.Generator) -> Array:
        """Draw (K, rows) normal scores in long form."""
        own, across = self.split(params)
        scores = np.stack([self.pattern.draw(own, series, rng) for _ in self.outcomes])
        return np.linalg.cholesky(self._across.matrix(across)) @ scores
