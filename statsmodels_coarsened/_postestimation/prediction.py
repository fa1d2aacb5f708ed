"""Predictions for each outcome on its own, with delta-method intervals."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from .._description.layout import Equation
from .._description.rows import PredictionRows, regressor_matrix
from .._description.specification import Outcome, Specification
from .._estimators.base import Fit
from .._messages import check_choice
from .._special.chunks import chunks
from .._storage.public import Saved
from .._types import Array, Label, Labelled
from .._variance.intervals import Df, critical_value, standard_errors
from ..exceptions import NotApplicableError
from .expectation import linearize, rows_at_once, warn_of_crossing

MEAN = "mean"  # the one "level" of a continuous outcome


def levels_of(outcome: Outcome) -> tuple[Label, ...]:
    """Return the labels of what is predicted of an outcome: its levels, or its mean."""
    return outcome.levels or (MEAN,)


def predicted_equations(spec: Specification, outcome: int) -> list[tuple[Equation, Array]]:
    """Return an outcome's equations, each with the places of what it predicts in `levels_of`."""
    only = np.zeros(1, dtype=int)
    return [(e, levels if len(levels) else only) for e, levels in spec.equations_of(outcome)]


def level_index(pairs: list[tuple[str, Label]], plain: bool) -> pd.Index:
    """Return (outcome, level) labels that keep their order and type; if `plain`, the levels."""
    if plain:
        return pd.Index([level for _, level in pairs], name="level", tupleize_cols=False)
    uniques = [list(dict.fromkeys(part)) for part in zip(*pairs)]
    codes = [[unique.index(item) for item in part] for unique, part in zip(uniques, zip(*pairs))]
    levels = [pd.Index(unique, tupleize_cols=False) for unique in uniques]
    return pd.MultiIndex(levels, codes, names=["outcome", "level"])


def spread_levels(levels: Array, width: int, which: str) -> Array:
    """Return the matrix from an equation's predictions to its outcome's, which may have more."""
    spread = np.arange(width)[:, None] == (levels if width > 1 else 0)
    if which == "cumprob":
        spread = np.cumsum(spread.sum(1))[:, None] - 1 == np.arange(spread.shape[1])
    return 1.0 * spread


def predict_outcome(
    rows: PredictionRows, position: int, params: Array, cov: Array | None, which: str
) -> tuple[Array, Array | None]:
    """Return (J, rows) predictions and, given `cov`, their variances; NaN where x is missing."""
    outcome, design, n_crossed = rows.spec.outcomes[position], rows.design(position), 0
    width = 1 if which == "linpred" else len(levels_of(outcome))
    values = np.full((width, len(rows)), np.nan)
    variances = None if cov is None else values.copy()
    is_needed = which != "linpred" or (rows.spec.random and rows.spec.random.known)
    effects = rows.effects() if is_needed else np.zeros((1, len(rows)))
    for equation, levels in predicted_equations(rows.spec, position):
        everyone, spread = rows.of(equation), spread_levels(levels, width, which)
        for part in chunks(len(everyone), rows_at_once(equation)):
            at = everyone[part]
            x, offset = regressor_matrix(equation, design, rows.wave, at), rows.offset(position, at)
            limits = None if which == "linpred" else rows.limits(position, at)
            found = linearize(rows.spec, equation, params, x, offset, effects[:, at], limits, which)
            values[:, at], n_crossed = spread @ found.value, n_crossed + found.n_crossed
            if cov is not None and variances is not None:
                variances[:, at] = spread @ found.variance(cov)
    warn_of_crossing(outcome.name, n_crossed)
    return values, variances


def by_outcome(
    spec: Specification, columns: Mapping[str, ArrayLike | None], index: pd.Index
) -> Labelled:
    """Label a column for each outcome. A panel of one outcome gets just that column."""
    frame = pd.DataFrame(columns).set_axis(index)
    return frame.iloc[:, 0] if spec.is_plain_panel else frame


def predicted_outcomes(spec: Specification, which: str) -> list[int]:
    """Return the positions of the outcomes that have the kind of prediction asked for."""
    check_choice("which", which, ("prob", "cumprob", "linpred", "class", "mean"))
    chosen = [i for i, outcome in enumerate(spec.outcomes) if which != MEAN or not outcome.levels]
    if not chosen:
        raise NotApplicableError("An ordinal outcome has no mean. Use which='prob' or 'linpred'.")
    return chosen


