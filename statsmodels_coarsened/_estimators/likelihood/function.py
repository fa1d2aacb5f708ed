"""A criterion as a function of the user's own parameters."""

import numpy as np

from ..._engine.problem import Problem
from ..._likelihoods.criterion import Settings
from ..._special.matrices import central_differences
from ..._types import Array
from .choice import LikelihoodDetails, full_likelihood
from .start import moment_start


class UserLikelihood:
    """What a fit maximized, given its `details`, or else what a full likelihood would."""

    def __init__(self, problem: Problem, details: LikelihoodDetails | None) -> None:
        self._system = system = problem.system
        if details is None:
            theta = moment_start(system)
            self._criterion = full_likelihood(problem, theta, None)(system, Settings(theta))
        else:
            self._criterion = details.resumed(system)

    def _convert(self, params: Array) -> tuple[Array, Array]:
        """Return the criterion's parameters, and their Jacobian in the user's."""
        at, n_head = self._criterion.read(params, "params"), self._system.n_params
        by_head, by_own = np.hsplit(self._criterion.reporting_slopes(at), [n_head])
        # A variance of zero does not move with its loading, and has a score of zero.
        own = np.linalg.pinv(by_own, 1e-300) @ np.hstack([-by_head, np.eye(len(by_own))])
        inverse = np.vstack([np.eye(n_head, len(at)), own])
        return at, inverse @ self._system.conversion.inverse_jacobian(at)

    def total(self, params: Array) -> tuple[float, Array]:
        """Return the value and its gradient."""
        at, from_user = self._convert(params)
        with self._system.runner.working():
            point = self._criterion.evaluate(at, False)
        return point.value, point.gradient @ from_user

    def by_unit(self, params: Array) -> tuple[Array, Array]:
        """Return each unit's weighted value, and its gradient as a row."""
        at, from_user = self._convert(params)
        with self._system.runner.working():
            values, scores = self._criterion.by_unit(at)
        return values, scores.T @ from_user

    def hessian(self, params: Array) -> Array:
        """Return the criterion's Hessian, plus by differences the curvature of the conversion."""
        (at, from_user), criterion, system = self._convert(params), self._criterion, self._system
        with system.runner.working():
            hessian, slopes = criterion.hessian(at), criterion.reporting_slopes(at)
            if system.parameters.scaled or (slopes != np.eye(len(at))[system.n_params :]).any():
                pull, steps = criterion.evaluate(at, False).gradient @ from_user, np.ones(len(at))
                steps[: system.n_params] = system.parameters.units(at)
                bend = central_differences(lambda x: pull @ criterion.jacobian(x), at, 1e-4 * steps)
                hessian -= (bend + bend.T) / 2
        return from_user.T @ hessian @ from_user
