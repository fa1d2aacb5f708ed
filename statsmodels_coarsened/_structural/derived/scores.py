"""Factor scores: the mode of each unit's factors, given its answers and covariates."""

import numpy as np
import pandas as pd

from ..._description.rows import PredictionRows
from ..._postestimation.items.ability import responses_in
from ..._special.chunks import chunks
from ..._special.normal import normal_interval_scores
from ..._types import Array
from ...exceptions import NotApplicableError
from ..fit import StructuralFit
from ..implied import Implied
from .measures import refuse_unconverged

_LEAST_ERROR = 1e-8  # as a share of the variance, for an item that the factors determine


def _common_parts(implied: Implied) -> tuple[Array, Array, Array]:
    """Write the variables as loadings on independent standard normals, and errors of their own.

    Return the loadings of the outcomes, the sd of their errors, and the loadings of the factors.
    Errors that are correlated get further normals.
    """
    size, sd = len(implied.variables.outcomes), np.sqrt(np.abs(np.diag(implied.cov)))
    corr = np.nan_to_num(implied.cov / np.outer(sd, sd))
    if np.linalg.eigvalsh(corr)[0] < -1e-6:
        raise NotApplicableError(
            "There are no scores, because the model's variances are impossible. See the warning "
            "under the summary."
        )
    values, vectors = np.linalg.eigh(corr[size:, size:])
    vectors, roots = vectors[:, values > 1e-10], np.sqrt(values[values > 1e-10])
    loadings = corr[:size, size:] @ vectors / roots
    errors = corr[:size, :size] - loadings @ loadings.T
    own, further = np.diag(errors).copy(), np.zeros((size, 0))
    if len(at := np.flatnonzero((np.abs(errors - np.diag(own)) > 1e-9).any(axis=1))):
        values, turn = np.linalg.eigh(errors[np.ix_(at, at)] / np.sqrt(np.outer(own[at], own[at])))
        further = np.zeros((size, len(at)))
        further[at] = np.sqrt(own[at, None]) * turn * np.sqrt(values - values[0])
        own[at] *= values[0]
    of_factors = np.pad(vectors * roots, [(0, 0), (0, further.shape[1])])
    return (
        np.hstack([loadings, further]) * sd[:size, None],
        np.sqrt(np.maximum(own, _LEAST_ERROR)) * sd[:size],
        of_factors * sd[size:, None],
    )


def _modes(ends: Array, loadings: Array, of_factors: Array) -> Array:
    """Return the (2, n, F) factors at the posterior mode, and their sd from its curvature.

    `ends` are (2, n, K) bounds and `loadings` (K, D), both in units of the outcomes' own errors.
    """
    mode, is_point = np.zeros((ends.shape[1], loadings.shape[1])), ends[0] == ends[1]
    for iteration in range(100):
        low, high = (ends - mode @ loadings.T).clip(-1e6, 1e6)
        _, d_low, d_high = normal_interval_scores(low, high)
        pull = np.where(is_point, low, -d_low - d_high)
        curvature = np.where(is_point, 1.0, pull**2 + low * d_low + high * d_high).clip(0, 1)
        precision = np.eye(mode.shape[1]) + (loadings.T * curvature[:, None]) @ loadings
        step = np.linalg.solve(precision, (pull @ loadings - mode)[..., None])[..., 0]
        mode += step / (1 if iteration < 20 else 2)  # half steps end any cycle
        if np.abs(step).max() < 1e-7:
            break
    variance = (of_factors @ np.linalg.inv(precision) * of_factors).sum(axis=2)
    return np.stack([mode @ of_factors.T, np.sqrt(variance)])


def _ends(implied: Implied, answers: Array) -> Array:
    """Return the (2, K, n) bounds on the latent outcomes, from level positions or values."""
    variables, ends = implied.variables, np.stack([answers, answers])
    for k in variables.ordinal:
        edges = np.concatenate([[-np.inf], implied.cuts[variables.cut_owner == k], [np.inf]])
        ends[:, k] = edges[np.nan_to_num(answers[k]).astype(int) + np.arange(2)[:, None]]
    return np.where(np.isnan(answers), np.array([-np.inf, np.inf])[:, None, None], ends)


def factor_scores(fit: StructuralFit, rows: PredictionRows, group_of_row: Array) -> pd.DataFrame:
    """Return each factor's score and its error; NaN without any answer, a covariate or a group."""
    factors, size = fit.table.factors, len(fit.moments.variables.outcomes)
    if not factors:
        raise NotApplicableError("The model has no factor (=~) to score.")
    refuse_unconverged(fit)
    everyone, equations = np.arange(len(rows)), rows.spec.layout.equations
    answers = np.array([e.family.values(responses_in(rows, e, everyone)) for e in equations])
    x = np.array([np.ones(len(rows)), *rows.design(0)], dtype=float)
    is_scored = np.isfinite(x).all(axis=0) & ~np.isnan(answers).all(axis=0)
    found = np.full((2, len(rows), len(factors)), np.nan)
    with np.errstate(all="ignore"):
        for group, implied in enumerate(fit.groups):
            loadings, errors, of_factors = _common_parts(implied)
            own = np.flatnonzero(is_scored & (group_of_row == group))
            for at in (own[part] for part in chunks(len(own), 2**21 // loadings.size)):
                mean = implied.reduced @ x[:, at]
                ends = (_ends(implied, answers[:, at]) - mean[:size]) / errors[:, None]
                found[:, at] = _modes(ends.swapaxes(1, 2), loadings / errors[:, None], of_factors)
                found[0, at] += mean[size:].T
    return pd.DataFrame(
        np.hstack(list(found)), rows.index, [*factors, *(f"{f}_se" for f in factors)]
    )
