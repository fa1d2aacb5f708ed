"""Split what is asked of one column into intervals and points, whose probabilities add up.

A mean, or a continuous outcome that is passed on as a regressor, becomes a sum over points: the
nodes of a quadrature, which stay where they are when a derivative is taken.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._data.variables import Variable, from_numbers
from ..._families.base import is_collection
from ..._families.ordinal import ORDINAL
from ..._special.quadrature import unit_quadrature
from ..._types import Array, Label
from .scenarios import ColumnRows

ANY = ...  # stands for no restriction on an answer
_RANGE = 8.5  # of the quadrature, in normal scores


class Branch(NamedTuple):
    """One interval or point for each of n units. Derivatives are in the column's inputs."""

    low: Array  # (n,) normal scores
    high: Array
    d_low: Array  # (inputs, n)
    d_high: Array
    d_density: Array  # of the log Jacobian of a point
    factor: Array | float  # on the probability
    value: Variable | None  # of the outcome, if the branch has only one


def level_positions(answer: object, name: str, levels: Sequence[Label]) -> list[int]:
    """Return the positions of the levels that an answer lists."""
    if answer is ANY:
        return list(range(len(levels)))
    ends = ORDINAL.latent_ranges(answer, name, levels, np.arange(1.0, len(levels)), None)
    return [j for j in range(len(levels)) if any(low <= j < high for low, high in ends)]


class Branching:
    """One column at its inputs."""

    def __init__(self, rows: ColumnRows, params: Array) -> None:
        self._rows, self.equation, self.x = rows, rows.equation, rows.regressors()
        self.inputs = rows.equation.inputs(params, self.x, rows.offset)
        self._own = self.inputs.ordered_own()
        self._margin = rows.equation.family.margin(rows.equation.distribution, [len(self._own)])

    def _branch(
        self, first: Array, last: Array, factor: Array | float, value: Variable | None
    ) -> Branch:
        """Return the branch from the low end of one response to the high end of another."""
        low, high, density = self._margin.bounds(self.inputs.eta[None], self._own, first)
        if last is not first:
            high = self._margin.bounds(self.inputs.eta[None], self._own, last).high
        d_low, d_high, d_density = (
            self.inputs.chain_ordered(np.vstack(q[1:])) for q in (low, high, density)
        )
        return Branch(
            low.value[0],
            high.value[0],
            d_low,
            d_high,
            d_density,
            factor * np.exp(density.value[0]),
            value,
        )

    def of_levels(self, answer: object, one_by_one: bool) -> Iterator[Branch]:
        """Yield a branch for each run of neighbouring levels, or for each level."""
        levels, n = self._rows.spec.levels_of(self.equation), len(self._rows)
        chosen = np.array(level_positions(answer, self.equation.name, levels))
        for run in np.split(chosen, 1 + np.flatnonzero((np.diff(chosen) > 1) | one_by_one)):
            first, last = (np.full((1, n), level, dtype=np.int8) for level in run[[0, -1]])
            value = Variable("ordered", first[0], tuple(levels))
            yield self._branch(
                first, first if len(run) == 1 else last, 1.0, value.as_numbers() or value
            )

    def _between(
        self, low: Array | float, high: Array | float, factor: Array | float, value: Array | None
    ) -> Branch:
        """Return the branch between two latent values."""
        response = np.stack(np.broadcast_arrays(low, high, self.inputs.eta)[:2])[:, None]
        return self._branch(
            response, response, factor, None if value is None else from_numbers(value)
        )

    def of_values(self, answer: object, nodes: int) -> Iterator[Branch]:
        """Yield the branch of a range or a value; or with `nodes`, points that cover a range."""
        rows, law, family = self._rows, self.equation.distribution, self.equation.family
        asked = (None, None) if answer is ANY else answer
        (ends,) = family.latent_ranges(asked, self.equation.name, (), self._own, rows.limits)
        low, high = (law.to_latent(np.asarray(end, dtype=float)) for end in ends)
        if not is_collection(asked):
            yield self._between(low, high, 1.0, np.full(len(rows), asked, dtype=float))
            return
        if not nodes:
            yield self._between(low, high, 1.0, None)
            return

        if rows.limits is not None:  # all beyond a limit is seen as the limit
            lower, upper = law.to_latent(rows.limits)
            for limit, reached, tail in (
                (rows.limits[0], low < lower, (-np.inf, lower)),
                (rows.limits[1], high > upper, (upper, np.inf)),
            ):
                if reached.any():
                    ends = np.where(reached, tail[0], -np.inf), np.where(reached, tail[1], np.inf)
                    yield self._between(*ends, 1.0 * reached, np.where(reached, limit, 1.0))
            low, high = np.maximum(low, lower), np.minimum(high, upper)

        intercept, scale = family.intercept_and_scale(self._own)
        centre = self.inputs.eta + intercept
        first, last = (
            np.clip(law.normal_score((end - centre) / scale)[0], -_RANGE, _RANGE)
            for end in (low, high)
        )
        for node, weight in zip(*unit_quadrature(nodes)):
            latent = centre + scale * law.from_normal_score(first + node * (last - first))
            # The weight is for a density of the normal score, which needs no Jacobian.
            point = self._between(latent, latent, 1.0, law.from_latent(latent))
            yield point._replace(factor=weight * np.maximum(last - first, 0.0))

    def gradient(self, by_input: Array) -> Array:
        """Turn derivatives in the inputs into those in the equation's parameters."""
        n_own = len(self.equation.own)
        slopes = [
            p.sign * by_input[p.input(n_own)] * self.x[span] for p, span in self.equation.indices
        ]
        return np.vstack([*slopes, by_input[1 : 1 + n_own]])
