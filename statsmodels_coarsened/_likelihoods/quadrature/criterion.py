"""The full likelihood where one or two normal variables make all the dependence.

The scores are posterior means of the conditional ones, and the Hessian follows from Louis's
identity. See docs/derivations.md.
"""

import copy
from typing import cast

import numpy as np

from ..._dependence.effects.loadings import EffectLoadings
from ..._dependence.loadings import Loadings
from ..._distributions import find_distribution
from ..._engine.answers.bounds import AnswerBounds, NormalScores
from ..._engine.answers.listing import AnswerList
from ..._engine.blocks import Block
from ..._engine.system import System
from ..._messages import Notes
from ..._types import Array
from ...exceptions import InferenceWarning
from ..criterion import CriterionFit, Settings
from ..loaded import LoadedCriterion
from ..summed import Terms
from .derivatives import Integrand, louis_hessian, posterior_mean
from .posterior import Posterior, Shifted

_NUMBERS = 2**17  # answers times nodes in a block
# By the number of dimensions. Each count is about half as large again as the last.
_NODES = {1: (8, 13, 21, 34, 55, 89, 144, 233), 2: (5, 8, 12, 18, 27, 40, 60)}
_NODES_WITHOUT_A_SEARCH = 21
# The most that more nodes may change: in standard errors, and in log likelihood for 1,000 units.
# What is then left of the error is ten to a hundred times smaller.
_STILL, _STILL_LOGLIKE = 1e-2, 3e-3
_PATIENCE = 12  # steps, after which too few nodes are blamed


