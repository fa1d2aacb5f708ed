"""Scale equations and slopes by cut point by moments: python -m benchmarks.predictors [SAMPLES]

Coverage is that of 95% intervals, for 1,000 units. The loss is the moments' variance over the
likelihood's, as the fits estimate them on the first samples.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import statsmodels_coarsened as smc
from tests.fixtures import designs

DESIGNS = designs.unequal_variances, designs.slopes_by_cut, designs.varying_panel
COMPARED = 20


def one_sample(make, seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", smc.CoarsenedWarning)
    data, formula, params, corr, options = make(1000, seed)
    moments = (smc.fmop if "groups" in options else smc.suop)(formula, data, **options).fit(
        n_jobs=1
    )
    truth = np.append(params, corr[np.triu_indices(len(corr), 1)])
    errors = np.append(moments.bse, moments.corr_params_se)
    kinds = [*moments.summary_frame()["kind"], *["corr"] * len(moments.corr_params)]
    z = (np.append(moments.params, moments.corr_params) - truth) / errors
    frame = pd.DataFrame({"kind": kinds, "coverage": np.abs(z) < 1.96, "bias": z, "loss": np.nan})
    if seed < COMPARED:
        frame["loss"] = (
            errors / smc.mvoprobit(formula, data, **options).fit(n_jobs=1).bse.values
        ) ** 2
    return frame


def study(make, samples: int) -> pd.DataFrame:
    """By kind of parameter: the coverage with its extremes, the bias in errors, and the loss."""
    with ProcessPoolExecutor() as pool:
        frames = pd.concat(pool.map(partial(one_sample, make), range(samples), chunksize=5))
    by_parameter = frames.groupby([frames.index, "kind"]).mean()
    wanted = {"coverage": ["mean", "min", "max"], "bias": "mean", "loss": "mean"}
    return by_parameter.groupby("kind").agg(wanted)


if __name__ == "__main__":
    for design in DESIGNS:
        print(design.__name__)
        print(study(design, int(sys.argv[1]) if sys.argv[1:] else 1000).round(3), flush=True)
