"""Safeguarded Newton steps on the moment conditions, and how their length is measured.

Near the root the Jacobian is kept, and Anderson acceleration makes up for that and for the motion
of W.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._engine.screening.identification import slope_covariance
from ...._engine.source import BlockSource
from ...._engine.system import System
from ...._special.low_rank import Matrix
from ...._types import Array
from .conditions import Conditions, Evaluation, Total

_SETTLED = 0.5  # the first stage ends when no parameter's step moves any index by more
PATIENCE = 15  # steps in the first stage before separation is suspected
_NEAR = 0.03  # within this distance of the root the Jacobian is not renewed
_HALVINGS, _MEMORY, _CLEAR_GAIN = 12, 6, 0.1


class StepState(NamedTuple):
    """Where a series of Newton steps ended, and the last evaluation on the way."""

    theta: Array
    last: Evaluation
    done: bool
    inverse: Matrix | None = None  # of the latest Jacobian


class StepMetric:
    """Measures steps by what they do to the indices and cut points, in error units."""

    def __init__(self, system: System) -> None:
        self._system = system
        units, self.diagonal = system.parameters.units(system.start), np.empty(system.n_params)
        # A large system is whitened in its independent parts.
        parts = system.parameters.linked if system.n_params > 300 else [np.arange(system.n_params)]
        self._whiteners = []
        for params in parts:
            gram = slope_covariance(system, params)
            is_own = np.isin(params, system.parameters.own_param)
            gram[is_own, is_own] = 1.0
            self._whiteners.append((params, np.linalg.cholesky(gram).T / units[params]))
            self.diagonal[params] = np.diag(self._whiteners[-1][1])

    def whiten(self, steps: Array) -> Array:
        """Return steps in coordinates where one unit moves an index by one error scale."""
        whitened = np.empty(steps.shape)
        for params, whitener in self._whiteners:
            whitened[params] = whitener @ steps[params]
        return whitened

    def size(self, step: Array) -> float:
        """Return the length of a whitened step."""
        return float(np.linalg.norm(self.whiten(step)))

    def is_small(self, step: Array, theta: Array, tol: float) -> bool:
        """Return whether no coordinate of a whitened step exceeds `tol`."""
        # A step cannot be smaller than the rounding of theta itself.
        floor = self.diagonal * 4 * np.spacing(np.abs(theta))
        return bool((np.abs(self.whiten(step)) < tol + floor).all())

    def is_settled(self, step: Array, theta: Array) -> bool:
        """Return whether a step moves no single unit's index by much."""
        return bool(
            (
                np.abs(step) * self._system.standardizer.extent
                < _SETTLED * self._system.parameters.units(theta)
            ).all()
        )


class Stepper:
    """Takes safeguarded Newton steps on one system, and counts them."""

    def __init__(self, system: System, metric: StepMetric) -> None:
        self.system, self.metric = system, metric
        self.iterations = 0

    def run(
        self,
        conditions: Callable[[Array, bool], Evaluation],
        theta: Array,
        is_done: Callable[[Array, Array], bool],
        limit: int,
        always_renew: bool = False,
        earlier: StepState | None = None,
    ) -> StepState:
        """Step towards the root of the moments m, until `is_done(remaining step, theta)`.

        A step is -J^-1 m(theta). It is halved until it shortens the next one, J^-1 m at its end.
        Near the root J is kept, and the latest steps are mixed by `_accelerate`.

        `conditions(theta, jacobian)` gives m, and J if asked. `limit` is on this stepper's count of
        steps. With `always_renew` J is never kept. An `earlier` run, which ended at `theta` under
        a rougher m, lends its J.
        """
        point, inverse = conditions(theta, earlier is None), None
        history: list[Evaluation] = []
        size, rates = np.inf, [0.0]
        if earlier is not None:
            inverse, moved = earlier.inverse, self.metric.size(theta - earlier.last.theta)
            assert inverse is not None
            # If that move gained little, rounding may have made it, which would mislead Anderson.
            if self.metric.size(inverse @ point.moments) < _CLEAR_GAIN * moved:
                history, size = [earlier.last], moved
        # The motion of W limits the gain of a step, less so in a large sample.
        least_rate = np.clip(3 / np.sqrt(self.system.n_units), 0.03, 0.1)
        while self.iterations < limit:
            self.iterations += 1
            self.system.runner.announce(f"Newton step {self.iterations}")
            if point.jacobian is not None:
                inverse = self.system.layout.restriction.inverse(point.jacobian)
            if inverse is None or not np.isfinite(point.moments).all():
                break
            step = -inverse @ point.moments
            previous, size = size, self.metric.size(step)
            is_near = not always_renew and np.abs(self.metric.whiten(step)).max() < _NEAR
            history = [*history[-_MEMORY:], point] if is_near else []
            move = self._accelerate(history, inverse) if len(history) > 1 else step
            # What would remain after this move, going by the slowest recent gain.
            rates = [*rates[-1:], size / previous]
            rate = np.clip(max(rates), least_rate, 1) if len(history) > 1 else 1.0
            if is_done(rate * step, point.theta) and is_done(rate * move, point.theta):
                return StepState(
                    self.system.parameters.constrain(point.theta + move, point.theta),
                    point,
                    True,
                    inverse,
                )
            renew = not is_near or size > 0.3 * previous
            for halving in range(_HALVINGS):
                trial = conditions(
                    self.system.parameters.constrain(point.theta + move, point.theta), renew
                )
                # Close to the root W may push back for a step without harm.
                if self.metric.size(inverse @ trial.moments) < size * (2 if history else 1):
                    break
                move, renew = step / 2 ** (halving + 1), True
            else:
                break
            point = trial
        return StepState(point.theta, point, False)

    def _accelerate(self, history: list[Evaluation], inverse: Matrix) -> Array:
        """Return Anderson's step, which mixes the latest Newton steps to cancel their errors."""
        thetas = np.column_stack([point.theta for point in history])
        steps = -inverse @ np.column_stack([point.moments for point in history])
        whitened = self.metric.whiten(steps)
        mix = np.linalg.lstsq(np.diff(whitened), whitened[:, -1], rcond=1e-10)[0]
        return steps[:, -1] - np.diff(thetas + steps) @ mix

    def settle(self, theta: Array, limit: int, total: Total = BlockSource.total) -> StepState:
        """Come near the unweighted root, with a new Jacobian at every step."""
        conditions = partial(Conditions(self.system, None), total=total)
        return self.run(conditions, theta, self.metric.is_settled, limit, True)

    def start(self, theta: Array | None = None) -> Array:
        """Return the system's start, or `theta`; with a scale equation, the root without it.

        At zero slopes a change of scale cannot be told from a change of location.
        """
        theta = self.system.start if theta is None else theta
        if not self.system.parameters.scaled:
            return theta
        conditions, held = Conditions(self.system, None), self.system.layout.scale_slopes

        def without_scale(at: Array, jacobian: bool) -> Evaluation:
            point = conditions(at, True)
            assert isinstance(point.jacobian, np.ndarray)
            point.moments[held], point.jacobian[held], point.jacobian[:, held] = 0.0, 0.0, 0.0
            point.jacobian[held, held] = 1.0
            return point

        stepper = Stepper(self.system, self.metric)
        return stepper.run(without_scale, theta, self.metric.is_settled, PATIENCE, True).theta
