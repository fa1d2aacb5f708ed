"""Each unit's or cluster's own part of the conditions and of their Jacobian, for the jackknife."""

from collections.abc import Iterator

import numpy as np

from ...._engine.blocks import Block, Sums, add_up
from ...._families.margin import ResidualDerivatives
from ...._types import Array
from ...._variance.base import Contributions
from ...._variance.clustered import members_of
from .conditions import UnitConditions
from .jacobian import assemble_jacobian, jacobian_sums, varying_rows

_NUMBERS = 2**21  # in the Jacobians of one block


def _unit_jacobians(
    conditions: UnitConditions, block: Block, derivatives: ResidualDerivatives
) -> Array:
    """Return the (n, P, P) Jacobians of the units' conditions, without weights."""
    system, n = conditions.system, block.size
    parameters, design = system.parameters, system.standardizer.design(block)

    def by_column(rows: Array) -> Array:
        """Spread the first local rows over (n, K, P); a column has each parameter once."""
        spread, local = np.zeros((n, system.n_columns, system.n_params)), slice(len(rows))
        spread[:, parameters.local_column[local], parameters.local_param[local]] = rows.T
        return spread

    x = by_column(design * (parameters.local_input[: len(design), None] == 0))
    d_r = by_column(parameters.per_local(design, derivatives.r_eta, derivatives.r_own))
    jacobians = x.transpose(0, 2, 1) @ (conditions.weighting.matrices(block) @ d_r)

    # An own condition moves with its column's slopes, one location and perhaps one scale.
    own = derivatives.moments_eta.T[:, :, None] * x[:, parameters.own_column]
    for margin, _, span in parameters.groups:
        rows, params = np.arange(span.start, span.stop), parameters.own_param[span]
        own[:, rows, params[margin.location_of]] += (
            margin.location_sign * derivatives.moments_eta[span].T
        )
        if derivatives.moments_scale is not None:
            own[:, rows, params[margin.scale_of]] += derivatives.moments_scale[span].T
    for rows, instruments, moved_by, gradient in varying_rows(system, block, derivatives):
        at = parameters.local_param[rows, None], parameters.local_param[moved_by]
        jacobians[:, at[0], at[1]] += instruments.T[:, :, None] * gradient.T[:, None]
    return jacobians + parameters.collapse[:, parameters.n_slopes :].toarray() @ own


def unit_contributions(conditions: UnitConditions) -> Iterator[Contributions]:
    """Yield the contributions of all units."""
    system, arrays = conditions.system, conditions.system.source.arrays
    if arrays.nesting is not None:
        parts = zip(
            cluster_contributions(conditions, arrays.nesting.group),
            arrays.weights_of(arrays.heads)[1],
        )
        return (
            Contributions(part.scores / n, part.jacobians / n, np.array([n])) for part, n in parts
        )

    def work(block: Block) -> Contributions:
        residuals, derivatives = conditions.evaluator.residuals_and_derivatives(block)
        weight, copies = arrays.weights_of(block.units)
        jacobians = _unit_jacobians(conditions, block, derivatives) * weight[:, None, None]
        return Contributions((conditions(block, residuals) * weight).T, jacobians, copies)

    numbers = max(system.n_params, system.parameters.n_local, system.n_columns) * max(
        system.n_params, system.n_columns
    )
    return system.source.map(work, max(_NUMBERS // numbers, 1))


def cluster_contributions(conditions: UnitConditions, clusters: Array) -> Iterator[Contributions]:
    """Yield the contributions of all clusters, one at a time."""
    system, weighting = conditions.system, conditions.weighting
    largest = system.source.slices()[0].stop

    def sums(units: Array) -> Sums:
        block = system.source.block(units)
        residuals, derivatives = conditions.evaluator.residuals_and_derivatives(block)
        scores = block.weigh(conditions(block, residuals)).sum(axis=1)
        return scores, *jacobian_sums(weighting, block, derivatives)[1]

    def work(units: Array) -> Contributions:
        scores, *others = add_up(sums(units[part]) for part in system.source.cut(units, largest))
        jacobian = assemble_jacobian(system, weighting, tuple(others))
        return Contributions(scores[None], jacobian[None], np.ones(1))

    return system.runner.map(work, members_of(clusters))
