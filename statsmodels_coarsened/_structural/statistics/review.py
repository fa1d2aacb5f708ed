"""What is amiss with the statistics of the first stage, or with their errors."""

from collections.abc import Sequence

import numpy as np

from ..._checks.gaps import check_gaps
from ..._checks.support import check_support
from ..._engine.screening.shared_answers import constant_beside
from ..._estimators.base import Fit
from ..._estimators.moments.correlations.base import has_empty_cell
from ..._messages import Notes, listing
from ..._special.matrices import smallest_eigenvalue
from ..._special.pairs import to_matrix
from ..._types import Array
from ..._variance.choice import FEW_CLUSTERS
from ...exceptions import (
    CorrelationWarning,
    DataError,
    InferenceWarning,
)
from ..variables import Variables
from .groups import Groups
from .influence import EMPTY_CELL, Linearized

_FEW_UNITS = 100  # in a group
_NOTED, _WARNED = 1.1, 1.5  # how many times larger information="observed" makes the errors


def review(fit: Fit, variables: Variables, linearized: Linearized) -> tuple[Array, Notes]:
    """Return the mask of the pairs that have no correlation, and the notes on a group."""
    system, notes, names = fit.solution.system, Notes(), variables.outcomes
    (first, second), rho = variables.pairs, linearized.values[len(fit.estimates.params) :]
    for finding in (check_gaps(fit)[0], check_support(fit, thorough=False)):
        finding.report(notes)
    constant = constant_beside(system)
    is_unknown = np.isnan(rho) | (constant | constant.T)[first, second]
    is_lost = is_unknown | (np.abs(rho) == 1)
    together = system.source.overlap.units
    is_rare = (together[first, second] < 30) & (2 * together[first, second] < together.max())
    is_tabular = system.is_tabular.all()
    is_empty = has_empty_cell(system) & ~is_lost
    for chosen, text in (
        (is_unknown, "never vary together, so the fit does without their correlation."),
        (
            is_lost & ~is_unknown,
            "have a correlation of -1 or 1, which has no standard error, so the fit does without "
            "it. Merge rare levels, or drop one of the two.",
        ),
        (
            is_rare & ~is_lost,
            "were answered together by under 30 units, so their correlation and its weight are "
            "unreliable. Check that the results hold without one of the two.",
        ),
        (
            is_empty & is_tabular,
            f"have an empty cell in their 2 x 2 table, which was given a count of {EMPTY_CELL}. "
            "Their correlation depends on that choice.",
        ),
        (
            is_empty & ~is_tabular,
            "have an empty cell in their 2 x 2 table, so their correlation is unreliable. Check "
            "that the results hold without one of the two.",
        ),
    ):
        if chosen.any():
            pairs = (f"'{names[k]}' and '{names[m]}'" for k, m in variables.pairs[:, chosen].T)
            notes.warn(CorrelationWarning, f"{listing(pairs, 5, quote=False)} {text}")
    if (smallest := smallest_eigenvalue(to_matrix(rho, len(names), 1.0))) < -1e-10:
        notes.warn(
            CorrelationWarning,
            f"The correlation matrix of the outcomes is indefinite (smallest eigenvalue "
            f"{smallest:.3g}), as pairwise estimates can be, so no model fits it exactly. Merge "
            "rare levels, or drop an item that nearly repeats another.",
        )
    if fit.spec.nobs < _FEW_UNITS:
        notes.warn(
            InferenceWarning,
            f"There are only {fit.spec.nobs} units, so standard errors tend to be too small. Take "
            "them, and the test of fit, as rough.",
        )
    return is_lost, notes


def note_clusters(fits: Sequence[Fit], groups: Groups, notes: Notes) -> None:
    """Refuse a group that lies in one cluster, and warn of those that lie in few."""
    counts = {
        label: min((len(np.unique(way)) for way in fit.variance.clusterings), default=FEW_CLUSTERS)
        for label, fit in zip(groups.labels, fits)
    }
    if alone := [label for label, count in counts.items() if count < 2]:
        raise DataError(
            f"Group {listing(alone)} of '{groups.name}' lies in one cluster, so its estimates have "
            "no standard errors. Cluster by something that varies within the groups."
        )
    if few := [label for label, count in counts.items() if count < FEW_CLUSTERS]:
        notes.warn(
            InferenceWarning,
            f"Group {listing(few)} of '{groups.name}' has under {FEW_CLUSTERS} clusters, so its "
            "standard errors tend to be too small. Take them, and the tests, as rough.",
        )


def note_information(variables: Variables, ratios: Array, notes: Notes) -> None:
    """Say so if the products of scores make the errors much too small. `ratios` is (G, m)."""
    of_pairs = ratios[:, variables.parts.pairs]
    of_pairs = of_pairs[np.isfinite(of_pairs)]
    typical = float(np.quantile(of_pairs, 0.75)) if len(of_pairs) else 1.0
    of_variances = ratios[:, variables.parts.variances].max(initial=1.0)
    if (largest := max(typical, of_variances)) >= _NOTED:
        what = "many correlations" if typical == largest else "a variance"
        text = (
            f"With information='observed' the standard errors of {what} would be {largest - 1:.0%} "
            "larger, a sign that the latent outcomes are not normal. The default is lavaan's, and "
            "relies on that."
        )
        notes.warn(InferenceWarning, text) if largest >= _WARNED else notes.inform(text)
