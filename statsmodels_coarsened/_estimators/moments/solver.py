"""Safeguarded Newton on the moment conditions.

The equations are first brought near their own roots with W at the identity, and separation is
ruled out. Then W is estimated anew at every step. Near the root the Jacobian is kept,
and Anderson acceleration makes up for that and for the motion of W. In a large sample the steps
before that are in single precision.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._engine.screening.identification import slope_covariance
from ..._engine.screening.separation import (
    check_perfect_fit,
    check_runaway_scale,
    check_separation,
    in_doubt,
)
from ..._engine.system import System
from ..._special.low_rank import Matrix, inverse_of
from ..._types import Array
from .conditions import Conditions, Evaluation, can_be_rough
from .grouped import Covariance, structured_covariance
from .matching import kept_shares, rough_structure
from .working import Estimate, WorkingCovariance, estimate_for

_SETTLED = 0.5  # the first stage ends when no parameter's step moves any index by more
_PATIENCE = 15  # steps in the first stage before separation is suspected
_NEAR = 0.03  # within this distance of the root the Jacobian is not renewed
# Rough steps are taken from so many units on, at most so often, and until one is this small.
_ROUGH_UNITS, _ROUGH_STEPS, _ROUGHLY_DONE = 5000, 4, 0.008
_HALVINGS, _MEMORY = 12, 6
_SUBSAMPLE_SHARE, _SUBSAMPLE_UNITS_PER_PARAM = 8, 100


@dataclass(frozen=True)
class Root:
    """Where `solve` ended, and with which W."""

    theta: Array
    covariance: Covariance | None  # whose inverse is W; None for the identity
    shrinkage: float
    converged: bool
    iterations: int
    fallback: str  # "", or how W was fixed when iterating on it failed: "two-step", "identity"


class _Run(NamedTuple):
    """Where a series of Newton steps ended, and the last evaluation on the way."""

    theta: Array
    last: Evaluation
    done: bool
    inverse: Matrix | None = None  # of the latest Jacobian


class StepMetric:
    """Measures steps by what they do to the indices and cut points, in error units."""

    def __init__(self, system: System) -> None:
        self._system = system
        units, self._diagonal = system.parameters.units(system.start), np.empty(system.n_params)
        # A large system is whitened in its independent parts.
        parts = system.parameters.linked if system.n_params > 300 else [np.arange(system.n_params)]
        self._whiteners = []
        for params in parts:
            gram, is_own = (
                slope_covariance(system, params),
                np.isin(params, system.parameters.own_param),
            )
            gram[is_own, is_own] = 1.0
            self._whiteners.append((params, np.linalg.cholesky(gram).T / units[params]))
            self._diagonal[params] = np.diag(self._whiteners[-1][1])

    @property
    def is_well_conditioned(self) -> bool:
        """Whether no regressor is so nearly a sum of others that single precision would lose it."""
        return bool(self._diagonal.min() > 0.05)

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
        floor = self._diagonal * 4 * np.spacing(np.abs(theta))
        return bool((np.abs(self.whiten(step)) < tol + floor).all())

    def is_settled(self, step: Array, theta: Array) -> bool:
        """Return whether a step moves no single unit's index by much."""
        return bool(
            (
                np.abs(step) * self._system.standardizer.reach
                < _SETTLED * self._system.parameters.units(theta)
            ).all()
        )


def _may_be_rough(system: System, metric: StepMetric) -> bool:
    """Return whether single precision is safe for the first steps, and worth its while."""
    return system.n_units >= _ROUGH_UNITS and metric.is_well_conditioned and can_be_rough(system)


