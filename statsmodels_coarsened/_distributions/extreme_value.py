"""The two extreme-value laws, which make the complementary log-log and the log-log model."""

import numpy as np
from scipy import stats

from .._types import Array
from .tabulated import Tabulated

_LARGEST = 300.0  # exponent; the density is long since zero


class ExtremeValue(Tabulated):
    """With `sign` 1 the law of minima, F(t) = 1 - exp(-exp(t)); with -1 its mirror image."""

    table_end = 30.0

    def __init__(self, name: str, sign: int) -> None:
        self.name, self._sign = name, sign
        self.scipy = stats.gumbel_l if sign > 0 else stats.gumbel_r
        self.remark = f" ({name} link)"

    def _hazard_sum(self, t: Array) -> Array:
        return np.exp(np.minimum(self._sign * t, _LARGEST))

    def _log_tails(self, t: Array) -> tuple[Array, Array]:
        """Return the logs of the long tail and of the thin one."""
        total = np.where(self._sign * t == np.inf, np.inf, self._hazard_sum(t))
        return np.where(total < 1e-200, self._sign * t, np.log(-np.expm1(-total))), -total

    def cdf(self, t: Array) -> Array:
        return -np.expm1(-self._hazard_sum(t)) if self._sign > 0 else np.exp(-self._hazard_sum(t))

    def logcdf(self, t: Array) -> Array:
        return self._log_tails(t)[self._sign < 0]

    def logsf(self, t: Array) -> Array:
        return self._log_tails(t)[self._sign > 0]

    def logpdf(self, t: Array) -> Array:
        return np.minimum(self._sign * t, _LARGEST) - self._hazard_sum(t)

    def logpdf_derivative(self, t: Array) -> Array:
        return self._sign * (1 - np.exp(np.minimum(self._sign * t, 50.0)))


CLOGLOG, LOGLOG = ExtremeValue("cloglog", 1), ExtremeValue("loglog", -1)
