"""What a reader must know before trusting a factor solution."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ..._messages import Notes, listing
from ..._types import Array
from ...exceptions import ConvergenceWarning, CorrelationWarning, InferenceWarning
from .extraction import LEAST_UNIQUENESS, Extracted
from .rotation import Rotated

SALIENT = 0.3  # the least size of a loading that counts


def note_searches(extracted: Extracted, rotated: Rotated, n_starts: int, notes: Notes) -> None:
    """Warn of a search that failed, or that may have missed the best rotation."""
    for step, found in (("extraction", extracted), ("rotation", rotated)):
        if not found.converged:
            notes.warn(
                ConvergenceWarning,
                f"The {step} of the factors did not converge. Do not report these loadings. Raise "
                "maxiter=, or lower n_factors=.",
            )
    if rotated.converged and rotated.n_best == 1 < n_starts:
        notes.warn(
            ConvergenceWarning,
            f"Only one of {n_starts} starts reached the best rotation, so there may be a better "
            "one. Raise n_starts=.",
        )


def note_solution(
    unrotated: Array, rotated: Rotated, items: Sequence[str], factors: Sequence[str], notes: Notes
) -> None:
    """Warn of Heywood cases, and of factors that the items do not determine."""
    remedy = "Lower n_factors=, or add items" if len(factors) > 1 else "Add items"
    is_heywood = (unrotated**2).sum(axis=1) > 1 - LEAST_UNIQUENESS - 1e-5
    if is_heywood.any():
        notes.warn(
            CorrelationWarning,
            f"The factors leave no variance of its own to {listing(compress(items, is_heywood))} "
            f"(a Heywood case), so the solution is improper. {remedy}. Of two items that are "
            "nearly the same, drop one.",
        )
    # An unrotated factor is not meant to have items of its own.
    is_thin = (np.abs(rotated.loadings) >= SALIENT).sum(axis=0) < 3
    if is_thin.any() and (rotated.n_best or len(factors) == 1):
        notes.warn(
            InferenceWarning,
            f"Fewer than three items load {SALIENT} or more on "
            f"{listing(compress(factors, is_thin))}, so the data hardly determine the loadings "
            f"there. {remedy}.",
        )
