"""The error laws, by the name that ``distr=`` takes."""

import importlib

from scipy import stats

from .._messages import check_choice
from .._types import DistrChoice
from ..exceptions import SpecificationError
from .base import Distribution
from .extreme_value import CLOGLOG, LOGLOG
from .from_scipy import FromSciPy

DISTRIBUTIONS: dict[str, Distribution] = {}


def find_distribution(given: DistrChoice) -> Distribution:
    """Return the error law that ``distr=`` asks for: by its name, or as one of SciPy's."""
    if isinstance(getattr(given, "dist", given), stats.rv_continuous):
        known = (law for law in DISTRIBUTIONS.values() if given is law.scipy)
        return next(known, None) or FromSciPy.of(given)
    if type(given).__module__.startswith("scipy."):
        raise SpecificationError(
            f"distr= was given a {type(given).__name__}, which is not a valid choice. Of SciPy's "
            "distributions, use a continuous one of the lower-case kind, such as "
            "scipy.stats.t(5)."
        )
    check_choice("distr", given, tuple(DISTRIBUTIONS))
    return DISTRIBUTIONS[str(given)]


def register(module: str) -> None:
    """Offer the error law that a module of this folder holds as `LAW`."""
    law = importlib.import_module(f"{__name__}.{module}").LAW
    DISTRIBUTIONS[law.name] = law


register("normal")
register("logistic")
register("lognormal")
DISTRIBUTIONS.update({law.name: law for law in (CLOGLOG, LOGLOG)})
