"""The patterns that fade with time: AR(1), alone or on top of a lasting part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import solve_banded

from .._messages import Notes
from .._types import Array
from ..exceptions import InferenceWarning
from .pattern import Pattern, Places, Series

# Usual lags, at which rho over one unit of time may underflow, and at which it all but surely does.
_SHORT_STEP, _SHORTEST_STEP = 1 / 100, 1 / 400


@dataclass(frozen=True)
class Autoregressive(Pattern):
    """``corr="ar1"``: rho ** lag, for any lags.

    The free coordinate is that of the correlation over a typical `step`, because rho itself is all
    but zero or one if the unit of time is far from that. A negative rho changes the sign of the
    correlation with each `period`.
    """

    name = "ar1"

    step: float
    may_be_negative: bool  # only if the lags are whole periods, and most of them an odd number
    period: float = 1.0
    span: float = 1.0  # the time over which the correlation is rho

    @classmethod
    def of(cls, n_places: int, gaps: Array) -> Pattern:
        step = float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1.0
        if (gaps % 1 == 0).all():
            period = 1.0 if step % 2 == 1 else float(np.gcd.reduce(gaps.astype(int)))
        else:
            period = float(gaps.min())
        is_regular = np.allclose(gaps / period, np.round(gaps / period), rtol=0, atol=1e-6)
        return cls(
            step,
            bool(is_regular and round(step / period) % 2 == 1),
            period,
            step if step < _SHORTEST_STEP else 1.0,
        )

    def names(self, places: Sequence[str]) -> list[str]:
        return ["rho"]

    @property
    def lowest(self) -> Array:
        return np.array([-1.0 * self.may_be_negative])

    @property
    def powers(self) -> Array:
        return np.array([self.step / self.span])

    def explain(self, time_unit: str, notes: Notes) -> None:
        unit = time_unit or "unit of time"
        if self.span != 1:
            notes.inform(
                f"The autoregressive correlation is that over the usual lag, {self.span:.4g} of "
                f"one {unit}."
            )
        elif time_unit:
            notes.inform(f"The autoregressive correlation is that over one {unit}.")
        if self.step / self.span < _SHORT_STEP:
            notes.warn(
                InferenceWarning,
                f"The usual lag is only {self.step:.2g} of one {unit}, over which a weak "
                "correlation is too small to compute. Give time as a number that counts the waves, "
                "or in a shorter unit.",
            )

    def _signs(self, rho: float, lag: Array) -> Array:
        return (-1.0 if rho < 0 else 1.0) ** np.round(lag / self.period)

    def correlate(self, params: Array, places: Places) -> tuple[Array, Array]:
        size, power = np.abs(params[0]), places.lag / self.span
        slope = self._signs(params[0], places.lag + self.period) * power * size ** (power - 1)
        return self._signs(params[0], places.lag) * size**power, slope[:, None]

    def _per_unit_of_time(self, per_step: Array) -> Array:
        return np.sign(per_step) * np.abs(per_step) ** (1 / self.powers)

    def start(self, places: Places, rho: Array) -> Array:
        near = rho[np.abs(places.lag - self.step) <= self.step / 2]
        mean = near.mean() if len(near) else 0.3
        is_negative = self.may_be_negative and mean < 0
        return self._per_unit_of_time(np.clip([abs(mean)], 0.1, 0.9) * (1 - 2 * is_negative))

    def draw(self, params: Array, series: Series, rng: np.random.Generator) -> Array:
        goes_on = np.diff(series.unit) == 0
        lag = np.where(goes_on, np.diff(series.time), 1)
        link = goes_on * self._signs(params[0], lag) * np.abs(params[0]) ** (lag / self.span)
        fresh = rng.standard_normal(len(series.unit)) * np.append(1.0, np.sqrt(1 - link**2))
        bands = np.stack([np.ones(len(fresh)), np.append(-link, 0.0)])
        return solve_banded((1, 0), bands, fresh)

    def to_free(self, params: Array) -> Array:
        return super().to_free(np.sign(params) * np.abs(params) ** self.powers)

    def from_free(self, position: Array) -> tuple[Array, Array]:
        per_step, slope = super().from_free(position)
        slope = slope * np.abs(per_step) ** (1 / self.powers - 1) / self.powers
        return self._per_unit_of_time(per_step), slope


@dataclass(frozen=True)
class LastingAndFading(Pattern):
    """``corr="exchangeable+ar1"``: rho_unit + (1 - rho_unit) * rho_ar1 ** lag."""

    name = "exchangeable+ar1"

    fading: Pattern

    @classmethod
    def of(cls, n_places: int, gaps: Array) -> Pattern:
        return cls(Autoregressive.of(n_places, gaps))

    def names(self, places: Sequence[str]) -> list[str]:
        return ["rho_unit", "rho_ar1"]

    @property
    def lowest(self) -> Array:
        return np.append(0.0, self.fading.lowest)

    @property
    def powers(self) -> Array:
        return np.append(1.0, self.fading.powers)

    def explain(self, time_unit: str, notes: Notes) -> None:
        self.fading.explain(time_unit, notes)

    def correlate(self, params: Array, places: Places) -> tuple[Array, Array]:
        lasting, (fading, slope) = params[0], self.fading.correlate(params[1:], places)
        jacobian = np.column_stack([1 - fading, (1 - lasting) * slope])
        return lasting + (1 - lasting) * fading, jacobian

    def start(self, places: Places, rho: Array) -> Array:
        lasting = np.clip(0.6 * np.mean(rho) if len(rho) else 0.0, 0.05, 0.8)
        return np.append(lasting, self.fading.start(places, (rho - lasting) / (1 - lasting)))

    def draw(self, params: Array, series: Series, rng: np.random.Generator) -> Array:
        lasting = rng.standard_normal(series.unit.max(initial=0) + 1)[series.unit]
        fading = self.fading.draw(params[1:], series, rng)
        return np.sqrt(params[0]) * lasting + np.sqrt(1 - params[0]) * fading

    def to_free(self, params: Array) -> Array:
        return np.append(special.logit(params[0]), self.fading.to_free(params[1:]))

    def from_free(self, position: Array) -> tuple[Array, Array]:
        lasting, (fading, slope) = special.expit(position[0]), self.fading.from_free(position[1:])
        return np.append(lasting, fading), np.append(lasting * (1 - lasting), slope)
