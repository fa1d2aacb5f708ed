"""The patterns that cut points can be held to, as linear constraints."""

import numpy as np

from .._types import Array

FLEXIBLE = "flexible"
CUT_PATTERNS = FLEXIBLE, "equidistant", "symmetric"


def cut_constraints(pattern: str, n_cuts: int) -> Array:
    """Return independent rows R, with R cuts = 0 under a pattern.

    They compare the widths of levels, so they hold under any shift or stretch of the latent scale.
    """
    widths = np.diff(np.eye(n_cuts), axis=0)
    if pattern == "equidistant":
        return np.diff(widths, axis=0)
    return (widths - widths[::-1])[: len(widths) // 2 if pattern == "symmetric" else 0]
