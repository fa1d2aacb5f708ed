"""What the slopes of a fit with fixed effects say: odds ratios, ratios of slopes, and tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._description.ratios import meanings
from .._estimators.base import Fit
from .._messages import suggestion, warn
from .._report.layouts import estimates_table
from .._report.report import Report
from .._variance.intervals import critical_value, standard_errors
from ..exceptions import InferenceWarning, NotApplicableError, SpecificationError
from .comparison import FitColumn
from .summaries import (
    NUMBERS,
    by_equation,
    equation_caption,
    estimate_table,
    fit_facts,
    head_table,
    note_lines,
    tidy_estimates,
    with_numbers,
)


def slope_frame(fit: Fit, alpha: float, eform: bool) -> pd.DataFrame:
    """Return a line for each slope, with the columns of `tidy_frame`."""
    names = fit.param_names
    frame = pd.DataFrame({"outcome": fit.spec.outcomes[0].name, "term": names, "kind": "slope"})
    return with_numbers(frame.set_axis(names), fit, alpha, eform)


def slope_summary(
    fit: Fit, model_name: str, title: str, names: Sequence[str], alpha: float, eform: bool
) -> Report:
    """Return the facts, the slopes or odds ratios, and the notes."""
    spec, numbers = fit.spec, slope_frame(fit, alpha, eform)[NUMBERS].to_numpy()
    if len(names) != len(numbers):
        raise SpecificationError(f"xname must have {len(numbers)} names, one per parameter.")
    caption = [equation_caption(spec, spec.layout.equations[0]), spec.outcomes[0].remark]
    heading, caption = "odds ratio" if eform else "coef", list(filter(None, caption))
    table = estimates_table(names, numbers, alpha, fit.variance.df, caption, heading=heading)
    return Report(title, [head_table(fit, model_name), table], note_lines(fit))


def slope_column(fit: Fit) -> FitColumn:
    """Return what a comparison shows of the fit."""
    spec, names = fit.spec, fit.param_names
    estimates = tidy_estimates(
        estimate_table(fit), names, ["slope"] * len(names), meanings(spec, len(names))
    )
    facts = fit_facts(fit) | {"Units without change": spec.n_left_out}
    return FitColumn(
        pd.concat({spec.layout.equations[0].name: estimates}),
        pd.Series(dtype=float),
        by_equation(spec, spec.nobs_by_equation),
        facts | {"Log conditional pseudo-likelihood": fit.estimates.details},
        tuple(note.text for note in fit.notes if note.category),
    )


def slope_ratios(fit: Fit, denominator: str, alpha: float) -> pd.DataFrame:
    """Return each other slope over one, with delta-method errors and Fieller's intervals."""
    names, params, cov = fit.param_names, fit.estimates.params, fit.estimates.cov
    if denominator not in names:
        raise SpecificationError(
            f"{denominator!r} is not a parameter. {suggestion(denominator, names)}"
        )
    if len(names) == 1:
        raise NotApplicableError(f"'{denominator}' is the only slope. Add another regressor.")
    k, critical = names.index(denominator), critical_value(alpha, fit.variance.df) ** 2
    ratios, variances = params / params[k], np.diag(cov)
    errors = standard_errors(variances - 2 * ratios * cov[k] + ratios**2 * cov[k, k])
    # The ends are the r at which the test of slope = r * denominator just rejects.
    square, cross = params[k] ** 2 - critical * cov[k, k], params * params[k] - critical * cov[k]
    if square <= 0:
        ends = np.array([[-np.inf], [np.inf]])
        warn(
            InferenceWarning,
            f"The slope of '{denominator}' does not differ significantly from zero, so ratios to "
            "it have no bounded interval, and their standard errors mislead. Divide by a slope "
            "that is better determined.",
        )
    else:
        radius = standard_errors(cross**2 - square * (params**2 - critical * variances))
        ends = (cross + radius * [[-1], [1]]) / square
    columns = {"ratio": ratios, "std_err": errors / abs(params[k])}
    ends = np.broadcast_to(ends, (2, len(names)))
    frame = pd.DataFrame(columns | {"ci_lower": ends[0], "ci_upper": ends[1]}, names)
    return frame.drop(denominator)