class QuadratureCriterion(LoadedCriterion):
    """Adaptive Gauss-Hermite quadrature, group by group."""

    name = "quadrature"

    def __init__(
        self, system: System, settings: Settings, loadings: Loadings | None = None
    ) -> None:
        super().__init__(system, settings, loadings)
        self._adapts = self.loadings.dimensions > 0 and not settings.nodes
        self._set_nodes(settings.nodes or _NODES_WITHOUT_A_SEARCH)
        own = system.layout.equations[0].distribution
        self._distribution = find_distribution("probit") if self.loadings.keeps_variance else own

    def _set_nodes(self, nodes: int) -> None:
        system, loadings = self.system, self.loadings
        self.settings = Settings(self.settings.reference, nodes if loadings.dimensions else 0)
        per_answer = max(nodes**loadings.dimensions, (system.n_params + loadings.size) // 8, 8)
        self.block_size = _NUMBERS // (per_answer * system.n_columns) + 1

    def _with_nodes(self, nodes: int) -> "QuadratureCriterion":
        other = copy.copy(self)
        other._set_nodes(nodes)
        return other

    def search(self, start: Array, maxiter: int, tol: float, notes: Notes) -> CriterionFit:
        """Climb with more and more nodes, unless their number was given."""
        start = self.off_zero(start)
        if not self._adapts:
            return super().search(start, maxiter, tol, notes)
        fewest, *counts = _NODES[self.loadings.dimensions]
        top = self._with_nodes(fewest).maximize(start, min(maxiter, _PATIENCE), _STILL / 3)
        left, n_groups = maxiter - top.iterations, self.system.source.arrays.n_heads
        for count in counts:
            finer, last = self._with_nodes(count), top
            allowed = left if count == counts[-1] else min(left, _PATIENCE)
            top = finer.maximize(last.params, allowed, max(tol, _STILL / 10))
            left, change = left - top.iterations, top.params - last.params
            moved = np.sqrt(np.abs(change @ top.point.hessian @ change))
            gained = abs(top.point.value - last.point.value)
            is_still = moved < _STILL and gained < _STILL_LOGLIKE * max(1, n_groups / 1000)
            if (top.converged and is_still) or left <= 0:
                break
        else:
            if moved > 0.1:
                notes.warn(
                    InferenceWarning,
                    f"With {count} nodes the quadrature still moved the estimates by {moved:.2f} "
                    "standard errors: the dependence is nearly perfect. Take them as rough.",
                )
        if top.converged:
            top = finer.maximize(top.params, left + 2, tol, known=top.point)
        return finer.fit_at(top._replace(iterations=maxiter - left), top.at_boundary, gained)

    def effects(self, params: Array) -> Array:
        loadings, own = cast(EffectLoadings, self.loadings), params[self.system.n_params :]
        root = self.sigma(params) * loadings.root(own)

        def work(block: Block) -> Array:
            posterior = self._integrand(params, block, False).posterior
            return posterior.moments(root)[:, posterior.subgroup]

        return np.hstack(list(self.system.source.map(work, self.block_size)))

    def _integrand(self, params: Array, block: Block, second_order: bool) -> Integrand:
        """Evaluate a block at the nodes."""
        answers = AnswerList(self.system, block)
        theta, own = np.split(params, [self.system.n_params])
        bounds, design = AnswerBounds(answers, theta), self.loadings.design(answers)
        outer = design[0] if len(design) else np.zeros((len(answers), len(own)))
        d_log_scale = None
        if self.system.parameters.scaled and not self.loadings.keeps_variance:
            scale, d_log_scale = bounds.stretch()
            design = design / scale[:, None]
        (loadings, design), t = self.loadings.at(answers, design, own), bounds.ends
        z = NormalScores(t, np.ones_like(t), np.zeros_like(t), np.zeros((3, len(answers))))
        end_factor = np.outer([1.0, 0.0, 0.0], np.ones(len(answers)))
        if self.loadings.keeps_variance:
            z, size = bounds.as_normal_scores(), np.hypot(1, outer @ own)
            end_factor = np.stack([size, outer @ own / size, size**-3])
        posterior = Posterior(
            Shifted(self._distribution, z.value * end_factor[0], bounds.is_point, loadings),
            answers.group,
            answers.innermost,
            self.settings.nodes,
            second_order,
        )
        return Integrand(
            answers, bounds, z, design, end_factor, outer, posterior, loadings, d_log_scale
        )

    def terms(self, params: Array, block: Block, second_order: bool) -> Terms:
        at = self._integrand(params, block, second_order)
        answers, bounds, z, design, end_factor, outer, posterior, loadings, d_log_scale = at
        given, share = posterior.given, posterior.share[..., posterior.subgroup]
        latent = [u[..., posterior.subgroup] for u in posterior.latent(len(design))]
        by_score = np.stack(
            [posterior_mean(share, given.d_low), posterior_mean(share, given.d_high)]
        )
        by_end = by_score * z.slope * end_factor[0]
        by_end[0] += z.log_jacobian[1]
        pull = share * (given.d_low + given.d_high)
        by_loading = np.array([-posterior_mean(pull, u) for u in latent]).reshape(
            len(design), len(answers)
        )
        by_factor = (by_score * z.value).sum(0) + bounds.is_point / end_factor[0]
        by_own = np.einsum("jm,jmd->md", by_loading, design)
        by_own += (by_factor * end_factor[1])[:, None] * outer
        values = z.log_jacobian[0] + bounds.log_scale + bounds.is_point * np.log(end_factor[0])
        values[answers.starts] += posterior.loglike
        values = answers.by_unit(values) + self.log_widths[block.units]
        scores = np.vstack([bounds.scores(by_end), answers.by_unit(by_own)])
        n_head, by_log_scale = self.system.n_params, -(by_loading * loadings).sum(0)[:, None]
        if d_log_scale is not None:
            scores[:n_head] += answers.by_unit(by_log_scale * d_log_scale)
        if not second_order:
            return Terms(values, scores, ())
        hessian = louis_hessian(at, share, latent, by_score, by_factor)
        hessian[:n_head, :n_head] += bounds.bend(by_end)
        if d_log_scale is not None:  # the curvature of the loadings
            weighted = d_log_scale.T * answers.weight
            hessian[:n_head] -= weighted @ np.hstack([by_log_scale * d_log_scale, by_own])
            hessian[n_head:, :n_head] -= (weighted @ by_own).T
        return Terms(values, scores, (hessian,))
