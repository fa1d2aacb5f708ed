"""The pairwise likelihood: the sum, over all pairs of a unit's answers, of their log likelihood.

An answer without a partner counts on its own, as in mvord.
"""

import numpy as np
from scipy import sparse

from .._engine.answers.bounds import AnswerBounds
from .._engine.answers.listing import AnswerList, incidence
from .._engine.answers.pairing import Pairing, Pairs, structure_curvature
from .._engine.blocks import Block, Sums
from .._engine.system import System
from .._messages import Notes
from .._special.pair_terms import pair_terms
from .._types import Array
from .criterion import CriterionFit, Settings
from .notes import note_thinning
from .summed import SumOverUnits, Terms


class PairwiseCriterion(SumOverUnits):
    """Its last parameters are those of the dependence, as a fit reports them."""

    name, is_likelihood = "pairwise", False

    def __init__(self, system: System, settings: Settings, pairing: Pairing | None = None) -> None:
        super().__init__(system, Settings(settings.reference))
        self.pairing = pairing or Pairing(system)
        most_answers = max(2**21 // system.n_params, 1)
        self.block_size = min(self.pairing.block_size, most_answers // system.n_columns + 1)

    def _pairs(self, answers: AnswerList) -> Pairs:
        """List the pairs. A lone answer gets an unseen partner, answer m, of a last kind."""
        lone = answers.starts[answers.sizes == 1]
        extra = lone, np.full(len(lone), len(answers)), np.full(len(lone), self.pairing.n_kinds)
        return Pairs(*map(np.append, self.pairing.pairs(answers), extra))

    def terms(self, params: Array, block: Block, second_order: bool) -> Terms:
        """Return, by unit, the sum over its pairs of log P(z_i, z_j; rho), with derivatives.

        z_i are the normal scores of answer i's two ends t_i, which depend on `theta`. With g and h
        the gradient and Hessian of a pair in its four ends and rho, and T = dt / d theta:

            score in theta      sum over ends of (sum over the answer's pairs of g) z' T
            Hessian in theta    T' (z' h z' + diag(g z'')) T + sum over ends of g z' d2t
            the rest            by kind of pair, for `assemble` to carry over to the structure

        An exact answer adds its log Jacobian once for each of its pairs, its `copies`.
        """
        system, answers = self.system, AnswerList(self.system, block)
        theta, structure = np.split(params, [system.n_params])
        bounds, m = AnswerBounds(answers, theta), len(answers)
        first, second, kind = self._pairs(answers)
        rho, d_rho = self.dependence.between(structure, self.pairing.kinds)
        z = bounds.as_normal_scores()
        ends, is_point = np.hstack([z.value, [[-1e4], [1e4]]]), np.append(bounds.is_point, False)
        at = np.vstack([ends[:, first], ends[:, second], np.append(rho, 0.0)[kind]])
        pair = pair_terms(at, np.stack([is_point[first], is_point[second]]), second_order)

        def by_answer(on_first: Array | None, on_second: Array | None) -> Array:
            return (np.bincount(first, on_first, m + 1) + np.bincount(second, on_second, m + 1))[:m]

        copies = by_answer(None, None)
        unit_copies = np.bincount(answers.unit, copies) / np.bincount(answers.unit)
        by_score = np.stack([by_answer(*pair.gradient[side:4:2]) for side in (0, 1)])
        by_end = by_score * z.slope
        by_end[0] += copies * z.log_jacobian[1]
        values = unit_copies * self.log_widths[block.units]
        values += np.bincount(answers.unit[first], pair.log_prob, block.size)
        values += answers.by_unit(copies * (z.log_jacobian[0] + bounds.log_scale))
        d_rho = sparse.vstack([d_rho, sparse.csr_array((1, len(structure)))], format="csr")
        by_kind = incidence(kind, answers.unit[first], (len(rho) + 1, block.size), pair.gradient[4])
        scores = np.vstack([bounds.scores(by_end, unit_copies), (d_rho.T @ by_kind).toarray()])
        if not second_order:
            return Terms(values, scores, ())

        # The low ends are numbered 0 ... m and the high ends from m + 1, the unseen partner's too.
        weight, size = answers.weight[first], 2 * m + 2
        end = np.stack([first, first + m + 1, second, second + m + 1])
        gradients = np.zeros((size, len(theta)))
        slope = np.pad(z.slope, [(0, 0), (0, 1)]).ravel()[end]
        gradients[:m], gradients[m + 1 : -1] = bounds.gradients()
        h = pair.hessian * weight
        h[:4] *= slope[:, None]
        h[:, :4] *= slope
        own = answers.weight * by_score * z.bend
        own[0] += answers.weight * copies * z.log_jacobian[2]
        own += [by_answer(h[side, side], h[side + 2, side + 2]) for side in (0, 1)]
        # Half of the symmetric matrix over ends, whose other half is its transpose.
        answer = np.arange(m)
        rows = np.concatenate([answer, answer + m + 1, answer, end[[0, 0, 1, 1]].ravel()])
        columns = np.concatenate(
            [answer, answer + m + 1, answer + m + 1, end[[2, 3, 2, 3]].ravel()]
        )
        entries = np.concatenate([own.ravel() / 2, by_answer(h[0, 1], h[2, 3]), h[:2, 2:4].ravel()])
        half = gradients.T @ (
            sparse.coo_array((entries, (rows, columns)), (size, size)) @ gradients
        )
        places = np.tile(kind, 4), end.ravel()
        mixed = d_rho.T @ (
            sparse.coo_array((h[4, :4].ravel(), places), (len(rho) + 1, size)) @ gradients
        )
        in_rho = (
            np.bincount(kind, v, len(rho) + 1)[:-1] for v in (weight * pair.gradient[4], h[4, 4])
        )
        return Terms(
            values, scores, (half + half.T + bounds.bend(by_end, unit_copies), mixed, *in_rho)
        )

    def assemble(self, params: Array, curvature: Sums) -> Array:
        by_theta, mixed, pull, bend = curvature
        structure, kinds = params[self.system.n_params :], self.pairing.kinds
        d_rho = self.dependence.between(structure, kinds)[1]
        own = (d_rho.T @ d_rho.multiply(bend[:, None])).toarray()
        own += structure_curvature(self.dependence, structure, kinds, pull)
        return np.block([[by_theta, mixed.T], [mixed, own]])

    def search(self, start: Array, maxiter: int, tol: float, notes: Notes) -> CriterionFit:
        top = self.maximize(start, maxiter, tol)
        note_thinning(self.pairing, notes)
        theta, structure = np.split(top.params, [self.system.n_params])
        params = np.append(theta, self.dependence.oriented(structure))
        # A short last step keeps its Hessian, which a high power of rho does not allow.
        if (params != top.params).any() or (self.dependence.powers() != 1).any():
            top = top._replace(params=params, point=self.evaluate(params, True))
        return self.fit_at(top, self.at_edge(params))

    def reported(self, params: Array) -> Array:
        theta, structure = np.split(params, [self.system.n_params])
        return np.append(theta, self.dependence.oriented(structure))
