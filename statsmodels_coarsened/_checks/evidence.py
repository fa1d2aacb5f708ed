"""What the checks share: tests of many quantities at once, and what counts as damage."""

from collections.abc import Callable

import numpy as np

from .._engine.blocks import Block
from .._estimators.base import Fit
from .._types import Array
from .._variance.intervals import standard_errors, two_sided_pvalue

# In standard deviations of the error: for an answer, or for one of a regressor.
LEAST_DAMAGE = 0.02


def adjusted_pvalue(z: Array, n_tests: int, fit: Fit) -> Array:
    """Return p-values that allow, by Bonferroni's bound, for the best of `n_tests` being picked."""
    df = min(fit.variance.df, max(fit.n_independent - 1, 1))
    return np.minimum(n_tests * two_sided_pvalue(z, df), 1.0)


def design_errors(fit: Fit, influence: Callable[[Block], Array]) -> Array:
    """Return the standard errors of some sums over the units, under the fit's design."""
    source = fit.solution.system.source
    return standard_errors(fit.variance.meat(source, lambda b: (influence(b), ()), True)[0])


def effect_sizes(fit: Fit) -> Array:
    """Return, by entry of `theta`, the factor that puts a change in the terms of LEAST_DAMAGE."""
    system = fit.solution.system
    parameters, sizes = system.parameters, np.zeros(system.n_params)
    sd = np.sqrt(np.concatenate([np.diag(cov) for cov in system.standardizer.covariances]).clip(0))
    first = np.cumsum([0] + [len(e.waves) for e in system.layout.equations[:-1]])
    error_sd = np.repeat(
        parameters.error_sd(fit.solution.theta)[first],
        [len(e.slopes) for e in system.layout.equations],
    )
    error_sd[np.concatenate([e.is_scale for e in system.layout.equations])] = 1.0
    np.maximum.at(sizes, np.concatenate([e.slopes for e in system.layout.equations]), sd / error_sd)
    return sizes
