"""The second derivatives of a likelihood by quadrature, from Louis's identity."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._engine.answers.bounds import AnswerBounds, NormalScores
from ..._engine.answers.listing import AnswerList
from ..._types import Array
from .posterior import Posterior


class Integrand(NamedTuple):
    """A block's answers at some parameters."""

    answers: AnswerList
    bounds: AnswerBounds
    z: NormalScores  # the ends on the scale that the latent variables act on, before `end_factor`
    design: Array  # (dimensions, m, D)
    end_factor: Array  # (3, m): the factor on the ends, and two derivatives in the outer loading
    outer: Array  # (m, D) derivatives of that loading
    posterior: Posterior
    loadings: Array  # (dimensions, m)
    # (m, P) gradient of the log scale, where that divides the loadings as it does the ends.
    d_log_scale: Array | None


def posterior_mean(share: Array, values: Array | float) -> Array:
    """Add up products over both kinds of nodes."""
    return np.einsum("abm,abm->m", share, np.broadcast_to(values, share.shape))


def _loading_gradients(at: Integrand) -> tuple[slice, Array]:
    """Return the parameters that move the loadings, and the (dimensions, m, those) derivatives."""
    if at.d_log_scale is None:
        return slice(at.answers.system.n_params, None), at.design
    return slice(None), np.concatenate(
        [-at.loadings[..., None] * at.d_log_scale, at.design], axis=2
    )


def louis_hessian(
    at: Integrand, share: Array, latent: list[Array], by_score: Array, by_factor: Array
) -> Array:
    """Return the weighted (P + D, P + D) Hessian, but for the curvature of the standardized ends.

    Given the latent variables u, an answer has the log likelihood l(a - c'u, b - c'u), with ends a
    and b and loadings c. For a group, with E and Var over the posterior of u,

        Hessian = E[sum of the answers' Hessians of l] + Var[sum of their scores].

    `share` is the posterior at the nodes, (nodes, nodes, m), and `latent` holds each u there.
    `by_score` are the posterior means of l's derivatives in the ends, (2, m), and `by_factor`,
    (m,), those in the factor on the ends.
    """
    answers, bounds, z, design, end_factor, outer, posterior, *_ = at
    given, weight, size = posterior.given, answers.weight, design.shape[2]
    d_t, n_head = bounds.gradients(), answers.system.n_params
    # The (m, P + D) derivatives of the two ends times their factor.
    d_end = [
        np.hstack([d * (slope * end_factor[0])[:, None], outer * (value * end_factor[1])[:, None]])
        for d, slope, value in zip(d_t, z.slope, z.value)
    ]
    head, tail = slice(n_head), slice(n_head, None)

    def product(left: Array, factor: Array, right: Array) -> Array:
        return left.T @ ((factor * weight)[:, None] * right)

    half = np.zeros((n_head + size, n_head + size))  # the Hessian is this plus its transpose
    half += product(d_end[0], posterior_mean(share, given.low_high), d_end[1])
    bends = given.low_low + given.low_high, given.high_high + given.low_high
    own_bend = by_score * z.bend * end_factor[0]
    own_bend[0] += z.log_jacobian[2]
    for side, square in enumerate((given.low_low, given.high_high)):
        half += product(d_end[side], posterior_mean(share, square) / 2, d_end[side])
        if own_bend[side].any():
            half[head, head] += product(d_t[side], own_bend[side] / 2, d_t[side])
        half[head, tail] += product(
            d_t[side], by_score[side] * z.slope[side] * end_factor[1], outer
        )
    log_bend = bounds.is_point * (end_factor[1] / end_factor[0]) ** 2
    half[tail, tail] += product(outer, (by_factor * end_factor[2] - log_bend) / 2, outer)
    moved, d_loadings = _loading_gradients(at)
    for u, d_loading in zip(latent, d_loadings):
        weighted = share * u
        for side in (0, 1):
            half[:, moved] -= product(d_end[side], posterior_mean(weighted, bends[side]), d_loading)
        weighted *= bends[0] + bends[1]
        for other, d_other in zip(latent, d_loadings):
            half[moved, moved] += product(d_loading, posterior_mean(weighted, other) / 2, d_other)
    return half + half.T + _score_variance(at, d_end)


def _score_variance(at: Integrand, d_end: list[Array]) -> Array:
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
