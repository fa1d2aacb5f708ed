"""Rows in bins of a variable, and their weighted means with the errors of the fit's design."""

from typing import NamedTuple

import numpy as np

from ..._data.variables import Variable
from ..._engine.blocks import Block, Sums
from ..._estimators.base import Fit
from ..._types import Array, Label
from ..._variance.intervals import standard_errors
from ...exceptions import DataError

MOST_BINS = 60
_UNITS_AT_ONCE = 4096


class Bins(NamedTuple):
    """The bins of the rows that have an answer and a value."""

    fit: Fit
    rows: Array  # (n,) positions in the frame
    number: Array  # (n,) of each row's bin; none is empty
    weight: Array  # (n,)
    x: Array  # (n,) each row's value, or the number of its category
    labels: tuple[Label, ...] = ()  # of the bins, if they are categories

    @classmethod
    def of(cls, fit: Fit, has_answer: Array, variable: Variable | None, count: int) -> "Bins":
        """Make `count` bins of like size, or one for each of few values; one without a variable."""
        arrays, weight = fit.problem.data.arrays, np.zeros(len(has_answer) + 1)
        weight[arrays.unit_rows()] = np.prod(arrays.weights_of(slice(None)), axis=0)
        variable = variable or Variable("number", np.zeros(len(has_answer)))
        if variable.values.ndim > 1:
            raise DataError("The variable has several columns. Give one value for each row.")
        x = variable.floats() if variable.is_number else variable.values
        rows = np.flatnonzero(has_answer & (np.isfinite(x) if variable.is_number else x >= 0))
        if not len(rows):
            raise DataError("The variable is missing in every row with an answer. Choose another.")
        values, number = np.unique(x := x[rows], return_inverse=True)
        if variable.is_number:
            if len(values) > count:
                totals = np.bincount(number, weight[rows])
                rank = (np.cumsum(totals) - totals / 2) / totals.sum()
                number = np.unique((rank * count).astype(int), return_inverse=True)[1][number]
            return cls(fit, rows, number, weight[rows], x)
        if len(values) > MOST_BINS:
            raise DataError(
                f"The variable has {len(values)} categories, and a plot takes {MOST_BINS}. Merge "
                "some, or pass numbers."
            )
        labels = tuple(variable.labels[i] for i in values)
        return cls(fit, rows, number, weight[rows], number, labels)

    @property
    def totals(self) -> Array:
        return np.bincount(self.number, self.weight)

    @property
    def centres(self) -> Array:
        return self.means(self.x[None])[0]

    def means(self, values: Array) -> Array:
        """Return the (m, bins) means of (m, n) values."""
        return np.array([np.bincount(self.number, self.weight * v) for v in values]) / self.totals

    def errors(self, values: Array) -> Array:
        """Return the standard errors of `means`, for values that should average zero.

        The fit holds the mean of all rows near zero, so several bins count as differences from it.
        That slopes were fitted too makes the errors a little large.
        """
        arrays, totals, random = self.fit.problem.data.arrays, self.totals, self.fit.spec.random
        place = np.full(len(self.fit.problem.data.index) + 1, -1)  # the last takes absent waves
        place[self.rows] = np.arange(len(self.rows))
        places = place[arrays.unit_rows()]
        contrasts = np.diag(1 / totals) - (len(totals) > 1) / totals.sum()

        def scores(block: Block) -> tuple[Array, Sums]:
            sums = np.zeros((len(values), len(totals), block.size))
            for at in places[:, block.units]:
                units = np.flatnonzero(at >= 0)
                sums[:, self.number[at[units]], units] += values[:, at[units]]
            return (contrasts @ sums).reshape(-1, block.size), ()

        if random is not None and random.is_crossed:
            # There are no independent units, so each term's groups add their own variance.
            assert arrays.nesting is not None and arrays.nesting.levels is not None
            units, variances = np.flatnonzero(places[0] >= 0), np.zeros((len(values), len(totals)))
            at = places[0, units]
            for groups in arrays.nesting.levels[:, units]:
                sums = np.zeros((groups.max() + 1, len(totals), len(values)))
                np.add.at(sums, (groups, self.number[at]), (self.weight * values).T[at])
                variances += ((contrasts @ sums) ** 2).sum(axis=0).T
        else:
            source = self.fit.solution.system.source
            with source.runner.working():
                variances = self.fit.variance.meat(source, scores, True, _UNITS_AT_ONCE)[0]
        return standard_errors(variances).reshape(len(values), -1)
