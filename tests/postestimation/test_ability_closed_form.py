"""With exact items, the posterior of the factor is normal."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import optimize

from ..fixtures.helpers import close, quietly, upper


def test_scores_are_in_the_items_units_and_pairs_count_by_their_size():
    rng, n = np.random.default_rng(0), 300
    values = 10 * (rng.normal(size=(n, 1)) + rng.normal(size=(n, 5)))
    data = pd.DataFrame(values, columns=list("abcde"))
    data.loc[100:, "a"] = data.loc[200:, "b"] = np.nan
    with quietly():
        fit = smf.suop(" + ".join(f"exact({item})" for item in data) + " ~ 1", data).fit()
        scores = fit.ability()

    seen = data.notna().to_numpy() * 1.0
    loadings = optimize.least_squares(
        lambda at: upper(np.sqrt(seen.T @ seen) * (np.outer(at, at) - fit.error_corr)),
        np.full(5, 0.7),
        ftol=1e-14,
    ).x
    means, sds = fit.params.to_numpy().reshape(5, 2).T
    precision = 1 + seen @ (loadings**2 / (1 - loadings**2))
    factor = ((data - means) / sds).fillna(0) @ (loadings / (1 - loadings**2)) / precision
    spread = np.mean(loadings * sds)
    # Two searches for the loadings agree to about 1e-7, and the scores' unit is ten.
    close(scores["individual"], spread * factor, 1e-5)
    close(scores["std_err"], spread / precision**0.5, 1e-5)
