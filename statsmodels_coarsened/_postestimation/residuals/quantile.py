"""Where each answer lies in the distribution that the model gives it, as a range of normal scores.

A quantile residual is a draw from the standard normal within that range (Dunn and Smyth).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special

from ..._description.rows import regressor_matrix
from ..._distributions.base import Distribution
from ..._estimators.base import Fit
from ..._estimators.likelihood.links import find_links
from ..._messages import generator_from
from ..._types import Array, Labelled, Seed
from ..derived import error_matrix
from ..effects.events import valid_block
from ..expectation import effect_nodes, warn_of_crossing
from ..integrators import for_each_unit
from ..prediction import by_outcome

_FARTHEST = -700.0  # log probability; a score of about 37


def _from_tails(log_below: Array, log_above: Array) -> Array:
    """Return the normal score, from whichever tail keeps its digits."""
    size = special.ndtri_exp(np.minimum(log_below, log_above).clip(_FARTHEST, np.log(0.5)))
    return np.where(log_below < log_above, size, -size)


def _with_effects(distribution: Distribution, t: Array, ratio: Array) -> Array:
    """Return the normal scores of `t` for a standard error plus a normal effect of sd `ratio`."""
    if distribution.is_own_score:
        return t / np.hypot(1, ratio)
    tails, beyond = np.zeros((2, *t.shape)), np.full_like(t, np.inf)
    for node, weight in zip(*effect_nodes(ratio)):
        tails[0] += weight * distribution.cdf(moved := t - node * ratio)
        tails[1] += weight * distribution.probability(moved, beyond)
    return np.where(np.isinf(t), t, _from_tails(*np.log(tails)))


class _Column:
    """One column's answers, given only the regressors; random effects are averaged over."""

    def __init__(self, answers: "AnswerScores", column: int) -> None:
        spec, params, rows = answers.fit.spec, answers.fit.estimates.params, answers.rows
        equation, wave = spec.layout.columns[column]
        arrays, outcome = answers.fit.problem.data.arrays, equation.outcome
        at, response = arrays.unit_rows()[wave], arrays.responses[outcome]
        self.units = np.flatnonzero((at >= 0) & equation.family.is_observed(response)[at])
        self.equation, self.rows = equation, at[self.units]
        self.response = response[..., self.rows]
        x = regressor_matrix(equation, rows.design(outcome), rows.wave, self.rows)
        self.inputs = equation.inputs(params, x, rows.offset(outcome, self.rows))
        self._ratio = None
        if spec.random is not None:
            own, effects = params[len(spec.layout.names) :], rows.effects()[1:, self.rows]
            stretch = 1.0 if self.inputs.stretch is None else self.inputs.stretch
            sd = np.sqrt(spec.random.variance(own, effects)[0])
            self._ratio = sd / (equation.error_scale(params) * stretch)

    def ends(self, response: Array) -> Array:
        """Return the (2, n) bounds that some answers put on the standardized error."""
        equation, inputs = self.equation, self.inputs
        margin = equation.family.margin(equation.distribution, [len(equation.own)]).standardized()
        low, high, _ = margin.bounds(inputs.eta[None], inputs.ordered_own(), response[..., None, :])
        return np.vstack([low.value, high.value])

    def scores(self, ends: Array) -> Array:
        """Return the normal scores of (m, n) such bounds."""
        if self._ratio is None:
            return self.equation.distribution.normal_score(ends)[0]
        return _with_effects(self.equation.distribution, ends, self._ratio)


