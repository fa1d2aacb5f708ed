"""The structures of dependence: how the errors of one unit are correlated."""

import importlib

from .autoregressive import Autoregressive, LastingAndFading
from .exchangeable import Exchangeable, Uncorrelated
from .pattern import Pattern

PATTERNS: dict[str, type[Pattern]] = {
    pattern.name: pattern
    for pattern in (Uncorrelated, Exchangeable, Autoregressive, LastingAndFading)
}


def register(module: str) -> None:
    """Offer the pattern that a module of this folder holds as `PATTERN`."""
    pattern = importlib.import_module(f"{__name__}.{module}").PATTERN
    PATTERNS[pattern.name] = pattern


register("one_factor")
