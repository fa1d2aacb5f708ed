"""A regressor that is an outcome of an earlier wave, whatever its name or coding."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._description.model_data import ModelData
from .._description.specification import Specification
from .._estimators.base import Fit
from .._estimators.findings import NOT_NEEDED, OK, VIOLATED, Finding
from .._types import Array

_ASSUMPTION, _TEST = "no lagged outcome", "share of a regressor that an earlier answer explains"
_LAGS = (1, 2)
_CELLS, _FEWEST_CELLS = 2000, 15  # that are looked at
_BINS = 40
# A coding of the earlier answer leaves nothing unexplained; this allows for filled gaps and bins.
_UNEXPLAINED = 0.1


class _Ranked(NamedTuple):
    """Values in a form that ignores how they were coded."""

    bins: Array  # each distinct value, or if they are many, runs of equally many
    ranks: Array  # centred


def _rank(values: Array) -> _Ranked:
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks, n_bins = np.cumsum(counts) - counts / 2, min(_BINS, len(values) // 5)
    bins = codes if len(counts) <= n_bins else (ranks * n_bins // len(values)).astype(int)[codes]
    return _Ranked(bins, ranks[codes] - len(values) / 2)


def _unexplained(one: _Ranked, other: _Ranked) -> float:
    """Return the share of either's variance that the other leaves, whichever is less."""

    def left(target: _Ranked, known: _Ranked) -> float:
        sums, counts = np.bincount(known.bins, target.ranks), np.bincount(known.bins)
        if len(known.bins) - np.bincount(target.bins).max() < 3:  # all but constant
            return 1.0
        return 1 - (sums**2 / np.maximum(counts, 1)).sum() / (target.ranks @ target.ranks)

    return min(left(one, other), left(other, one))


def _candidates(spec: Specification, data: ModelData) -> dict[str, Array]:
    """Return each variable and expression of the right sides, by row and with NaN for gaps."""
    found = {}
    for outcome, places in zip(spec.outcomes, data.regressors_of):
        for name in outcome.design.variables:
            variable = data.variables[name]
            if not variable.is_number:
                found[name] = np.where(variable.values < 0, np.nan, variable.values)
            elif variable.values.ndim == 1:
                found[name] = variable.floats()
        for column, place in zip(outcome.design.columns, places):
            factor = outcome.design.factors[column.factors[0]]
            is_simple = len(column.factors) == 1 and len(factor.levels or ()) <= _BINS
            if is_simple and not factor.expression.is_column:
                found.setdefault(column.name, data.arrays.regressors[place])
    return found


class _Match(NamedTuple):
    """How nearly a regressor is an outcome some waves back."""

    unexplained: float
    regressor: str
    outcome: str
    lag: int
    varies_at_first: bool  # whether it does in the first wave of the fit


def _matches(spec: Specification, data: ModelData) -> Iterator[_Match]:
    """Yield the regressors that an earlier answer explains, and far better than the present one."""
    rows = data.arrays.unit_rows()
    rows = rows[:, :: max(np.count_nonzero(rows >= 0) // _CELLS, 1)]
    candidates = {
        name: np.where(rows < 0, np.nan, x[rows]) for name, x in _candidates(spec, data).items()
    }
    candidates = {
        name: x for name, x in candidates.items() if (np.abs(np.diff(x, axis=0)) > 0).any()
    }
    for outcome, response in zip(spec.outcomes, data.arrays.responses):
        is_seen = (rows >= 0) & outcome.family.is_observed(response)[rows]
        y = outcome.family.margin.numbers(response[..., rows])
        for lag in _LAGS:
            both, ranked = is_seen[lag:] & is_seen[:-lag], None
            for name, x in candidates.items():
                cells = both & np.isfinite(x[lag:])
                if (count := np.count_nonzero(cells)) < _FEWEST_CELLS:
                    continue
                if ranked is None or not np.array_equal(cells, ranked[0]):
                    ranked = cells, _rank(y[:-lag][cells]), _rank(y[lag:][cells])
                regressor = _rank(x[lag:][cells])
                if (by_earlier := _unexplained(regressor, ranked[1])) >= _UNEXPLAINED:
                    continue
                if _unexplained(regressor, ranked[2]) > 4 * by_earlier + 2 / count:
                    first = x[0][np.isfinite(x[0])]
                    yield _Match(by_earlier, name, outcome.name, lag, len(np.unique(first)) > 1)


def check_lags(fit: Fit) -> tuple[Finding, bool]:
    """Return the finding, and whether some regressor is a lagged outcome."""
    if fit.spec.waves is None or len(fit.spec.waves) < 2:
        return Finding(_ASSUMPTION, _TEST, NOT_NEEDED), False
    matches = sorted(_matches(fit.spec, fit.problem.data))
    # A likelihood is right if the first wave, which has no lag, is part of it.
    harmful = [m for m in matches if m.varies_at_first or not fit.estimator.has_likelihood]
    if not harmful:
        return Finding(_ASSUMPTION, _TEST, OK), bool(matches)
    match = harmful[0]
    cause = "The first answer is taken as given, though it is related to the later errors"
    if not fit.estimator.has_likelihood:
        cause = "It is related to the errors of other waves, and no weighting cures that"
    distance = "one wave" if match.lag == 1 else f"{match.lag} waves"
    damage = (
        f"'{match.regressor}' is '{match.outcome}' {distance} back. "
        f"{cause}. Its slope takes in the lasting differences between units: where those make half "
        "of the error's variance, a true slope of 0.3 comes out as 0.5 to 0.8."
    )
    remedy = (
        f"Keep the first wave, with one constant value for '{match.regressor}' there, and use "
        "mvoprobit with groups, time and wave_cuts=True."
    )
    return Finding(
        _ASSUMPTION, _TEST, VIOLATED, 1 - match.unexplained, np.nan, damage, remedy
    ), True
