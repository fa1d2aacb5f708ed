"""The Jacobian of the moment conditions: a block's sums, and the matrix that they make."""

import functools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._engine.blocks import Block, Sums
from ...._engine.split import SplitProducts, SplitRows
from ...._engine.system import System
from ...._families.margin import ResidualDerivatives
from ...._types import Array
from .weighting import SameForAll, Weighting


class VaryingRows(NamedTuple):
    """Conditions that share one of a column's own; their Jacobian is instruments @ gradient.T."""

    conditions: Array  # (m,) local parameters
    instruments: Array  # (m, n)
    moved_by: Array  # (l,) the column's local parameters
    gradient: Array  # (l, n), zero in the gaps


def varying_rows(
    system: System, block: Block, derivatives: ResidualDerivatives
) -> Iterator[VaryingRows]:
    """Yield the Jacobian of the columns whose own parameters vary, but for the location's rows."""
    parameters, standardizer = system.parameters, system.standardizer
    for column, gradients in derivatives.varying.items():
        own, span = parameters.locals_of[column], parameters.slope_spans[column]
        moved, sign = parameters.local_input[own], parameters.local_sign[own, None]
        ones = np.ones((len(own) - span.stop + span.start, block.size))
        design, instruments = (
            sign * np.vstack([x(block)[span], ones])
            for x in (standardizer.design, standardizer.instruments)
        )
        block.mask(design, column)
        for position, by_input in enumerate(gradients(), 1):
            mine = moved == position
            yield VaryingRows(own[mine], instruments[mine], own, by_input[moved] * design)


def _varying_jacobian(
    system: System, block: Block, derivatives: ResidualDerivatives
) -> Array | float:
    """Return the weighted (L, L) sum of `varying_rows`."""
    if not derivatives.varying:
        return 0.0
    total = np.zeros((system.parameters.n_local,) * 2)
    for conditions, instruments, moved_by, gradient in varying_rows(system, block, derivatives):
        total[np.ix_(conditions, moved_by)] = block.weigh(instruments) @ gradient.T
    return total


def jacobian_sums(
    weighting: Weighting, block: Block, derivatives: ResidualDerivatives
) -> tuple[Array, Sums]:
    """Return the weighted derivatives of the residuals, (L, n), and a block's Jacobian sums."""
    system = weighting.system
    design = system.standardizer.design(block)
    rows = system.parameters.per_local(
        design, block.weigh(derivatives.r_eta), block.weigh(derivatives.r_own)
    )
    return rows, (
        weighting.products(block, design, rows),
        block.pool.products(block.weigh(derivatives.moments_eta)),
        0.0 if derivatives.moments_scale is None else block.total(derivatives.moments_scale),
        _varying_jacobian(system, block, derivatives),
    )


def local_jacobian(system: System, weighting: Weighting, sums: Sums) -> Array:
    """Return the (L, L) Jacobian of the summed conditions, from totals of `jacobian_sums`."""
    products, own_by_pool, own_by_scale, varying = sums
    n_slopes = system.parameters.n_slopes
    local = np.zeros((system.parameters.n_local,) * 2)
    local[:n_slopes] = weighting.expand(products)
    local[system.parameters.local_input > 0] = 0.0
    local += varying
    same_column = system.parameters.own_column[:, None] == system.parameters.slope_column
    local[n_slopes:, :n_slopes] += system.standardizer.from_pool(own_by_pool).T * same_column
    _with_own_terms(system, local, n_slopes, own_by_pool[-1], own_by_scale)
    return local


def assemble_jacobian(system: System, weighting: Weighting, sums: Sums) -> Array:
    """Return `local_jacobian` by parameter, (P, P)."""
    return system.parameters.collapse_both(local_jacobian(system, weighting, sums))


def _with_own_terms(
    system: System, matrix: Array, first: int, by_eta: Array, by_scale: Array | float
) -> None:
    """Add the own conditions' derivatives in the own parameters, whose rows start at `first`."""
    for margin, _, own in system.parameters.groups:
        rows, start = first + np.arange(own.start, own.stop), first + own.start
        matrix[rows, start + margin.location_of] += margin.location_sign * by_eta[own]
        matrix[rows, start + margin.scale_of] += np.broadcast_to(by_scale, by_eta.shape)[own]


class SplitJacobian(NamedTuple):
    """A block's Jacobian where dummies are sparse."""

    rows: SplitRows  # the weighted derivatives of the residuals
    weighted: SplitProducts
    unweighted: SplitProducts


def split_jacobian(
    weighting: Weighting, block: Block, derivatives: ResidualDerivatives
) -> SplitJacobian:
    """Return a block's Jacobian, with W and without, in a form that adds up."""
    system, split = weighting.system, weighting.system.standardizer.split
    assert split is not None
    r_eta, r_own, moments_eta = map(block.weigh, derivatives[:3])
    own_column, alone = system.parameters.own_column, np.eye(system.n_columns)
    design = split.rows(block, np.ones_like(r_eta), 0 * r_own)
    rows = split.rows(block, r_eta, r_own)
    products = design.cross(rows)
    if isinstance(weighting, SameForAll):
        weighted = products.scaled(weighting.inverse)
    else:
        by_row = (
            design.cross(split.rows(block, r_eta * w, r_own * w[own_column])).scaled(
                np.outer(row, np.ones(len(row)))
            )
            for row, w in zip(alone, weighting.matrices(block).transpose(1, 2, 0))
        )
        weighted = functools.reduce(operator.add, by_row)

    first, found = len(split.dense) - len(own_column), [weighted, products.scaled(alone)]
    by_scale = 0.0 if derivatives.moments_scale is None else block.total(derivatives.moments_scale)
    on_dense = moments_eta @ design.dense.T * (own_column[:, None] == split.dense_column)
    on_dummies = (design.dummies @ moments_eta.T).T * (own_column[:, None] == split.sparse_column)
    for each in found:
        each.dense_dense[first : len(split.dense)] = on_dense
        each.dense_sparse[first : len(split.dense)] = on_dummies
        _with_own_terms(system, each.dense_dense, first, moments_eta.sum(axis=1), by_scale)
    return SplitJacobian(rows, *found)
