"""The statistics that a model implies, and their derivatives.

The V variables are the K outcomes, as latent values, and then the factors. With covariates x,

    v = B v + G (1, x) + e,    cov(e) = Psi,

so with T = (I - B)^-1 the reduced form has the slopes T G and the covariance T Psi T'. The data
show an ordinal outcome only in units of its standard deviation. Under theta that follows from Psi.
Under delta it is one over a scale factor, and the outcome's entry of Psi follows from it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array, Positions
from .text.syntax import Statement
from .text.table import DERIVED, ParameterTable
from .variables import Variables

PATH, SLOPE, COVARIANCE, CUT, SCALE = range(5)


class Cells(NamedTuple):
    """Where some parameters stand: in B, G or Psi, or among the cut points or the scale factors."""

    kind: Array
    row: Array  # the variable that it acts on
    column: Array  # another variable; or zero for the constant, and then the covariates; or a cut

    def take(self, which: Positions) -> "Cells":
        return Cells(*(part[which] for part in self))


class Structure:
    """A table of parameters, laid out on the variables of some data."""

    def __init__(self, table: ParameterTable, variables: Variables) -> None:
        self.table, self.variables = table, variables
        self.names = [*variables.outcomes, *table.factors]
        self.cells = self.locate(table.rows)
        self.of_kind = [np.flatnonzero(self.cells.kind == kind) for kind in range(5)]
        derived = np.flatnonzero(table.free[0] == DERIVED)
        self.derived = derived[np.argsort(self.cells.row[derived])]

    def locate(self, rows: Sequence[Statement]) -> Cells:
        """Return the places of some parameters, which need not be in the model."""
        at, first_cut = (
            {n: i for i, n in enumerate(self.names)},
            np.cumsum([0, *self.variables.n_cuts]),
        )
        covariate = {name: q for q, name in enumerate(["", *self.variables.covariates])}

        def place(row: Statement) -> tuple[int, int, int]:
            own = at[row.lhs]
            if row.op == "=~":
                return PATH, at[row.rhs], own
            if row.op == "|":
                return CUT, own, first_cut[own] + int(row.rhs[1:]) - 1
            if row.rhs in covariate:
                return SLOPE, own, covariate[row.rhs]
            return {"~": PATH, "~~": COVARIANCE, "~*~": SCALE}[row.op], own, at[row.rhs]

        return Cells(*np.array(list(map(place, rows)), dtype=int).reshape(-1, 3).T)

    def at(self, params: Array) -> list["Implied"]:
        """Return each group's model at some free parameters."""
        return [Implied(self, values) for values in self.table.values(params)]

    @cached_property
    def present(self) -> Array:
        """(R,) the mask of the parameters that are not fixed at zero in all groups."""
        return (self.table.fixed != 0).any(axis=0)


def _inverse(matrix: Array) -> Array:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)


