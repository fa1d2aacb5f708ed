"""Roots of many functions of one correlation each, found together."""

from collections.abc import Callable

import numpy as np

from .._types import Array


def find_roots(
    function: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    edge: Array | float,
    inset: float = 0.95,
    last: float = 3e-5,
) -> Array:
    """Return where functions cross zero downwards in [-edge, edge], or else the nearer end.

    `function(which, rho)` gives values and derivatives. Newton steps are kept inside a shrinking
    bracket, and give way to bisection if they creep. The start is moved to within `inset` of the
    edge. A Newton step under `last` times the distance from -1 or 1 ends the search.
    """
    high = np.broadcast_to(edge, start.shape).astype(float)
    low, rho = -high, np.clip(start, -inset * high, inset * high)
    last_step = np.full(len(rho), 4.0)
    active = np.arange(len(rho))
    for _ in range(200):
        if len(active) == 0:
            break
        at = rho[active]
        value, derivative = function(active, at)
        # A function that has underflowed to nothing is on its way to the boundary.
        rises = np.where((value == 0) & (derivative == 0), at > 0, value > 0)
        low[active] = np.where(rises, at, low[active])
        high[active] = np.where(rises, high[active], at)
        step = -value / derivative
        inside = (at + step >= low[active]) & (at + step <= high[active])
        trusted = inside & (derivative < 0) & (np.abs(step) < 0.7 * last_step[active])
        step = np.where(trusted, step, (low[active] + high[active]) / 2 - at)
        rho[active], last_step[active] = at + step, np.abs(step)
        # After a Newton step the error is of the order of its square.
        precision = np.where(trusted, last * (1 - np.abs(at)) + 1e-12, 1e-9)
        active = active[np.abs(step) > precision]
    return np.where(np.abs(rho) > edge - 1e-8, np.sign(rho) * edge, rho)
