"""The parameters of a structure by the paper's condition, pooled over the pairs that share them.

For each parameter, the sum over pairs of d rho * (r_i r_j - f_ij(rho)) is zero. Mehler's series
makes f a sum of products a_in a_jn, so where all rows of a group are alike the sum over partners is
the group's total, and the cost is linear in the rows.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._dependence.base import Kinds
from ...._description.layout import Equation
from ...._engine.answers.listing import AnswerList, incidence
from ...._engine.answers.pairing import (
    LARGEST_PAIRED_GROUP,
    NEIGHBOURS,
    Pairing,
    structure_curvature,
)
from ...._engine.blocks import Block, Sums
from ...._engine.system import System
from ...._special.chunks import run_numbers, run_starts
from ...._special.maximizer import Maximum, Objective, Point, maximize
from ...._types import Array
from ..correlations.base import location_spans
from ..correlations.hermite import Expansion, chebyshev_basis, expand

_TOLERANCE, _MOST_DEGREES = 1e-7, 400
_ANSWERS_AT_ONCE = 2**13


class _Side(NamedTuple):
    """Some answers, each with its partner's factors or with their sum over many partners."""

    answer: Array
    partner: Array  # (1 + terms, pairs): r, then each a_n
    kind: Array


def kept_shares(system: System, theta: Array) -> tuple[Array, Array]:
    """Return each column's mean squared residual, and that over the variance of its error."""
    evaluator = system.at(theta)
    (squares,) = system.source.total(lambda b: (b.weigh(evaluator.residuals(b).r ** 2).sum(1),))
    equation = system.layout.column_equation
    totals = np.diag(system.source.overlap.weight)
    variance = (np.bincount(equation, squares) / np.bincount(equation, totals))[equation]
    return variance, np.clip(variance / system.parameters.error_sd(theta) ** 2, 1e-3, 1.0)


