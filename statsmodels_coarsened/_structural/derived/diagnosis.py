"""Warn of a solution that cannot be true, or that rests on weak instruments."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from ..._estimators.findings import WEAK_F
from ..._messages import Notes, listing
from ..._special.matrices import smallest_eigenvalue
from ..._types import Array
from ...exceptions import InferenceWarning
from ..fit import StructuralFit
from ..implied import COVARIANCE, CUT, SLOPE, Implied, Structure
from .solutions import links_of

_FAR = 2  # standard deviations of a covariate, between its mean and zero
_HEYWOOD = 1e-3  # an ordinal outcome's residual share of its variance


def _improper(implied: Implied) -> Iterator[str]:
    """Describe what is impossible about one group's variances, correlations and feedback."""
    names, variables, psi = np.array(implied.structure.names), implied.variables, implied.psi
    variance, total = np.diag(psi), np.diag(implied.cov)
    if (is_negative := variance < 0).any():
        found = (f"'{n}' ({v:.3g})" for n, v in zip(names[is_negative], variance[is_negative]))
        yield (
            f"The variance or residual variance of {listing(found, quote=False)} is negative, "
            "which no population has. Look for a factor with too few indicators or for items "
            "that nearly repeat each other, and change the model."
        )
    share = variance[variables.ordinal] / total[variables.ordinal]
    if len(vanished := variables.ordinal[(share > 0) & (share < _HEYWOOD)]):
        yield (
            f"{listing(names[vanished].tolist())} has hardly any error of its own, so its "
            "estimates are at the edge of their range. Look for items that nearly repeat each "
            "other, and change the model."
        )
    has_any, is_factor = variance > 0, np.arange(len(names)) >= len(variables.outcomes)
    for matrix, chosen, what in (
        (psi, has_any, "residuals of "),
        (implied.cov, is_factor & (total > 0), ""),
    ):
        sd = np.sqrt(np.diag(matrix)[chosen])
        corr, own = matrix[np.ix_(chosen, chosen)] / np.outer(sd, sd), names[chosen].tolist()
        if len(own) < 2 or not smallest_eigenvalue(corr) < -1e-8:
            continue
        k, m = np.unravel_index(np.abs(np.triu(corr, 1)).argmax(), corr.shape)
        if abs(corr[k, m]) > 1:
            what *= bool(implied.paths[chosen][[k, m]].any())
            yield (
                f"The correlation of {what and 'the ' + what}'{own[k]}' and '{own[m]}' is "
                f"{corr[k, m]:.3f}, beyond one. The data cannot tell the two apart: merge them, or "
                "change the model."
            )
        else:
            involved = np.array(own)[np.abs(np.linalg.eigh(corr)[1][:, 0]) > 0.1].tolist()
            yield (
                f"The covariance matrix that the model gives {listing(involved)} is indefinite, "
                "which no population's is. Merge factors that overlap, or free fewer covariances."
            )
        break
    if (radius := np.abs(np.linalg.eigvals(implied.paths)).max()) >= 1:
        yield (
            f"The feedback is not stable: its largest eigenvalue has size {radius:.3g}, so it has "
            "no equilibrium that the total effects could describe. Check the instruments."
        )


def _instrumented(structure: Structure) -> Iterator[tuple[int, list[int], list[int], list[int]]]:
    """Yield each equation with endogenous regressors: its outcome, those, the rest, instruments."""
    (kind, row, column), size = structure.cells, len(structure.names)
    names = [*structure.names, *structure.variables.covariates]
    regressions = [
        s for s, has in zip(structure.table.rows, structure.present) if s.op == "~" and has
    ]
    if not regressions:
        return
    (direct, reach), linked = links_of(structure), np.eye(size)
    at = structure.present & (kind == COVARIANCE)
    linked[row[at], column[at]] = linked[column[at], row[at]] = 1.0
    # By variable and error, whether the two are related. Covariates are related to none.
    related = np.pad(
        (reach[:, :size] + np.eye(size)) @ linked > 0, [(0, len(names) - size), (0, 0)]
    )
    regressors = list(map(names.index, dict.fromkeys(s.rhs for s in regressions)))
    for outcome in map(names.index, dict.fromkeys(s.lhs for s in regressions)):
        own = np.flatnonzero(direct[outcome]).tolist()
        endogenous = [j for j in own if related[j, outcome]]
        instruments = [j for j in regressors if j not in own and not related[j, outcome]]
        if 0 < len(endogenous) <= len(instruments):
            yield outcome, endogenous, [j for j in own if j not in endogenous], instruments


