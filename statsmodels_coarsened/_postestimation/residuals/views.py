"""What the plots of residuals show. Every mean is exact, and not that of one random draw."""

import numbers
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._data.variables import Variable, from_numbers
from ..._distributions import find_distribution
from ..._estimators.base import Fit
from ..._messages import check_choice, listing
from ..._report import residual_plots
from ..._report.plots import MOST_PANELS
from ..._report.residual_plots import Along, Marks
from ..._types import Array, Axes, Figure, PerRow, Seed
from ..._variance.intervals import critical_value
from ...exceptions import NotApplicableError, SpecificationError
from ..effects.samples import Population
from ..prediction import predict_outcome
from ..summaries import outcome_positions
from .bins import MOST_BINS, Bins
from .quantile import AnswerScores, draw_within, uniform_draws

_INDEX = "linpred"
_MOST_POINTS = 1500
_FEWEST_BEYOND = 10  # rows beyond a quantile, for its interval to hold


def _with_intervals(bins: Bins, values: Array, expected: Array, alpha: float) -> Array:
    """Return (3, m, bins): the means of (m, n) values, and the ends of their intervals."""
    radius = critical_value(alpha, bins.fit.variance.df) * bins.errors(values - expected[:, None])
    return bins.means(values) + np.multiply.outer([0, -1, 1], radius)


def _by_bin(bins: Bins, ranges: Array, alpha: float) -> tuple[Marks, Marks]:
    """Return the mean of the residuals in each bin, and their root mean square."""
    (low, high), normal = ranges, find_distribution("probit").precise()
    with np.errstate(all="ignore"):
        powers = np.array([normal.truncate(low, high, power, False).value for power in (1, 2)])
    found = _with_intervals(bins, powers, np.array([0.0, 1.0]), alpha)
    return Marks(bins.centres, *found[:, 0]), Marks(bins.centres, *np.sqrt(found[:, 1].clip(0)))


def _by_quantile(bins: Bins, ranges: Array, alpha: float) -> Marks:
    """Return some values of the residuals, with the normal quantile of the share below each."""
    grid = np.arange(-3.0, 3.1, 0.5)
    grid = grid[(special.ndtr(-np.abs(grid)) * len(bins.rows) >= _FEWEST_BEYOND) | (grid == 0)]
    (low, high), at = special.ndtr(ranges), special.ndtr(grid)[:, None]
    with np.errstate(all="ignore"):
        below = np.where(at >= high, 1.0, np.where(at <= low, 0.0, (at - low) / (high - low)))
    shares = _with_intervals(bins, below, at[:, 0], alpha)[..., 0]
    return Marks(grid, *special.ndtri(shares.clip(1e-6, 1 - 1e-6)))


def _ordered_points(drawn: Array, weight: Array) -> Array:
    """Return (2, n) normal quantiles and sorted residuals; of many, all only in the tails."""
    order = np.argsort(drawn)
    expected = special.ndtri((np.cumsum(weight[order]) - weight[order] / 2) / weight.sum())
    kept: Array | slice = slice(None)
    if len(order) > _MOST_POINTS:
        places = np.linspace(expected[0], expected[-1], _MOST_POINTS)
        kept = np.unique(np.searchsorted(expected, places))
    return np.array([expected, drawn[order]])[:, kept]


def _chosen(fit: Fit, outcome: str | Sequence[str] | None, of_shares: bool) -> list[int]:
    """Return the positions of the outcomes to plot."""
    chosen, outcomes = outcome_positions(fit.spec, outcome), fit.spec.outcomes
    lacking = [i for i in chosen if of_shares and not outcomes[i].levels]
    if lacking and (outcome is not None or lacking == chosen):
        raise NotApplicableError(
            f"'{outcomes[lacking[0]].name}' has no levels, and so no shares. Use kind='quantile'."
        )
    return [i for i in chosen if i not in lacking]


def _variable(scores: AnswerScores, given: PerRow | None, outcome: int) -> Variable | None:
    """Read what an outcome's residuals are plotted against."""
    fit, outcomes = scores.fit, scores.fit.spec.outcomes
    if given is None:
        return None
    if isinstance(given, str) and given == _INDEX:
        index = predict_outcome(scores.rows, outcome, fit.estimates.params, None, _INDEX)[0]
        return from_numbers(index[0])
    others = [o.name for i, o in enumerate(outcomes) if i not in outcomes[outcome].parents]
    if isinstance(given, str) and given in others:
        raise SpecificationError(
            f"The residuals of '{outcomes[outcome].name}' vary with the outcome '{given}' even if "
            f"the model is right. Plot them against a regressor, or against '{_INDEX}'."
        )
    return Population.of(fit.problem, None).variable(given, "variable")


def plot_residuals(
    fit: Fit,
    variable: PerRow | None,
    outcome: str | Sequence[str] | None,
    kind: str,
    count: int,
    alpha: float,
    seed: Seed,
    ax: Axes | None,
) -> Figure:
    """Draw a panel for each outcome."""
    check_choice("kind", kind, ("quantile", "shares"))
    if not isinstance(count, numbers.Integral) or not 2 <= count <= MOST_BINS:
        raise SpecificationError(f"bins={count!r} must be a whole number from 2 to {MOST_BINS}.")
    critical_value(alpha, np.inf)  # refuse before a figure is opened
    chosen, scores = _chosen(fit, outcome, kind == "shares"), AnswerScores(fit)
    names = [fit.spec.outcomes[i].name for i in chosen]
    if not 0 < len(chosen) <= (room := 3 * MOST_PANELS if ax is None else 1):
        raise SpecificationError(
            f"The plot has room for {room} of the outcomes. Choose among {listing(names)} with "
            "outcome=."
        )
    label = variable if isinstance(variable, str) else getattr(variable, "name", None) or ""
    label = "Linear index" if label == _INDEX else str(label)
    uniform, views = uniform_draws(fit, seed), list[residual_plots.View]()
    for i in chosen:
        values = scores.shares(i) if kind == "shares" else scores.ranges(i)
        has_answer = ~np.isnan(values.reshape(-1, values.shape[-1])[0])
        bins = Bins.of(fit, has_answer, _variable(scores, variable, i), count)
        values, along = values[..., bins.rows], Along(label, bins.labels)
        if kind == "shares":
            levels, (seen, predicted) = fit.spec.outcomes[i].levels, map(bins.means, values)
            shown = None if variable is None else along
            views.append(residual_plots.Shares(levels, shown, bins.centres, seen, predicted))
            continue
        drawn = draw_within(values, uniform[i, bins.rows])
        if variable is None:
            points = _ordered_points(drawn, bins.weight)
            views.append(residual_plots.Quantiles(points, _by_quantile(bins, values, alpha)))
        else:
            some = np.random.default_rng(0).permutation(len(drawn))[:_MOST_POINTS]
            points = np.array([bins.x[some], drawn[some]])
            views.append(residual_plots.Scatter(along, points, *_by_bin(bins, values, alpha)))
    return residual_plots.draw(dict(zip(names, views)), ax)
