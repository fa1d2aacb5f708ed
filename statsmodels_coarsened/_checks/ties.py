"""A common slope on items that are keyed in opposite directions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._engine.blocks import Block
from .._estimators.base import Fit
from .._estimators.findings import LEVEL, NOT_NEEDED, OK, VIOLATED, Finding
from .._messages import listing
from .._types import Array
from .evidence import adjusted_pvalue, design_errors

_ASSUMPTION = "items keyed alike"
_TEST = "signs of the items' own slopes, and of their correlations"
_CLEAR = 2.0  # standard errors that give an item's own slope a sign
_LEAST_CORRELATION = 0.1


class _OwnSlopes(NamedTuple):
    """(outcomes, shared slopes): each outcome's own value; NaN where it has none."""

    values: Array  # for the user's regressors
    z: Array


def _own_slopes(fit: Fit, shared: Array) -> _OwnSlopes:
    """Untie the slopes, and take one unweighted Newton step."""
    solution, system = fit.solution, fit.solution.system
    parameters, sums = system.parameters, solution.residual_sums()
    outcome = np.array([equation.outcome for equation, _ in system.columns])[
        parameters.local_column
    ]
    keys, untied = np.unique(
        outcome * system.n_params + parameters.local_param, return_inverse=True
    )
    owner, param = np.divmod(keys, system.n_params)
    collapse = sparse.csr_array((np.ones(len(untied)), (untied, np.arange(len(untied)))))
    jacobian, chosen = (collapse @ (collapse @ sums.local_jacobian()).T).T, np.isin(param, shared)
    # A regressor may be constant in one of the equations that share its slope.
    scale = np.sqrt(np.maximum(np.abs(np.diag(jacobian)), 1e-12 * np.abs(jacobian).max()))
    bread = np.zeros_like(jacobian)
    for own in (np.ix_(owner == k, owner == k) for k in np.unique(owner)):
        norm = np.outer(scale, scale)[own]
        bread[own] = -np.linalg.pinv(jacobian[own] / norm, 1e-9) / norm
    bread, evaluator = bread[chosen][:, untied], system.at(solution.theta)

    def influence(block: Block) -> Array:
        return bread @ system.conditions(block, *evaluator.residuals(block))

    theta = solution.theta[param[chosen]] + bread @ sums.moments
    found = _OwnSlopes(*np.full((2, outcome.max() + 1, len(shared)), np.nan))
    at = owner[chosen], np.searchsorted(shared, param[chosen])
    errors = design_errors(fit, influence)
    found.values[at] = theta * system.conversion.jacobian(solution.theta).diagonal()[param[chosen]]
    found.z[at] = np.where(errors > 1e-9 * errors.max(), theta / errors, np.nan)
    return found


def _against_the_rest(fit: Fit, items: Array) -> tuple[Array, float]:
    """Return the mask of the fewer items whose errors run against the rest's, and how strongly."""
    system, between = fit.solution.system, fit.solution.between_cov()
    member = np.array([[e.outcome == item for e, _ in system.columns] for item in items], float)
    units, sd = system.source.overlap.units, np.sqrt(np.diag(between))
    weight = member @ units @ member.T
    corr = member @ (units * np.nan_to_num(between / np.outer(sd, sd))) @ member.T
    corr = np.nan_to_num(corr / weight) * (1 - np.eye(len(items)))
    loadings = np.linalg.eigh(corr)[1][:, -1]
    against = loadings * loadings[np.abs(loadings).argmax()] < 0
    against = (
        ~against if 2 * against.sum() > len(items) or (against[0] and len(items) == 2) else against
    )
    if not against.any():
        return against, 0.0
    across = np.ix_(against, ~against)
    strength = float(np.average(corr[across], weights=weight[across] + 1e-300))
    count = min(fit.n_independent * 5, weight[across].mean() / (member.sum(axis=1).mean() ** 2))
    is_clear = -strength > max(_LEAST_CORRELATION, 3.5 / np.sqrt(count + 1e-9))
    return against & is_clear, strength * is_clear


def check_ties(fit: Fit) -> Finding:
    """Look for items whose own slopes, or whose errors, run against those of the rest."""
    spec = fit.spec
    uses = np.zeros((len(spec.outcomes), len(spec.layout.names)), dtype=bool)
    for equation in spec.layout.equations:
        uses[equation.outcome, equation.slopes[~equation.is_scale]] = True
    shared = np.flatnonzero(uses.sum(axis=0) > 1)
    if len(shared) == 0:
        return Finding(_ASSUMPTION, _TEST, NOT_NEEDED)
    own, items = _own_slopes(fit, shared), np.flatnonzero(uses[:, shared].any(axis=1))
    values, z = own.values[items], np.nan_to_num(own.z[items])
    # Signs are opposite as surely as the less sure of the highest and the lowest slope has its own.
    opposition = np.minimum(z.max(axis=0), -z.min(axis=0)).clip(0)
    slope = int(opposition.argmax())
    pvalue = float(adjusted_pvalue(opposition[slope], z.size, fit))
    finding = Finding(_ASSUMPTION, _TEST, OK, float(opposition[slope]), pvalue)
    against, strength = _against_the_rest(fit, items)
    if against.any():
        sides = [z[side].sum(axis=0) / np.sqrt(side.sum()) for side in (against, ~against)]
        if (
            pvalue >= LEVEL
            and ((sides[0] * sides[1] > 0) & (np.abs(sides).min(axis=0) > _CLEAR)).any()
        ):
            return finding  # the errors are opposed, but the slopes clearly are not
        slope = int(np.abs(sides[0] - sides[1]).argmax())
    elif pvalue < LEVEL:
        signs = np.sign(z[:, slope]) * (np.abs(z[:, slope]) > _CLEAR)
        against = signs == (1 if signs.sum() < 0 else -1)
    else:
        return finding
    names = [spec.outcomes[item].name for item in items[against]]
    means = [np.ma.masked_invalid(values[side, slope]).mean() for side in (against, ~against)]
    errors = f" Their errors correlate {strength:.2f} with the others'." if strength < 0 else ""
    damage = (
        f"{listing(names)} seem{'s' * (len(names) == 1)} keyed in the opposite direction to the "
        f"other items that share a slope.{errors} The common slope of "
        f"'{spec.layout.names[shared[slope]]}' is {fit.estimates.params[shared[slope]]:.3g}, but "
        f"their own is about {means[0]:.3g} and the others' {means[1]:.3g}."
    )
    remedy = "Reverse them with levels=, or take that term out of common=."
    return replace(finding, verdict=VIOLATED, damage=damage, remedy=remedy)
