"""Whether two fits rest on the same answers, and which of their rows are the same."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...._estimators.base import Fit
from ...._messages import listing
from ...._types import Array
from ....exceptions import DataError, SpecificationError


class Sample(NamedTuple):
    """The rows of a fit that have an answer, in an order that another fit shares."""

    fit: Fit
    rows: Array  # positions in its frame

    @classmethod
    def of(cls, fit: Fit) -> "Sample":
        """Return the rows in the order of the frame."""
        data = fit.problem.data
        is_used = np.zeros(len(data.index), dtype=bool)
        for equation in fit.spec.layout.equations:
            is_used[data.arrays.answered(equation)[0]] = True
        return cls(fit, np.flatnonzero(is_used))

    @property
    def labels(self) -> pd.Index:
        return self.fit.problem.data.index[self.rows]

    def by_row(self, by_unit: Array) -> Array:
        """Spread values over these rows, from the units of the fit's arrays."""
        data = self.fit.problem.data
        spread = np.zeros(len(data.index) + 1, by_unit.dtype)  # the last takes absent waves
        spread[data.arrays.unit_rows()] = by_unit
        return spread[self.rows]

    def weights(self) -> tuple[Array, Array]:
        """Return the sampling weight and the frequency of each row."""
        sampling, frequency = self.fit.problem.data.arrays.weights_of(slice(None))
        return self.by_row(sampling), self.by_row(frequency)

    def groups(self, term: int | None = None) -> Array:
        """Number the rows' independent units, or a random term's groups, as they first appear."""
        arrays = self.fit.problem.data.arrays
        levels = None if arrays.nesting is None else arrays.nesting.levels
        by_unit = arrays.owner if term is None or levels is None else levels[term]
        return pd.factorize(self.by_row(by_unit))[0]


def _other_answers(one: Sample, other: Sample) -> list[str]:
    """Return the outcomes whose answers differ."""
    first, second = (
        [response[..., each.rows] for response in each.fit.problem.data.arrays.responses]
        for each in (one, other)
    )
    same = (np.array_equal(a, b, equal_nan=True) for a, b in zip(first, second))
    return [outcome.name for outcome, is_same in zip(one.fit.spec.outcomes, same) if not is_same]


def same_samples(full: Fit, restricted: Fit) -> tuple[Sample, Sample]:
    """Match the rows of two fits, by their order or else by their labels; or refuse."""
    one, other = Sample.of(full), Sample.of(restricted)
    counts = [int(fit.spec.nobs_by_equation.sum()) for fit in (full, restricted)]
    if len(one.rows) != len(other.rows) or counts[0] != counts[1]:
        raise DataError(
            f"The fits are on different rows: this one has {counts[0]} answers in {len(one.rows)} "
            f"rows, and the restricted one {counts[1]} in {len(other.rows)}. A regressor that only "
            "one has may be missing in some. Fit both to the rows that have all regressors, with "
            "subset= or data.dropna(subset=[...])."
        )
    if (differing := _other_answers(one, other)) and other.labels.is_unique:
        order = other.labels.get_indexer(one.labels)
        if (order >= 0).all():
            other = other._replace(rows=other.rows[order])
            differing = _other_answers(one, other)
    if differing:
        raise DataError(
            f"The fits are on different rows, or on other answers to {listing(differing)}. Fit "
            "both to the same frame, with the same levels= and subset=."
        )
    (sampling, frequency), (other_sampling, other_frequency) = one.weights(), other.weights()
    factors = sampling / other_sampling
    if not (np.array_equal(frequency, other_frequency) and np.allclose(factors, factors[0])):
        raise SpecificationError(
            "The fits have different weights. Give both the same sample_weights= and freq_weights=."
        )
    return one, other
