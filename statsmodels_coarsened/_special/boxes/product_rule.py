"""Normal probabilities of boxes with three to five intervals, by a product of Gauss rules.

It conditions on one interval after the other, as GHK does, but on a tree of nodes: far more
accurate than random points while the tree is small.
"""

from functools import cache

import numpy as np
from scipy import special

from ..._types import Array
from ..normal import normal_logpdf
from ..normal_tables import quick_cdf, quick_quantile
from ..quadrature import unit_quadrature
from .groups import Boxes, BoxGroup, box_groups

_NODES, _MOST_LEAVES = (5, 7, 10, 14, 20, 28, 40), 8000
# Between two rules, in log probability. The finer is then five times as good, or more.
_AGREEMENT = 6e-4


@cache
def _rules(nodes: int) -> Array:
    """Return nodes and weights on (0, 1), (2, 2, nodes): for a closed interval, and an open one.

    The quantile function is singular at an open end, which Hermite's nodes allow for.
    """
    x, weights = special.roots_hermitenorm(nodes)
    return np.array([unit_quadrature(nodes), (special.ndtr(x), weights / weights.sum())])


def _on_tree(group: BoxGroup, nodes: int) -> Array:
    """Return the log probability of a group's intervals."""
    spread, (m, n) = group.spread, group.low.shape
    means, weight, log_scale = np.zeros((m, n, 1)), np.ones((n, 1)), np.zeros(n)
    for k in range(m):
        precision = 1 / spread[k, k, :, None]
        low, high = ((end[k, :, None] - means[0]) * precision for end in (group.low, group.high))
        # Work in the lower tail, where probabilities keep their digits.
        below = quick_cdf(np.minimum(low, -high))
        mass = np.maximum(quick_cdf(np.minimum(high, -low)) - below, 1e-300)
        weight = weight * mass
        total = weight.sum(axis=1)
        log_scale += np.log(total)
        if k == m - 1:
            break
        position, share = _rules(nodes)[1 * (group.high[k] - group.low[k] > 4)].transpose(1, 0, 2)
        error = quick_quantile(
            np.minimum(below[:, None] + position[..., None] * mass[:, None], 1 - 1e-16)
        )
        error *= np.copysign(1.0, -(low + high))[:, None]
        means = means[1:, :, None] + spread[k + 1 :, k, :, None, None] * error
        means = means.reshape(m - k - 1, n, -1)
        weight = (share[..., None] * (weight / total[:, None])[:, None]).reshape(n, -1)
    return log_scale


def _with_nodes(boxes: Boxes, corr: Array, nodes: int, n_intervals: int) -> Array:
    """Return the log probabilities of boxes, with some nodes for each of up to `n_intervals`."""
    found = np.zeros(boxes.low.shape[1])
    for whole in box_groups(boxes, corr):
        for group in whole.parts(nodes ** (n_intervals - 1) // 3):
            points = range(len(group.errors))
            density = normal_logpdf(group.errors) - np.log(group.cholesky[points, points])
            found[group.units] = density.sum(axis=0) + _on_tree(group, nodes)
    return found


def log_probabilities(boxes: Boxes, corr: Array, n_intervals: int) -> Array:
    """Return log probabilities, each with the nodes that it needs; NaN if the tree is too large."""
    counts = [count for count in _NODES if count ** (n_intervals - 1) <= _MOST_LEAVES]
    found, unsure = np.full(boxes.low.shape[1], np.nan), np.arange(boxes.low.shape[1])
    for nodes in counts if counts[1:] else ():
        last = found[unsure]
        found[unsure] = _with_nodes(
            Boxes(*(part[:, unsure] for part in boxes)), corr, nodes, n_intervals
        )
        unsure = unsure[~(np.abs(found[unsure] - last) < _AGREEMENT)]
        if not len(unsure):
            break
    found[unsure] = np.nan
    return found
