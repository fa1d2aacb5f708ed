"""The moment conditions at their root under a stated structure, and that structure's estimate."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._dependence.base import Dependence
from ..._engine.answers.pairing import Pairing
from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._likelihoods.criterion import Settings
from ..._likelihoods.notes import note_structure_at_edge, note_thinning
from ..._likelihoods.pairwise import PairwiseCriterion
from ..._messages import Notes
from ..._special.matrices import blanked
from ..._special.maximizer import Objective, Point, inverse_information, maximize
from ..._types import Array
from ...exceptions import ConvergenceWarning
from ..latent import LatentCorrelations
from .correlations.base import CorrelationMethod
from .correlations.pooled import Matching
from .correlations.series import MAX_REACH
from .second_step import can_match
from .solution import MomentSolution

_FIRST_REACH = 0.3


class StructureStep(NamedTuple):
    """The estimate of the structure, with the conditions that it solves."""

    params: Array
    converged: bool
    scores: Callable[[Block], Array]  # (D, n)
    derivatives: Callable[[], tuple[Array, Array]]  # in the structure, and in `theta`
    block_size: int
    is_by_pairs: bool  # whether it is by pairwise likelihood


def _by_matching(
    system: System, theta: Array, pairing: Pairing, rough: Matching, start: Array
) -> StructureStep | None:
    """Solve the paper's condition; None if the correlations are too high for the series."""
    reach, params = 0.0, start
    largest = max(rough.largest(start), 1e-3)
    while largest > reach and reach < MAX_REACH:
        reach = min(max(largest + 0.03, _FIRST_REACH), MAX_REACH)
        if not (matching := Matching(system, theta, pairing, reach)).is_possible:
            return None
        root = matching.solve(params)
        params = system.layout.dependence.oriented(root.params)
        largest = matching.largest(root.params)
    if largest > reach:
        return None
    scores, derivatives = partial(matching.scores, params), partial(matching.derivatives, params)
    return StructureStep(params, root.converged, scores, derivatives, matching.block_size, False)


def _by_pairs(system: System, theta: Array, pairing: Pairing, start: Array) -> StructureStep:
    """Maximize the pairwise likelihood in the structure alone."""
    criterion, tail = PairwiseCriterion(system, Settings(theta), pairing), slice(len(theta), None)

    def evaluate(params: Array, second_order: bool) -> Point:
        value, gradient, hessian, _ = criterion.evaluate(np.append(theta, params), True)
        return Point(value, gradient[tail], hessian[tail, tail])

    top = maximize(Objective(evaluate, 0, system.layout.dependence), start, 200, 1e-6)
    at = np.append(theta, system.layout.dependence.oriented(top.params))

    def scores(block: Block) -> Array:
        return criterion.scores(at, block)[tail]

    def derivatives() -> tuple[Array, Array]:
        hessian = criterion.hessian(at)
        return hessian[tail, tail], hessian[tail, : len(theta)]

    return StructureStep(at[tail], top.converged, scores, derivatives, criterion.block_size, True)


def estimate_structure(
    system: System, theta: Array, pairing: Pairing, method: CorrelationMethod
) -> StructureStep:
    """Estimate the structure by matching covariances if that is asked and possible, or by pairs."""
    with system.runner.working("Correlations"):
        rough = Matching(system, theta, pairing, None)
        start, found = system.layout.dependence.well_inside(rough.solve().params), None
        if method.name == "moments" and can_match(system).all():
            found = _by_matching(system, theta, pairing, rough, start)
        return found or _by_pairs(system, theta, pairing, start)


def note_step(
    step: StructureStep,
    pairing: Pairing,
    method: CorrelationMethod,
    dependence: Dependence,
    names: Sequence[str],
    notes: Notes,
) -> None:
    """Note anything unusual in the estimate of a structure whose parameters have these `names`."""
    if step.is_by_pairs and method.name == "moments":
        notes.inform("The correlations are by pairwise likelihood.")
    if step.is_by_pairs or pairing.uses_time:
        note_thinning(pairing, notes)
    if (edge := dependence.at_edge(step.params)).any():
        note_structure_at_edge(itertools.compress(names, edge), notes)
    elif not step.converged:
        notes.warn(
            ConvergenceWarning,
            f"The estimate of corr='{dependence.name}' did not converge, though the slopes do "
            "not depend on it. Do not report it; choose a simpler structure.",
        )


