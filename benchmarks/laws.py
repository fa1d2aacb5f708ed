"""The moments under each error law, beside the likelihood: python -m benchmarks.laws [SAMPLES]

Three outcomes for 1,000 units. The loss is the moments' variance over the likelihood's, as the fits
estimate them on the first samples.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import statsmodels_coarsened as smc

LAWS = {"cloglog": stats.gumbel_l, "loglog": stats.gumbel_r, "t(5)": stats.t(5), "lognormal": None}
CORR = np.array([[1, 0.5, 0.3], [0.5, 1, 0.6], [0.3, 0.6, 1]])
CUTS, UPPER, COMPARED = [-0.8, 0.0, 0.8], np.triu_indices(3, 1), 10


def one_sample(name: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=1000)})
    scores = rng.multivariate_normal([0] * 3, CORR, 1000)
    latent = 0.5 * data[["x"]].to_numpy() + (LAWS[name] or stats.norm).ppf(special.ndtr(scores))
    formula, truth = "a + b + c ~ x", [0.5, *CUTS] * 3
    data[["a", "b", "c"]] = np.digitize(latent, CUTS)
    if name == "lognormal":
        edges = np.array([0, *np.exp(CUTS), np.inf])
        data["low"], data["high"] = edges[data["a"]], edges[data["a"] + 1]
        data["b"], data["c"] = np.exp(latent[:, 1]).clip(max=3), np.exp(latent[:, 2])
        formula = "interval(low, high) + censored(b, upper=3) + exact(c) ~ x"
        truth = [0.5, 0, 1] * 3
    distr = LAWS[name] if name == "t(5)" else name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.CoarsenedWarning)
        fit = smc.suop(formula, data, distr=distr).fit(n_jobs=1)
        rho, error = fit.error_corr.to_numpy()[UPPER], fit.error_corr_se.to_numpy()[UPPER]
        found = {
            "parameters": np.mean(np.abs(fit.params - truth) < 1.96 * fit.bse),
            "correlations": np.mean(np.abs(rho - CORR[UPPER]) < 1.96 * error),
        }
        if seed < COMPARED:
            best = smc.mvoprobit(formula, data, distr=distr).fit(draws=32, n_jobs=1)
            ratios = (fit.bse / best.bse) ** 2
            found["loss in slopes"] = ratios[ratios.index.str.endswith(".x")].mean()
            found["loss in correlations"] = np.mean((error / best.corr_params_se) ** 2)
    return found


if __name__ == "__main__":
    seeds = range(int((sys.argv[1:] or [400])[0]))
    with ProcessPoolExecutor() as pool:
        rows = {
            n: pd.DataFrame(pool.map(partial(one_sample, n), seeds, chunksize=5)).mean()
            for n in LAWS
        }
    print(pd.DataFrame(rows).T.round(3).to_string())
