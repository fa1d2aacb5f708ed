"""The warnings and remarks that the estimators of a structure share."""

from collections.abc import Iterable

from .._engine.answers.pairing import LARGEST_PAIRED_GROUP, NEIGHBOURS, Pairing
from .._messages import Notes, listing
from ..exceptions import ConvergenceWarning, CorrelationWarning


def note_no_maximum(iterations: int, notes: Notes) -> None:
    notes.warn(
        ConvergenceWarning,
        f"The fit did not converge to a maximum after {iterations} steps. Do not report these "
        "estimates. Raise maxiter, or simplify the model.",
    )


def note_singular_maximum(notes: Notes) -> None:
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