class PredictionLabels(NamedTuple):
    """The labels of the predictions of some outcomes."""

    index: pd.Index
    levels: dict[str, tuple[Label, ...]]  # by outcome
    which: str
    is_plain: bool  # a panel of one outcome, whose name is left out

    @classmethod
    def of(cls, rows: PredictionRows, chosen: list[int], which: str) -> "PredictionLabels":
        """Return the labels for the outcomes at some positions."""
        outcomes = [rows.spec.outcomes[i] for i in chosen]
        levels = {o.name: ("linpred",) if which == "linpred" else levels_of(o) for o in outcomes}
        return cls(rows.index, levels, which, rows.spec.is_plain_panel)

    @property
    def pairs(self) -> list[tuple[str, Label]]:
        """The outcome and level of each prediction for a row."""
        return [(name, level) for name, levels in self.levels.items() for level in levels]

    def frame(self, parts: list[Array]) -> Labelled:
        """Label the (J, rows) values of each outcome."""
        if self.which not in ("linpred", MEAN):
            columns = level_index(self.pairs, self.is_plain)
            return pd.DataFrame(np.vstack(parts).T, self.index, columns)
        frame = pd.DataFrame(np.vstack(parts).T, self.index, list(self.levels))
        return frame.iloc[:, 0] if self.is_plain else frame


def predict(rows: PredictionRows, params: Array, which: str) -> Labelled:
    """Return the labelled predictions of every outcome on its own."""
    chosen = predicted_outcomes(rows.spec, which)
    with np.errstate(all="ignore"):
        parts = [predict_outcome(rows, i, params, None, which)[0] for i in chosen]
    if which != "class":
        return PredictionLabels.of(rows, chosen, which).frame(parts)
    classes = {}
    for outcome, part in zip(rows.spec.outcomes, parts):
        likeliest = (
            part[0] if len(part) == 1 else np.where(np.isnan(part[0]), np.nan, part.argmax(0))
        )
        classes[outcome.name] = outcome.family.label(likeliest, outcome.levels)
    return by_outcome(rows.spec, classes, rows.index)


def interval(values: Array, errors: Array, alpha: float, df: Df, is_probability: bool) -> Array:
    """Return the (2, ...) ends. A probability's are made on the logit scale, within [0, 1]."""
    radius = np.multiply.outer([-1, 1], critical_value(alpha, df) * errors)
    if not is_probability:
        return values + radius
    with np.errstate(all="ignore"):
        ends = special.expit(special.logit(values) + radius / (values * (1 - values)))
    ends = np.where((values <= 0) | (values >= 1), values, ends)
    return np.stack([np.minimum(ends[0], values), np.maximum(ends[1], values)])


class Prediction(Saved):
    """Predictions with standard errors, as returned by ``get_prediction``.

    Attributes
    ----------
    predicted, se : DataFrame or Series
        Shaped like the output of ``predict``.
    """

    def __init__(self, fit: Fit, rows: PredictionRows, which: str) -> None:
        params, cov, self._df = fit.estimates.params, fit.estimates.cov, fit.variance.df
        check_choice("which", which, ("prob", "cumprob", "linpred", "mean"))
        chosen = predicted_outcomes(rows.spec, which)
        self._labels = PredictionLabels.of(rows, chosen, which)
        with np.errstate(all="ignore"):
            parts = [predict_outcome(rows, i, params, cov, which) for i in chosen]
        self._values = [values for values, _ in parts]
        self._errors = [standard_errors(np.asarray(variances)) for _, variances in parts]
        self.predicted, self.se = map(self._labels.frame, (self._values, self._errors))

    def _ends(self, alpha: float) -> list[Array]:
        """Return the ends of the intervals, for each outcome."""
        return [
            interval(v, e, alpha, self._df, len(v) > 1) for v, e in zip(self._values, self._errors)
        ]

    def conf_int(self, alpha: float = 0.05) -> tuple[Labelled, Labelled]:
        """Return the lower and the upper ends, each shaped like ``predicted``."""
        ends = self._ends(alpha)
        lower, upper = (self._labels.frame([end[side] for end in ends]) for side in (0, 1))
        return lower, upper

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a long frame under the data's index: a line per row, outcome and level."""
        pairs, index = self._labels.pairs, self._labels.index
        frame = pd.DataFrame(pairs, columns=["outcome", "level"]).iloc[
            np.tile(range(len(pairs)), len(index))
        ]
        ends = np.hstack(self._ends(alpha))
        columns = np.vstack(self._values), np.vstack(self._errors), *ends
        frame = frame.set_axis(index.repeat(len(pairs)))
        names = "predicted", "std_err", "ci_lower", "ci_upper"
        return frame.assign(**{name: values.T.ravel() for name, values in zip(names, columns)})
