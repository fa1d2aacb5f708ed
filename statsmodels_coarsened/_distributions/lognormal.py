"""A positive continuous outcome whose logarithm has normal errors."""

import numpy as np

from .._special.normal import normal_pdf
from .._types import Array
from .normal import Normal


class Lognormal(Normal):
    """The parameters are those of log y. Predictions and the likelihood are those of y itself."""

    name, remark, transforms = "lognormal", " (lognormal)", True

    def to_latent(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0))

    def from_latent(self, latent: Array) -> Array:
        return np.exp(latent)

    def log_transform_slope(self, latent: Array) -> Array:
        return -latent

    def _partial_mean(
        self, centre: Array, scale: float, low: Array, high: Array, inside: Array
    ) -> list[Array]:
        whole = np.exp(centre + scale**2 / 2)
        part = whole * self.probability(low - scale, high - scale)
        return [
            part,
            part,
            scale * part + whole * (normal_pdf(low - scale) - normal_pdf(high - scale)),
        ]


LAW = Lognormal()