class AnswerScores:
    """The normal scores of a fit's answers.

    An outcome that another selects, or has as a regressor, is taken given that one's answer. Their
    errors are correlated, so its own would not be standard normal in the rows that are seen.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, self.rows = fit, fit.problem.rows()

    @cached_property
    def _links(self) -> list[tuple[int, int]]:
        fit = self.fit
        if not (fit.estimator.has_likelihood and fit.spec.layout.dependence.kinds()):
            return []
        return [link[:2] for link in find_links(fit.spec, fit.solution.system)]

    def _sources(self, column: int) -> list[int]:
        """Return the columns that act on one, directly or not."""
        found = [column]
        for known in found:  # the list grows on the way
            found += [k for k, m in self._links if m == known and k not in found]
        return found[1:]

    def _scores(self, column: int, own: _Column, ends: Array) -> Array:
        """Return the normal scores of a column's (m, n) bounds, given its sources' answers."""
        scores = own.scores(ends)
        if not (sources := self._sources(column)):
            return scores
        box = np.empty((2, len(sources) + 1, self.fit.problem.data.arrays.n_units))
        box[0], box[1] = -np.inf, np.inf
        for place, source in enumerate(_Column(self, k) for k in sources):
            box[:, place, source.units] = source.scores(source.ends(source.response))
        corr = valid_block(self.fit.spec, error_matrix(self.fit), [*sources, column])
        for score in scores:
            if (finite := np.isfinite(score)).any():
                below, above = box[..., own.units[finite]], box[..., own.units[finite]]
                below[1, -1] = above[0, -1] = score[finite]
                tails = [for_each_unit(low, high, corr).log_prob for low, high in (below, above)]
                score[finite] = _from_tails(*(tails - np.logaddexp(*tails)))
        return np.maximum.accumulate(scores)

    def _columns(self, outcome: int) -> Iterator[tuple[int, _Column]]:
        for column, (equation, _) in enumerate(self.fit.spec.layout.columns):
            if equation.outcome == outcome:
                own = _Column(self, column)
                warn_of_crossing(equation.name, int(own.inputs.crossed().sum()))
                yield column, own

    def ranges(self, outcome: int) -> Array:
        """Return the (2, rows) scores between which an outcome's answers lie; NaN without one."""
        found = np.full((2, len(self.rows)), np.nan)
        with np.errstate(all="ignore"):
            for column, own in self._columns(outcome):
                found[:, own.rows] = self._scores(column, own, own.ends(own.response))
        return found

    def shares(self, outcome: int) -> Array:
        """Return (2, J, rows): whether each level is the answer, and its probability; or NaN."""
        spec = self.fit.spec
        found = np.full((2, len(spec.outcomes[outcome].levels), len(self.rows)), np.nan)
        with np.errstate(all="ignore"):
            for column, own in self._columns(outcome):
                levels = spec.level_positions(own.equation)
                each = np.arange(len(levels))[:, None] + 0 * own.response
                tops = np.array([own.ends(response)[1] for response in each])
                below = special.ndtr(self._scores(column, own, tops))
                found[..., own.rows] = 0.0
                found[0, levels[own.response], own.rows] = 1.0
                found[1, levels[:, None], own.rows] = np.diff(below, axis=0, prepend=0.0)
        return found


def uniform_draws(fit: Fit, seed: Seed) -> Array:
    """Return a uniform number for each outcome and row."""
    # A stream of its own: simulated regressors may have come from the same seed.
    rng = np.random.default_rng(generator_from(seed).integers(2**63))
    return rng.random((len(fit.spec.outcomes), len(fit.problem.data.index)))


def draw_within(ranges: Array, uniform: Array) -> Array:
    """Return the standard normal quantiles of `uniform` within (2, n) ranges."""
    with np.errstate(all="ignore"):
        sign = np.where(ranges[0] > -ranges[1], -1.0, 1.0)  # the lower tail keeps its digits
        logs = special.log_ndtr(sign * ranges) + np.log([1 - uniform, uniform])
        return np.clip(sign * special.ndtri_exp(np.logaddexp(*logs)), *ranges)


def quantile_residuals(fit: Fit, seed: Seed) -> Labelled:
    """Return a randomized quantile residual by row and outcome; NaN where there is no answer."""
    scores, uniform = AnswerScores(fit), uniform_draws(fit, seed)
    found = {
        outcome.name: draw_within(scores.ranges(i), uniform[i])
        for i, outcome in enumerate(fit.spec.outcomes)
    }
    return by_outcome(fit.spec, found, scores.rows.index)
