"""Which parameter acts where: from the vector `theta` to each column's local parameters.

A column's *local* parameters are its slopes and its own parameters. Several may point at one
entry of `theta`, which is how parameters are shared. The S local slopes of all columns come
first and then the A own ones, L in all. See docs/notation.md.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._description.layout import Equation, Layout
from .._distributions.base import Distribution
from .._families.margin import Margin
from .._predictors.base import Predictor
from .._types import Array


class MarginGroup(NamedTuple):
    """The columns that one margin serves."""

    margin: Margin
    columns: Array  # (k,)
    own: slice  # their part of the A local own parameters


class LocalIndex(NamedTuple):
    """One linear index of one column."""

    predictor: Predictor
    column: int
    slopes: slice  # its part of the S local slopes


def _spans(sizes: Iterable[int]) -> list[slice]:
    """Return the slices of consecutive parts with these sizes."""
    ends = [0, *itertools.accumulate(sizes)]
    return list(map(slice, ends, ends[1:]))


def _group_by_margin(equations: Sequence[Equation]) -> list[MarginGroup]:
    """Gather the columns that can be evaluated as one array; `equations` has one per column."""
    members: dict[tuple[type[Margin], Distribution], list[int]] = {}
    for column, equation in enumerate(equations):
        members.setdefault((equation.family.margin, equation.distribution), []).append(column)
    margins = [
        margin(distribution, [len(equations[column].own) for column in columns])
        for (margin, distribution), columns in members.items()
    ]
    spans = _spans(len(margin.owner) for margin in margins)
    return list(map(MarginGroup, margins, map(np.array, members.values()), spans))


class ParameterMap:
    """The local parameters of a layout. It knows nothing of the data."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.columns = layout, layout.columns
        self.n_columns, self.n_params = len(self.columns), len(layout.names)
        equations = [equation for equation, _ in self.columns]
        self.groups = _group_by_margin(equations)

        sizes = [len(equation.slopes) for equation in equations]
        self.n_slopes, self.slope_spans = sum(sizes), _spans(sizes)
        self.slope_column = np.repeat(np.arange(self.n_columns), sizes)
        self.slope_param = np.concatenate([equation.slopes for equation in equations])

        in_order = np.concatenate([group.columns for group in self.groups]).tolist()
        self.own_spans = dict(zip(in_order, _spans(len(equations[k].own) for k in in_order)))
        self.own_column = np.concatenate([g.columns[g.margin.owner] for g in self.groups])
        self.own_param = np.concatenate([equations[k].own for k in in_order])

        self.local_column = np.concatenate([self.slope_column, self.own_column])
        self.local_param = np.concatenate([self.slope_param, self.own_param])
        self.n_local = n_local = len(self.local_param)
        self.locals_of = [np.flatnonzero(self.local_column == k) for k in range(self.n_columns)]
        # (P, L): adds up the local rows that share a parameter.
        self.collapse = sparse.csr_array(
            (np.ones(n_local), (self.local_param, np.arange(n_local))), (self.n_params, n_local)
        )

        # The K locations come first, so without other predictors an index is a column's `eta`.
        ranked = sorted(
            (rank, column, predictor, span.start + part.start, span.start + part.stop)
            for column, (equation, span) in enumerate(zip(equations, self.slope_spans))
            for rank, (predictor, part) in enumerate(equation.indices)
        )
        self.indices = [LocalIndex(p, k, slice(start, stop)) for _, k, p, start, stop in ranked]
        self.slope_index = np.empty(self.n_slopes, dtype=int)
        for position, index in enumerate(self.indices):
            self.slope_index[index.slopes] = position

    def per_local(self, design: Array, d_eta: Array, d_own: Array) -> Array:
        """Return the (L, n) derivatives of a per-cell quantity in its column's local parameters.

        `design` is (S, n); `d_eta`, (K, n), and `d_own`, (A, n), come from the margins.
        """
        rows = np.empty((self.n_local, design.shape[1]))
        for predictor, column, slopes in self.indices:
            d_index = predictor.chain(d_eta[column], d_own[self.own_spans[column]])
            np.multiply(design[slopes], d_index, out=rows[slopes])
        rows[self.n_slopes :] = d_own
        return rows

    def collapse_both(self, local: Array) -> Array:
        """Add up the rows and the columns that share a parameter, from (L, L) to (P, P)."""
        return (self.collapse @ (self.collapse @ local).T).T

    def scales(self, theta: Array) -> Array:
        """Return the scale of each column's error, (K,)."""
        scales = np.empty(self.n_columns)
        for margin, columns, own in self.groups:
            scales[columns] = margin.scale(theta[self.own_param[own]])
        return scales

    def error_sd(self, theta: Array) -> Array:
        """Return the standard deviation of each column's error, (K,)."""
        sd = self.scales(theta)
        for margin, columns, _ in self.groups:
            sd[columns] *= np.sqrt(margin.distribution.variance)
        return sd

    def constrain(self, theta: Array, previous: Array) -> Array:
        """Bring a step from `previous` to `theta` back into the parameter space."""
        constrained = theta.copy()
        for margin, _, own in self.groups:
            params = self.own_param[own]
            constrained[params] = margin.constrain(theta[params], previous[params])
        return constrained
