"""The full likelihood where one or two normal variables make all the dependence.

The scores are posterior means of the conditional ones, and the Hessian follows from Louis's
identity. See docs/derivations.md.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._distributions import find_distribution
from ..._engine.answers.bounds import AnswerBounds, NormalScores
from ..._engine.answers.listing import AnswerList
from ..._engine.blocks import Block
from ..._engine.system import System
from ..._types import Array
from ..criterion import Criterion, Terms
from .loadings import Loadings
from .posterior import Posterior

_NUMBERS = 2**17  # answers times nodes in a block


class _Integrand(NamedTuple):
    """A block's answers at some parameters."""

    answers: AnswerList
    bounds: AnswerBounds
    z: NormalScores  # the ends on the scale that the latent variables act on, before `stretch`
    design: Array  # (dimensions, m, D)
    stretch: Array  # (3, m): the factor on the ends, and two derivatives in the outer loading
    outer: Array  # (m, D) derivatives of that loading
    posterior: Posterior
    loadings: Array  # (dimensions, m)
    # (m, P) gradient of the log scale, where that divides the loadings as it does the ends.
    d_log_scale: Array | None


class QuadratureCriterion(Criterion):
    """Its last parameters are those of the `loadings`."""

    def __init__(self, system: System, theta: Array, loadings: Loadings, nodes: int) -> None:
        super().__init__(system, theta)
        self.loadings = self.coordinates = loadings
        self._set_nodes(nodes)
        law = system.layout.equations[0].distribution
        self._law = find_distribution("probit") if loadings.keeps_variance else law

    def _set_nodes(self, nodes: int) -> None:
        system, loadings = self.system, self.loadings
        self.nodes = nodes if loadings.dimensions else 0
        per_answer = max(nodes**loadings.dimensions, (system.n_params + loadings.size) // 8, 8)
        self.block_size = _NUMBERS // (per_answer * system.n_columns) + 1

    def with_nodes(self, nodes: int) -> "QuadratureCriterion":
        """Return the same likelihood with another number of nodes."""
        other = copy.copy(self)
        other._set_nodes(nodes)
        return other

    def _sigma(self, params: Array) -> float:
        return self.system.layout.equations[0].error_scale(params)

    def reported(self, params: Array) -> Array:
        theta, own = np.split(params, [self.system.n_params])
        return np.append(theta, self.loadings.reported(own, self._sigma(theta)))

    def internal(self, reported: Array) -> Array:
        theta, own = np.split(reported, [self.system.n_params])
        return np.append(theta, self.loadings.internal(own, self._sigma(theta)))

    def at_edge(self, params: Array) -> Array:
        return self.loadings.at_edge(params[self.system.n_params :])

    def integrand(self, params: Array, block: Block, second_order: bool) -> _Integrand:
        """Evaluate a block at the nodes."""
        answers, (theta, own) = (
            AnswerList(self.system, block),
            np.split(params, [self.system.n_params]),
        )
        bounds, design = AnswerBounds(answers, theta), self.loadings.design(answers)
        outer = design[0] if len(design) else np.zeros((len(answers), len(own)))
        d_log_scale = None
        if self.system.parameters.scaled and not self.loadings.keeps_variance:
            scale, d_log_scale = bounds.stretch()
            design = design / scale[:, None]
        (loadings, design), t = self.loadings.at(answers, design, own), bounds.ends
        z = NormalScores(t, np.ones_like(t), np.zeros_like(t), np.zeros((3, len(answers))))
        stretch = np.outer([1.0, 0.0, 0.0], np.ones(len(answers)))
        if self.loadings.keeps_variance:
            z, size = bounds.as_normal_scores(), np.hypot(1, outer @ own)
            stretch = np.stack([size, outer @ own / size, size**-3])
        ends = z.value * stretch[0]
        posterior = Posterior(
            answers, self._law, ends, bounds.is_point, loadings, self.nodes, second_order
        )
        return _Integrand(
            answers, bounds, z, design, stretch, outer, posterior, loadings, d_log_scale
        )

    def terms(self, params: Array, block: Block, second_order: bool) -> Terms:
        at = self.integrand(params, block, second_order)
        answers, bounds, z, design, stretch, outer, posterior, loadings, d_log_scale = at
        given, share = posterior.given, posterior.share[..., posterior.subgroup]
        latent = [u[..., posterior.subgroup] for u in posterior.latent(len(design))]
        by_score = np.stack([_mean(share, given.d_low), _mean(share, given.d_high)])
        by_end = by_score * z.slope * stretch[0]
        by_end[0] += z.log_jacobian[1]
        pull = share * (given.d_low + given.d_high)
        by_loading = np.array([-_mean(pull, u) for u in latent]).reshape(len(design), len(answers))
        by_stretch = (by_score * z.value).sum(0) + bounds.is_point / stretch[0]
        by_own = np.einsum("jm,jmd->md", by_loading, design)
        by_own += (by_stretch * stretch[1])[:, None] * outer
        values = z.log_jacobian[0] + bounds.log_scale + bounds.is_point * np.log(stretch[0])
        values[answers.starts] += posterior.loglike
        values = answers.by_unit(values)
        if self.log_widths is not None:
            values += self.log_widths[block.units]
        scores = np.vstack([bounds.scores(by_end), answers.by_unit(by_own)])
        n_head, by_log_scale = self.system.n_params, -(by_loading * loadings).sum(0)[:, None]
        if d_log_scale is not None:
            scores[:n_head] += answers.by_unit(by_log_scale * d_log_scale)
        if not second_order:
            return Terms(values, scores, ())
        hessian = _hessian(at, share, latent, by_score, by_stretch)
        hessian[:n_head, :n_head] += bounds.bend(by_end)
        if d_log_scale is not None:  # the curvature of the loadings
            weighted = d_log_scale.T * answers.weight
            hessian[:n_head] -= weighted @ np.hstack([by_log_scale * d_log_scale, by_own])
            hessian[n_head:, :n_head] -= (weighted @ by_own).T
        return Terms(values, scores, (hessian,))


def _mean(share: Array, values: Array | float) -> Array:
    """Add up products over both kinds of nodes."""
    return np.einsum("abm,abm->m", share, np.broadcast_to(values, share.shape))


def _loading_gradients(at: _Integrand) -> tuple[slice, Array]:
    """Return the parameters that move the loadings, and the (dimensions, m, those) derivatives."""
    if at.d_log_scale is None:
        return slice(at.answers.system.n_params, None), at.design
    return slice(None), np.concatenate(
        [-at.loadings[..., None] * at.d_log_scale, at.design], axis=2
    )


def _hessian(
    at: _Integrand, share: Array, latent: list[Array], by_score: Array, by_stretch: Array
) -> Array:
    """Return the weighted Hessian, but for the curvature of the standardized ends."""
    answers, bounds, z, design, stretch, outer, posterior, *_ = at
    given, weight, size = posterior.given, answers.weight, design.shape[2]
    d_t, n_head = bounds.gradients(), answers.system.n_params
    # The (m, P + D) derivatives of the two stretched ends.
    d_end = [
        np.hstack([d * (slope * stretch[0])[:, None], outer * (value * stretch[1])[:, None]])
        for d, slope, value in zip(d_t, z.slope, z.value)
    ]
    head, tail = slice(n_head), slice(n_head, None)

    def product(left: Array, factor: Array, right: Array) -> Array:
        return left.T @ ((factor * weight)[:, None] * right)

    half = np.zeros((n_head + size, n_head + size))  # the Hessian is this plus its transpose
    half += product(d_end[0], _mean(share, given.low_high), d_end[1])
    bends = given.low_low + given.low_high, given.high_high + given.low_high
    own_bend = by_score * z.bend * stretch[0]
    own_bend[0] += z.log_jacobian[2]
    for side, square in enumerate((given.low_low, given.high_high)):
        half += product(d_end[side], _mean(share, square) / 2, d_end[side])
        if own_bend[side].any():
            half[head, head] += product(d_t[side], own_bend[side] / 2, d_t[side])
        half[head, tail] += product(d_t[side], by_score[side] * z.slope[side] * stretch[1], outer)
    log_bend = bounds.is_point * (stretch[1] / stretch[0]) ** 2
    half[tail, tail] += product(outer, (by_stretch * stretch[2] - log_bend) / 2, outer)
    moved, d_loadings = _loading_gradients(at)
    for u, d_loading in zip(latent, d_loadings):
        weighted = share * u
        for side in (0, 1):
            half[:, moved] -= product(d_end[side], _mean(weighted, bends[side]), d_loading)
        weighted *= bends[0] + bends[1]
        for other, d_other in zip(latent, d_loadings):
            half[moved, moved] += product(d_loading, _mean(weighted, other) / 2, d_other)
    return half + half.T + _score_variance(at, d_end)


def _score_variance(at: _Integrand, d_end: list[Array]) -> Array:
    """Return the weighted sum, over groups, of the posterior variance of the conditional score."""
    answers, posterior, given, m = at.answers, at.posterior, at.posterior.given, len(at.answers)
    shape, (moved, d_loadings) = posterior.share.shape, _loading_gradients(at)
    n_nodes = shape[0] * shape[1]
    starts = np.append((posterior.starts + m * np.arange(n_nodes)[:, None]).ravel(), m * n_nodes)
    answer = np.tile(np.arange(m), n_nodes)

    def by_subgroup(factor: Array, derivatives: Array) -> Array:
        adder = sparse.csr_array((factor.ravel(), answer, starts), (len(starts) - 1, m))
        return (adder @ derivatives).reshape(*shape, -1)

    scores = by_subgroup(given.d_low, d_end[0]) + by_subgroup(given.d_high, d_end[1])
    for u, d_loading in zip(posterior.latent(len(at.design)), d_loadings):
        scores[..., moved] -= u[..., None] * by_subgroup(given.d_low + given.d_high, d_loading)

    def spread(deviations: Array, mass: Array) -> Array:
        rows = (deviations * np.sqrt(mass)[..., None]).reshape(-1, deviations.shape[-1])
        return rows.T @ rows

    given_outer = np.einsum("abc,abcp->acp", posterior.inner_share, scores)
    totals = np.add.reduceat(given_outer, posterior.first_child, axis=1)
    totals -= np.einsum("ag,agp->gp", posterior.outer_share, totals)
    variance = spread(totals, posterior.outer_share * answers.weight[answers.starts])
    if shape[1] > 1:
        mass = posterior.share * answers.weight[posterior.starts]
        variance += spread(scores - given_outer[:, None], mass)
    return variance