class Matching:
    """The conditions at one `theta`, with a series that is good for |rho| up to `reach`.

    Without a reach f is taken as linear, which serves any family, but only as a start.
    """

    def __init__(self, system: System, theta: Array, pairing: Pairing, reach: float | None) -> None:
        self._system, self._theta, self._pairing = system, theta, pairing
        self._evaluator, self._sd = system.at(theta), system.parameters.error_sd(theta)
        self._dependence = system.layout.dependence
        self._is_pooled = system.source.arrays.nesting is not None and not pairing.uses_time
        self.block_size = _ANSWERS_AT_ONCE // system.n_columns + 1
        self.block_size = (
            self.block_size if self._is_pooled else min(self.block_size, pairing.block_size)
        )
        self._equation = system.layout.column_equation
        self._tables: list[Expansion | None] = []
        if reach is None:
            self._kept, self._terms = kept_shares(system, theta)[1], 1
        else:
            self._tables = self._tabulate(reach)
            self._terms = max(len(table.coefficients) if table else 1 for table in self._tables)

    @property
    def is_possible(self) -> bool:
        """Whether every equation could be tabulated."""
        return None not in self._tables

    def _tabulate(self, reach: float) -> list[Expansion | None]:
        ends, tables = location_spans(self._system, self._evaluator), []
        for number, equation in enumerate(self._system.layout.equations):
            mine = ends[self._equation == number]
            span, own = np.array([np.nanmin(mine), np.nanmax(mine)]), self._theta[equation.own]
            tables.append(expand(equation, own, span, reach, _TOLERANCE, _MOST_DEGREES))
        return tables

    def _bases(self, answers: AnswerList) -> Iterator[tuple[Equation, Expansion, Array, Array]]:
        """Yield each equation with its table, its answers, and their Chebyshev polynomials."""
        eta = answers.gather(self._evaluator.eta(answers.block))
        for number, (equation, table) in enumerate(
            zip(self._system.layout.equations, self._tables)
        ):
            assert table is not None
            mine = np.flatnonzero(self._equation[answers.column] == number)
            position = np.clip((eta[mine] - table.middle) / (table.radius or np.inf), -1, 1)
            yield (
                equation,
                table,
                mine,
                chebyshev_basis(position[None], table.derivatives.shape[2], None)[0],
            )

    def _factors(self, answers: AnswerList) -> Array:
        """Return r and each a_n in standard deviations of the error, (1 + terms, m)."""
        factors, sd = np.zeros((1 + self._terms, len(answers))), self._sd[answers.column]
        factors[0] = answers.gather(self._evaluator.residuals(answers.block).r)
        if not self._tables:
            factors[1] = self._kept[answers.column] * sd
        for _, table, mine, basis in self._bases(answers):
            terms, degrees = table.coefficients.shape
            factors[1 : 1 + terms, mine] = table.coefficients @ basis[:degrees]
        return factors / sd

    def _sides(self, answers: AnswerList, factors: Array) -> Iterator[_Side]:
        """Yield every pair from each of its two sides.

        An answer's partners share a weight of one, so that large groups do not outweigh the rest.
        """
        pairing, share = self._pairing, 1 / np.maximum(answers.sizes - 1, 1)[answers.group]
        if not self._is_pooled:
            first, second, kind = pairing.pairs(answers)
            if answers.nesting is not None:
                is_ring = (
                    answers.sizes[answers.group] > LARGEST_PAIRED_GROUP * self._system.n_columns
                )
                share[is_ring] = 1 / (2 * NEIGHBOURS * self._system.n_columns)
            weighted = factors * share
            yield _Side(first, weighted[:, second], kind)
            yield _Side(second, weighted[:, first], kind)
            return
        # Under crossed groups weights may differ within one, and a pair counts by both of its own.
        mean_weight = np.add.reduceat(answers.weight, answers.starts) / answers.sizes
        share *= answers.weight / np.maximum(mean_weight, 1e-300)[answers.group]
        everyone, weighted = np.arange(len(answers)), factors * share
        cell = None if answers.nesting is None else answers.nesting.cell
        for column in range(self._system.n_columns):
            is_mine = answers.column == column
            mine = weighted if is_mine.all() else weighted * is_mine
            in_row = mine if is_mine.all() else answers.by_unit(mine.T)[:, answers.unit]
            in_cell = in_row
            if cell is not None:
                in_cell = np.add.reduceat(mine, run_starts(cell), axis=1)[:, run_numbers(cell)]
            others = np.add.reduceat(mine, answers.starts, axis=1)[:, answers.group] - in_cell
            yield _Side(everyone, others, pairing.kind_of(answers.column, column, 1.0))
            if len(rest := everyone[~is_mine]):
                yield _Side(
                    rest, in_row[:, rest], pairing.kind_of(answers.column[rest], column, 0.0)
                )

    @cached_property
    def _totals(self) -> Array:
        """By kind of pair, the weighted sums of r_i r_j and of each a_in a_jn."""

        def work(block: Block) -> Sums:
            answers = AnswerList(self._system, block)
            factors = self._factors(answers)
            total = np.zeros((self._pairing.n_kinds, 1 + self._terms))
            for answer, partner, kind in self._sides(answers, factors):
                adder = incidence(
                    kind, np.arange(len(answer)), (len(total), len(answer)), answers.weight[answer]
                )
                total += adder @ (factors[:, answer] * partner).T
            return (total,)

        return self._system.source.total(work, self.block_size)[0]

    def _powers(self, rho: Array) -> Array:
        """Return 1, -rho, -rho^2, ..., which turn the products into r_i r_j - f, (kinds, terms)."""
        powers = -(rho[:, None] ** np.arange(1 + self._terms))
        powers[:, 0] = 1.0
        return powers

    def _integral(self, params: Array, second_order: bool = True) -> Point:
        """Return the function whose gradient is the conditions. As f rises, it has a maximum."""
        kinds, order = self._pairing.kinds, np.arange(1 + self._terms)
        rho, d_rho = self._dependence.between(params, kinds)
        terms = self._totals * self._powers(rho)
        gap = terms.sum(1)
        slope = (self._totals[:, 1:] * order[1:] * rho[:, None] ** order[:-1]).sum(1)
        hessian = structure_curvature(self._dependence, params, kinds, gap)
        hessian -= (d_rho.T @ d_rho.multiply(slope[:, None])).toarray()
        return Point(float(rho @ (terms / (order + 1)).sum(1)), gap @ d_rho, hessian)

    def solve(self, start: Array | None = None) -> Maximum:
        """Return the root of the conditions."""
        if start is None:
            seen = self._totals[:, 1] > 0
            if (lag := self._pairing.kinds.lag) is not None:
                seen &= (lag > 0) | (self._pairing.kinds.first != self._pairing.kinds.second)
            first, second, _ = self._pairing.kinds
            kinds = Kinds(first[seen], second[seen], None if lag is None else lag[seen])
            start = self._dependence.start(
                kinds, np.clip(self._totals[seen, 0] / self._totals[seen, 1], -1, 1)
            )
        return maximize(Objective(self._integral, 0, self._dependence), start, 200, 1e-7)

    def largest(self, params: Array) -> float:
        """Return the largest size of a correlation among the pairs in the data."""
        rho = self._dependence.between(params, self._pairing.kinds)[0]
        return float(np.abs(rho[self._totals[:, 1] > 0]).max(initial=0.0))

    def scores(self, params: Array, block: Block) -> Array:
        """Return the (D, n) conditions of a block, without weights."""
        answers = AnswerList(self._system, block)
        rho, d_rho = self._dependence.between(params, self._pairing.kinds)
        factors, powers = self._factors(answers), self._powers(rho).T
        total = np.zeros((len(params), block.size))
        for answer, partner, kind in self._sides(answers, factors):
            gap = np.einsum("tn,tn,tn->n", factors[:, answer], partner, powers[:, kind])
            total += (
                d_rho.T @ incidence(kind, answers.unit[answer], (len(rho), block.size), gap)
            ).toarray()
        return total

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return those of the sums: in the structure, (D, D), and in `theta`, (D, P)."""
        system, (rho, d_rho) = self._system, self._dependence.between(params, self._pairing.kinds)
        powers, parameters = self._powers(rho).T, system.parameters
        n_directions = 1 + max(len(equation.own) for equation in system.layout.equations)

        def work(block: Block) -> Sums:
            answers = AnswerList(system, block)
            derivatives = self._evaluator.residuals_and_derivatives(block)[1]
            # How each answer's factors move with its index, and then with each own parameter.
            moves = np.zeros((n_directions, 1 + self._terms, len(answers)))
            moves[0, 0] = answers.gather(derivatives.r_eta)
            own_param = np.zeros((n_directions, len(answers)), dtype=int)
            first_own = np.array([parameters.own_spans[k].start for k in range(system.n_columns)])
            for equation, table, mine, basis in self._bases(answers):
                own = np.arange(len(equation.own))[:, None]
                moves[1 + own, 0, mine] = derivatives.r_own[
                    first_own[answers.column[mine]] + own, answers.unit[mine]
                ]
                moves[: 1 + len(own), 1 : 1 + table.derivatives.shape[1], mine] = (
                    table.derivatives @ basis
                )
                own_param[1 + own, mine] = equation.own[:, None]
            moves *= answers.weight / self._sd[answers.column]
            local = parameters.per_local(
                system.standardizer.design(block),
                np.ones((system.n_columns, 1)),
                np.zeros((len(parameters.own_param), 1)),
            )
            design, total = answers.by_parameter(local), np.zeros((len(rho), system.n_params))
            for answer, partner, kind in self._sides(answers, self._factors(answers)):
                partner = partner * powers[:, kind]
                for direction, move in enumerate(moves):
                    change = 2 * np.einsum("tn,tn->n", move[:, answer], partner)
                    if direction == 0:
                        total += incidence(kind, answer, (len(rho), len(answers)), change) @ design
                    else:
                        place = kind * system.n_params + own_param[direction, answer]
                        total += np.bincount(place, change, total.size).reshape(total.shape)
            return (d_rho.T @ total,)

        return self._integral(params).hessian, system.source.total(work, self.block_size)[0]


def rough_structure(system: System, theta: Array, pairing: Pairing | None = None) -> Array:
    """Return the structure whose first Mehler term matches the products of the residuals."""
    if not system.layout.dependence.names([]):
        return np.zeros(0)
    return Matching(system, theta, pairing or Pairing(system), None).solve().params
