"""What can go wrong with slopes by cut point and with a scale equation, once they are fitted."""

from dataclasses import replace

import numpy as np

from .._description.rows import regressor_matrix
from .._engine.standardizer import origin_matters
from .._estimators.base import Fit
from .._estimators.findings import OK, VIOLATED, Finding
from .._messages import Notes, listing
from .._postestimation.expectation import rows_at_once
from .._special.chunks import chunks
from ..exceptions import InferenceWarning

_FAR_FROM_ZERO = 3.0  # standard deviations of a regressor
_UNSURE_SCALE = 0.3  # standard error of the log scale


def check_cut_order(fit: Fit) -> list[Finding]:
    """Count the answers in whose rows the cut points cross; no finding if they cannot."""
    equations = [e for e in fit.spec.layout.equations if e.has_cut_slopes]
    if not equations:
        return []
    rows, arrays, crossed = fit.problem.rows(), fit.problem.data.arrays, {}
    for equation in equations:
        (answered, units), design = arrays.answered(equation), rows.design(equation.outcome)
        count, copies = 0.0, arrays.weights_of(units)[1]
        for part in chunks(len(answered), rows_at_once(equation)):
            x = regressor_matrix(equation, design, rows.wave, answered[part])
            count += (
                equation.inputs(fit.estimates.params, x, np.zeros(x.shape[1])).crossed()
                @ copies[part]
            )
        if count:
            crossed[f"'{equation.name}' in {count:.0f} of {copies.sum():.0f} rows"] = count
    finding = Finding("ordered cut points", "rows in which they cross", OK, sum(crossed.values()))
    if not crossed:
        return [finding]
    damage = (
        f"The cut points cross for {listing(crossed, quote=False)}, where the model gives a level "
        "a negative probability. Predictions sort them there."
    )
    remedy = "Free fewer terms in nonparallel=, or merge rare levels."
    return [replace(finding, verdict=VIOLATED, damage=damage, remedy=remedy)]


def note_far_origin(fit: Fit, notes: Notes) -> None:
    """Warn if the parameters refer to a scale that the data say little about."""
    source, names = fit.solution.system.source, fit.spec.layout.names
    far, binding = list[str](), dict[str, bool]()
    for equation in (e for e in fit.spec.layout.equations if e.is_scale.any()):
        slopes = equation.slopes[equation.is_scale]
        regressors = equation.regressors[equation.is_scale]
        mean, sd = source.scaling.shift[regressors], source.scaling.scale[regressors]
        is_far = np.abs(mean) > _FAR_FROM_ZERO * sd
        if origin_matters(equation, source):
            binding |= {names[slope]: bool(flag) for slope, flag in zip(slopes, is_far)}
        elif mean @ fit.estimates.cov[np.ix_(slopes, slopes)] @ mean > _UNSURE_SCALE**2:
            far += [names[slope] for slope in slopes[is_far]]
    if far:
        notes.warn(
            InferenceWarning,
            f"The regressor behind {listing(dict.fromkeys(far))} lies far from zero, where the "
            "error has its standard scale. That makes the tests of slopes, cut points and sigma "
            "unreliable, though not predictions. Centre it, as in scale='center(year)'.",
        )
    reason = (
        "Shared parameters and offsets hold where the error has its standard scale, so the fit and "
        "its predictions depend on"
    )
    if far := [name for name, is_far in binding.items() if is_far]:
        notes.warn(
            InferenceWarning,
            f"The regressor behind {listing(far)} lies far from zero. {reason} its origin. Centre "
            "it, as in scale='center(year)'.",
        )
    elif binding:
        notes.inform(f"{reason} the zero or reference level of {listing(binding)}.")
