"""What is amiss with some fits as a set, though they can be pooled."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._messages import Notes, listing
from ..._postestimation.pooling.tables import count_range
from ...exceptions import ConvergenceWarning, InferenceWarning
from .sources import Source

_CLEAR = 4  # standard errors from zero


def doubts_about(sources: Sequence[Source]) -> Notes:
    """Return the warnings of the pooling."""
    notes = Notes()
    if failed := [n for n, source in enumerate(sources, 1) if not source.converged]:
        notes.warn(
            ConvergenceWarning,
            f"Of the pooled fits, number {listing(failed)} did not converge. Do not report "
            "these estimates. Raise maxiter=, or simplify the model.",
        )
    if len(set(sizes := [source.n_sampled for source in sources])) > 1:
        notes.warn(
            InferenceWarning,
            f"The fits have {count_range(sizes)} units, so they describe different samples. "
            "Choose the rows by variables that are not imputed.",
        )
    designs = [source.design() for source in sources]
    if unlike := [k for k in designs[0] if len({d[k] for d in designs if k in d}) > 1]:
        notes.warn(
            InferenceWarning,
            f"The fits have different {' and '.join(unlike)}, and the summary describes the first. "
            "Unless those were imputed too, give every fit the same weights and cov_kwds=.",
        )
    if len({source.params.to_numpy().tobytes() for source in sources}) == 1:
        notes.warn(
            InferenceWarning,
            "All fits have the same estimates, so pooling adds nothing. If the model has an "
            "imputed variable, give each fit its own copy of the data, as imputed at the time.",
        )
    with np.errstate(all="ignore"):
        z = pd.DataFrame([source.params / source.errors() for source in sources])
    if len(turned := z.columns[(z.max() > _CLEAR) & (z.min() < -_CLEAR)]):
        notes.warn(
            InferenceWarning,
            f"{listing(turned, 4)} is clearly positive in one fit and clearly negative in another, "
            "so the mean says little. Check that each variable, and each factor, runs the same way "
            "in all fits.",
        )
    first, *others = (source.learned() for source in sources)
    if moved := [code for code in first if any(o.get(code) != first[code] for o in others)]:
        notes.warn(
            InferenceWarning,
            f"{listing(moved, 4)} took other knots, bins or means from each data set, so the "
            "coefficients do not mean quite the same in each fit. Write those values into the "
            "formula, or report margins().",
        )
    return notes
