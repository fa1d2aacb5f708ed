"""Where each answer's error lies, and the chain rule from there to `theta`.

The bounds t are on the standardized error, so they are linear in all parameters but a sigma and
the slopes of a scale equation.
"""

from typing import NamedTuple

import numpy as np

from ..._distributions.base import Distribution
from ..._families.margin import Bounds
from ..._special.matrices import central_differences
from ..._types import Array
from .listing import AnswerList

_FAR = 1e4  # stands in for infinity, so that 0 * bound is 0


class NormalScores(NamedTuple):
    """The normal scores of the bounds, (2, m), and for a point the log Jacobian of that change."""

    value: Array
    slope: Array  # in t
    bend: Array
    log_jacobian: Array  # (3, m): it and two derivatives in t; zero unless the answer is a point


def density_bend(distribution: Distribution, t: Array) -> Array:
    """Return the second derivative of the log density."""
    return (
        distribution.logpdf_derivative(t + 1e-4) - distribution.logpdf_derivative(t - 1e-4)
    ) / 2e-4


class AnswerBounds:
    """The bounds of a block's answers at one `theta`. A point moves by its low end alone."""

    def __init__(self, answers: AnswerList, theta: Array) -> None:
        self._answers, self._theta, system = answers, theta, answers.system
        self._bounds = system.standardized_at(theta).bounds(answers.block)
        ends = np.stack([answers.gather(side.value) for side in self._bounds[:2]])
        self.is_point, self.is_open = ends[0] == ends[1], np.isinf(ends)
        self.ends = np.where(self.is_open, np.sign(ends) * _FAR, ends)
        self.log_scale = answers.gather(self._bounds.log_jacobian.value)  # a point's -log(sigma)

    def as_normal_scores(self) -> NormalScores:
        """Carry the bounds over to the scale on which errors of any law are jointly normal."""
        t, answers = self.ends, self._answers
        found = NormalScores(
            t.copy(), np.ones_like(t), np.zeros_like(t), np.zeros((3, len(answers)))
        )
        for margin, columns, _ in answers.system.parameters.groups:
            if (law := margin.distribution).is_own_score:
                continue
            mine = np.isin(answers.column, columns) & ~self.is_open
            score, slope = law.normal_score(t[mine])
            pull = law.logpdf_derivative(t[mine]) + score * slope
            found.value[mine], found.slope[mine], found.bend[mine] = score, slope, slope * pull
            points = mine[0] & self.is_point
            at, (score, slope, bend) = t[0, points], (part[0, points] for part in found[:3])
            curvature = density_bend(law, at) + slope**2 + score * bend
            found.log_jacobian[:, points] = np.log(slope), bend / slope, curvature
        return found

    def _local(self, bounds: Bounds, by_end: Array) -> Array:
        """Return (L, n) scores, given those in the ends, (2, m)."""
        answers = self._answers
        return answers.system.local_scores(answers.block, bounds, *map(answers.scatter, by_end))

    def scores(self, by_end: Array, copies: Array | float = 1.0) -> Array:
        """Return the (P, n) scores in `theta`. `copies`, (n,), counts the terms a point is in."""
        local = self._local(self._counted(self._bounds, copies), by_end)
        return self._answers.system.parameters.collapse @ local

    @staticmethod
    def _counted(bounds: Bounds, copies: Array | float) -> Bounds:
        scale = bounds.log_jacobian
        return bounds._replace(log_jacobian=scale._replace(d_own=scale.d_own * copies))

    def gradients(self) -> list[Array]:
        """Return the (m, P) derivatives of the low and of the high end."""
        answers, system = self._answers, self._answers.system
        design = system.standardizer.design(answers.block)
        sides = (system.parameters.per_local(design, s.d_eta, s.d_own) for s in self._bounds[:2])
        return list(map(answers.by_parameter, sides))

    def stretch(self) -> tuple[Array, Array]:
        """Return each answer's factor from the scale equation, and its log's (m, P) gradient."""
        answers, system = self._answers, self._answers.system
        parameters, design = system.parameters, system.standardizer.design(answers.block)
        is_scale = np.arange(len(parameters.input_column)) >= len(parameters.own_param)
        local = parameters.per_local(
            design, np.zeros((system.n_columns, 1)), 1.0 * is_scale[:, None]
        )
        return answers.gather(system.at(self._theta).stretch(answers.block)), answers.by_parameter(
            local
        )

    def bend(self, by_end: Array, copies: Array | float = 1.0) -> Array:
        """Return the weighted (P, P) part of the Hessian that the ends' own curvature makes."""
        system, block, theta = self._answers.system, self._answers.block, self._theta
        curved = [e.own[-1] for e in system.layout.equations if not e.family.has_levels]
        curved += system.layout.scale_slopes.tolist()
        bend = np.zeros((len(theta), len(theta)))

        def total(moved: Array) -> Array:
            at = theta.copy()
            at[curved] = moved
            bounds = self._counted(system.standardized_at(at).bounds(block), copies)
            return system.parameters.collapse @ block.weigh(self._local(bounds, by_end)).sum(axis=1)

        if curved:
            bend[:, curved] = central_differences(
                total, theta[curved], 1e-5 * system.parameters.units(theta)[curved]
            )
            bend[curved] = bend[:, curved].T
        return bend
