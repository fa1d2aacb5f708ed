"""The structures of dependence: how the errors of one unit are correlated."""

from .autoregressive import Autoregressive, LastingAndFading
from .exchangeable import Exchangeable, Uncorrelated
from .one_factor import OneFactor
from .pattern import Pattern

PATTERNS: dict[str, type[Pattern]] = {
    pattern.name: pattern
    for pattern in (Uncorrelated, Exchangeable, Autoregressive, LastingAndFading, OneFactor)
}
