"""The curve f(rho) of a pair of columns, as in the paper's Fig. A1."""

import numpy as np

from .._estimators.base import Fit
from .._estimators.moments.correlations.direct import between_curve
from .._report import plots
from .._types import Axes, Figure, Label
from ..exceptions import NotApplicableError
from .derived import between_covariance, error_matrix
from .effects.events import find_column


def plot_between_curve(
    fit: Fit, first: Label | None, second: Label | None, ax: Axes | None
) -> Figure:
    """Plot f(rho) for two columns with levels; by default the first two."""
    system, names = fit.solution.system, fit.spec.column_names
    pair = [
        default if label is None else find_column(fit.spec, label)
        for default, label in enumerate((first, second))
    ]
    if len(set(pair) & set(range(len(names)))) < 2 or not all(
        system.columns[k][0].family.has_levels for k in pair
    ):
        raise NotApplicableError(
            "f(rho) is drawn for two different ordinal outcomes or waves. Name two."
        )
    if any(system.columns[k][0].varies for k in pair):
        raise NotApplicableError("f(rho) is not drawn with scale= or nonparallel=. See error_corr.")
    rho = np.sin(np.linspace(-1, 1, 25) * np.pi / 2)
    with system.runner.working("f(rho)"):
        pairs = np.repeat(np.c_[pair], len(rho), 1)
        curve, _ = between_curve(system, fit.solution.theta, pairs, rho)
    found = error_matrix(fit)[pair[0], pair[1]], between_covariance(fit)[pair[0], pair[1]]
    return plots.between_curve(rho, curve, found, f"{names[pair[0]]} and {names[pair[1]]}", ax)
