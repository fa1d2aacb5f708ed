"""A regressor that is an outcome of an earlier wave, whatever its name or coding."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._description.model_data import ModelArrays, ModelData
from .._description.specification import Specification, lagged_outcomes
from .._estimators.base import Fit
from .._estimators.findings import NOT_NEEDED, OK, VIOLATED, Finding
from .._special.chunks import run_starts
from .._types import Array

_ASSUMPTION, _TEST = "no lagged outcome", "share of a regressor that an earlier answer explains"
_LAGS = (1, 2)
_CELLS, _FEWEST_CELLS = 2000, 15  # that are looked at
_BINS, _LONG_FORM_WAVES = 40, 12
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
    has_initial: bool  # whether the first answer is a regressor too


def _rows_by_wave(arrays: ModelArrays) -> Array:
    """Return the (waves, units) rows; in long form the first few rows of each innermost group."""
    if (nesting := arrays.nesting) is None:
        return arrays.unit_rows()
    owner = nesting.group if nesting.subgroup is None else nesting.subgroup
    starts = run_starts(owner)[:_CELLS]
    at = np.minimum(starts + np.arange(_LONG_FORM_WAVES)[:, None], len(owner))
    return np.where(
        np.append(owner, -1)[at] == owner[starts], np.append(arrays.unit_rows()[0], -1)[at], -1
    )


def _is_coding_of(one: Array, other: Array) -> bool:
    """Return whether either of two variables says nearly all that the other does."""
    both = np.isfinite(one) & np.isfinite(other)
    return (
        both.sum() >= _FEWEST_CELLS
        and _unexplained(_rank(one[both]), _rank(other[both])) < _UNEXPLAINED
    )


def _matches(spec: Specification, data: ModelData) -> Iterator[_Match]:
    """Yield the regressors that an earlier answer explains, and far better than the present one."""
    rows = _rows_by_wave(data.arrays)
    rows = rows[:, :: max(np.count_nonzero(rows >= 0) // _CELLS, 1)]
    candidates = {
        name: np.where(rows < 0, np.nan, x[rows]) for name, x in _candidates(spec, data).items()
    }
    lasting = {n: x for n, x in candidates.items() if not (np.abs(np.diff(x, axis=0)) > 0).any()}
    candidates = {name: x for name, x in candidates.items() if name not in lasting}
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
                    has_initial = any(_is_coding_of(x[0], other[0]) for other in lasting.values())
                    yield _Match(
                        by_earlier, name, outcome.name, lag, len(np.unique(first)) > 1, has_initial
                    )


def _remedy(fit: Fit, match: _Match, has_initial: bool) -> str:
    """Return the steps to a sound dynamic model that the user has not taken yet."""
    likelihood = fit.estimator.way_to_likelihood
    if not match.varies_at_first and not fit.estimator.has_likelihood:
        by_wave = len(fit.spec.layout.equations) > len(fit.spec.outcomes)
        return f"Use {likelihood}{'' if by_wave else ', with wave_cuts=True in the model'}."
    lacks = [f"initial({match.outcome})"] * (not has_initial)
    needs = " and ".join(lacks + ["a random effect"] * (fit.spec.random is None))
    step = f"Add {needs}" if fit.estimator.has_likelihood else f"Use {likelihood}, with {needs}"
    return (
        f"{step}; or keep the first wave, with one constant value for '{match.regressor}' there, "
        "and fit by full likelihood with wave_cuts=True and no random effect."
    )


def _has_waves(fit: Fit) -> bool:
    nesting = fit.problem.data.arrays.nesting
    return len(fit.spec.waves or ()) > 1 or (nesting is not None and nesting.time is not None)


def check_lags_within(fit: Fit) -> Finding:
    """Look, in a fit with fixed effects, for a column that holds an earlier answer."""
    if not (_has_waves(fit) and (match := min(_matches(fit.spec, fit.problem.data), default=None))):
        return Finding(_ASSUMPTION, _TEST, OK if _has_waves(fit) else NOT_NEEDED)
    damage = (
        f"'{match.regressor}' is an earlier answer to '{match.outcome}', which biases a fit with "
        "fixed effects however many units there are."
    )
    remedy = f"Remove it, or use smf.mvoprobit with initial({match.outcome}) and a random effect."
    return Finding(_ASSUMPTION, _TEST, VIOLATED, 1 - match.unexplained, np.nan, damage, remedy)


def check_lags(fit: Fit) -> tuple[Finding, bool]:
    """Return the finding, and whether some regressor is a lagged outcome."""
    spec = fit.spec
    if not _has_waves(fit):
        return Finding(_ASSUMPTION, _TEST, NOT_NEEDED), False
    matches = sorted(_matches(spec, fit.problem.data))
    is_stated = bool(lagged_outcomes(spec, "initial"))
    for column in [] if matches else lagged_outcomes(spec):
        matches.append(_Match(0.0, column.name, column.argument.code, column.distance, True, False))
    # A likelihood is right if the first answer is part of it, or is a regressor.
    harmful = [
        match
        for match in matches
        if (match.varies_at_first and not (match.has_initial or is_stated))
        or not fit.estimator.has_likelihood
    ]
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
    remedy = _remedy(fit, match, match.has_initial or is_stated)
    return Finding(
        _ASSUMPTION, _TEST, VIOLATED, 1 - match.unexplained, np.nan, damage, remedy
    ), True
