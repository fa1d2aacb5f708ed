"""The last pass of a moment fit: the conditions at the root, their Jacobian, and the meat."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...._engine.blocks import Block, Sums
from ...._engine.level_tables import LevelTables
from ...._engine.system import System
from ...._special.low_rank import Matrix
from ...._types import Array
from ...._variance.base import VarianceDesign
from ...._variance.robust import Robust
from ...base import ResidualSums
from .conditions import UnitConditions, local_moments, own_sums
from .jacobian import assemble_jacobian, jacobian_sums, local_jacobian, split_jacobian
from .weighting import SameForAll


@dataclass(frozen=True)
class Sandwich:
    """What the last pass over the data leaves; NaN where the Jacobian is singular."""

    moments: Array  # (P,) summed
    jacobian: Matrix  # (P, P) summed
    bread: Matrix  # (P, P): a unit's influence on theta is bread @ its moments
    meat: Array  # (P, P)
    between: Array  # (K, K)
    between_derivatives: Array  # (L, K): sum of r_l times the derivative of each local's own r_k
    unweighted: Callable[[], ResidualSums]  # as they would be with W at the identity


def _bread(system: System, jacobian: Matrix) -> Matrix:
    inverse = system.layout.restriction.inverse(jacobian)
    return np.full((len(jacobian),) * 2, np.nan) if inverse is None else -inverse


def _with_sparse_dummies(units: UnitConditions, variance: VarianceDesign) -> Sandwich:
    """Do what `sandwich` does, with a meat of its own for independent units."""
    system, split, source = units.system, units.system.standardizer.split, units.system.source
    assert split is not None
    inflation = variance.inflation_of_squares

    def work(block: Block) -> Sums:
        (r, own), derivatives = units.evaluator.residuals_and_derivatives(block)
        rows, with_w, without = split_jacobian(units.weighting, block, derivatives)
        weighted, by_w = block.weigh(r), units.weighting.apply(block, r)
        sums = own_sums(system, block, own), weighted @ r.T, rows.times(r.T), with_w, without
        size = 1.0 if block.meat_weight is None else block.meat_weight
        scores = split.rows(block, by_w * size, own * size)
        return (
            *sums,
            block.pool.products(weighted),
            block.pool.products(block.weigh(by_w)),
            scores.cross(scores),
        )

    own, squares, derivatives, weighted, plain, by_r, by_w, products = source.total(
        work, source.sparse_size
    )
    if inflation is None:
        meat = variance.meat(source, lambda block: (units(block), ()))[0]
    else:
        meat = products.scaled(np.full(squares.shape, inflation)).by_parameter()[:]

    def unweighted() -> ResidualSums:
        def local() -> Array:
            return _with_dense_rows(units, Robust()).unweighted().local_jacobian()

        return ResidualSums(local_moments(system, by_r, own), plain.by_parameter(), local)

    moments = system.parameters.collapse @ local_moments(system, by_w, own)
    jacobian = weighted.by_parameter()
    between = squares / source.overlap.weight
    return Sandwich(
        moments, jacobian, _bread(system, jacobian), meat, between, derivatives, unweighted
    )


def _with_dense_rows(units: UnitConditions, variance: VarianceDesign) -> Sandwich:
    system, weighting = units.system, units.weighting
    parameters, shares = system.parameters, system.parameters.n_local > system.n_params

    def scores(block: Block) -> tuple[Array, Sums]:
        residuals, derivatives = units.evaluator.residuals_and_derivatives(block)
        r, (rows, sums) = residuals.r, jacobian_sums(weighting, block, derivatives)
        moments, weighted = units.local(block, residuals)[0], block.weigh(r)
        moments = parameters.collapse @ moments if shares else moments
        plain = sums[0] if isinstance(weighting, SameForAll) else block.pool.products(rows)
        by_pool, own = block.pool.products(weighted), own_sums(system, block, residuals.moments)
        return moments, (
            block.total(moments),
            weighted @ r.T,
            rows @ r.T,
            by_pool,
            own,
            plain,
            *sums,
        )

    meat, totals = variance.meat(system.source, scores)
    total, squares, between_derivatives, by_pool, own, plain, *sums = totals

    def unweighted() -> ResidualSums:
        local = local_jacobian(system, SameForAll(system, None), (plain, *sums[1:]))
        return ResidualSums(
            local_moments(system, by_pool, own), parameters.collapse_both(local), lambda: local
        )

    jacobian = assemble_jacobian(system, weighting, tuple(sums))
    return Sandwich(
        total if shares else parameters.collapse @ total,
        jacobian,
        _bread(system, jacobian),
        meat if shares else parameters.collapse_both(meat),
        squares / system.source.overlap.weight,
        between_derivatives,
        unweighted,
    )


def _from_tables(units: UnitConditions, tables: LevelTables, inflation: float) -> Sandwich:
    """Do what `sandwich` does, for independent units and columns that have only cut points."""
    system, parameters = units.system, units.system.parameters
    (r, own), derivatives = units.evaluator.residuals_and_derivatives(tables)
    column, ones = parameters.own_column, np.ones((1, tables.size))
    moments, by_eta = (
        tables.cross(rows, ones, "weight", column, slice(1))[:, 0]
        for rows in (own, derivatives.moments_eta)
    )
    local = np.diag(-by_eta)  # a condition moves with its own cut point alone
    jacobian, meat = map(
        parameters.collapse_both, (local, tables.cross(own, own, "square", column, column))
    )
    return Sandwich(
        parameters.collapse @ moments,
        jacobian,
        np.diag(-1 / np.diag(jacobian)),
        inflation * meat,
        tables.cross(r, r) / system.source.overlap.weight,
        tables.cross(derivatives.r_own, r, "weight", column),
        lambda: ResidualSums(moments, jacobian, lambda: local),
    )


def sandwich(units: UnitConditions, variance: VarianceDesign) -> Sandwich:
    """Add up, in one pass, the conditions, their Jacobian and the meat of a variance design."""
    with units.system.runner.working("Standard errors"):
        inflation = variance.inflation_of_squares
        if inflation is not None and (tables := units.system.tables) is not None:
            return _from_tables(units, tables, inflation)
        is_split = units.system.standardizer.split is not None
        return (_with_sparse_dummies if is_split else _with_dense_rows)(units, variance)
