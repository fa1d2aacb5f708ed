"""Draw new answers from a fit."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._data import labels
from .._data.causes import require_numbers
from .._data.panel.index import match_waves
from .._data.variables import Variable, either_missing, to_variable
from .._description.layout import Equation
from .._description.recursion import causal_order
from .._description.rows import PredictionRows, regressor_matrix
from .._description.specification import Outcome, Specification, lagged_outcomes
from .._engine.screening.shared_answers import Selection
from .._estimators.base import Fit
from .._messages import generator_from, listing, warn
from .._special.pairs import all_pairs
from .._types import Array, Labelled, Seed
from ..exceptions import CorrelationWarning, NotApplicableError
from .dependence.draws import draw_in_long_form
from .dependence.parameters import structure_params
from .derived import error_matrix, selections
from .effects.events import source_column, valid_block
from .effects.options import held_outcomes
from .expectation import warn_of_crossing
from .prediction import by_outcome


def _in_regimes(fit: Fit) -> list[Selection]:
    """Return the selections that keep apart the pairs whose correlation is not identified."""
    spec, (first, second) = fit.spec, all_pairs(len(fit.spec.layout.columns))
    if not (unknown := spec.layout.dependence.unknown()).any():
        return []
    found, names, needed, others = selections(fit), spec.column_names, set[Selection](), []
    for k, m in zip(first[unknown], second[unknown]):
        apart = [
            (one, other)
            for one, other in itertools.product(found, found)
            if (one.decided, other.decided, one.deciding) == (k, m, other.deciding)
            and not set(one.levels) & set(other.levels)
        ]
        needed.update(*apart[:1])
        others += [] if apart else [f"'{names[k]}' and '{names[m]}'"]
    if others:
        warn(
            CorrelationWarning,
            f"{listing(others, 5, quote=False)} were never observed together. They were drawn as "
            "unrelated given the other outcomes; use only one of such a pair for each unit.",
        )
    return sorted(needed)


def _error_root(fit: Fit) -> Array:
    """Return the (K, K) matrix that makes a unit's independent normal scores correlated."""
    dependence, corr = fit.spec.layout.dependence, error_matrix(fit)
    if dependence.unknown().any():
        corr = dependence.matrix(structure_params(fit))
    return np.linalg.cholesky(valid_block(fit.spec, corr, list(range(len(corr)))))


def _coarsened(
    rows: PredictionRows, equation: Equation, params: Array, at: Array, added: Array, scores: Array
) -> tuple[Array, int]:
    """Return what is seen in some rows, given the errors' normal scores; NaN without regressors.

    Also return in how many the cut points cross.
    """
    family, law = equation.family, equation.distribution
    x = regressor_matrix(equation, rows.design(equation.outcome), rows.wave, at)
    inputs = equation.inputs(params, x, rows.offset(equation.outcome, at) + added)
    intercept, scale = family.intercept_and_scale(own := inputs.ordered_own())
    latent = law.from_latent(inputs.eta + intercept + scale * law.from_normal_score(scores))
    seen = family.coarsen(
        latent, own, rows.spec.level_positions(equation), rows.limits(equation.outcome, at)
    )
    return np.where(np.isfinite(inputs.eta + own.sum(axis=0)), seen, np.nan), int(
        inputs.crossed().sum()
    )


def _as_variable(outcome: Outcome, values: Array) -> Variable:
    variable = to_variable(outcome.family.label(values, outcome.levels), outcome.name)
    return variable.as_numbers() or variable


def _draw_once(
    rows: PredictionRows, params: Array, unit_rows: Array, scores: Array, added: Array
) -> tuple[Array, dict[str, int]]:
    """Return the (outcomes, rows) answers at some errors, and how often cut points crossed."""
    spec, crossed = rows.spec, dict[str, int]()
    values = np.full((len(spec.outcomes), len(rows)), np.nan)
    for position in causal_order([outcome.parents for outcome in spec.outcomes]):
        outcome = spec.outcomes[position]
        for column, (equation, wave) in enumerate(spec.layout.columns):
            if equation.outcome == position:
                present = unit_rows[wave] >= 0
                at = unit_rows[wave, present]
                values[position, at], count = _coarsened(
                    rows, equation, params, at, added[at], scores[column, present]
                )
                crossed[equation.name] = crossed.get(equation.name, 0) + count
        if any(position in other.parents for other in spec.outcomes):
            variable = _as_variable(outcome, values[position])
            rows = rows.with_variable(source_column(outcome), variable)
    return values, crossed