class _Newton:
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
        earlier: _Run | None = None,
    ) -> _Run:
        """Step until `is_done(remaining step, theta)`, perhaps going on from an `earlier` run."""
        point, inverse = conditions(theta, earlier is None), None
        history: list[Evaluation] = []
        size, rates = np.inf, [0.0]
        if earlier is not None:
            inverse, history = earlier.inverse, [earlier.last]
            size = self.metric.size(theta - earlier.last.theta) or np.inf
        # The motion of W limits the gain of a step, less so in a large sample.
        least_rate = np.clip(3 / np.sqrt(self.system.n_units), 0.03, 0.1)
        while self.iterations < limit:
            self.iterations += 1
            self.system.runner.announce(f"Newton step {self.iterations}")
            if point.jacobian is not None:
                inverse = inverse_of(point.jacobian)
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
                return _Run(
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
        return _Run(point.theta, point, False)

    def _accelerate(self, history: list[Evaluation], inverse: Matrix) -> Array:
        """Return Anderson's step, which mixes the latest Newton steps to cancel their errors."""
        thetas = np.column_stack([point.theta for point in history])
        steps = -inverse @ np.column_stack([point.moments for point in history])
        whitened = self.metric.whiten(steps)
        mix = np.linalg.lstsq(np.diff(whitened), whitened[:, -1], rcond=1e-10)[0]
        return steps[:, -1] - np.diff(thetas + steps) @ mix

    def settle(self, theta: Array, limit: int, is_rough: bool = False) -> _Run:
        """Come near the unweighted root, with a new Jacobian at every step."""
        conditions = partial(Conditions(self.system, None), is_rough=is_rough)
        return self.run(conditions, theta, self.metric.is_settled, limit, True)

    def converge(self, conditions: Conditions, theta: Array, tol: float, limit: int) -> _Run:
        """Go from near the root to the root. Only exact evaluations can end the search."""
        metric, is_done = self.metric, partial(self.metric.is_small, tol=tol)
        if _may_be_rough(self.system, metric):
            steps = min(self.iterations + _ROUGH_STEPS, limit - 1)
            is_near = partial(metric.is_small, tol=_ROUGHLY_DONE)
            rough = self.run(
                partial(conditions, is_rough=True), theta, is_near, steps, always_renew=True
            )
            if rough.done:
                return self.run(conditions, rough.theta, is_done, limit, earlier=rough)
        return self.run(conditions, theta, is_done, limit)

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

        stepper = _Newton(self.system, self.metric)
        return stepper.run(without_scale, theta, self.metric.is_settled, _PATIENCE, True).theta


def _first_stage(stepper: _Newton, start: Array | None, maxiter: int) -> _Run:
    """Come near the unweighted root, on a subsample if the sample is large and that goes well."""
    system = stepper.system
    if start is None and (run := _on_subsample(system, stepper.metric)):
        return run
    if start is not None and (run := _confirmed_on_subsample(system, start)):
        return run
    first = stepper.settle(stepper.start() if start is None else start, min(maxiter, _PATIENCE))
    check_perfect_fit(system, first.theta, first.last.between)
    check_separation(system, first.theta)
    if not first.done and stepper.iterations < maxiter:
        stuck = start is not None or stepper.iterations < _PATIENCE
        first = stepper.settle(stepper.start() if stuck else first.theta, maxiter)
        check_perfect_fit(system, first.theta, first.last.between)
        if not first.done:
            check_runaway_scale(system, first.theta, is_root=False)
    return first


def _subsample(system: System, least_step: int) -> System | None:
    """Return every so many units; None if that leaves too few, or loses a pair of columns."""
    largest = max(len(e.slopes) + len(e.own) for e in system.layout.equations)
    step = min(system.n_units // max(_SUBSAMPLE_UNITS_PER_PARAM * largest, 1000), _SUBSAMPLE_SHARE)
    if step < least_step:
        return None
    subsample = system.subsample(step)
    is_whole = ((subsample.source.overlap.weight > 0) == (system.source.overlap.weight > 0)).all()
    return subsample if is_whole else None


def _confirmed_on_subsample(system: System, start: Array) -> _Run | None:
    """Accept a start, such as a refit's, that rules out separation in a part of the sample.

    Only a point near the root can do that.
    """
    if (subsample := _subsample(system, 3)) is None or in_doubt(subsample, start):
        return None
    return _Run(start, Conditions(subsample, None)(start, False), True)


def _on_subsample(system: System, metric: StepMetric) -> _Run | None:
    """Come near the root on a part of a large sample; None unless that rules out separation.

    What is not separated in a part of the sample is not separated in the whole.
    """
    if (subsample := _subsample(system, _SUBSAMPLE_SHARE)) is None:
        return None
    smaller = _on_subsample(subsample, metric)
    stepper = _Newton(subsample, metric)
    start = smaller.theta if smaller else stepper.start(system.start)
    run = stepper.settle(start, _PATIENCE, _may_be_rough(system, metric))
    if not run.done or (not smaller and in_doubt(subsample, run.theta)):
        return None
    # The cut points of rare levels are furthest off, and the whole sample's shares correct them.
    theta = run.theta.copy()
    for cuts in (e.own for e in system.layout.equations if e.family.has_levels):
        theta[cuts] = run.theta[cuts] + system.start[cuts] - subsample.start[cuts]
    return run._replace(theta=system.parameters.constrain(theta, run.theta))


def _under_structure(system: System, first: Root, maxiter: int, tol: float) -> Root:
    """Go on from the unweighted root, with W made once from the structure's estimate there."""
    if not (first.converged and system.parameters.n_slopes and system.layout.dependence.names([])):
        return first
    with system.runner.working("Weights"):
        shares, params = kept_shares(system, first.theta), rough_structure(system, first.theta)
        working, metric = (
            WorkingCovariance(structured_covariance(system, *shares, params), 0.0),
            StepMetric(system),
        )
        stepper = _Newton(system, metric)
        stepper.iterations = first.iterations
        run = stepper.converge(Conditions(system, working), first.theta, tol, maxiter)

    if run.done or maxiter < 2 * _PATIENCE:
        return Root(run.theta, working.covariance, 0.0, run.done, stepper.iterations, "")
    return replace(first, fallback="identity")


def solve(system: System, start: Array | None, weighting: str, maxiter: int, tol: float) -> Root:
    """Find the root of the conditions, with W of the named kind iterated along with it."""
    if system.is_tabular.all():
        return Root(system.start, None, 0.0, True, 0, "")
    if weighting != "identity" and system.layout.dependence.is_structured:
        return _under_structure(
            system, solve(system, start, "identity", maxiter, tol), maxiter, tol
        )
    with system.runner.working("Newton step 0"):
        metric = StepMetric(system)
        stepper = _Newton(system, metric)
        first = _first_stage(stepper, start, maxiter)
        if not first.done:
            return Root(first.theta, None, 0.0, False, stepper.iterations, "")

        attempts: list[tuple[str, WorkingCovariance | None, Estimate | None]] = [("", None, None)]
        if (estimate := estimate_for(system, weighting)) is not None:
            between = estimate(first.last.between)
            attempts = [
                ("", between, estimate),
                ("two-step", between, None),
                ("identity", None, None),
            ]
        settled_after, roots = stepper.iterations, []
        for fallback, working, update in attempts:
            stepper.iterations = settled_after
            conditions = Conditions(system, working, update)
            run = stepper.converge(conditions, first.theta, tol, maxiter)

            covariance, shrinkage = conditions.working or (None, 0.0)
            roots.append(
                Root(run.theta, covariance, shrinkage, run.done, stepper.iterations, fallback)
            )
            if run.done:
                check_perfect_fit(system, run.theta, run.last.between)
                check_runaway_scale(system, run.theta, is_root=True)
                return roots[-1]
            if maxiter < 2 * _PATIENCE:
                return roots[0]  # the user's limit stopped it, not W
        check_runaway_scale(system, roots[-1].theta, is_root=False)
        return roots[0]
