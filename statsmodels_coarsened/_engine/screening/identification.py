"""Why no unique estimate exists: constant or collinear regressors."""

from collections.abc import Callable

import numpy as np

from ..._formula.dummies import empty_cells, interactions
from ..._messages import listing
from ..._special.matrices import is_definite
from ..._types import Array
from ...exceptions import DataError, SpecificationError
from ..blocks import Block, Sums
from ..problem import Problem
from ..system import System

# Below these a Gram matrix in double precision cannot tell variation from rounding.
_CONSTANT, _COLLINEAR = 1e-13, 1e-12


def slope_covariance(system: System, params: Array) -> Array:
    """Return the covariance of the regressors of some parameters, which are in ascending order.

    It is added over equations that share a slope, and averaged over the cut points; so regressors
    that never act together count as unrelated. An equation's slopes must be all there, or none.
    """
    total, wanted = np.zeros((len(params), len(params))), set(params.tolist())
    for equation, covariance in zip(system.layout.equations, system.standardizer.covariances):
        if wanted.isdisjoint(equation.slopes[:1].tolist()):
            continue
        if equation.varies:
            shifts, is_scale = equation.shifts, equation.is_scale
            covariance = covariance * (
                shifts @ shifts.T / shifts.shape[1] + np.outer(is_scale, is_scale)
            )
        at = np.searchsorted(params, equation.slopes)
        total[at[:, None], at] += covariance
    return total


def describe_slopes(system: System, params: Array) -> tuple[str, str]:
    """Name, for a message, the regressors behind some parameters and their outcomes."""
    equations = [e for e in system.layout.equations if np.isin(e.slopes, params).any()]
    names = [system.layout.names[param] for param in params]
    for equation in equations:
        names = [name.removeprefix(equation.name + ".") for name in names]
    return listing(dict.fromkeys(names), 12), listing(equation.name for equation in equations)


def cell_cause(problem: Problem, params: Array) -> str:
    """Return the cells of an interaction that leave some slopes without data, or an empty text."""
    layout, data = problem.spec.layout, problem.data
    for equation in layout.equations:
        names = [layout.names[param] for param in np.intersect1d(equation.slopes, params)]
        for factors in interactions(problem.spec.outcomes[equation.outcome].design, names):
            if cause := empty_cells(factors, data.variables, data.arrays.answered(equation)[0]):
                return cause
    return ""


def refuse_extremes(system: System, slopes: Array) -> None:
    """Refuse regressors so large or small that the variances of their slopes would overflow."""
    if (extreme := np.abs(np.log10(system.conversion.backward.diagonal()[slopes])) > 100).any():
        names, _ = describe_slopes(system, slopes[extreme])
        raise DataError(f"Regressor {names} has values beyond 1e100 or 1e-100. Rescale it.")


def collinear_among(covariance: Array) -> Array:
    """Return the mask of the regressors that have a part in some exact linear relation."""
    sd = np.sqrt(np.diag(covariance))
    if is_definite(correlation := covariance / np.outer(sd, sd), 10 * _COLLINEAR):
        return np.zeros(len(sd), dtype=bool)
    values, vectors = np.linalg.eigh(correlation)
    return np.abs(vectors[:, values < _COLLINEAR]).max(axis=1, initial=0.0) > 1e-5


def check_rank(system: System, cause: Callable[[Array], str] = lambda params: "") -> None:
    """Refuse regressors that are constant, collinear, or too large or small to work with.

    `cause` may know better than the general remedy what is wrong with some parameters.
    """
    groups = [equation.slopes for equation in system.layout.equations]
    everything = np.concatenate(groups)
    if len(np.unique(everything)) < len(everything):
        groups = [np.unique(everything)]
    for slopes in filter(len, groups):
        slopes = np.sort(slopes)
        refuse_extremes(system, slopes)
        covariance = slope_covariance(system, slopes)
        variance = np.diag(covariance)
        if (variance < _CONSTANT).any():
            names, outcomes = describe_slopes(system, slopes[variance < _CONSTANT])
            remedy = cause(slopes[variance < _CONSTANT]) or (
                "Remove it: the cut points or the intercept already play the part of a constant."
            )
            raise DataError(
                f"Regressor {names} is constant on the rows used for {outcomes}. {remedy}"
            )
        if (involved := collinear_among(covariance)).any():
            names, outcomes = describe_slopes(system, slopes[involved])
            remedy = cause(slopes[involved]) or (
                "Remove one of them, or centre a variable before raising it to a power."
            )
            raise DataError(
                f"Regressors {names} are collinear, with each other or with a constant, on the "
                f"rows used for {outcomes}. {remedy}"
            )


def check_scales(system: System) -> None:
    """Refuse a scale equation whose slopes can be traded against other parameters."""
    if not system.parameters.scaled:
        return
    parameters, slopes, theta = system.parameters, system.layout.slopes, system.start.copy()
    size = parameters.units(theta) / system.standardizer.extent
    theta[slopes] = (0.2 * size * np.cos(1 + np.arange(len(theta))))[slopes]  # any generic point
    evaluator = system.standardized_at(theta)

    def work(block: Block) -> Sums:
        design, gram = system.standardizer.design(block), np.zeros((parameters.n_local,) * 2)
        for end in evaluator.bounds(block)[:2]:
            rows = parameters.per_local(design, end.d_eta, end.d_own)
            for own in parameters.locals_of:
                gram[own[:, None], own] += rows[own] @ rows[own].T
        return (gram,)

    gram = parameters.collapse_both(system.source.total(work)[0])
    sd = np.sqrt(np.maximum(np.diag(gram), 1e-20 * np.diag(gram).max()))
    values, vectors = np.linalg.eigh(gram / np.outer(sd, sd))
    free = np.abs(vectors[:, values < _COLLINEAR]).max(axis=1, initial=0.0) > 1e-5
    if len(lost := np.intersect1d(np.flatnonzero(free), system.layout.scale_slopes)):
        names, outcomes = describe_slopes(system, lost)
        raise SpecificationError(
            f"{names} of {outcomes} is not identified: with these levels and regressors, a change "
            "of scale cannot be told from a change of location. Take the term out of scale=, or "
            "out of nonparallel=, or add a regressor that varies within its groups."
        )
