"""The working covariance whose inverse is W: which one a sample can afford, and its estimate."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._engine.system import System
from ...._messages import Notes
from ...._types import Array
from ....exceptions import InferenceWarning, SpecificationError
from .grouped import Covariance
from .weighting import has_few_patterns, restrict_to_patterns

FEW_TOGETHER = 10  # a covariance from fewer units than this is left out of the weights

# Smallest eigenvalue of the correlation form. With gaps the matrix is pieced together from
# different units, and a small eigenvalue is more likely noise than information.
_FLOOR, _SINGULAR = 0.05, 1e-7


# Units for each column that a unit has. A free W makes the sandwich too small by about twice the
# inverse of that ratio. The sizes were set by benchmarks/coverage.py.
_PLENTIFUL, _UNSAFE = 30, 20
_LARGEST_EXCHANGEABLE = 0.95


class WorkingCovariance(NamedTuple):
    """The covariance whose inverse is W."""

    covariance: Covariance
    shrinkage: float  # share by which the off-diagonal was pulled towards zero


def working_covariance(system: System, covariance: Array) -> WorkingCovariance:
    """Shrink a covariance just enough to invert it safely. Any W leaves the root consistent."""
    has_gaps = system.source.has_gaps
    sd = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny ** 0.25))
    correlation = np.nan_to_num(covariance / np.outer(sd, sd))
    if has_gaps:
        correlation[system.source.overlap.units < FEW_TOGETHER] = 0.0
    np.fill_diagonal(correlation, 1.0)
    floor = _FLOOR if has_gaps else _SINGULAR
    smallest = np.linalg.eigvalsh(correlation)[0]
    if smallest < floor and has_gaps and has_few_patterns(system):
        # Only the patterns that occur are inverted; in a rotating panel none is complete.
        smallest = np.linalg.eigvalsh(
            restrict_to_patterns(correlation, system.source.patterns[0])
        ).min()
    shrinkage = 0.0
    if smallest < floor:
        # The worse the matrix, the further it moves; continuously, so that iteration settles.
        shrinkage = (min(2 * _FLOOR - smallest, 0.5) - smallest) / (1 - smallest)
        correlation += shrinkage * (np.eye(len(sd)) - correlation)
    return WorkingCovariance(correlation * np.outer(sd, sd), float(shrinkage))


Estimate: TypeAlias = Callable[[Array], WorkingCovariance]


def _exchangeable(system: System) -> Estimate:
    """Return the estimate with one variance and one correlation for each set of like columns.

    A set is the waves of an outcome, or without waves all outcomes that have levels and one error
    law. With a variance for each column, the inverse would magnify their noise many times.
    """
    equations, weight = [equation for equation, _ in system.columns], system.source.overlap.weight
    has_waves = len(system.layout.families) < len(equations)
    keys = [
        e.distribution.name if e.family.has_levels and not has_waves else str(e.outcome)
        for e in equations
    ]
    sets, counts = np.unique(keys, return_inverse=True)[1], np.diag(weight)
    is_pair = (sets[:, None] == sets) & ~np.eye(len(sets), dtype=bool)

    def estimate(between: Array) -> WorkingCovariance:
        pooled = np.bincount(sets, counts * np.diag(between)) / np.bincount(sets, counts)
        sd = np.sqrt(np.maximum(pooled, np.finfo(float).tiny ** 0.25))[sets]
        found = between / np.outer(sd, sd)
        shares = weight * (is_pair & np.isfinite(found))
        sums, totals = (
            np.bincount(sets, v.sum(1)) for v in (shares * np.nan_to_num(found), shares)
        )
        rho = np.clip(sums / np.maximum(totals, 1e-300), 0.0, _LARGEST_EXCHANGEABLE)
        return WorkingCovariance((np.eye(len(sets)) + is_pair * rho[sets]) * np.outer(sd, sd), 0.0)

    return estimate


def estimate_for(system: System, weighting: str) -> Estimate | None:
    """Return what turns the in-between covariance into the working one; None for the identity."""
    if weighting == "identity" or system.n_columns == 1 or not system.parameters.n_slopes:
        return None
    return partial(working_covariance, system) if weighting == "between" else _exchangeable(system)


def _units_per_column(system: System) -> float:
    """Return the units behind a typical entry of a free W, over the columns that a unit has."""
    units, arrays = system.source.overlap.units, system.source.arrays
    together = units[np.triu_indices(system.n_columns, 1)]
    if not together.any():
        return np.inf
    typical, columns = together @ together / together.sum(), units.sum() / np.trace(units)
    if arrays.sampling is not None:  # Kish's effective size
        typical /= np.average(arrays.sampling**2, weights=arrays.frequency)
    return float(typical / columns)


def has_exclusions(system: System) -> bool:
    """Return whether some column lacks a regressor of another, such as a value at another wave."""
    if system.source.arrays.nesting is not None:
        return bool(system.parameters.n_slopes)
    rows, spans = system.standardizer.pool_row, system.parameters.slope_spans
    used = (rows[span][~e.is_scale] for span, (e, _) in zip(spans, system.columns))
    return len({frozenset(own.tolist()) for own in used}) > 1


def choose_weighting(system: System, asked: str, notes: Notes) -> str:
    """Return the weighting to use, and note or warn if the units are too few for the paper's."""
    parameters = system.parameters
    if (dependence := system.layout.dependence).ways:
        if asked not in ("auto", "identity"):
            raise SpecificationError(
                f"weighting='{asked}' does not go with crossed groups, whose rows are not weighted "
                "by one another. Leave it out."
            )
        return "identity"
    if dependence.is_structured:
        if asked not in ("auto", "between", "identity", dependence.name):
            raise SpecificationError(
                f"weighting='{asked}' does not go with corr='{dependence.name}', which gives W its "
                "own structure. Leave it out, or use weighting='identity'."
            )
        return "identity" if asked == "identity" else dependence.name
    if asked not in ("auto", "between") or estimate_for(system, "between") is None:
        return "between" if asked == "auto" else asked
    ratio, has_ties = _units_per_column(system), parameters.n_slopes > len(system.layout.slopes)
    matters = has_ties or system.source.has_gaps or has_exclusions(system)
    if asked == "auto" and ratio < _PLENTIFUL:
        if matters:
            notes.inform(
                "The units are too few to estimate the paper's weighting, so W has one "
                "correlation. weighting='between' gives the paper's."
            )
        return "exchangeable"
    if matters and ratio < _UNSAFE:
        notes.warn(
            InferenceWarning,
            f"weighting='between' estimates {math.comb(system.n_columns + 1, 2)} entries of W from "
            f"only {ratio:.1f} units for each outcome or wave. Below {_UNSAFE} the standard errors "
            "are too small, often by far. Use weighting='auto'.",
        )
    return "between"