def _as_drawn(outcome: Outcome, answers: Variable) -> Array:
    """Return answers in the form of draws: the positions of levels, or values."""
    if not outcome.levels:
        return require_numbers(answers, f"'{outcome.name}'")
    coded = answers.coded()
    codes = labels.recode(coded.values, labels.match_labels(coded.labels, outcome.levels))
    return np.where(codes < 0, np.nan, codes)


def _draw_in_turn(
    rows: PredictionRows, draw: Callable[[PredictionRows], tuple[Array, dict[str, int]]]
) -> tuple[Array, dict[str, int]]:
    """Pass drawn answers on as lags. A row that starts a series keeps the answer in the data.

    All waves are drawn from the same errors until nothing changes; round t settles wave t.
    """
    spec = rows.spec
    earlier = [*lagged_outcomes(spec), *lagged_outcomes(spec, "initial")]
    names = {name for column in earlier for name in column.argument.columns}
    found = {i: spec.outcomes[i] for i in held_outcomes(spec, names)}
    lagged = {i: o for i, o in found.items() if o.arguments["value"].is_column}
    if lagged_outcomes(spec) and (rows.cells is None or not lagged or len(lagged) < len(found)):
        raise NotApplicableError(
            f"New answers would change {earlier[0].name}, which this fit cannot work out again. "
            "Make the outcome a plain column, fit again, and pass the data to simulate()."
        )
    seen = {i: o for i, o in lagged.items() if source_column(o) in rows.variables}
    given = {i: _as_drawn(o, rows.variables[source_column(o)]) for i, o in seen.items()}
    if not any(c.name in getattr(rows.variables, "derived", ()) for c in lagged_outcomes(spec)):
        lagged = seen  # the lags of the others came as columns
    now, before = rows, np.zeros(0)
    while True:
        values, crossed = draw(now)
        starts = either_missing([now.variables[column.name].missing() for column in earlier])
        for i in lagged if starts is not None else ():
            values[i] = np.where(starts & np.isnan(values[i]), given.get(i, np.nan), values[i])
        if not (lagged and lagged_outcomes(spec)) or np.array_equal(values, before, True):
            return values, crossed
        drawn = {source_column(o): _as_variable(o, values[i]) for i, o in lagged.items()}
        now, before = rows.with_sources(drawn), values


def rows_to_draw(spec: Specification, read: Callable[..., PredictionRows]) -> PredictionRows:
    """Read rows by unit; or one by one, if they are later waves with independent errors."""
    lags = [column for column in spec.derived if column.function != "unit_mean"]
    is_apart = spec.layout.dependence.is_structured and not spec.layout.dependence.kinds()
    is_apart = is_apart and not spec.varies_by_wave
    if lags and spec.waves and is_apart and len(spec.outcomes) == 1:
        rows = read()
        time = rows.cells(lags[0]).time if rows.model_data is None and rows.cells else None
        if time and -1 in match_waves(time.labels, spec.index.waves):
            units = Variable("number", np.arange(len(rows)))
            return replace(rows, groups=units, wave=rows.wave + spec.layout.columns[0][1])
    return read(by_unit=True)


def draw_answers(fit: Fit, rows: PredictionRows, seed: Seed) -> Labelled:
    """Draw every outcome for the rows, passing parents on to the equations that use them.

    In a switching model a unit gets only the outcomes of the regime that was drawn for it.
    """
    spec, params, rng = rows.spec, fit.estimates.params, generator_from(seed)
    columns, unit_rows, added = spec.layout.columns, rows.units()[0], np.zeros(len(rows))
    if spec.is_long or spec.layout.dependence.ways:
        scores, added = draw_in_long_form(fit, rows, rng)
        scores = _error_root(fit) @ scores if spec.layout.dependence.ways else scores
    else:
        scores = _error_root(fit) @ rng.standard_normal((len(columns), unit_rows.shape[1]))
    draw = partial(_draw_once, params=params, unit_rows=unit_rows, scores=scores, added=added)
    values, crossed = _draw_in_turn(rows, draw)
    for name, count in crossed.items():
        warn_of_crossing(name, count)
    for deciding, decided, levels in _in_regimes(fit):
        (source, source_wave), (target, wave) = columns[deciding], columns[decided]
        regime = values[source.outcome, unit_rows[source_wave]]
        is_out = ~np.isin(regime, spec.level_positions(source)[list(levels)])
        values[target.outcome, unit_rows[wave, is_out & (unit_rows[wave] >= 0)]] = np.nan
    drawn = {o.name: o.family.label(row, o.levels) for o, row in zip(spec.outcomes, values)}
    return by_outcome(spec, drawn, rows.index)
