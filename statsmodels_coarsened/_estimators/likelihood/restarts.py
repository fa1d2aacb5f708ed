"""Look for a higher maximum, which recursive and selection models can have."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..._description.specification import Specification
from ..._likelihoods.criterion import CriterionFit
from ..._likelihoods.ghk.criterion import GHKCriterion
from ..._likelihoods.ghk.search import usable_start
from ..._special.matrices import nearest_correlation
from ..._special.maximizer import Maximum, QuasiNewton
from ..._types import Array
from ..findings import NOT_NEEDED, NOT_TESTED, OK, VIOLATED, Finding
from .links import Link

_STARTS = (-0.95, -0.5, 0.5, 0.95)
_NEAR = 0.25  # a start this close to the estimate would only find it again
_HIGHER = 0.01  # in log likelihood; less makes no difference to any test
_MOST_LINKS = 4  # each takes several climbs

_ASSUMPTION, _TEST = "highest maximum", "climbs from other starting correlations"


def _climb_from(
    likelihood: GHKCriterion, params: Array, link: Link, rho: float, maxiter: int
) -> Maximum:
    """Climb with one correlation held at `rho` until the rest suit it, and then freely."""
    theta, corr = likelihood.split(params)
    corr[link.source, link.target] = corr[link.target, link.source] = rho
    start = likelihood.join(theta, usable_start(corr))
    suited = likelihood.maximize(start, min(maxiter, 30), 0.3, QuasiNewton(hold_tail=True))
    return likelihood.maximize(suited.params, maxiter, 1e-2, QuasiNewton())


def look_for_higher_maximum(
    spec: Specification, found: CriterionFit, links: Sequence[Link], maxiter: int
) -> Finding:
    """Climb from other values of each link's correlation. The maximum `found` is kept."""
    likelihood, top = cast(GHKCriterion, found.criterion), found.maximum
    if not links or not top.converged:
        return Finding(_ASSUMPTION, _TEST, NOT_TESTED if links else NOT_NEEDED)
    corr, loglike = likelihood.split(top.params)[1], top.point.value
    climbs = [
        (_climb_from(likelihood, top.params, link, rho, maxiter), link)
        for link in links[:_MOST_LINKS]
        for rho in _STARTS
        if abs(rho - corr[link.source, link.target]) > _NEAR
    ]
    best, link = max(climbs, key=lambda each: np.nan_to_num(each[0].point.value, nan=-np.inf))
    pair = link.source, link.target
    is_elsewhere = np.abs(likelihood.split(best.params)[1] - corr).max() > 0.02
    if not (is_elsewhere and best.point.value > loglike + _HIGHER + 3 * found.error.loglike):
        return Finding(_ASSUMPTION, _TEST, OK)
    best = likelihood.maximize(best.params, maxiter, 1e-4, QuasiNewton())
    theta, other = likelihood.split(best.params)
    # Rounded for print, the matrix must stay positive definite.
    start = likelihood.join(theta, nearest_correlation(other, floor=2e-4))
    start[: len(theta)] = likelihood.system.conversion.to_user(theta)
    names = spec.column_names
    return Finding(
        _ASSUMPTION,
        _TEST,
        VIOLATED,
        statistic=float(best.point.value - loglike),
        damage=(
            f"The likelihood has a higher maximum, {best.point.value:.3f}, where the correlation "
            f"of '{names[pair[0]]}' and '{names[pair[1]]}' is {other[pair]:.3f}. The one reported "
            f"is {loglike:.3f}, at {corr[pair]:.3f}. Two maxima often mean a weak instrument "
            "or errors that are not normal."
        ),
        remedy=f"Compare with fit(start_params=[{', '.join(f'{value:.7g}' for value in start)}]).",
    )
