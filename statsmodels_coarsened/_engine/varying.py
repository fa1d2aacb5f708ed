"""The margin of a column whose cut points or scale differ by unit."""

from collections.abc import Iterator

import numpy as np

from .._families.margin import Bounds, Margin, Quantity, ResidualDerivatives, Residuals
from .._predictors.inputs import Inputs
from .._types import Array


class VaryingMargin:
    """Stands in for the margin of one column, at its `inputs` on one block.

    Derivatives in the own parameters gain a row for the log scale, if there is a scale equation.
    So do the own conditions: the second-moment residual. Residuals are divided by each unit's
    stretch, so that all have one scale.
    """

    def __init__(self, margin: Margin, inputs: Inputs, column: int) -> None:
        self._margin, self._inputs, self._column = margin, inputs, column
        self._at = inputs.eta[None], inputs.own

    def _chained(self, quantity: Quantity) -> Quantity:
        derivatives = self._inputs.chain(np.vstack(quantity[1:]))
        return Quantity(quantity.value, derivatives[:1], derivatives[1:])

    def _power(self) -> float:
        """Return the power of the stretch in the margin's own residuals."""
        return 0.0 if self._inputs.stretch is None else self._margin.residual_power

    def bounds(self, eta: Array, own: Array, response: Array) -> Bounds:
        """Return where the normal score of each error lies, with derivatives."""
        return Bounds(*map(self._chained, self._margin.bounds(*self._at, response)))

    def precise_residuals(self, eta: Array, own: Array, response: Array) -> Array:
        """Return the means of the errors themselves, stretch included."""
        r, stretch = self._margin.precise_residuals(*self._at, response), self._inputs.stretch
        return r if stretch is None else r * stretch ** (1 - self._power())

    def _square(self, response: Array, derivatives: bool) -> tuple[Array, Array]:
        """Return the second-moment residual, (1, n), and its derivatives in the inputs."""
        law = self._margin.distribution
        low, high, _ = self._margin.standardized().bounds(*self._at, response)
        square = law.truncate(low.value, high.value, 2, derivatives)
        through = square.d_low * np.vstack(low[1:]) + square.d_high * np.vstack(high[1:])
        return square.value - law.variance, self._inputs.chain(through)

    def residuals(
        self, eta: Array, own: Array, response: Array, derivatives: bool
    ) -> tuple[Residuals, ResidualDerivatives | None]:
        """Return the residuals and own conditions, and their derivatives if those are asked for."""
        margin, stretch, power = self._margin, self._inputs.stretch, self._power()
        (r, moments), by = margin.residuals(*self._at, response, derivatives)
        shrink = 1.0 if stretch is None else stretch**-power
        squares = [] if stretch is None else [self._square(response, derivatives)]
        found = Residuals(r * shrink, np.vstack([moments * shrink, *(u for u, _ in squares)]))
        if by is None:
            return found, None

        def chained(value: Array, through: Array) -> Array:
            through = self._inputs.chain(through)
            through[-1] -= power * value
            return through * shrink

        def conditions() -> Iterator[Array]:
            for j, value in enumerate(moments):
                through = np.zeros((1 + len(moments), len(value)))
                through[0] = by.moments_eta[j]
                through[1 + margin.location_of[j]] = margin.location_sign * through[0]
                if by.moments_scale is not None:
                    through[1 + margin.scale_of[j]] = by.moments_scale[j]
                yield chained(value, through)
            yield from (d_square for _, d_square in squares)

        d_r, nothing = chained(r[0], np.vstack([by.r_eta, by.r_own])), np.zeros_like(moments)
        return found, ResidualDerivatives(
            d_r[:1], d_r[1:], nothing, None, {self._column: conditions}
        )
