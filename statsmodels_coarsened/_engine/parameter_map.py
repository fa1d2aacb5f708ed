"""Which parameter acts where: from the vector `theta` to each column's local parameters.

A column's *local* parameters are its slopes and its own parameters. Several may point at one
entry of `theta`, which is how parameters are shared. The S local slopes of all columns come
first and then the A own ones, L in all. The B *own inputs* are those A, and then the log scale of
each column that has a scale equation. See docs/notation.md.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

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
    own: int | None  # the one of the B own inputs that it moves; None for the location


def _spans(sizes: Iterable[int]) -> list[slice]:
    """Return the slices of consecutive parts with these sizes."""
    ends = [0, *itertools.accumulate(sizes)]
    return list(map(slice, ends, ends[1:]))


def _group_by_margin(equations: Sequence[Equation]) -> list[MarginGroup]:
    """Gather the columns that can be evaluated as one array; `equations` has one per column."""
    members: dict[tuple[type[Margin], Distribution, int], list[int]] = {}
    for column, equation in enumerate(equations):
        alone = column if equation.varies else -1
        kind = equation.family.margin, equation.distribution, alone
        members.setdefault(kind, []).append(column)
    margins = [
        margin(distribution, [len(equations[column].own) for column in columns])
        for (margin, distribution, _), columns in members.items()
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
        self.varying = [k for k in in_order if equations[k].varies]
        self.scaled = [k for k in self.varying if equations[k].is_scale.any()]
        self.input_column = np.append(self.own_column, np.array(self.scaled, dtype=int))
        self.indices = []
        self.slope_index = np.empty(self.n_slopes, dtype=int)
        # (L,) the input of its own column that each local parameter moves, and the sign.
        self.local_input, self.local_sign = np.zeros(n_local, dtype=int), np.ones(n_local)
        for position, (_, column, predictor, start, stop) in enumerate(ranked):
            moved, slopes = predictor.input(len(equations[column].own)), slice(start, stop)
            own = int(np.flatnonzero(self.input_column == column)[moved - 1]) if moved else None
            self.indices.append(LocalIndex(predictor, column, slopes, own))
            self.slope_index[slopes] = position
            self.local_input[slopes], self.local_sign[slopes] = moved, predictor.sign
        for span in self.own_spans.values():
            self.local_input[self.n_slopes :][span] = 1 + np.arange(span.stop - span.start)

    @cached_property
    def linked(self) -> list[Array]:
        """The parameters of each set of columns that share some."""
        if self.n_local == self.n_params:
            return sorted((np.sort(self.local_param[own]) for own in self.locals_of), key=min)
        links = sparse.csr_array((np.ones(self.n_local), (self.local_param, self.local_column)))
        set_of_column = csgraph.connected_components(links.T @ links)[1]
        label = set_of_column[links.indices[links.indptr[:-1]]]  # by each parameter's first column
        return [np.flatnonzero(label == group) for group in dict.fromkeys(label.tolist())]

    def per_local(self, design: Array, d_eta: Array, d_own: Array) -> Array:
        """Return the (L, n) derivatives of a per-cell quantity in its column's local parameters.

        `design` is (S, n); `d_eta`, (K, n), and `d_own`, (B, n), come from the margins.
        """
        rows = np.empty((self.n_local, design.shape[1]), design.dtype)
        for predictor, column, slopes, own in self.indices:
            d_index = d_eta[column] if own is None else predictor.sign * d_own[own]
            np.multiply(design[slopes], d_index, out=rows[slopes])
        rows[self.n_slopes :] = d_own[: len(self.own_param)]
        return rows

    def collapse_both(self, local: Array) -> Array:
        """Add up the rows and the columns that share a parameter, from (L, L) to (P, P)."""
        if self.n_local == self.n_params:
            order = self.collapse.indices
            return local[order][:, order]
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

    def units(self, theta: Array) -> Array:
        """Return, by parameter, the scale of the errors that it acts on; one for a scale slope."""
        units = np.zeros(self.n_params)
        np.maximum.at(units, self.local_param, self.scales(theta)[self.local_column])
        if self.scaled:
            units[self.layout.scale_slopes] = 1.0
        return units

    def constrain(self, theta: Array, previous: Array) -> Array:
        """Bring a step from `previous` to `theta` back into the parameter space."""
        constrained = theta.copy()
        for margin, _, own in self.groups:
            params = self.own_param[own]
            constrained[params] = margin.constrain(theta[params], previous[params])
        return constrained