class Implied:
    """One group's model at the (R,) values of its parameters."""

    def __init__(self, structure: Structure, values: Array) -> None:
        self.structure, self.variables, self.values = structure, structure.variables, values.copy()
        (_, row, column), (paths, slopes, covariances, cuts, scales) = (
            structure.cells,
            structure.of_kind,
        )
        size, ordinal = len(structure.names), self.variables.ordinal
        self.paths, self.psi = np.zeros((2, size, size))
        self.slopes = np.zeros((size, 1 + len(self.variables.covariates)))
        self.cuts, self._scales = np.zeros(len(cuts)), np.ones(size)
        self.paths[row[paths], column[paths]] = values[paths]
        self.slopes[row[slopes], column[slopes]] = values[slopes]
        self.psi[row[covariances], column[covariances]] = values[covariances]
        self.psi[column[covariances], row[covariances]] = values[covariances]
        self.cuts[column[cuts]], self._scales[row[scales]] = values[cuts], values[scales]
        self.total = total = _inverse(np.eye(size) - self.paths)
        if len(structure.derived):
            self.psi[ordinal, ordinal] = 0.0
            rest = (total[ordinal] @ self.psi * total[ordinal]).sum(axis=1)
            self._unmix = _inverse(total[ordinal][:, ordinal] ** 2)
            own = self._unmix @ (self._scales[ordinal] ** -2 - rest)
            self.psi[ordinal, ordinal] = self.values[structure.derived] = own
        self.cov = total @ self.psi @ total.T  # given the covariates
        self.reduced = total @ self.slopes
        self._per_unit = np.ones(len(self.variables.outcomes))
        self._per_unit[ordinal] = np.diag(self.cov)[ordinal] ** -0.5

    def total_cov(self, covariate_cov: Array) -> Array:
        """Return the covariance of the variables, with what the covariates contribute."""
        return self.cov + self.reduced[:, 1:] @ covariate_cov @ self.reduced[:, 1:].T

    @cached_property
    def statistics(self) -> Array:
        """(m,) in the order of `Parts`."""
        variables, unit = self.variables, self._per_unit
        owner, exact, (first, second) = variables.cut_owner, variables.continuous, variables.pairs
        return np.concatenate(
            [
                (self.cuts - self.reduced[owner, 0]) * unit[owner],
                self.reduced[exact, 0],
                self.cov[exact, exact],
                (self.reduced[: len(unit), 1:] * unit[:, None]).ravel(),
                self.cov[first, second] * unit[first] * unit[second],
            ]
        )

    def _factors(self, cells: Cells) -> tuple[Array, Array, Array]:
        """Return u, v and z by parameter.

        Each moves the outcomes' covariance by u v' + v u', and their reduced form by u z'.
        """
        (kind, row, column), size = cells, len(self.variables.outcomes)
        is_path, is_slope, is_covariance = kind == PATH, kind == SLOPE, kind == COVARIANCE
        v, z = np.zeros((len(row), size)), np.zeros((len(row), self.reduced.shape[1]))
        v[is_path], z[is_path] = self.cov[column[is_path], :size], self.reduced[column[is_path]]
        v[is_covariance] = self.total[:size].T[column[is_covariance]]
        v[is_covariance & (row == column)] /= 2
        z[is_slope, column[is_slope]] = 1.0
        return self.total[:size].T[row], v, z

    def derived_derivatives(self, cells: Cells) -> Array:
        """Return those of the ordinal outcomes' residual variances under delta, by parameter."""
        (u, v, _), is_scale = self._factors(cells), cells.kind == SCALE
        lacking, scaled = -2 * u * v, cells.row[is_scale]
        lacking[is_scale, scaled] = -2 * self._scales[scaled] ** -3
        return lacking[:, self.variables.ordinal] @ self._unmix.T

    def derivatives(self, cells: Cells) -> Array:
        """Return the (n, m) derivatives of the statistics in n parameters."""
        variables, unit, (kind, row, column) = self.variables, self._per_unit, cells
        parts, ordinal, exact = variables.parts, variables.ordinal, variables.continuous
        owner, (first, second), is_cut = variables.cut_owner, variables.pairs, kind == CUT
        (u, v, z), moves = self._factors(cells), np.flatnonzero((kind != SLOPE) & ~is_cut)
        d_variance = 2 * u * v
        d_pairs = (
            u[moves][:, first] * v[moves][:, second] + u[moves][:, second] * v[moves][:, first]
        )
        if len(self.structure.derived):
            d_own, spread = self.derived_derivatives(cells), self.total[: len(unit), ordinal].T
            d_variance += d_own @ spread**2
            if self.paths[:, ordinal].any():
                d_pairs += d_own[moves] @ (spread[:, first] * spread[:, second])
        d_log_unit = -d_variance * unit**2 / 2
        d_log_unit[:, exact] = 0.0

        found, values = np.zeros((len(row), variables.n_statistics)), self.statistics
        found[:, parts.cuts] = d_log_unit[:, owner] * values[parts.cuts]
        found[:, parts.cuts] -= (u * unit * z[:, :1])[:, owner]
        found[is_cut, column[is_cut]] = unit[row[is_cut]]
        found[:, parts.intercepts] = u[:, exact] * z[:, :1]
        found[:, parts.variances] = d_variance[:, exact]
        d_slopes = (
            u[..., None] * z[:, None, 1:] + d_log_unit[..., None] * self.reduced[: len(unit), 1:]
        )
        found[:, parts.slopes] = (d_slopes * unit[:, None]).reshape(found[:, parts.slopes].shape)
        d_pairs *= unit[first] * unit[second]
        d_log_unit = d_log_unit[moves]
        d_pairs += (d_log_unit[:, first] + d_log_unit[:, second]) * values[parts.pairs]
        found[moves, parts.pairs] = d_pairs
        return found
