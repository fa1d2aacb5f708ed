"""The record of a fitted structural model, with its robust covariance and its test.

With J the Jacobian in standard errors of the statistics, and C their covariance in those, the
covariance is (J'J)^-1 J'CJ (J'J)^-1. The criterion is distributed as a quadratic form in M C, where
M projects away from J; it is scaled and shifted to the mean and variance of a chi-square.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._messages import Note, Notes
from .._special.matrices import central_differences
from .._types import Array
from .._variance.intervals import standard_errors
from ..exceptions import ConvergenceWarning, InferenceWarning, SpecificationError
from .distance import FLAT, Distance, flat_directions, minimize, name_involved
from .implied import Implied, Structure
from .statistics.moments import Moments
from .text.table import ParameterTable


class QuadraticForm(NamedTuple):
    """A sum of squared residuals, with its mean and half its variance under the model."""

    value: float
    df: int
    trace: float
    trace_of_square: float

    @property
    def chi2(self) -> float:
        """The scaled and shifted statistic of Asparouhov and Muthen."""
        if self.df == 0:
            return 0.0
        if not self.trace_of_square > 1e-12:  # the residuals cannot vary, as if an item is repeated
            return np.nan
        scale = np.sqrt(self.df / self.trace_of_square)
        return float(scale * (self.value - self.trace) + self.df)


@dataclass(frozen=True)
class StructuralFit:
    """All that results report is a function of this."""

    table: ParameterTable
    moments: Moments
    params: Array  # (P,) the free parameters
    cov: Array  # (P, P), by a generalized inverse
    is_flat: Array  # (P,) the mask of those that the data do not determine
    units: Array  # (P,) the size of a large change
    test: QuadraticForm
    converged: bool
    iterations: int
    notes: tuple[Note, ...]  # beyond those of the moments

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.table, self.moments.variables)

    @cached_property
    def groups(self) -> list[Implied]:
        """Each group's model at the estimates."""
        with np.errstate(all="ignore"):
            return self.structure.at(self.params)

    @property
    def distance(self) -> Distance:
        return Distance(self.structure, self.moments)

    @property
    def df(self) -> float:
        """The degrees of freedom of t statistics."""
        return self.moments.variance.df

    def gradient(
        self, group: int, function: Callable[[Implied], Array], chosen: Array | None = None
    ) -> tuple[Array, Array]:
        """Return a function of one group's model, and its (n, P) derivatives.

        `chosen` marks the parameters of a group on which it may depend.
        """
        free = self.table.free[group]
        own = np.unique(free[(free >= 0) & (True if chosen is None else chosen)])

        def at(moved: Array) -> Array:
            params = self.params.copy()
            params[own] = moved
            return function(Implied(self.structure, self.table.values(params)[group]))

        with np.errstate(all="ignore"):
            values = function(self.groups[group])
            found = np.zeros((len(values), len(self.params)))
            found[:, own] = central_differences(at, self.params[own], 1e-5 * self.units[own])
        return values, found

    def errors(self, gradient: Array) -> Array:
        """Return the standard errors of functions with an (n, P) gradient."""
        errors = standard_errors((gradient @ self.cov * gradient).sum(axis=1))
        is_lost = np.abs(gradient * self.units)[:, self.is_flat].sum(axis=1) > 1e-8
        return np.where(is_lost, np.nan, errors)


def tangent_basis(jacobian: Array) -> tuple[Array, Array, Array]:
    """Return an orthonormal basis of a Jacobian's columns, and the output of `flat_directions`."""
    root, shares = flat_directions(jacobian.T @ jacobian, FLAT)
    return jacobian @ root, root, shares


def estimate(table: ParameterTable, moments: Moments, maxiter: int, tol: float) -> StructuralFit:
    """Fit a model to some statistics by diagonally weighted least squares."""
    distance, notes = Distance(Structure(table, moments.variables), moments), Notes()
    best, units = minimize(distance, maxiter, tol)
    if not np.isfinite(best.point.hessian).all():
        raise SpecificationError(
            "The model implies no valid variances at its start. Check the fixed values, and give "
            "others with start(...)."
        )
    basis, root, shares = tangent_basis(distance.jacobian(best.params))
    spread = moments.times(basis)
    inner, count = basis.T @ spread, int(moments.is_known.sum())
    test = QuadraticForm(
        -2 * best.point.value,
        count - table.n_free,
        float(count - np.trace(inner)),
        float(moments.sum_of_squares() - 2 * (spread**2).sum() + (inner**2).sum()),
    )
    if not best.converged:
        worst = table.describe([int(np.abs(best.params / units).argmax())], moments.variables)[0]
        notes.warn(
            ConvergenceWarning,
            f"The fit did not converge after {best.iterations} steps; the largest parameter is "
            f"'{worst}'. Do not report these estimates. Raise maxiter, put a better item first in "
            "its factor or pass std_lv=True, or simplify the model.",
        )
    elif shares.any():
        notes.warn(
            InferenceWarning,
            f"These data do not determine {name_involved(distance.structure, shares)}: other "
            "values fit as well, so they have no standard errors. Look for a factor with hardly "
            "any variance, an item with no error of its own, or an instrument with no effect, and "
            "simplify the model.",
        )
    cov = root @ inner @ root.T
    return StructuralFit(
        table,
        moments,
        best.params,
        (cov + cov.T) / 2,
        shares > 1e-4,
        units,
        test,
        best.converged,
        best.iterations,
        tuple(notes),
    )