class StructuredSolution(MomentSolution):
    """A root `theta`, with the parameters of the structure in place of free correlations."""

    @cached_property
    def _pairing(self) -> Pairing:
        return Pairing(self.system)

    @cached_property
    def _step(self) -> StructureStep:
        system, dependence = self.system, self.system.layout.dependence
        if not dependence.names([]):
            nothing = np.zeros((0, 0)), np.zeros((0, system.n_params))
            return StructureStep(
                np.zeros(0), True, lambda b: np.zeros((0, b.size)), lambda: nothing, 4096, False
            )
        return estimate_structure(system, self.theta, self._pairing, self._corr_method)

    def structure(self, notes: Notes) -> Array:
        """Return the parameters of the structure, and note anything unusual in them."""
        dependence = self.system.layout.dependence
        if not (names := dependence.names([])):
            return np.zeros(0)
        note_step(self._step, self._pairing, self._corr_method, dependence, names, notes)
        return self._step.params

    def correlations(self, notes: Notes) -> Array:
        return self.system.layout.dependence.correlations(self.structure(notes))

    def _rho(self, is_latent: bool = False) -> Array:
        rho = self.correlations(Notes())
        return LatentCorrelations(self.system, self.theta, rho).values if is_latent else rho

    @cached_property
    def _influences(self) -> Callable[[Block], tuple[Array, Array]]:
        """What gives each unit's influence on `theta`, and on the structure's parameters."""
        step, everything = self._step, np.arange(self.system.n_params)
        own, by_theta = step.derivatives()
        is_free = ~self.system.layout.dependence.at_edge(step.params)
        gain = np.nan_to_num(inverse_information(own, is_free))

        def of_block(block: Block) -> tuple[Array, Array]:
            moves = self.influence(block, everything)
            return moves, gain @ (step.scores(block) + by_theta @ moves)

        return of_block

    def _rho_influence(self) -> tuple[Callable[[Block], Array], int | None, Array]:
        dependence, params = self.system.layout.dependence, self.structure(Notes())
        jacobian, is_lost = dependence.jacobian(params), np.isnan(np.diag(self.structure_cov))
        influences = self._influences
        return (
            lambda b: jacobian @ influences(b)[1],
            self._step.block_size,
            (jacobian != 0) @ is_lost,
        )

    def _spread(self, latent: LatentCorrelations | None) -> Array:
        """Return the covariance of the structure's parameters, or the `latent` ones' variances."""
        step, dependence = self._step, self.system.layout.dependence
        influences = self._influences

        def scores(block: Block) -> tuple[Array, Sums]:
            moves, rows = influences(block)
            if latent is None:
                return rows, ()
            by_pair = latent.d_rho[:, None] * dependence.jacobian(step.params)
            return by_pair @ rows + latent.d_theta @ moves + latent.influence(block), ()

        diagonal = latent is not None
        return self._variance.meat(self.system.source, scores, diagonal, step.block_size)[0]

    @cached_property
    def structure_cov(self) -> Array:
        """The covariance of the structure's parameters; NaN for one at the end of its range."""
        dependence = self.system.layout.dependence
        if not dependence.names([]):
            return np.zeros((0, 0))
        value = partial(dependence.on_tangent, self._step.params)
        cov = self._varying(lambda s: value(s._step.params), partial(self._spread, None), False)
        return blanked(cov, dependence.at_edge(self._step.params))

    def correlation_variance(self, latent: LatentCorrelations | None = None) -> Array:
        dependence = self.system.layout.dependence
        if latent is None:
            jacobian = dependence.jacobian(self.structure(Notes()))
            is_unknown = (jacobian != 0) @ np.isnan(np.diag(self.structure_cov))
            variance = (jacobian @ np.nan_to_num(self.structure_cov) * jacobian).sum(1)
            return np.where(is_unknown, np.nan, variance)
        if self.system.n_columns == 1:
            return np.zeros(0)
        return self._varying(lambda s: s._rho(True), partial(self._spread, latent), True)

    def correlation_cov(self) -> Array:
        jacobian = self.system.layout.dependence.jacobian(self.structure(Notes()))
        return jacobian @ self.structure_cov @ jacobian.T
