"""Why no unique estimate exists: constant or collinear regressors."""

import numpy as np

from .._messages import listing
from .._types import Array
from ..exceptions import DataError
from .system import System

# Below these a Gram matrix in double precision cannot tell variation from rounding.
_CONSTANT, _COLLINEAR = 1e-13, 1e-12


def slope_covariance(system: System) -> Array:
    """Return the (P, P) covariance of the regressors, added over equations that share a slope."""
    total = np.zeros((system.n_params, system.n_params))
    for equation, covariance in zip(system.layout.equations, system.standardizer.covariances):
        total[np.ix_(equation.slopes, equation.slopes)] += covariance
    return total


def describe_slopes(system: System, params: Array) -> tuple[str, str]:
    """Name, for a message, the regressors behind some parameters and their outcomes."""
    equations = [e for e in system.layout.equations if np.isin(e.slopes, params).any()]
    names = [system.layout.names[param] for param in params]
    for equation in equations:
        names = [name.removeprefix(equation.name + ".") for name in names]
    return listing(dict.fromkeys(names), 12), listing(equation.name for equation in equations)


def check_rank(system: System) -> None:
    """Refuse regressors that are constant, collinear, or too large or small to work with."""
    total = slope_covariance(system)
    groups = [equation.slopes for equation in system.layout.equations]
    everything = np.concatenate(groups)
    if len(np.unique(everything)) < len(everything):
        groups = [np.unique(everything)]
    for slopes in filter(len, groups):
        covariance = total[np.ix_(slopes, slopes)]
        extreme = np.abs(np.log10(system.standardizer.from_user[slopes, slopes])) > 100
        if extreme.any():  # the variance of its slope would overflow
            names, _ = describe_slopes(system, slopes[extreme])
            raise DataError(f"Regressor {names} has values beyond 1e100 or 1e-100. Rescale it.")
        variance = np.diag(covariance)
        if (variance < _CONSTANT).any():
            names, outcomes = describe_slopes(system, slopes[variance < _CONSTANT])
            raise DataError(
                f"Regressor {names} is constant on the rows used for {outcomes}. Remove it: the "
                "cut points or the intercept already play the part of a constant."
            )
        values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(variance, variance)))
        if values[0] < _COLLINEAR:
            involved = np.abs(vectors[:, values < _COLLINEAR]).max(axis=1) > 1e-5
            names, outcomes = describe_slopes(system, slopes[involved])
            raise DataError(
                f"Regressors {names} are collinear, with each other or with a constant, on the "
                f"rows used for {outcomes}. Remove one of them, or centre a variable before "
                "raising it to a power."
            )
