"""The error laws, by the name that ``distr=`` takes."""

import importlib

from .._messages import check_choice
from .base import Distribution

DISTRIBUTIONS: dict[str, Distribution] = {}


def find_distribution(name: str) -> Distribution:
    """Return the error law that ``distr=name`` asks for."""
    check_choice("distr", name, tuple(DISTRIBUTIONS))
    return DISTRIBUTIONS[name]


def register(module: str) -> None:
    """Offer the error law that a module of this folder holds as `LAW`."""
    law = importlib.import_module(f"{__name__}.{module}").LAW
    DISTRIBUTIONS[law.name] = law


register("normal")
register("logistic")
