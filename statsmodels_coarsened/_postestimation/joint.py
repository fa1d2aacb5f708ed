"""The probability of several answers together."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from .._data.variables import to_variable
from .._description.rows import PredictionRows, regressor_matrix
from .._description.specification import Outcome, Specification
from .._engine.threads import Runner
from .._families.base import is_collection
from .._messages import listing, suggestion, warn
from .._predictors.inputs import Inputs
from .._special.chunks import chunks
from .._special.ghk import Boxes, box_scores, integration_order, sobol_bits
from .._special.matrices import nearest_correlation, smallest_eigenvalue
from .._types import Array, Label
from ..exceptions import CorrelationWarning, DataError, NotApplicableError, SpecificationError
from .expectation import warn_of_crossing

_DRAWS = 2048


def find_column(spec: Specification, label: Label) -> int:
    """Return the position of the column that a label of `error_corr` names."""
    for known in (spec.column_labels, spec.column_names):
        if label in known:
            return next(k for k, other in enumerate(known) if other == label)
    raise SpecificationError(
        f"{label!r} is not an outcome or wave of this model. {suggestion(label, spec.column_names)}"
    )


def valid_block(spec: Specification, corr: Array, columns: list[int]) -> Array:
    """Return the correlations of some columns, repaired with a warning if need be."""
    block, names = corr[np.ix_(columns, columns)], [spec.column_names[k] for k in columns]
    if np.isnan(block).any():
        raise DataError(
            f"Some of {listing(names)} were never observed together, or have no correlation, so "
            "their joint distribution is unknown. Leave one of such a pair out."
        )
    if smallest_eigenvalue(block) >= 1e-6:
        return block
    repaired = nearest_correlation(block)
    warn(
        CorrelationWarning,
        f"The error correlations of {listing(names)} are not positive definite. The nearest valid "
        f"matrix was used; it moves no entry by more than {np.abs(repaired - block).max():.3g}.",
    )
    return repaired


def as_regressor(rows: PredictionRows, outcome: Outcome, values: ArrayLike) -> PredictionRows:
    """Let an outcome's new values reach the equations that it is a regressor of."""
    source = outcome.arguments.get("value")
    if source is None or not source.is_column:
        raise NotApplicableError(
            f"'{outcome.name}' is a regressor of another outcome but not a plain column, so its "
            "values cannot be passed on. Compute it as a column and fit again."
        )
    variable = to_variable(values, outcome.name)
    return rows.with_variable(source.columns[0], variable.as_numbers() or variable)


def _inputs(
    rows: PredictionRows, column: int, params: Array, at: Array, added: Array | float = 0.0
) -> Inputs:
    """Return a column's inputs in some rows; NaN for row -1."""
    equation = rows.spec.layout.columns[column][0]
    x = regressor_matrix(equation, rows.design(equation.outcome), rows.wave, at)
    inputs = equation.inputs(
        params, x, np.where(at < 0, np.nan, rows.offset(equation.outcome, at) + added)
    )
    warn_of_crossing(equation.name, int(inputs.crossed().sum()))
    return inputs


def _log_probability(
    rows: PredictionRows,
    params: Array,
    corr: Array,
    answers: Mapping[int, object],
    unit_rows: Array,
) -> Array:
    """Return each unit's log probability, or density, of the answers to some columns."""
    columns, n_units = list(answers), unit_rows.shape[1]
    stretches = []
    for column, answer in answers.items():
        equation, wave = rows.spec.layout.columns[column]
        inputs = _inputs(rows, column, params, unit_rows[wave])
        family, own, law = equation.family, inputs.ordered_own(), equation.distribution
        intercept, scale = family.intercept_and_scale(own)
        centre = inputs.eta + intercept
        levels, limits = (
            rows.spec.levels_of(equation),
            rows.limits(equation.outcome, unit_rows[wave]),
        )
        stretches.append(
            [
                [
                    law.normal_score((law.to_latent(np.asarray(end)) - centre) / scale)[0]
                    for end in ends
                ]
                for ends in family.stretches(answer, equation.name, levels, own, limits)
            ]
        )
    block = valid_block(rows.spec, corr, columns)
    points = sobol_bits(len(columns), _DRAWS if len(columns) > 2 else 1, np.random.default_rng(0))
    logs = []
    for box in product(*stretches):
        low, high = np.array(box).transpose(1, 0, 2)
        known = np.flatnonzero(~np.isnan(low + 0 * np.arctan(high)).any(0))

        def work(part: slice, low: Array = low[:, known], high: Array = high[:, known]) -> Array:
            order = integration_order(low[:, part], high[:, part])
            boxes = Boxes(low[:, part], high[:, part], order, np.zeros(order.shape, np.int32))
            return box_scores(boxes, block, points).log_prob

        logs.append(np.full(n_units, np.nan))
        if len(known):
            logs[-1][known] = np.concatenate(list(Runner().map(work, chunks(len(known), 1024))))
    return special.logsumexp(logs, axis=0)


def joint_probability(
    rows: PredictionRows,
    params: Array,
    corr: Array,
    answers: Mapping[Label, object],
    given: Mapping[Label, object],
) -> pd.Series:
    """Return each unit's probability of `answers`, conditional on those in `given`."""
    spec, (unit_rows, index) = rows.spec, rows.units()
    if spec.random is not None:
        raise NotApplicableError(
            "With random effects use predict() for one answer, or simulate() for several."
        )
    if not isinstance(answers, Mapping) or not answers:
        raise SpecificationError(
            "answers must be a dict such as {'health': 'good', 'sleep': [4, 5]}."
        )
    event, condition = ({find_column(spec, k): v for k, v in d.items()} for d in (answers, given))
    if both := [spec.column_names[k] for k in event if k in condition]:
        raise SpecificationError(f"{listing(both)} is both asked for and given. Name it once.")
    cells = [(equation.outcome, wave) for equation, wave in spec.layout.columns]
    for column, answer in event.items():
        if not spec.outcomes[cells[column][0]].family.has_probability(answer):
            raise SpecificationError(
                f"One value of '{spec.column_names[column]}' has no probability. Give a range "
                "(low, high), or move it to given=."
            )
    fixed: dict[int, Array] = {}
    for named in (condition, event | condition):
        for outcome, wave in (cells[column] for column in named):
            for parent in spec.outcomes[outcome].parents:
                answer = named.get(cells.index((parent, wave)), ())
                if is_collection(answer):
                    raise SpecificationError(
                        f"'{spec.outcomes[parent].name}' is a regressor of "
                        f"'{spec.outcomes[outcome].name}'. Give it one value too."
                    )
                values = fixed.setdefault(parent, np.full(len(rows), None))
                values[unit_rows[wave][unit_rows[wave] >= 0]] = answer
    for parent, values in fixed.items():
        rows = as_regressor(rows, spec.outcomes[parent], values)
    with np.errstate(all="ignore"):
        logs = _log_probability(rows, params, corr, event | condition, unit_rows)
        if condition:
            logs -= _log_probability(rows, params, corr, condition, unit_rows)
        return pd.Series(np.minimum(np.exp(logs), 1.0), index, name="probability")
