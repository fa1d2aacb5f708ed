"""Find the root of the moment conditions.

The equations are first brought near their own roots with W at the identity, on a subsample if the
sample is large, and separation is ruled out. Then W is estimated anew at every step.
"""

from dataclasses import dataclass, replace

from ...._engine.screening.separation import (
    check_perfect_fit,
    check_runaway_scale,
    check_separation,
    in_doubt,
)
from ...._engine.system import System
from ...._types import Array
from ..correlations.pooled import kept_shares, rough_structure
from .conditions import Conditions
from .grouped import Covariance, structured_covariance
from .single_precision import converge, total_for_first_steps
from .steps import PATIENCE, StepMetric, Stepper, StepState
from .working import Estimate, WorkingCovariance, estimate_for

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


def _first_stage(stepper: Stepper, start: Array | None, maxiter: int) -> StepState:
    """Come near the unweighted root, on a subsample if the sample is large and that goes well."""
    system = stepper.system
    if start is None and (run := _on_subsample(system, stepper.metric)):
        return run
    if start is not None and (run := _confirmed_on_subsample(system, start)):
        return run
    first = stepper.settle(stepper.start() if start is None else start, min(maxiter, PATIENCE))
    check_perfect_fit(system, first.theta, first.last.between)
    check_separation(system, first.theta)
    if not first.done and stepper.iterations < maxiter:
        stuck = start is not None or stepper.iterations < PATIENCE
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


def _confirmed_on_subsample(system: System, start: Array) -> StepState | None:
    """Accept a start, such as a refit's, that rules out separation in a part of the sample.

    Only a point near the root can do that.
    """
    if (subsample := _subsample(system, 3)) is None or in_doubt(subsample, start):
        return None
    return StepState(start, Conditions(subsample, None)(start, False), True)


def _on_subsample(system: System, metric: StepMetric) -> StepState | None:
    """Come near the root on a part of a large sample; None unless that rules out separation.

    What is not separated in a part of the sample is not separated in the whole.
    """
    if (subsample := _subsample(system, _SUBSAMPLE_SHARE)) is None:
        return None
    smaller = _on_subsample(subsample, metric)
    stepper = Stepper(subsample, metric)
    start = smaller.theta if smaller else stepper.start(system.start)
    run = stepper.settle(start, PATIENCE, total_for_first_steps(system, metric))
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
        working = WorkingCovariance(structured_covariance(system, *shares, params), 0.0)
        metric = StepMetric(system)
        stepper = Stepper(system, metric)
        stepper.iterations = first.iterations
        run = converge(stepper, Conditions(system, working), first.theta, tol, maxiter)

    if run.done or maxiter < 2 * PATIENCE:
        return Root(run.theta, working.covariance, 0.0, run.done, stepper.iterations, "")
    return replace(first, fallback="identity")


def solve(system: System, start: Array | None, weighting: str, maxiter: int, tol: float) -> Root:
    """Find the root of the conditions, with W of the named kind iterated along with it."""
    if system.is_tabular.all():
        return Root(system.start, None, 0.0, True, 0, "")
    start = None if start is None else system.layout.restriction.project(start)
    if weighting != "identity" and system.layout.dependence.is_structured:
        return _under_structure(
            system, solve(system, start, "identity", maxiter, tol), maxiter, tol
        )
    with system.runner.working("Newton step 0"):
        metric = StepMetric(system)
        stepper = Stepper(system, metric)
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
            run = converge(stepper, conditions, first.theta, tol, maxiter)

            covariance, shrinkage = conditions.working or (None, 0.0)
            roots.append(
                Root(run.theta, covariance, shrinkage, run.done, stepper.iterations, fallback)
            )
            if run.done:
                check_perfect_fit(system, run.theta, run.last.between)
                check_runaway_scale(system, run.theta, is_root=True)
                return roots[-1]
            if maxiter < 2 * PATIENCE:
                return roots[0]  # the user's limit stopped it, not W
        check_runaway_scale(system, roots[-1].theta, is_root=False)
        return roots[0]
