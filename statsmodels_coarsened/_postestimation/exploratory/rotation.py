"""Rotate factors to simple structure by statsmodels, from several starts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from statsmodels.multivariate.factor_rotation import procrustes, rotate_factors

from ..._types import Array

_ROUGH, _FINE = 1e-4, 1e-6  # lengths of the gradient at which searches stop
_PROMAX_POWER = 4


class Rotation(NamedTuple):
    """A member of Crawford and Ferguson's family of criteria."""

    kappa: Callable[[int], float]  # by the number of items, the weight on the factors' complexity
    kind: str  # "orthogonal" or "oblique"
    normalizes: bool  # whether, by default, each item's loadings are first scaled to length one
    then_promax: bool = False


ROTATIONS = {
    "oblimin": Rotation(lambda n_items: 0.0, "oblique", False),
    "promax": Rotation(lambda n_items: 1 / n_items, "orthogonal", True, then_promax=True),
    "varimax": Rotation(lambda n_items: 1 / n_items, "orthogonal", True),
    "quartimax": Rotation(lambda n_items: 0.0, "orthogonal", False),
}


class Rotated(NamedTuple):
    """Loadings (the pattern), and the correlations of their factors."""

    loadings: Array
    factor_corr: Array
    converged: bool = True
    n_best: int = 0  # the starts that reached this solution; zero if nothing was rotated

    @property
    def explained(self) -> Array:
        """Each factor's share of the items' variances, in units of one item's."""
        return (self.loadings @ self.factor_corr * self.loadings).sum(axis=0)

    def in_order(self) -> "Rotated":
        """Put the factors that explain most first, each with loadings whose sum is positive."""
        signs, order = np.where(self.loadings.sum(axis=0) < 0, -1, 1), np.argsort(-self.explained)
        corr = (self.factor_corr * np.outer(signs, signs))[np.ix_(order, order)]
        np.fill_diagonal(corr, 1.0)
        return self._replace(loadings=(self.loadings * signs)[:, order], factor_corr=corr)


def _complexity(loadings: Array, kappa: float) -> float:
    """Return the criterion, which statsmodels minimizes but does not return."""
    squares = loadings**2
    by_item, by_factor = ((squares.sum(axis) ** 2).sum() for axis in (1, 0))
    return float((1 - kappa) * by_item + kappa * by_factor - (squares**2).sum()) / 4


def _promax(varimax: Array) -> tuple[Array, Array]:
    """Return the loadings nearest to a power of some, and their factors' correlations.

    statsmodels' own ``promax`` has another target, and so differs from that of other programs.
    """
    turn = procrustes(varimax, np.sign(varimax) * np.abs(varimax) ** _PROMAX_POWER)
    cov = np.linalg.inv(turn.T @ turn)
    sd = np.sqrt(np.diag(cov))
    return varimax @ turn * sd, cov / np.outer(sd, sd)


def rotate(
    loadings: Array,
    rotation: Rotation,
    normalize: bool,
    n_starts: int,
    maxiter: int,
    rng: np.random.Generator,
) -> Rotated:
    """Return the simplest solution from the principal axes and from random starts."""
    n_items, n_factors = loadings.shape
    kappa, lengths = rotation.kappa(n_items), np.linalg.norm(loadings, axis=1, keepdims=True)
    # Without normalizing, one scale for all leaves the solution alone and gives tolerances a unit.
    lengths = lengths.clip(1e-8) if normalize else np.sqrt(np.mean(lengths**2))

    def search(start: Array, tol: float, steps: int = maxiter) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):  # statsmodels takes the log of the gradient's length
            return rotate_factors(
                loadings / lengths, "CF", kappa, rotation.kind, T=start, tol=tol, max_tries=steps
            )

    draws = rng.normal(size=(n_starts - 1, n_factors, n_factors))
    starts = [np.eye(n_factors), *(np.linalg.qr(draw)[0] for draw in draws)]
    ends = [search(start, _ROUGH) for start in starts]
    values = np.array([_complexity(end[0], kappa) for end in ends])
    rotated, turn = search(ends[values.argmin()][1], _FINE)
    # statsmodels does not report convergence, but takes no step from a point that has converged.
    converged = np.array_equal(search(turn, 10 * _FINE, 1)[1], turn)
    corr = turn.T @ turn if rotation.kind == "oblique" else np.eye(n_factors)
    if rotation.then_promax:
        rotated, corr = _promax(rotated)
    return Rotated(rotated * lengths, corr, converged, int((values < values.min() + 1e-5).sum()))
