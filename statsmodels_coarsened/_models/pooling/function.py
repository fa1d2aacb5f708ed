"""Pool the fits to several imputations."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._postestimation.pooling.agreement import SAME_NAMES, require_agreement
from ...exceptions import SpecificationError
from .results import PooledResults


def pool(fits: Iterable[Any]) -> PooledResults:
    """Combine the fits of one model to several imputations or plausible values, by Rubin's rules.

    An estimate is the mean over the m fits. Its variance is their mean variance, by whatever design
    they have, plus (1 + 1/m) times the variance between their estimates.

    Parameters
    ----------
    fits : list or dict
        At least two results of the same call, each on its own completed data set.

    Returns
    -------
    PooledResults

    Examples
    --------
    Five plausible values for an age that is known only roughly:

    >>> import numpy as np, statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> ages = np.random.default_rng(0).normal(data["age"], 10, (5, len(data)))
    >>> pooled = smc.pool([smc.suop("TVnews ~ age", data.assign(age=a)).fit() for a in ages])
    >>> pooled.summary_frame().loc["TVnews.age", ["coef", "fmi"]].astype(float).round(2).tolist()
    [0.02, 0.35]
    """
    fits = fits.values() if isinstance(fits, dict) else fits
    fits = list(fits) if np.iterable(fits) else [fits]
    if len(fits) < 2:
        raise SpecificationError(
            f"pool needs a list of at least two fits, one for each imputation; it got {len(fits)}."
        )
    pooled = PooledResults(fits)
    require_agreement(
        [
            {
                "classes": ([type(source.results).__name__], "Pool fits of one kind."),
                **source.description(),
                "parameters": (list(source.params.index), SAME_NAMES),
            }
            for source in pooled._sources
        ]
    )
    pooled._doubts.emit()
    return pooled
