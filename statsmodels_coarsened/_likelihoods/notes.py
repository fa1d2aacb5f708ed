"""The warnings and remarks that the estimators of a structure share."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from .._dependence.base import SINGULAR
from .._engine.answers.pairing import LARGEST_PAIRED_GROUP, NEIGHBOURS, Pairing
from .._messages import Notes, listing
from .._special.matrices import smallest_eigenvalue
from .._special.maximizer import Maximum
from ..exceptions import ConvergenceWarning, CorrelationWarning
from .criterion import CriterionFit


def note_failure(top: Maximum, notes: Notes) -> None:
    """Warn of a failure to converge."""
    if not top.converged:
        notes.warn(
            ConvergenceWarning,
            f"The fit did not converge to a maximum after {top.iterations} steps. Do not report "
            "these estimates. Raise maxiter, or simplify the model.",
        )


def note_problems(found: CriterionFit, names: Sequence[str], notes: Notes) -> None:
    """Warn of a failure to converge, and say which parameters of the dependence lie at an end."""
    criterion, top, *_ = found
    note_failure(top, notes)
    reported = criterion.reported(top.params)[criterion.system.n_params :]
    edge, dependence = criterion.at_edge(top.params), criterion.dependence
    if (is_zero := edge & (np.abs(reported) < 1e-7)).any():
        other = " Quadrature allows no negative correlation; method='pairwise' does."
        notes.inform(
            f"{listing(itertools.compress(names, is_zero))} is zero at the maximum, and has no "
            "standard error: the data show no such dependence."
            + other
            * bool(criterion.settings.nodes and not dependence.effects)
        )
    if (edge & ~is_zero).any():
        note_structure_at_edge(itertools.compress(names, edge & ~is_zero), notes)
    if not edge.any() and smallest_eigenvalue(dependence.matrix(reported)) < SINGULAR:
        notes.warn(
            CorrelationWarning,
            "The likelihood is highest at the boundary, where the correlation matrix is singular. "
            "Standard errors are approximate there, and a correlation of -1 or 1 has none. Drop an "
            "outcome that the rest determine, or use more data.",
        )


def note_structure_at_edge(names: Iterable[str], notes: Notes) -> None:
    notes.warn(
        CorrelationWarning,
        f"{listing(names)} lies at the boundary of its range, and has no standard error. The data "
        "do not support so rich a structure: choose a simpler one, or use more data.",
    )


def note_thinning(pairing: Pairing, notes: Notes) -> None:
    if pairing.is_thinned:
        which = "nearest in time" if pairing.uses_time else "others, chosen at random"
        notes.inform(
            f"In a unit of over {LARGEST_PAIRED_GROUP} rows, each is paired with "
            f"{2 * NEIGHBOURS} {which}."
        )
