"""Predictions for each outcome on its own, with delta-method intervals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._description.layout import Equation
from .._description.rows import Rows, regressor_matrix
from .._description.specification import Outcome, Specification
from .._families.responses import Response, respond, response_variance
from .._messages import check_choice
from .._special.chunks import chunks
from .._types import Array
from .._variance.intervals import critical_value, root
from ..exceptions import NotApplicableError

ROWS_AT_ONCE = 2**15
MEAN = "mean"  # the one "level" of a continuous outcome


def levels_of(outcome: Outcome) -> tuple[Any, ...]:
    return outcome.levels or (MEAN,)


def equations_of(spec: Specification, outcome: int) -> Iterator[tuple[Equation, Array]]:
    """An outcome's equations, each with the positions of its levels among the outcome's."""
    for equation, levels in zip(spec.layout.equations, spec.equation_levels):
        if equation.outcome == outcome:
            yield equation, levels if equation.ordinal else np.zeros(1, dtype=int)


def level_index(pairs: list[tuple[str, Any]], plain: bool) -> pd.Index:
    """(outcome, level) labels that keep their order and type."""
    if plain:
        return pd.Index([level for _, level in pairs], name="level", tupleize_cols=False)
    uniques = [list(dict.fromkeys(part)) for part in zip(*pairs)]
    codes = [[unique.index(item) for item in part] for unique, part in zip(uniques, zip(*pairs))]
    levels = [pd.Index(unique, tupleize_cols=False) for unique in uniques]
    return pd.MultiIndex(levels, codes, names=["outcome", "level"])


def predict_outcome(
    rows: Rows, position: int, params: Array, cov: Array | None, which: str
) -> tuple[Array, Array | None]:
    """(J, rows) predictions and, given `cov`, their variances. NaN where an input is missing."""
    outcome, design = rows.spec.outcomes[position], rows.design(position)
    width = 1 if which == "linpred" else len(levels_of(outcome))
    values = np.full((width, len(rows)), np.nan)
    variances = None if cov is None else values.copy()
    for equation, levels in equations_of(rows.spec, position):
        own, everyone = params[equation.own], rows.of(equation)
        # An equation may lack some of the outcome's levels; those add no probability.
        spread = np.arange(width)[:, None] == (levels if width > 1 else 0)
        if which == "cumprob":
            spread = np.cumsum(spread.sum(1))[:, None] - 1 == np.arange(spread.shape[1])
        for part in chunks(len(everyone), ROWS_AT_ONCE):
            at = everyone[part]
            x = regressor_matrix(equation, design, rows.wave, at)
            eta = params[equation.slopes] @ x + rows.offset(position, at)
            if which == "linpred" and equation.ordinal:
                response = Response(
                    eta[None],
                    np.ones((1, len(at))),
                    np.zeros((len(own), 1)),
                    np.zeros((1, len(own))),
                )
            else:
                censored = equation.kind == "censored" and which != "linpred"
                limits = rows.limits(position, at) if censored else None
                response = respond(equation, own, eta, limits, which == "cumprob")
            values[:, at] = spread @ response.value
            if cov is not None and variances is not None:
                used = np.concatenate([equation.slopes, equation.own])
                variances[:, at] = spread @ response_variance(response, x, cov[np.ix_(used, used)])
    return values, variances


def by_outcome(spec: Specification, columns: dict[str, Any], index: Any) -> Any:
    """A column per outcome; for a panel of one outcome, just that column."""
    frame = pd.DataFrame(columns).set_axis(index)
    return frame.iloc[:, 0] if spec.is_plain_panel else frame


def as_labels(codes: Array, levels: tuple[Any, ...]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False), ordered=True)


def _chosen(spec: Specification, which: str) -> list[int]:
    check_choice("which", which, ("prob", "cumprob", "linpred", "class", "mean"))
    chosen = [i for i, outcome in enumerate(spec.outcomes) if which != MEAN or not outcome.levels]
    if not chosen:
        raise NotApplicableError("An ordinal outcome has no mean. Use which='prob' or 'linpred'.")
    return chosen


def _label(rows: Rows, chosen: list[int], parts: list[Array], which: str) -> Any:
    outcomes = [rows.spec.outcomes[i] for i in chosen]
    if which in ("linpred", MEAN):
        return by_outcome(
            rows.spec, {o.name: part[0] for o, part in zip(outcomes, parts)}, rows.index
        )
    pairs = [(outcome.name, level) for outcome in outcomes for level in levels_of(outcome)]
    return pd.DataFrame(
        np.vstack(parts).T, rows.index, level_index(pairs, rows.spec.is_plain_panel)
    )


def predict(rows: Rows, params: Array, which: str) -> Any:
    chosen = _chosen(rows.spec, which)
    with np.errstate(all="ignore"):
        parts = [predict_outcome(rows, i, params, None, which)[0] for i in chosen]
    if which != "class":
        return _label(rows, chosen, parts, which)
    classes = {
        outcome.name: as_labels(np.where(np.isnan(part[0]), -1, part.argmax(0)), outcome.levels)
        if outcome.levels
        else part[0]
        for outcome, part in zip(rows.spec.outcomes, parts)
    }
    return by_outcome(rows.spec, classes, rows.index)


def interval(values: Array, errors: Array, alpha: float, is_probability: bool) -> Array:
    """(2, ...) ends. For a probability they are made on the logit scale, so stay in [0, 1]."""
    radius = np.multiply.outer([-1, 1], critical_value(alpha) * errors)
    if not is_probability:
        return values + radius
    with np.errstate(all="ignore"):
        ends = special.expit(special.logit(values) + radius / (values * (1 - values)))
    ends = np.where((values <= 0) | (values >= 1), values, ends)
    return np.stack([np.minimum(ends[0], values), np.maximum(ends[1], values)])


class Prediction:
    """Predictions with standard errors, as returned by ``get_prediction``.

    Attributes
    ----------
    predicted, se : DataFrame or Series
        Shaped like the output of ``predict``.
    """

    def __init__(self, rows: Rows, params: Array, cov: Array, which: str) -> None:
        check_choice("which", which, ("prob", "cumprob", "linpred", "mean"))
        self._rows, self._which, self._chosen = rows, which, _chosen(rows.spec, which)
        with np.errstate(all="ignore"):
            parts = [predict_outcome(rows, i, params, cov, which) for i in self._chosen]
        self._values = [values for values, _ in parts]
        self._errors = [root(np.asarray(variances)) for _, variances in parts]
        self.predicted, self.se = self._frame(self._values), self._frame(self._errors)

    def _frame(self, parts: list[Array]) -> Any:
        return _label(self._rows, self._chosen, parts, self._which)

    def _ends(self, alpha: float) -> list[Array]:
        return [interval(v, e, alpha, len(v) > 1) for v, e in zip(self._values, self._errors)]

    def conf_int(self, alpha: float = 0.05) -> tuple[Any, Any]:
        """Return the lower and the upper ends, each shaped like ``predicted``."""
        ends = self._ends(alpha)
        return self._frame([end[0] for end in ends]), self._frame([end[1] for end in ends])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a long frame under the data's index: a line per row, outcome and level."""
        outcomes = [self._rows.spec.outcomes[i] for i in self._chosen]
        pairs = [
            (outcome.name, level)
            for outcome in outcomes
            for level in (["linpred"] if self._which == "linpred" else levels_of(outcome))
        ]
        n_rows = len(self._rows)
        frame = pd.DataFrame(pairs, columns=["outcome", "level"]).iloc[
            np.tile(range(len(pairs)), n_rows)
        ]
        ends = np.hstack(self._ends(alpha))
        columns = np.vstack(self._values), np.vstack(self._errors), *ends
        frame = frame.set_axis(self._rows.index.repeat(len(pairs)))
        names = "predicted", "std_err", "ci_lower", "ci_upper"
        return frame.assign(**{name: values.T.ravel() for name, values in zip(names, columns)})
