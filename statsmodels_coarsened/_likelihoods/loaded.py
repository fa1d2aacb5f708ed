"""What the criteria share whose last parameters are the loadings of normal latent variables."""

from typing import cast

import numpy as np

from .._dependence.loadings import Loadings
from .._engine.system import System
from .._special.matrices import central_differences
from .._special.maximizer import Maximum
from .._types import Array
from .criterion import Settings
from .summed import SumOverUnits


def loadings_of(system: System) -> Loadings | None:
    """Return the loadings of a model's dependence, or None if quadrature cannot serve it."""
    has_levels = system.layout.equations[0].family.has_levels
    return system.layout.dependence.loadings(system.source.arrays.nesting, has_levels)


class LoadedCriterion(SumOverUnits):
    """Its last parameters are those of the `loadings`, by default the dependence's own."""

    def __init__(
        self, system: System, settings: Settings, loadings: Loadings | None = None
    ) -> None:
        super().__init__(system, settings)
        self.loadings = self.coordinates = cast(Loadings, loadings or loadings_of(system))

    def start(self, theta: Array, rough: Array) -> Array:
        """Rescale `theta`, which is that of the errors and the effects together."""
        equation, scale_slopes = self.system.layout.equations[0], self.system.layout.scale_slopes
        own, share = self.loadings.start(rough, equation.distribution.variance)
        factor = np.full(len(theta), (1 - share) ** -0.5 if equation.family.has_levels else 1.0)
        factor[scale_slopes] = 1.0
        if not equation.family.has_levels:  # its units are known, so the remaining error shrinks
            factor[equation.own[-1]] = np.sqrt(1 - share)
        return np.append(theta * factor, own)

    def off_zero(self, params: Array) -> Array:
        """Move a start off loadings of zero, where the likelihood is stationary."""
        theta, own = np.split(params, [self.system.n_params])
        return np.append(theta, np.where(own == 0, 0.01, own))

    def near(self, params: Array) -> Array:
        """Return a start for a refit, from which a loading that was zero can grow."""
        theta, own = np.split(params, [self.system.n_params])
        return np.append(theta, np.where(np.abs(own) < 0.01, 0.1, own))

    def refit(self, params: Array, bread: Array) -> Maximum:
        return super().refit(self.near(params), bread)

    def sigma(self, params: Array) -> float:
        return self.system.layout.equations[0].error_scale(params)

    def reported(self, params: Array) -> Array:
        theta, own = np.split(params, [self.system.n_params])
        return np.append(theta, self.loadings.reported(own, self.sigma(theta)))

    def internal(self, reported: Array) -> Array:
        theta, own = np.split(reported, [self.system.n_params])
        return np.append(theta, self.loadings.internal(own, self.sigma(theta)))

    def reporting_slopes(self, params: Array) -> Array:
        n_head, slopes = self.system.n_params, super().reporting_slopes(params)
        used = np.append(self.system.layout.equations[0].own[-1:], range(n_head, len(params)))
        used = used.astype(int)

        def report(values: Array) -> Array:
            moved = params.copy()
            moved[used] = values
            return self.reported(moved)[n_head:]

        steps = 1e-6 * np.where(used < n_head, self.sigma(params), 1.0)
        slopes[:, used] = central_differences(report, params[used], steps)
        return slopes

    def at_edge(self, params: Array) -> Array:
        return self.loadings.at_edge(params[self.system.n_params :])
