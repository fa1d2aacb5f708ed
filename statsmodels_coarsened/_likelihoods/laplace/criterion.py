"""The Laplace approximation to the likelihood of random effects. See docs/derivations.md."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.linalg import block_diag

from ..._dependence.effects.loadings import EffectLoadings
from ..._dependence.loadings import ZERO
from ..._description.layout import Equation
from ..._engine.answers.bounds import AnswerBounds, density_bend
from ..._engine.answers.listing import AnswerList
from ..._engine.blocks import Block
from ..._engine.system import System
from ..._messages import Notes
from ..._special.matrices import smallest_eigenvalue
from ..._special.maximizer import Maximum, Point, QuasiNewton
from ..._types import Array
from ...exceptions import InferenceWarning, SpecificationError
from ..criterion import CriterionFit, IntegrationError, Settings
from ..loaded import LoadedCriterion
from ..quadrature.posterior import Shifted
from ..summed import Terms
from .mode import Mode, curvature, find_mode, quadrature_excess
from .precision import EffectPlaces

_BLOCK_ROWS = 4096  # where groups are independent
_LARGEST_DENSE, _MOST_NUMBERS = 8000, 2**28  # effects beside the largest grouping's; their product
_STEP = 1e-3  # in standard errors, of the differences that give the Hessian
_ROUNDS = 4
_POOR = 0.5  # in standard errors; so large a bias takes a 95% interval to 92%


class _Expansion(NamedTuple):
    """A block's answers around the mode of their effects, which are in the criterion's order."""

    answers: AnswerList
    bounds: AnswerBounds
    shifted: Shifted
    regressors: Array  # (E, m) standardized, and over any stretch; in the order of the terms
    d_log_scale: Array | None  # (m, P)
    places: EffectPlaces
    mode: Mode | None


class LaplaceCriterion(LoadedCriterion):
    """Crossed terms make one block of all rows, which is then no sum over units."""

    name = "laplace"
    loadings: EffectLoadings

    def __init__(self, system: System, settings: Settings) -> None:
        super().__init__(system, Settings(settings.reference, 1))
        _check_smooth(system.layout.equations[0])
        terms = self.loadings.terms
        levels = cast(Any, system.source.arrays.nesting).levels
        self._term = np.repeat(range(len(terms)), [len(term.effects) for term in terms])
        # Terms of the same groups are eliminated together.
        alike = np.array([[terms[t].within == other.within for t in self._term] for other in terms])
        counts = levels.max(axis=1) + 1
        is_first = alike[np.argmax(alike.sum(1) * counts)]
        self._order, self._q = np.argsort(~is_first, kind="stable"), int(is_first.sum())
        # Each evaluation starts from the last mode. Blocks share no group, so neither do threads.
        self._modes = [np.zeros(counts[self._term[e]]) for e in self._order]
        self.block_size = system.n_units if self.dependence.is_crossed else _BLOCK_ROWS
        n_first, n_rest = (counts[self._term[mask]].sum() for mask in (is_first, ~is_first))
        if self.dependence.is_crossed and (
            n_rest > _LARGEST_DENSE or n_first * n_rest > _MOST_NUMBERS
        ):
            raise SpecificationError(
                f"The crossed random effects number {n_first} by {n_rest}; the limit is "
                f"{_LARGEST_DENSE} for the smaller, and {_MOST_NUMBERS} for their product. Leave "
                "them out, and use smf.fmop with corr='exchangeable' and both in groups=[...]."
            )

    def _expand(self, params: Array, block: Block) -> _Expansion:
        answers, q = AnswerList(self.system, block), self._q
        (theta, own), nesting = np.split(params, [self.system.n_params]), cast(Any, answers.nesting)
        bounds, d_log_scale = AnswerBounds(answers, theta), None
        regressors = self.loadings.standardizer @ nesting.regressors
        if self.system.parameters.scaled:
            stretch, d_log_scale = bounds.stretch()
            regressors = regressors / stretch
        loadings = (self.loadings.factor(own).T @ regressors)[self._order]
        # Groups are numbered as they first appear, so those of a block make one range.
        levels = nesting.levels[self._term[self._order]].astype(np.intp)
        lowest, counts = levels.min(axis=1), np.ptp(levels, axis=1) + 1
        starts = np.append(range(q), np.cumsum(counts)[q - 1 : -1])
        strides = np.where(np.arange(len(levels)) < q, q, 1)
        index = (levels - lowest[:, None]) * strides[:, None] + starts[:, None]
        places = EffectPlaces(index, q, counts[0], counts.sum())
        kept = [last[low : low + n] for last, low, n in zip(self._modes, lowest, counts)]
        own_places = [slice(at, at + n * by, by) for at, n, by in zip(starts, counts, strides)]
        start = np.empty(places.size)
        for at, last in zip(own_places, kept):
            start[at] = last
        distribution = self.system.layout.equations[0].distribution
        shifted = Shifted(distribution, bounds.ends, bounds.is_point, loadings)
        if (mode := find_mode(shifted, places, start)) is not None:
            for at, last in zip(own_places, kept):
                last[:] = mode.effects[at]
        return _Expansion(answers, bounds, shifted, regressors, d_log_scale, places, mode)

    def terms(self, params: Array, block: Block, second_order: bool) -> Terms:
        """Return sum_i l_i - u'u / 2 - log det H / 2 at the mode u, spread over the rows.

        With s_i = c_i'u the shift of answer i, w_i = -l_i'' and H = I + sum_i w_i c_i c_i', the
        gradient has the direct terms, and those from the mode's own motion through w. The latter
        take one solve: v = H^-1 sum_i a_i c_i, where a_i = -w_i' c_i' H^-1 c_i / 2.
        """
        at = self._expand(params, block)
        _, bounds, shifted, regressors, d_log_scale, places, mode = at
        if mode is None:
            nothing = np.full((1 + len(params), block.size), np.nan)
            return Terms(nothing[0], nothing[1:], (np.nan * np.eye(len(params)),) * second_order)
        given, loadings, u = mode.given, shifted.loadings, mode.effects[places.of_row]
        d_end, weights = np.stack([given.d_low, given.d_high]), curvature(given)
        bends = np.stack([given.low_low + given.low_high, given.high_high + given.low_high])
        d_weights = _weight_slopes(shifted, (loadings * u).sum(0), d_end, bends)
        solved = mode.precision.solved_loadings()
        leverage = (loadings * solved).sum(0)
        pull = leverage * d_weights.sum(0) / 2
        v = mode.precision.solve(places.total(loadings * pull) + mode.gradient)[places.of_row]
        motion, slope = (loadings * v).sum(0), -d_end.sum(0)
        by_end = d_end - leverage * d_weights / 2 - motion * bends
        by_loading = (slope + pull - motion * weights) * u + slope * v - weights * solved

        back = np.argsort(self._order)
        rows, columns = self.loadings.rows, back[self.loadings.columns]
        by_theta = bounds.scores(by_end)
        if d_log_scale is not None:
            by_theta -= (by_loading * loadings).sum(0) * d_log_scale.T
        own = -(mode.effects**2) / 2 - mode.precision.log_diagonal
        values = given.log_prob + bounds.log_scale + _spread(own, places)
        scores = np.vstack([by_theta, regressors[rows] * by_loading[columns]])
        hessian = (_rough_hessian(at, regressors[rows] * u[columns]),) if second_order else ()
        return Terms(values + self.log_widths[block.units], scores, hessian)

    def _map(self, work: Callable[[Block], Array]) -> list[Array]:
        source = self.system.source
        parts = source.cut(slice(None), self.block_size)
        return list(source.runner.map(lambda part: work(source.block(part)), parts))

    def evaluate(self, params: Array, second_order: bool) -> Point:
        if self.dependence.is_crossed:
            return self.total(params, second_order, np.arange(self.system.n_units))
        return super().evaluate(params, second_order)

    def hessian(self, params: Array, point: Point | None = None) -> Array:
        """Return forward differences of the gradient. A `point` has the rough Hessian there."""
        point = point or self.evaluate(params, True)
        steps = _STEP / np.sqrt(np.abs(np.diag(point.hessian)) + 1e-300)
        slopes = [
            (self.evaluate(params + move, False).gradient - point.gradient) / step
            for move, step in zip(np.diag(steps), steps)
        ]
        return (np.array(slopes) + np.transpose(slopes)) / 2

    def search(self, start: Array, maxiter: int, tol: float, notes: Notes) -> CriterionFit:
        """Climb until the Hessian confirms a maximum, and measure the approximation's error."""
        params, information, n_head, iterations = (
            self.off_zero(start),
            None,
            self.system.n_params,
            0,
        )
        tol = max(tol, 1e-5)  # steps far below the approximation's error are not worth a pass
        for _ in range(_ROUNDS):
            top = self.maximize(params, maxiter - iterations, tol, QuasiNewton(information))
            params, iterations = top.params, iterations + top.iterations
            self.system.runner.announce("Standard errors")
            point = self.evaluate(params, True)
            point = point._replace(hessian=self.hessian(params, point))
            is_stuck = top.at_boundary | self.loadings.is_idle(params[n_head:])
            found = self.fit_at(top._replace(point=point, iterations=iterations), is_stuck)
            bread = np.nan_to_num(found.bread)
            is_concave = bool(np.isfinite(found.bread[0, 0]) and _is_semidefinite(bread))
            is_near = is_concave and point.gradient @ bread @ point.gradient < (100 * tol) ** 2
            if is_near or iterations >= maxiter:
                break
            information = -point.hessian if is_concave and not is_stuck.any() else None
        found = found._replace(maximum=found.maximum._replace(converged=bool(is_near)))
        return found._replace(error=self._error(params, bread, notes)) if is_near else found

    def refit(self, params: Array, bread: Array) -> Maximum:
        start = self.near(params)
        is_known = (start == params).all() and np.diag(bread).all()
        information = self.restriction.invert(bread) if is_known else None
        return self.maximize(start, 200, 1e-4, QuasiNewton(information))

    def _excess(self, params: Array) -> float:
        """Return what quadrature, over one effect at a time, adds to the log likelihood."""

        def work(block: Block) -> Array:
            at = self._expand(params, block)
            if at.mode is None:
                return np.array(np.nan)
            excess = quadrature_excess(at.shifted, at.places, at.mode)
            return block.weigh(_spread(excess, at.places)).sum()

        return float(np.sum(self._map(work)))

    def _error(self, params: Array, bread: Array, notes: Notes) -> IntegrationError:
        """Measure how far the `_excess` would move the sds, and the other estimates with them."""
        self.system.runner.announce("Laplace error")
        n_head, loadings, excess = self.system.n_params, self.loadings, self._excess(params)
        sds = n_head + np.flatnonzero(loadings.rows == loadings.columns)
        sds = sds[(np.diag(bread)[sds] > 0) & (np.abs(params[sds]) > ZERO)]
        errors = np.sqrt(np.diag(bread)[sds])
        ahead = [self._excess(params + 0.01 * bread[j] / error) for j, error in zip(sds, errors)]
        shift = (np.array(ahead) - excess) / 0.01 * errors
        shift = bread[:, sds] @ np.linalg.solve(bread[np.ix_(sds, sds)], shift)
        jacobian = self.jacobian(params)
        moved, variances = np.abs(jacobian @ shift), (jacobian @ bread * jacobian).sum(1)
        is_free = np.append(np.ones(n_head, bool), ~self.at_edge(params)) & (variances > 0)
        ratio = float((moved[is_free] / np.sqrt(variances[is_free])).max())
        if ratio > _POOR:
            remedy = "bootstrap(parametric=True) shows the bias."
            if loadings.dimensions <= 2 and not self.dependence.is_crossed:
                remedy = "Leave out nodes=1."
            notes.warn(
                InferenceWarning,
                f"The Laplace approximation is poor here: it moves some estimates by about "
                f"{ratio:.1f} standard errors, since groups have few answers that say little. "
                f"Standard deviations tend to come out too small. {remedy}",
            )
        return IntegrationError(abs(excess), moved, ratio)

    def effects(self, params: Array) -> Array:
        root = (
            self.sigma(params) * self.loadings.root(params[self.system.n_params :])[:, self._order]
        )

        def work(block: Block) -> Array:
            *_, places, mode = self._expand(params, block)
            assert mode is not None
            pairs = root @ mode.effects[places.of_row], np.sqrt(mode.precision.variances(root))
            return np.stack(pairs, axis=1).reshape(-1, block.size)

        return np.hstack(self._map(work))