def _first_stage(
    implied: Implied,
    covariate_cov: Array,
    endogenous: list[int],
    rest: list[int],
    instruments: list[int],
) -> Array:
    """Return the standardized slopes of the instruments, in a regression of each endogenous one."""
    cross = implied.reduced[:, 1:] @ covariate_cov
    cov = np.block([[implied.total_cov(covariate_cov), cross], [cross.T, covariate_cov]])
    sd, given = np.sqrt(np.abs(np.diag(cov))), instruments + rest
    corr = np.nan_to_num(cov / np.outer(sd, sd))
    slopes = np.linalg.pinv(corr[np.ix_(given, given)], 1e-9) @ corr[np.ix_(given, endogenous)]
    return slopes[: len(instruments)].T.ravel()


def _weak_instruments(fit: StructuralFit, group: int) -> Iterator[str]:
    """Describe each regressor whose instruments say little beyond what they say of the others."""
    names = [*fit.structure.names, *fit.moments.variables.covariates]
    for outcome, endogenous, rest, instruments in _instrumented(fit.structure):
        cov = fit.moments.covariate_cov[group]
        function = partial(
            _first_stage,
            covariate_cov=cov,
            endogenous=endogenous,
            rest=rest,
            instruments=instruments,
        )
        slopes, gradient = fit.gradient(group, function, fit.structure.cells.kind != CUT)
        slopes = slopes.reshape(len(endogenous), -1)
        gradient = gradient.reshape(*slopes.shape, -1)
        for own, regressor in enumerate(endogenous):
            # Sanderson and Windmeijer's statistic: net of the other regressors' first stages.
            others, weights = np.arange(len(endogenous)) != own, np.ones(len(endogenous))
            weights[others] = -np.linalg.lstsq(slopes[others].T, slopes[own], rcond=None)[0]
            net, moves = weights @ slopes, np.tensordot(weights, gradient, 1)
            values, vectors = np.linalg.eigh(moves @ fit.cov @ moves.T)
            kept = values > max(1e-8 * values[-1], 1e-14)
            statistic = ((net @ vectors)[kept] ** 2 / values[kept]).sum()
            if kept.any() and (f := statistic / max(kept.sum() - others.sum(), 1)) < WEAK_F:
                yield (
                    f"The instruments of '{names[regressor]}' in the equation of "
                    f"'{names[outcome]}' are weak (F = {f:.1f}, under {WEAK_F}): "
                    f"{listing(names[j] for j in instruments)}. That equation's estimates may be "
                    "biased, and its intervals wrong. Find a stronger instrument, or do not "
                    "interpret it."
                )


def _far_origins(fit: StructuralFit) -> Iterator[str]:
    """Describe covariates whose zero is far from the data, if the model restricts what is there."""
    (kind, _, column), moments = fit.structure.cells, fit.moments
    free = fit.table.free[:, (kind == CUT) | ((kind == SLOPE) & (column == 0))]
    count = moments.variables.parts.intercepts.stop * moments.variables.n_groups
    variance = np.diagonal(moments.covariate_cov, axis1=1, axis2=2).mean(axis=0)
    is_far = moments.covariate_means**2 > _FAR**2 * variance
    if is_far.any() and len(np.unique(free[free >= 0])) < count:
        yield (
            f"The model restricts cut points or intercepts, and those refer to a zero of "
            f"{listing(compress(moments.variables.covariates, is_far))} that lies far from the "
            "data. That weakens the test of fit, and can distort the slopes. Subtract the mean "
            "from each such covariate."
        )


def diagnosed(fit: StructuralFit) -> StructuralFit:
    """Return the fit with the warnings that its estimates call for."""
    notes, variables = Notes(fit.notes), fit.moments.variables
    for g, implied in enumerate(fit.groups):
        where = f"In group {variables.groups[g]!r}: " if variables.groups else ""
        for text in (*_improper(implied), *_weak_instruments(fit, g)):
            notes.warn(InferenceWarning, where + text)
    for text in _far_origins(fit):
        notes.warn(InferenceWarning, text)
    defined = fit.table.defined(fit.table.values(fit.params))
    if lost := [
        d.name for d, value in zip(fit.table.definitions, defined) if not np.isfinite(value)
    ]:
        notes.warn(
            InferenceWarning,
            f"{listing(lost)} is not finite at the estimates. Check its definition.",
        )
    if np.isnan(fit.test.chi2):
        notes.warn(
            InferenceWarning,
            "The fit cannot be tested, because some statistics repeat others. Remove an item that "
            "repeats another.",
        )
    if fit.test.df == 0:
        notes.inform("The model has no degrees of freedom, so its fit cannot be tested.")
    if not len(variables.ordinal):
        notes.inform("The outcomes are continuous, for which lavaan would use maximum likelihood.")
    return replace(fit, notes=tuple(notes))
