"""What one equation predicts for some rows, with its derivatives in the parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._description.layout import Equation
from .._description.specification import Specification
from .._engine.blocks import Sums, add_up
from .._messages import warn
from .._types import Array
from ..exceptions import AssumptionWarning

_RANGE, _WIDEST_STEP = 8.5, 0.75  # of the trapezoid rule, in standard deviations of the effects
_ROWS_AT_ONCE, _NUMBERS = 2**15, 2**22


class Index(NamedTuple):
    """How J predicted quantities move with one linear index."""

    slopes: Array  # (p,) positions among the parameters
    x: Array  # (p, n)
    derivative: Array  # (J, n)


class Linearized(NamedTuple):
    """J quantities for n rows, with their derivatives.

    That of value[j] in the parameter others[a] is mix[j, a] * d_others[a].
    """

    value: Array  # (J, n)
    indices: Sequence[Index]
    others: Array  # (A,) positions, which may repeat
    d_others: Array  # (A, n)
    mix: Array  # (J, A)
    n_crossed: int = 0  # rows whose cut points had to be sorted

    def combined(self, matrix: Array) -> "Linearized":
        """Return linear combinations of the quantities."""
        indices = [index._replace(derivative=matrix @ index.derivative) for index in self.indices]
        return self._replace(value=matrix @ self.value, indices=indices, mix=matrix @ self.mix)

    def gradient(self, weight: Array, n_params: int) -> Array:
        """Return the (J, n_params) gradient of the sums with weights, (n,) or (J, n)."""
        total = np.zeros((len(self.value), n_params))
        for slopes, x, derivative in self.indices:
            total[:, slopes] += (derivative * weight) @ x.T
        np.add.at(total.T, self.others, (self.mix * (weight @ self.d_others.T)).T)
        return total

    def variance(self, cov: Array) -> Array:
        """Return the (J, n) variances by the delta method."""
        variance, others = np.zeros_like(self.value), self.others
        for slopes, x, derivative in self.indices:
            pull = 2 * self.mix @ (self.d_others * (cov[np.ix_(others, slopes)] @ x))
            for other in self.indices:
                pull += other.derivative * (cov[np.ix_(other.slopes, slopes)] @ x * other.x).sum(0)
            variance += derivative * pull
        for total, mix in zip(variance, self.mix):
            used = np.flatnonzero(mix)
            rows = mix[used, None] * self.d_others[used]
            total += (rows * (cov[np.ix_(others[used], others[used])] @ rows)).sum(0)
        return np.maximum(variance, 0.0)


def rows_at_once(equation: Equation) -> int:
    """Return how many rows `linearize` should be given at a time."""
    width = (len(equation.own) + 2) ** (2 if equation.varies else 1) + len(equation.slopes)
    return int(np.clip(_NUMBERS // width, 256, _ROWS_AT_ONCE))


def _given_effects(
    equation: Equation, params: Array, x: Array, offset: Array, limits: Array | None, which: str
) -> Linearized:
    """Return `linearize`, with any random effects in the offset."""
    family, indices = equation.family, equation.indices
    if which == "linpred":
        mine = equation.is_location
        slopes, x = equation.slopes[mine], x[mine]
        at = family.latent_mean(params[equation.own], params[slopes] @ x + offset)
        d_own = np.broadcast_to(at.d_own, (len(at.d_own), len(offset)))
        return Linearized(at.value, [Index(slopes, x, at.d_eta)], equation.own, d_own, at.mix)

    inputs, is_cumulative = equation.inputs(params, x, offset), which == "cumprob"
    at = family.expect(
        equation.distribution, inputs.ordered_own(), inputs.eta, limits, is_cumulative
    )
    if not equation.varies:
        return Linearized(
            at.value, [Index(equation.slopes, x, at.d_eta)], equation.own, at.d_own, at.mix
        )

    n_own, count = len(equation.own), len(at.value)
    by_input = inputs.chain_ordered(np.hstack([at.d_eta[:, None], at.mix[..., None] * at.d_own]))
    return Linearized(
        at.value,
        [Index(equation.slopes[s], x[s], p.sign * by_input[:, p.input(n_own)]) for p, s in indices],
        np.tile(equation.own, count),
        by_input[:, 1 : 1 + n_own].reshape(count * n_own, -1),
        np.eye(count).repeat(n_own, axis=1),
        int(inputs.crossed().sum()),
    )


def effect_nodes(ratios: Array) -> tuple[Array, Array]:
    """Return the nodes and weights that average over normal effects, of `ratios` error scales."""
    # The rule is good to 1e-9 once its step is short beside the error's own scale.
    ratio = min(np.nanmax(ratios, initial=0.0), 100.0)
    count = int(_RANGE * np.hypot(1, ratio) / _WIDEST_STEP) * (ratio > 0)
    nodes = np.arange(-count, count + 1) * _RANGE / max(count, 1)
    return nodes, special.softmax(-(nodes**2) / 2)


def linearize(
    spec: Specification,
    equation: Equation,
    params: Array,
    x: Array,
    offset: Array,
    effects: Array,
    limits: Array | None,
    which: str,
) -> Linearized:
    """Return "prob" (or the mean), "cumprob" or "linpred", averaged over any random effects.

    `effects` are from `effects_by_row`.
    """
    offset = offset + effects[0]
    if spec.random is None or which == "linpred":
        return _given_effects(equation, params, x, offset, limits, which)

    n_head = len(spec.layout.names)
    variance, d_variance = spec.random.variance(params[n_head:], effects[1:])
    sd, stretch = np.sqrt(variance), equation.inputs(params, x, offset).stretch
    scale = equation.error_scale(params) * (1.0 if stretch is None else stretch)
    sums: Sums = ()
    for node, weight in zip(*effect_nodes(sd / scale)):
        at = _given_effects(equation, params, x, offset + node * sd, limits, which)
        by_index = [index.derivative for index in at.indices]
        part = tuple(weight * v for v in (at.value, at.d_others, node * by_index[0], *by_index))
        sums = add_up([sums, part] if sums else [part])

    value, d_own, d_sd, *by_index = sums
    by_variance = np.divide(d_sd, 2 * sd, out=np.zeros_like(d_sd), where=sd > 0)
    return Linearized(
        value,
        [index._replace(derivative=d) for index, d in zip(at.indices, by_index)],
        np.append(at.others, n_head + np.arange(len(d_variance)).repeat(len(value))),
        np.vstack([d_own, (d_variance[:, None] * by_variance).reshape(-1, len(offset))]),
        np.hstack([at.mix, np.tile(np.eye(len(value)), len(d_variance))]),
        at.n_crossed,
    )


def warn_of_crossing(name: str, count: int) -> None:
    """Warn of rows for which slopes by cut point would give a negative probability."""
    if count:
        warn(
            AssumptionWarning,
            f"The cut points of '{name}' cross in {count} of these rows, where the model gives a "
            "level a negative probability. They were sorted there. Stay within the data, free "
            "fewer terms in nonparallel=, or merge rare levels.",
        )
