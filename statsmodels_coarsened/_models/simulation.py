"""Data and covariances from known parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.variables import collected
from .._distributions import find_distribution
from .._distributions.normal import Normal
from .._estimators.moments.correlations.direct import expected_product
from .._families.ordinal_margin import ordinal_grid
from .._messages import generator_from
from .._special.matrices import smallest_eigenvalue
from .._types import Array, DistrChoice, Seed
from ..exceptions import SpecificationError


def _cut_points(cuts: ArrayLike) -> Array:
    """Return cut points as a vector, and refuse them unless they are finite and increasing."""
    values = np.atleast_1d(np.asarray(cuts, dtype=float))
    if (
        values.ndim != 1
        or not len(values)
        or not np.isfinite(values).all()
        or (np.diff(values) <= 0).any()
    ):
        raise SpecificationError(f"Cut points must be finite and increasing, not {cuts!r}.")
    return values


def simulate(
    exog: pd.DataFrame | ArrayLike,
    slopes: ArrayLike,
    cuts: Sequence[ArrayLike | None],
    corr: ArrayLike | None = None,
    *,
    distr: DistrChoice = "probit",
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw outcomes with correlated errors from known parameters.

    Parameters
    ----------
    exog : DataFrame or array_like
        (units, regressors), without a constant.
    slopes : array_like
        (outcomes, regressors); a zero excludes a regressor.
    cuts : list
        Each outcome's cut points, or None to get its latent value.
    corr : array_like, optional
        (outcomes, outcomes) correlations of the errors; independent by default.
    distr : str or scipy.stats distribution
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        Outcomes y1, y2, ... with levels from 1, under the index of ``exog``.

    Examples
    --------
    >>> import numpy as np, statsmodels_coarsened as smc
    >>> x = np.random.default_rng(0).normal(size=(50_000, 2))
    >>> y = smc.simulate(x, [[1, 0], [0.5, -1]], [[0], [-1, 1]], [[1, 0.5], [0.5, 1]], seed=1)
    >>> print(f"{smc.SUOP(y, x).fit().error_corr.iloc[0, 1]:.1f}")
    0.5
    """
    distribution = find_distribution(distr)
    frame = pd.DataFrame(collected(exog))
    x, slopes = frame.to_numpy(float), np.atleast_2d(np.asarray(slopes, dtype=float))
    corr = np.eye(len(cuts)) if corr is None else np.asarray(corr, dtype=float)
    if slopes.shape != (len(cuts), x.shape[1]) or not (
        np.isfinite(x).all() and np.isfinite(slopes).all()
    ):
        raise SpecificationError(
            f"slopes must be ({len(cuts)}, {x.shape[1]}), a row per entry of cuts and a column per "
            "regressor, and like exog must be finite."
        )
    is_shaped = (
        corr.shape == (len(cuts),) * 2
        and np.allclose(corr, corr.T)
        and np.allclose(np.diag(corr), 1)
    )
    if not (is_shaped and smallest_eigenvalue(corr) > 0):
        raise SpecificationError(
            "corr must be a positive definite correlation matrix with a row per outcome."
        )
    rng = generator_from(seed)
    scores = np.linalg.cholesky(corr) @ rng.standard_normal((len(cuts), len(x)))
    latent = slopes @ x.T + distribution.from_normal_score(scores)
    outcomes = {
        f"y{k}": distribution.from_latent(values)
        if points is None
        else 1 + np.searchsorted(_cut_points(points), values)
        for k, (values, points) in enumerate(zip(latent, cuts), 1)
    }
    return pd.DataFrame(outcomes, frame.index)


def expected_between_cov(rho: ArrayLike, cuts1: ArrayLike, cuts2: ArrayLike) -> Array | float:
    """Return f(rho): the covariance of two generalized residuals, for fixed cut points.

    Parameters
    ----------
    rho : float or array_like
        Correlations of the standard normal errors, from -1 to 1.
    cuts1, cuts2 : array_like

    Examples
    --------
    >>> import numpy as np, statsmodels_coarsened as smc
    >>> bool(np.isclose(smc.expected_between_cov(0.5, [0], [0]), 4 * np.arcsin(0.5) / np.pi**2))
    True
    """
    rho = np.asarray(rho, dtype=float)
    if not (np.abs(rho) <= 1).all():
        raise SpecificationError("rho must lie between -1 and 1.")
    with np.errstate(all="ignore"):
        first, second = (
            ordinal_grid(Normal().precise(), _cut_points(c), np.zeros(1)) for c in (cuts1, cuts2)
        )
        values = [expected_product(first, second, at)[0] for at in rho.flat]
    return np.reshape(values, rho.shape)[()]
