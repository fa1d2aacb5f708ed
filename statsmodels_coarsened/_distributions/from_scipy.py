"""A law that the user gives as a distribution of SciPy's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .._storage.captured import Captured
from .._types import Array
from ..exceptions import SpecificationError
from .tabulated import Tabulated

# Ends the name under which a script can offer the instance again; the class has the bare name.
_INSTANCE = "_distr"


@dataclass(frozen=True)
class FromSciPy(Tabulated):
    """One of SciPy's own families is saved by its name, and a user's subclass by pickle."""

    family: Any  # a name in scipy.stats, or a `Captured` instance of rv_continuous
    args: tuple[float, ...]
    keywords: tuple[tuple[str, float], ...]

    def __post_init__(self) -> None:
        if not isinstance(self.family, str | Captured):
            name = type(self.family).__name__ + _INSTANCE
            object.__setattr__(self, "family", Captured(name, self.family))

    @classmethod
    def of(cls, given: Any) -> "FromSciPy":
        """Check a frozen or unfrozen continuous distribution, and wrap it."""
        family = getattr(given, "dist", given)
        is_built_in = type(getattr(stats, str(family.name), None)) is type(family)
        args, keywords = getattr(given, "args", ()), tuple(getattr(given, "kwds", {}).items())
        law = cls(family.name if is_built_in else family, args, keywords)
        try:
            with np.errstate(all="ignore"):
                variance = law.scipy.var()
        except TypeError as error:
            raise SpecificationError(
                f"distr={family.name} needs its shape parameters, as in scipy.stats.t(5)."
            ) from error
        if np.ndim(variance) or not 0 < variance < np.inf:
            raise SpecificationError(
                f"distr={law.name} has no finite variance, so its residuals have no covariance. "
                "Use a distribution with thinner tails, such as scipy.stats.t(5)."
            )
        return law

    @cached_property
    def scipy(self) -> Any:  # type: ignore[override]
        family = getattr(stats, self.family) if isinstance(self.family, str) else self.family.get()
        return family(*self.args, **dict(self.keywords))

    @property
    def name(self) -> str:  # type: ignore[override]
        stem = self.family if isinstance(self.family, str) else self.family.name[: -len(_INSTANCE)]
        shown = [*map(str, self.args), *(f"{key}={value}" for key, value in self.keywords)]
        return f"{stem}({', '.join(shown)})"

    @property
    def remark(self) -> str:  # type: ignore[override]
        return f" ({self.name} errors)"

    def logpdf(self, t: Array) -> Array:
        return np.nan_to_num(self.scipy.logpdf(t), nan=-np.inf, neginf=-np.inf)

    def logpdf_derivative(self, t: Array) -> Array:
        step = 1e-4 * np.sqrt(self.variance)
        slope = (self.logpdf(t + step) - self.logpdf(t - step)) / (2 * step)
        return np.nan_to_num(slope, posinf=0.0, neginf=0.0)
