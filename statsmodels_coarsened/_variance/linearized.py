"""The design for statistics whose whole covariance is needed, which the jackknife does not give."""

from .._engine.problem import Problem
from .._messages import Notes
from ..exceptions import InferenceWarning, NotApplicableError
from .base import VarianceDesign
from .choice import FEW_CLUSTERS, CovKeywords, choose_variance


def choose_linearized(
    problem: Problem, cov_type: str | None, cov_kwds: CovKeywords | None, notes: Notes
) -> VarianceDesign:
    """Return the design that the options ask for. Few units or clusters keep the sandwich."""
    keywords = {key: value for key, value in (cov_kwds or {}).items() if value is not None}
    if cov_type in ("jackknife", "HC3") or keywords.get("jackknife"):
        raise NotApplicableError(
            "A structural model has no jackknife. Leave it out, or pass jackknife weights with "
            "cov_type='replicate'."
        )
    if "groups" in keywords and cov_type in (None, "cluster"):
        keywords["jackknife"] = False
    own, cov_type = Notes(), cov_type or (None if keywords else "robust")
    design = choose_variance(problem, cov_type, keywords, False, own)
    notes += [note for note in own if "jackknife" not in note.text]
    if design.df < FEW_CLUSTERS:
        notes.warn(
            InferenceWarning,
            f"The design has only {design.df:g} degrees of freedom, so the weights of the "
            "statistics are noisy. Take the standard errors and the test of fit as rough.",
        )
    return design