def _check_smooth(equation: Equation) -> None:
    """Refuse an error density with an edge or a peak, which has no curvature to expand by."""
    distribution = equation.distribution
    with np.errstate(all="ignore"):
        bend = density_bend(distribution, distribution.ppf(np.array([0.5]))) * distribution.variance
    if np.isfinite(distribution.scipy.support()).any() or not abs(bend[0]) < 1e3:
        raise SpecificationError(
            f"The Laplace approximation needs a smooth density, but that of '{equation.name}' has "
            "an edge or a kink. Use distr='probit' or 'logit', or for heavy tails scipy.stats.t(5)."
        )


def _spread(by_place: Array, places: EffectPlaces) -> Array:
    """Share out values by place equally among the rows that have the place."""
    counts = np.bincount(places.of_row.ravel(), minlength=places.size)
    return (by_place / counts)[places.of_row].sum(0)


def _is_semidefinite(bread: Array) -> bool:
    sd = np.sqrt(np.abs(np.diag(bread))) + 1e-300
    return smallest_eigenvalue(bread / np.outer(sd, sd)) > -1e-9


def _weight_slopes(answers: Shifted, shift: Array, d_end: Array, bends: Array) -> Array:
    """Return the (2, m) derivatives of each answer's `curvature` in its two ends."""
    distribution, t = answers.distribution, answers.ends - shift
    pull, total = distribution.logpdf_derivative(t), d_end.sum(0)
    own = pull**2 + density_bend(distribution, t) - (d_end * pull).sum(0)
    slopes = 2 * total * bends - d_end * own
    if answers.is_point.any():
        at = t[0, answers.is_point]
        behind, ahead = (density_bend(distribution, at + step) for step in (-1e-2, 1e-2))
        slopes[0, answers.is_point] = (behind - ahead) / 2e-2
    return slopes


def _rough_hessian(at: _Expansion, by_own: Array) -> Array:
    """Return the Hessian with the effects profiled out; for the loadings, their mean information.

    `by_own` are the (D, m) derivatives of the shifts in the loadings' parameters.
    """
    assert at.mode is not None
    given, weight, places = at.mode.given, at.answers.weight, at.places
    low, high = (np.vstack([each.T, -by_own]) for each in at.bounds.gradients())
    on_low, on_high = (
        low * given.low_low + high * given.low_high,
        high * given.high_high + low * given.low_high,
    )
    hessian = (low * weight) @ on_low.T + (high * weight) @ on_high.T
    moves = (on_low + on_high) * np.sqrt(weight)
    cross = np.array([places.total(at.shifted.loadings * each) for each in moves])
    hessian += cross @ at.mode.precision.solve(cross.T)
    n_head, floor = len(hessian) - len(by_own), np.sqrt(weight.sum()) * np.eye(len(by_own))
    return block_diag(hessian[:n_head, :n_head], 2 * hessian[n_head:, n_head:] - 0.1 * floor)
