"""The full likelihood of a system. Its parameters are `theta`, then the correlations by pair."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._families.margin import Bounds
from ..._special.curvature import Curvature, by_differences, by_louis
from ..._special.ghk import (
    Boxes,
    BoxScores,
    box_scores,
    integration_order,
    random_shifts,
    sobol_bits,
)
from ..._special.matrices import invert
from ..._special.normal import normal_interval_scores, normal_logpdf
from ..._special.pairs import all_pairs, to_matrix
from ..._types import Array

_FEW_COLUMNS = 5  # up to here differencing the scores is cheap enough
# Between variances from all the draws and from a quarter; the finer standard errors are then
# good to about 1%.
_LOUIS_AGREEMENT = 0.05


@dataclass(frozen=True)
class Simulation:
    """What makes the simulated likelihood one fixed, smooth function."""

    reference: Array  # the theta at which the order of integration is chosen
    draws: int
    seed: int


class Sweep(NamedTuple):
    loglike: float
    score: Array
    outer: Array  # weighted sum of outer products of the scores, if asked for


class Distinct:
    """The distinct units of a system, numbered in an order that ignores the order of the rows.

    Equal units get equal draws, so they are evaluated once, and repeating a row is the same
    as weighting it.
    """

    def __init__(self, system: System, reference: Array) -> None:
        evaluator = system.at(reference)
        pool_rows, which = np.unique(system.standardizer.pool_row, return_inverse=True)
        uses = np.zeros((len(pool_rows), system.n_columns))
        uses[which, system.parameters.slope_column] = 1

        def describe(block: Block) -> tuple[Array, Array, Array]:
            low, high = (side.value for side in evaluator.bounds(block)[:2])
            seen = block.seen(system.n_columns)
            # The last facts sort first, so zeroed gaps meet only each other.
            facts = [block.pool[pool_rows] * (uses @ seen > 0)]
            facts += [] if block.offset is None else [block.offset * seen]
            facts += [response.reshape(-1, block.size) for response in block.responses]
            facts += [] if block.observed is None else [seen]
            intervals = (np.isfinite(low) | np.isfinite(high)) & (low < high)
            return np.vstack(facts), integration_order(low, high), intervals.sum(0)

        facts, orders, intervals = (np.hstack(part) for part in zip(*system.source.map(describe)))
        ranked = np.lexsort(facts)
        is_new = np.append(True, (facts[:, ranked[1:]] != facts[:, ranked[:-1]]).any(0))
        first, self.number = ranked[is_new], (np.cumsum(is_new) - 1)[np.argsort(ranked)]
        self.order, self.is_simulated = orders[:, first], bool(intervals.max() > 2)
        weight, root = system.source.weight, system.source.meat_weight
        squares = np.bincount(self.number, None if root is None else root**2)
        self.system = system.select(first, np.bincount(self.number, weight) * 1.0, np.sqrt(squares))


class Likelihood:
    def __init__(
        self, system: System, simulation: Simulation, distinct: Distinct | None = None
    ) -> None:
        self.system, self.simulation = system, simulation
        with system.runner.working():
            self.distinct = distinct or Distinct(system, simulation.reference)
        self._pairs = all_pairs(system.n_columns)
        seed = np.random.default_rng(simulation.seed)
        self._shifts = random_shifts(self.distinct.order.shape, seed)
        self._points = self._sobol(simulation.draws if self.distinct.is_simulated else 1)
        # Enough work per block to pay for a thread, and enough blocks to keep all busy.
        self._block_size = int(np.clip(2**16 // self._points.shape[1], 8, 4096))

    def _sobol(self, draws: int) -> Array:
        seed = np.random.default_rng([self.simulation.seed, 1])
        return sobol_bits(self.system.n_columns, draws, seed)

    def redrawn(self, draws: int, seed: int) -> "Likelihood":
        simulation = Simulation(self.simulation.reference, draws, seed)
        return Likelihood(self.system, simulation, self.distinct)

    def split(self, params: Array) -> tuple[Array, Array]:
        theta, rho = np.split(params, [self.system.n_params])
        return theta, to_matrix(rho, self.system.n_columns, 1.0)

    def _boxes(self, bounds: Bounds, numbers: Array | slice) -> Boxes:
        order, shifts = self.distinct.order[:, numbers], self._shifts[:, numbers]
        return Boxes(bounds.low.value, bounds.high.value, order, shifts)

    def _local_scores(self, block: Block, bounds: Bounds, scores: BoxScores) -> Array:
        system, own = self.system, self.system.parameters.own_column
        low, high, jacobian = bounds
        d_eta = scores.d_low * low.d_eta + scores.d_high * high.d_eta + jacobian.d_eta
        d_own = scores.d_low[own] * low.d_own + scores.d_high[own] * high.d_own + jacobian.d_own
        return system.parameters.per_local(system.standardizer.design(block), d_eta, d_own)

    def units(self, params: Array, block: Block, distinct: bool = False) -> tuple[Array, Array]:
        """Unweighted log likelihoods (n,) and scores (P + pairs, n) of a block of the system,
        or of its distinct units."""
        theta, corr = self.split(params)
        bounds = self.system.at(theta).bounds(block)
        numbers = block.units if distinct else self.distinct.number[block.units]
        scores = box_scores(self._boxes(bounds, numbers), corr, self._points)
        by_theta = self.system.parameters.collapse @ self._local_scores(block, bounds, scores)
        loglike = scores.log_prob + bounds.log_jacobian.value.sum(0)
        return loglike, np.vstack([by_theta, scores.d_corr[self._pairs[0], self._pairs[1]]])

    def sweep(self, params: Array, outer: bool = False) -> Sweep:
        def work(block: Block) -> Sums:
            loglike, scores = self.units(params, block, distinct=True)
            squares = block.weigh(scores) @ scores.T if outer else np.zeros(0)
            return loglike @ block.weight, scores @ block.weight, squares

        return Sweep(*self.distinct.system.source.total(work, self._block_size))

    def compare(self, params: Array, finer: "Likelihood") -> tuple[Sweep, float]:
        """Sums of the differences from a finer simulation, their outer products, and the sum
        of the squared differences in log likelihood."""

        def work(block: Block) -> Sums:
            ours, theirs = (each.units(params, block, distinct=True) for each in (self, finer))
            loglike, scores = (block.weigh(a - b) for a, b in zip(ours, theirs))
            return loglike.sum(), scores.sum(1), scores @ scores.T, loglike @ loglike

        *sums, squares = self.distinct.system.source.total(work, finer._block_size)
        return Sweep(*sums), squares

    def hessian(self, params: Array) -> Array:
        """By Louis's identity where that is faster and a second, rougher estimate confirms it."""
        if not self.distinct.is_simulated:
            return self._hessian(params, by_differences, self._points)
        weight = self.distinct.system.source.weight
        assert weight is not None
        n_effective = weight.sum() ** 2 / (weight @ weight)

        def draws_for(total: int, fewest: int) -> int:
            return 2 ** int(np.log2(np.clip(total / n_effective, fewest, 2**14)))

        if self.system.n_columns > _FEW_COLUMNS:
            draws = draws_for(2**20, 64)
            fine, rough = (
                self._hessian(params, by_louis, self._sobol(n)) for n in (draws, draws // 4)
            )
            inverses = invert(fine), invert(rough)
            if inverses[0] is not None and inverses[1] is not None:
                ratios = np.diag(inverses[1]) / np.diag(inverses[0])
                if np.abs(ratios - 1).max() < _LOUIS_AGREEMENT:
                    return fine
        draws = min(max(self.simulation.draws, 64), draws_for(2**18, 64))
        return self._hessian(params, by_differences, self._sobol(draws))

    def _hessian(self, params: Array, curvature: Curvature, points: Array) -> Array:
        system, (theta, corr) = self.system, self.split(params)
        n_columns, evaluator = system.n_columns, system.at(theta)

        def work(block: Block) -> Sums:
            assert block.weight is not None
            bounds, design = evaluator.bounds(block), system.standardizer.design(block)
            boxes = self._boxes(bounds, block.units)
            by_bound, by_pair = curvature(boxes, corr, points, block.weight)
            rows = [
                system.parameters.per_local(design, side.d_eta, side.d_own) for side in bounds[:2]
            ]
            local = np.zeros((len(rows[0]), len(rows[0]) + len(by_pair)))
            for (side, column), slopes in zip(np.ndindex(2, n_columns), by_bound):
                low, high, pairs = np.split(slopes, [n_columns, 2 * n_columns])
                through = (
                    low[system.parameters.local_column] * rows[0]
                    + high[system.parameters.local_column] * rows[1]
                )
                own = system.parameters.locals_of[column]
                local[own] += block.weigh(rows[side][own]) @ np.vstack([through, pairs]).T
            local[:, : len(local)] += self._bend_of_bounds(theta, block, boxes, corr)
            return local, by_pair

        size = min(int(np.clip(2**16 // points.shape[1], 8, 4096)), 2**22 // n_columns**3)
        local, by_pair = self.distinct.system.source.total(work, size)
        mixed = system.parameters.collapse @ local[:, len(local) :]
        hessian = np.block(
            [[system.parameters.collapse_both(local[:, : len(local)]), mixed], [mixed.T, by_pair]]
        )
        return (hessian + hessian.T) / 2

    def _bend_of_bounds(self, theta: Array, block: Block, boxes: Boxes, corr: Array) -> Array:
        """(L, L): the part of the Hessian that comes from bounds not linear in theta."""
        system = self.system
        bend = np.zeros((system.parameters.n_local,) * 2)
        curved = np.array(
            [not e.family.has_linear_bounds(e.distribution) for e, _ in system.columns]
        )
        if not curved.any():
            return bend
        scores, scales = box_scores(boxes, corr, self._points), system.parameters.scales(theta)
        for param in np.unique(
            system.parameters.local_param[curved[system.parameters.local_column]]
        ):
            users = np.flatnonzero(system.parameters.local_param == param)
            step = (
                1e-5
                * scales[system.parameters.local_column[users]].min()
                * (np.arange(len(theta)) == param)
            )
            ahead, behind = (
                self._local_scores(block, system.at(at).bounds(block), scores) @ block.weight
                for at in (theta + step, theta - step)
            )
            bend[:, users[0]] = (ahead - behind) / (2 * step[param])
        return bend


class Independent(Likelihood):
    """The likelihood with the correlations held at zero: a sum over cells, with no integral."""

    def sweep(self, params: Array, outer: bool = False) -> Sweep:
        system = self.system
        evaluator, n_pairs = system.at(params[: system.n_params]), len(params) - system.n_params

        def work(block: Block) -> Sums:
            bounds = evaluator.bounds(block)
            low, high = bounds.low.value, bounds.high.value
            is_point = low == high
            log_prob, d_low, d_high = normal_interval_scores(low, high)
            log_prob = np.where(is_point, normal_logpdf(low), log_prob)
            d_low, d_high = np.where(is_point, -low, d_low), np.where(is_point, 0.0, d_high)
            rows = self._local_scores(
                block, bounds, BoxScores(log_prob, d_low, d_high, np.zeros(0))
            )
            loglike = (log_prob + bounds.log_jacobian.value).sum(0) @ block.weight
            return loglike, rows @ block.weight, block.weigh(rows) @ rows.T if outer else 0.0

        loglike, score, squares = self.distinct.system.source.total(work)
        # Products across columns would bring back the correlation that is held at zero.
        squares = system.parameters.collapse_both(
            squares * (system.parameters.local_column[:, None] == system.parameters.local_column)
        )
        return Sweep(
            loglike,
            np.pad(system.parameters.collapse @ score, (0, n_pairs)),
            np.pad(squares, (0, n_pairs)),
        )
