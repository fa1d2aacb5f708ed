"""What a criterion must supply: a function to maximize, its derivatives, and its own search."""

import contextlib
import copy
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._engine.blocks import Block
from .._engine.system import System
from .._messages import Notes
from .._special.maximizer import (
    Coordinates,
    Maximum,
    Newton,
    Objective,
    Point,
    Steps,
    inverse_information,
    maximize,
)
from .._types import Array
from .._variance.base import Contributions
from ..exceptions import NotApplicableError, SpecificationError


class Settings(NamedTuple):
    """What makes a criterion one fixed, smooth function."""

    reference: Array  # the `theta` at which narrow brackets and the order of integration are judged
    nodes: int = 0  # of a quadrature, in each dimension; zero for none, or to let the search choose
    draws: int = 0  # of a simulation, likewise
    seed: int = 0


class IntegrationError(NamedTuple):
    """How far an inexact integral may have moved a fit."""

    loglike: float = 0.0
    params: Array | float = 0.0  # for the user's regressors
    ratio: float = 0.0  # the largest of those, in standard errors


class CriterionFit(NamedTuple):
    """A maximum, with the criterion in the precision that the search ended with."""

    criterion: "Criterion"
    maximum: Maximum
    bread: Array  # the inverse of minus the Hessian; NaN for what that does not determine
    error: IntegrationError = IntegrationError()


class Criterion(ABC):
    """A function of `theta`, and then of D parameters of its own for the dependence.

    It need not be a sum over independent units. One that is derives from `SumOverUnits`.
    """

    name: ClassVar[str]  # under which a fit is saved
    is_likelihood: ClassVar[bool] = True  # false for a composite one
    allows_links: ClassVar[bool] = False  # whether it can check a recursive or a selection model
    block_size: int | None = None

    def __init__(self, system: System, settings: Settings) -> None:
        self.system, self.log_widths = system.sharpened(settings.reference)
        self.settings, self.dependence = settings, system.layout.dependence
        self.coordinates: Coordinates = self.dependence
        self.restriction = system.layout.restriction

    @abstractmethod
    def evaluate(self, params: Array, second_order: bool) -> Point:
        """Return the value, the gradient and, if asked, a Hessian good enough to step by."""

    def search(self, start: Array, maxiter: int, tol: float, notes: Notes) -> CriterionFit:
        """Find the maximum, with as precise an integral as it takes."""
        top = self.maximize(start, maxiter, tol)
        return self.fit_at(top, top.at_boundary)

    def hessian(self, params: Array) -> Array:
        """Return the Hessian that standard errors come from."""
        return self.evaluate(params, True).hessian

    def start(self, theta: Array, rough: Array) -> Array:
        """Return parameters near the maximum, from estimates under `Dependence.for_moments`."""
        return np.append(theta, rough)

    def reported(self, params: Array) -> Array:
        """Return the parameters with those of the dependence as a fit reports them."""
        return params

    def internal(self, reported: Array) -> Array:
        """Undo `reported`; NaN for values that it cannot give."""
        return reported

    def reporting_slopes(self, params: Array) -> Array:
        """Return the (D, P + D) derivatives of the last D of `reported`."""
        n_head = self.system.n_params
        return np.eye(len(params) - n_head, len(params), n_head)

    def jacobian(self, params: Array) -> Array:
        """Return the derivatives of all that a fit reports, for the user's regressors."""
        rows = np.eye(self.system.n_params, len(params)), self.reporting_slopes(params)
        return self.system.conversion.jacobian(params) @ np.vstack(rows)

    def read(self, params: Array, role: str) -> Array:
        """Convert the user's parameters, and refuse those outside their ranges."""
        n_head = self.system.n_params
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            found = self.internal(self.system.conversion.from_user(params))
            if np.isfinite(self.coordinates.to_free(found[n_head:])).all():
                return found
        raise SpecificationError(
            f"The last {len(params) - n_head} of {role} must be valid: correlations that make a "
            "positive definite matrix, and by quadrature no negative variance or exchangeable rho."
        )

    def at_edge(self, params: Array) -> Array:
        """Return the mask of the reported D parameters that lie at the end of their range."""
        return self.dependence.at_edge(params[self.system.n_params :])

    def effects(self, params: Array) -> Array:
        """Return by row each random effect's posterior mean and then its sd, (2 effects, rows)."""
        raise NotImplementedError("Only a criterion for random effects has them.")

    def scores(self, params: Array, block: Block) -> Array:
        """Return the (P + D, n) scores of a block, without weights."""
        raise no_units()

    def by_unit(self, params: Array) -> tuple[Array, Array]:
        """Return the weighted value and the (P + D, units) scores of each independent unit."""
        raise no_units()

    def contributions(
        self, params: Array, bread: Array, clusters: Array | None
    ) -> Iterator[Contributions]:
        """Yield the scores and Hessians of all clusters, or of all units, a few at a time."""
        raise no_units()

    def reweighted(self, sampling: Array) -> "Criterion":
        """Return the same criterion under other sampling weights."""
        other = copy.copy(self)
        other.system = replace(self.system, source=self.system.source.reweighted(sampling))
        return other

    def refit(self, params: Array, bread: Array) -> Maximum:
        """Climb from the maximum under other weights, whose inverse information was `bread`."""
        return self.maximize(params, 100, 1e-4)

    @property
    def objective(self) -> Objective:
        """The function as the maximizer takes it."""
        system = self.system

        def is_valid(new: Array, old: Array) -> bool:
            return bool((system.parameters.constrain(new, old) == new).all())

        return Objective(
            self.evaluate, system.n_params, self.coordinates, is_valid, self.restriction
        )

    def maximize(
        self,
        start: Array,
        maxiter: int,
        tol: float,
        steps: Steps | None = None,
        known: Point | None = None,
    ) -> Maximum:
        """Climb from some parameters, at which the criterion may be `known` already."""
        system, count = self.system, itertools.count()
        # So short a step changes the Hessian by about one part in a thousand.
        rule = steps or Newton(short=1e-6 * system.source.arrays.n_heads)

        def evaluate(params: Array, second_order: bool) -> Point:
            system.runner.announce(f"{rule.name} step {(step := next(count))}")
            return known if known and step == 0 else self.evaluate(params, second_order)

        with system.runner.working():
            return maximize(self.objective._replace(evaluate=evaluate), start, maxiter, tol, rule)

    def fit_at(self, top: Maximum, is_stuck: Array, llf_error: float = 0.0) -> CriterionFit:
        """Complete a maximum by Newton's steps, with some of the last D parameters held fixed."""
        is_free = np.append(np.ones(self.system.n_params, bool), ~is_stuck)
        bread = inverse_information(top.point.hessian, is_free, self.restriction)
        top = top._replace(converged=top.converged and bool(np.isfinite(bread[0, 0])))
        return CriterionFit(self, top, bread, IntegrationError(llf_error))


def no_units() -> NotApplicableError:
    """Return the refusal of whatever needs scores by unit."""
    return NotApplicableError(
        "Under crossed random effects there are no independent units, and so no scores by unit. "
        "Use the default standard errors, or bootstrap()."
    )
