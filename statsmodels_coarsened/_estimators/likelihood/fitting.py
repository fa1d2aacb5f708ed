"""Maximize a criterion from the moment estimates, with as many nodes as it takes."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._dependence.random_effects import RandomEffects
from ..._engine.system import System
from ..._likelihoods.criterion import Criterion
from ..._likelihoods.notes import (
    note_no_maximum,
    note_singular_maximum,
    note_structure_at_edge,
    note_thinning,
)
from ..._likelihoods.pairwise import PairwiseCriterion
from ..._likelihoods.quadrature.criterion import QuadratureCriterion
from ..._likelihoods.quadrature.loadings import FactorLoadings
from ..._messages import Notes, listing
from ..._special.matrices import blanked, smallest_eigenvalue
from ..._special.maximizer import Summit, inverse_information
from ..._types import Array
from ..._variance.base import VarianceDesign
from ..._variance.jackknife import Jackknife
from ...exceptions import InferenceWarning
from ..base import Estimates
from ..likelihood.start import moment_start, start_correlations
from ..moments.correlations.pooled import rough_share, rough_structure
from .criterion_solution import (
    CriterionDetails,
    CriterionEquations,
    CriterionSolution,
    criterion_for,
    read_structure,
    reporting_jacobian,
)

# By the number of dimensions. Each count is about half as large again as the last.
_NODES = {0: (1,), 1: (8, 13, 21, 34, 55, 89, 144, 233), 2: (5, 8, 12, 18, 27, 40, 60)}
# The most that more nodes may change: in standard errors, and in log likelihood for 1,000 units.
# What is then left of the error is ten to a hundred times smaller.
_STILL, _STILL_LOGLIKE = 1e-2, 3e-3
_FEW_GROUPS = 20
_PATIENCE = 12  # steps, after which too few nodes are blamed


class Search(NamedTuple):
    """The options of a fit that matter here."""

    is_pairwise: bool
    nodes: int | None
    maxiter: int
    tol: float


def _start(criterion: Criterion, theta: Array) -> Array:
    """Return parameters near the maximum, from the unweighted moments."""
    system, dependence = criterion.system, criterion.system.layout.dependence
    if not dependence.is_structured:
        return np.append(theta, dependence.approximate(start_correlations(system, theta)))
    if not isinstance(dependence, RandomEffects):
        own = dependence.well_inside(rough_structure(system, theta))
        if isinstance(criterion, QuadratureCriterion):  # zero is a stationary point
            own = np.nan_to_num(criterion.internal(np.append(theta, own))[len(theta) :], nan=0.0)
            own = np.where(np.abs(own) < 0.1, np.copysign(0.1, own), own)
        return np.append(theta, own)
    assert isinstance(criterion, QuadratureCriterion)
    share = np.clip(rough_share(system, theta), 0.02, 0.85)
    equation, stretched = system.layout.equations[0], theta / np.sqrt(1 - share)
    stretched[system.layout.scale_slopes] = theta[system.layout.scale_slopes]
    if not equation.family.has_levels:  # its units are known, so the remaining error shrinks
        stretched = theta.copy()
        stretched[equation.own[-1]] *= np.sqrt(1 - share)
    sd = np.sqrt(equation.distribution.variance * share / (1 - share))
    return np.append(
        stretched, sd * np.array([[1.0], [0.7, 0.7], [1.0, 0.0, 0.3]][criterion.loadings.size - 1])
    )


def _with_enough_nodes(
    criterion: QuadratureCriterion,
    start: Array,
    nodes: int | None,
    maxiter: int,
    tol: float,
    notes: Notes,
) -> tuple[Criterion, Summit, float]:
    """Climb with more and more nodes. Also return the last change in the log likelihood."""
    system, counts = criterion.system, _NODES[criterion.loadings.dimensions]
    if nodes is not None or len(counts) == 1:
        criterion = criterion.with_nodes(nodes or 1)
        return criterion, criterion.maximize(start, maxiter, tol), 0.0
    n_groups = system.source.arrays.n_heads
    top = criterion.with_nodes(counts[0]).maximize(start, min(maxiter, _PATIENCE), _STILL / 3)
    iterations = top.iterations
    for count in counts[1:]:
        criterion, last = criterion.with_nodes(count), top
        allowed = (
            maxiter - iterations if count == counts[-1] else min(maxiter - iterations, _PATIENCE)
        )
        top = criterion.maximize(last.params, allowed, max(tol, _STILL / 10))
        iterations += top.iterations
        change = top.params - last.params
        moved = np.sqrt(np.abs(change @ top.point.hessian @ change))
        gained = abs(top.point.value - last.point.value)
        is_still = moved < _STILL and gained < _STILL_LOGLIKE * max(1, n_groups / 1000)
        if (top.converged and is_still) or iterations >= maxiter:
            break
    else:
        if moved > 0.1:
            notes.warn(
                InferenceWarning,
                f"With {count} nodes the quadrature still moved the estimates by {moved:.2f} "
                "standard errors: the dependence is nearly perfect. Take them as rough.",
            )
    if top.converged:
        top = criterion.maximize(top.params, maxiter - iterations + 2, tol, top.point)
    return criterion, top._replace(iterations=iterations), gained


def _note_edges(
    criterion: Criterion, edge: Array, reported: Array, names: Sequence[str], notes: Notes
) -> None:
    """Say which parameters of the dependence lie at the end of their range."""
    is_zero = edge & (np.abs(reported) < 1e-7)
    if is_zero.any():
        other = ""
        if isinstance(getattr(criterion, "loadings", None), FactorLoadings):
            other = " Quadrature allows no negative correlation; method='pairwise' does."
        notes.inform(
            f"{listing(itertools.compress(names, is_zero))} is zero at the maximum, and has no "
            f"standard error: the data show no such dependence.{other}"
        )
    if (edge & ~is_zero).any():
        note_structure_at_edge(itertools.compress(names, edge & ~is_zero), notes)


def _note_groups(system: System, variance: VarianceDesign, notes: Notes) -> None:
    """Warn of too few groups for random effects, and note an intercept far from the data."""
    random, arrays = system.layout.dependence, system.source.arrays
    if not isinstance(random, RandomEffects) or arrays.nesting is None:
        return
    if (count := arrays.nobs) < _FEW_GROUPS:
        remedy = "Test those with cov_type='jackknife'."
        if isinstance(variance, Jackknife):
            remedy = "The jackknife makes up for that in the errors, but not in the variance."
        notes.warn(
            InferenceWarning,
            f"'{random.group}' has only {count} groups. Below {_FEW_GROUPS} their variance comes "
            "out too small, and so do the errors of cut points and of regressors that vary between "
            f"groups. {remedy}",
        )
    if (z := arrays.nesting.slope) is not None and abs(z.mean()) > 5 * z.std():
        notes.inform(
            f"sd[{random.group}] and the correlation refer to {random.slope} = 0, far outside the "
            "data. Centre that column to make them meaningful; the fit stays the same."
        )


def fit_criterion(
    system: System,
    variance: VarianceDesign,
    start: Array | None,
    names: Sequence[str],
    search: Search,
    notes: Notes,
) -> tuple[Estimates, CriterionSolution]:
    """Fit by pairwise likelihood or by quadrature. `names` are those of all parameters."""
    is_pairwise, n_head = search.is_pairwise, system.n_params
    theta = moment_start(system, 1e-5)
    criterion = criterion_for(system, theta, is_pairwise, 1)
    if start is None:
        start = _start(criterion, theta)
    else:
        start = read_structure(criterion, start, "start_params")
    gained, limits = 0.0, (search.maxiter, search.tol)
    if isinstance(criterion, QuadratureCriterion):
        start[n_head:][start[n_head:] == 0] = 0.01  # zero is a stationary point
        criterion, top, gained = _with_enough_nodes(criterion, start, search.nodes, *limits, notes)
    else:
        top = criterion.maximize(start, *limits)
        assert isinstance(criterion, PairwiseCriterion)
        note_thinning(criterion.pairing, notes)
        if (system.layout.dependence.powers() != 1).any():
            # A short last step keeps its Hessian, which a high power of rho does not allow.
            top = top._replace(point=criterion.evaluate(top.params, True))
    params, edge = criterion.oriented(top.params), criterion.at_edge(top.params)
    signs = np.where(params == top.params, 1.0, -1.0)
    is_stuck = edge if is_pairwise else top.at_boundary
    bread = inverse_information(
        top.point.hessian * np.outer(signs, signs), np.append(np.ones(n_head, bool), ~is_stuck)
    )
    converged = top.converged and bool(np.isfinite(bread[0, 0]))
    if not converged:
        note_no_maximum(top.iterations, notes)
    reported = system.conversion.to_user(criterion.reported(params))
    _note_edges(criterion, edge, reported[n_head:], names[n_head:], notes)
    _note_groups(system, variance, notes)
    if (
        is_pairwise
        and not edge.any()
        and smallest_eigenvalue(system.layout.dependence.matrix(reported[n_head:])) < 1e-3
    ):
        note_singular_maximum(notes)

    equations = CriterionEquations(criterion, params, bread, variance)
    jacobian = reporting_jacobian(criterion, params)
    unknown = np.append(np.full(n_head, np.isnan(bread[0, 0])), edge | np.isnan(bread[0, 0]))
    system.runner.announce("Standard errors")
    cov = blanked(jacobian @ variance.covariance(equations, notes) @ jacobian.T, unknown)
    n_effective = float(np.sum(equations.bread * equations.meat)) if is_pairwise else len(params)
    details = CriterionDetails(
        system.conversion.to_user(params),
        system.conversion.cov_to_user(params, equations.bread),
        criterion.nodes,
        is_pairwise,
        top.point.value,
        gained,
        n_effective,
        blanked(jacobian @ equations.bread @ jacobian.T, unknown),
    )
    estimates = Estimates(
        reported, (cov + cov.T) / 2, converged, top.iterations, tuple(notes), details
    )
    return estimates, CriterionSolution(criterion, variance, estimates)
